"""From the columns of a log alone to a design."""

from __future__ import annotations

import math
import shlex
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from sdpkit._support import (
    Array,
    finite_array,
    report_progress,
    single_blas_thread,
    solve_in_progress,
    whole_number,
)

from .._checking import (
    EXPERIMENT,
    Candidate,
    ModelChecks,
    SearchOptions,
    advised,
    candidates,
    listed_names,
    model_flags,
)
from .._guarantee import (
    PLAUSIBLE_PEAK,
    CheckName,
    CheckOutcome,
    Design,
    DesignError,
    NotInformative,
    sum_places,
)
from .._identify import Data, Noise, Record, each_delay
from .._logs import Log, data_of, record_of, with_states
from .alternatives import advised_model, faster_models
from .finishing import finished_design, model_checks
from .goal import Columns, Goal, GoalOptions
from .multipliers import best_ellipsoid
from .refusals import refusal
from .routes import Route
from .task import Task
from .tuning import Bounds, Diagonals, Tuned, Tuner

_MOST_DESIGNS = 14
# If no model passes, the least doubted of this many of the likeliest is returned.
_FALLBACKS = 2
# If only the gain is in doubt, the weight on the inputs is raised by these factors.
_GENTLER = (3, 10, 100, 1e3, 1e4)
# In the logarithm of the errors: what another model must gain, and what a trusted one may lose.
_WORTH_A_CHANGE, _PRICE_OF_TRUST = 0.15, 0.3
_OF_THE_GAIN = {CheckName.HIGHER_ORDER, CheckName.EXCITATION}


class AutoDesign(NamedTuple):
    """The design, and the data and the noise model that were chosen for it."""

    design: Design
    data: Data
    noise: Noise


Designer = Callable[[Candidate], tuple[AutoDesign, Tuned]]


def auto_design(
    log: Log,
    Q: Any = None,
    R: Any = None,
    *,
    noise: Noise | None = None,
    delay: int | Sequence[int] | None = None,
    max_delay: int | None = None,
    offset: bool | None = None,
    lags: int | None = None,
    input_lags: int | None = None,
    same_row: bool | None = None,
    decimate: int | None = None,
    track: Columns = None,
    track_weight: Any = None,
    objective: str | None = None,
    delay_range: tuple[int, int] | None = None,
    limits: Any = None,
    max_sensitivity: float | None = None,
    max_jitter: float | None = None,
) -> AutoDesign:
    """Drop outliers, and design on the smallest model that passes the checks.

    Whatever is given stays as it is; see `Log.data` and `synthesize`. Q is on the present
    measurements only. Q and R are numbers or diagonals. `design.flags` gives the choices. If no
    model passes, the best is returned with `design.trusted` false.

    Weights that are not given are tuned for the fastest design within two bounds.

    Parameters
    ----------
    objective
        By default "fitted", or "worst" where that has no guarantee or the delay varies.
    max_sensitivity
        On the peak of the sensitivity, over all plants of the set; 1.7 by default.
    max_jitter
        On the RMS of each input under the log's own sensor noise, as a fraction of the range
        between its limits, or else of its range in the log; 0.025 by default.
    """
    if not isinstance(log, Log):
        raise ValueError(f"log must be an lmi_lqr.Log, from read_log, not {type(log).__name__}")
    delays = None if delay is None else each_delay(delay, log.u.shape[1])
    fields = {"delays": delays, "offset": offset, "lags": lags, "input_lags": input_lags}
    fields |= {"same_row": same_row, "decimate": decimate}
    # The fitted plant's regulator does not depend on units, and is the faster at a given peak.
    usual = ("fitted", "worst") if delay_range is None else ("worst",)
    objectives = usual if objective is None else (objective,)
    options = GoalOptions(track, track_weight, objectives[0], delay_range, limits)
    goal, bounds = Goal.of(log.signals, options), Bounds.checked(max_sensitivity, max_jitter)
    if goal.tracked:
        options = options._replace(track_weight=1.0)  # spares the default, since the tuner sets it
    if delay_range is not None:
        fields["decimate"] = decimate or 1  # since the range counts in samples
    most = None if max_delay is None else whole_number(max_delay, "max_delay")
    given = SearchOptions(
        {name: value for name, value in fields.items() if value is not None}, noise, most
    )
    with single_blas_thread(), solve_in_progress():
        cleaned = log.without_outliers()
        weights = Diagonals(_diagonal(Q, log.x, "Q"), _diagonal(R, log.u, "R"), goal.track_weight)
        if goal.tracked:
            options = options._replace(track=[log.signals.states[i] for i in goal.tracked])
        design = partial(_design, cleaned, cleaned is not log, weights, options, objectives, bounds)
        found, tuned = _least_doubted(record_of(cleaned), given, design)
        is_searched = given == SearchOptions({})
        may_drop = bool(goal.tracked) and _may_drop_sensors(Q, noise)
        if found.design.trusted:
            others = faster_models(
                cleaned, given, found.data, found.noise, tuned, goal.tracked, may_drop
            )
        else:
            others = advised_model(cleaned, goal.tracked, may_drop) if is_searched else iter(())
        for candidate in others:
            with suppress(DesignError):
                other = design(candidate)
                found, tuned = other if _is_better(other, (found, tuned)) else (found, tuned)
        return found if found.design.trusted else _with_advice(found, is_searched)


def _may_drop_sensors(Q: Any, noise: Noise | None) -> bool:
    """Not if the user has said something about each of them."""
    return Q is None and (noise is None or noise.kind == "confidence")


def _is_better(new: tuple[AutoDesign, Tuned], old: tuple[AutoDesign, Tuned]) -> bool:
    """A trusted design may be a little slower than a plausible one, but must beat a trusted one."""
    if not new[0].design.trusted or old[0].design.grade == "unsafe":
        return new[0].design.trusted
    # Slowness is in the design's own samples, and is inf where nothing is tracked.
    now, before = (
        tuned.slowness + math.log(one.design.signals.decimate) for one, tuned in (new, old)
    )
    return now < before + (-_WORTH_A_CHANGE if old[0].design.trusted else _PRICE_OF_TRUST)


def _least_doubted(
    record: Record, given: SearchOptions, design: Designer
) -> tuple[AutoDesign, Tuned]:
    doubted: list[tuple[AutoDesign, Tuned]] = []
    errors: list[DesignError] = []
    for candidate in islice(candidates(record, given), _MOST_DESIGNS):
        try:
            found, tuned = design(candidate)
        except DesignError as error:
            if isinstance(error, NotInformative) and error.widest_range and not doubted:
                raise  # the fault is the range's, not the model's
            errors.append(error)
            continue
        # No other model would move the operating point into the data.
        if not _failed(found.design) - {CheckName.OPERATING_POINT}:
            return found, tuned
        doubted.append((found, tuned))
        usable = sum(not _OF_THE_GAIN & _failed(one.design) for one, _ in doubted)
        if candidate.failures and usable >= _FALLBACKS:
            break
    if doubted:
        return min(doubted, key=lambda pair: _doubt(pair[0].design))
    if errors:
        raise errors[0]
    raise NotInformative(f"the log is too short, or has too many gaps, for any model: {EXPERIMENT}")


def _design(
    log: Log,
    is_cleaned: bool,
    given: Diagonals,
    options: GoalOptions,
    objectives: Sequence[str],
    bounds: Bounds,
    candidate: Candidate,
) -> tuple[AutoDesign, Tuned]:
    flags = []
    if candidate.states is not None:
        log = with_states(log, candidate.states)
        flags = ["--states", listed_names(log.signals.states)]
    report_progress(
        f"designing with {shlex.join(model_flags(candidate.structure, candidate.noise, False))}"
    )
    data, noise = data_of(log, candidate.structure), candidate.noise
    task = Task.from_data(data, noise, None, None, options)
    model = model_checks(task)
    for objective in objectives:
        goal = replace(task.goal, objective=objective)
        task = replace(task, weights=replace(task.weights, objective=objective), goal=goal)
        tuner = Tuner(task.on(best_ellipsoid(task, with_cost=False)), model, given, bounds)
        if (design := _checked_design(task, model, tuner, tuned := tuner.tuned())) is not None:
            break
    else:
        raise refusal(task)
    q, r = design.Q.diagonal()[: log.x.shape[1]], design.R.diagonal()
    flags += model_flags(candidate.structure, noise, is_cleaned)
    flags += [] if design.objective == "worst" else ["--objective", design.objective]
    flags += ["--q-measured", _listed(q), "--r", _listed(r), *_goal_flags(design)]
    flags += (
        ["--smoothing", _listed(np.array(tuned.weights.smoothing))]
        if tuned.weights.smoothing
        else []
    )
    notes = [*log.notes, *design.notes, *tuner.notes(design.K)]
    if candidate.states is not None:
        notes.append(
            f"the loop is better with only these sensors: {listed_names(log.signals.states)}"
        )
    return AutoDesign(
        replace(design, flags=shlex.join(flags), notes=tuple(notes)), data, noise
    ), tuned


def _checked_design(task: Task, model: ModelChecks, tuner: Tuner, tuned: Tuned) -> Design | None:
    """At the tuned weights, or at gentler ones if only those pass its checks with a margin."""
    gentler, designs = (tuner.gentler(tuned.weights, factor) for factor in _GENTLER), []
    for weights in filter(None, [tuned.weights, *gentler]):
        task = replace(task, weights=tuner.weights(weights))
        if (outcome := Route("auto", "balanced", None, None).least_cost(task)) is None:
            break
        designs.append(finished_design(task, outcome, model))
        if not _OF_THE_GAIN & _failed(last := designs[-1]) and not _lacks_margin(last):
            return last
    # Where no speed that was given up has helped, none is given up.
    return (
        next((one for one in designs if not _OF_THE_GAIN & _failed(one)), designs[-1])
        if designs
        else None
    )


def _lacks_margin(design: Design) -> bool:
    return (design.richer_peak or 0.0) > PLAUSIBLE_PEAK


def _with_advice(found: AutoDesign, is_searched: bool) -> AutoDesign:
    design, data, noise = found
    checks = advised(design.checks, data, noise, design.signals.tracked, is_searched)
    worded = {str(old): str(new) for old, new in zip(design.checks, checks, strict=True)}
    warnings = tuple(worded.get(warning, warning) for warning in design.warnings)
    return found._replace(design=replace(design, checks=checks, warnings=warnings))


def _goal_flags(design: Design) -> list[str]:
    signals, flags = design.signals, []
    if signals.tracked:
        names = listed_names(signals.states[i] for i in signals.tracked)
        weights = design.Q.diagonal()[sum_places(signals)]
        flags += ["--track", names, "--track-weight", _listed(weights)]
    if design.delay_range:
        flags += ["--delay-range", _listed(np.array(design.delay_range))]
    if design.limits is not None:
        flags += ["--limits", ";".join(map(_listed, design.limits.T))]
    return flags


def _failed(design: Design) -> set[str]:
    return {check.name for check in design.checks if check.outcome == CheckOutcome.FAILED}


def _doubt(design: Design) -> tuple[bool, bool, int]:
    return design.grade == "unsafe", CheckName.HIGHER_ORDER in _failed(design), len(_failed(design))


def _diagonal(weight: Any, signals: Array, name: str) -> Array | None:
    count = signals.shape[1]
    if weight is None:
        return None
    values = np.ravel(finite_array(weight, name))
    if values.size not in (1, count):
        raise ValueError(
            f"with --auto, {name} must be a number, or one for each of the {count} signals"
        )
    if values.min() < 0:
        raise ValueError(f"{name} must be positive semidefinite")
    return np.array(np.broadcast_to(values, count))


def _listed(values: Array) -> str:
    return ",".join(map(repr, values.tolist()))
