"""From the columns of a log alone to a design."""

from __future__ import annotations

import csv
import io
import shlex
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from sdpkit._support import Array, finite_array, single_blas_thread, whole_number

from .._checking import EXPERIMENT, Candidate, Given, candidates, model_flags
from .._guarantee import Design, DesignError, NotInformative, on_measurements, sum_places
from .._identify import Data, Noise, each_delay
from .._logs import Log, data_of, record_of
from .finishing import finished_design
from .goal import Columns, Goal, Wishes, rounded
from .refusals import refusal
from .routes import Route
from .task import Task

_MOST_DESIGNS = 14
# If no model passes, the least doubted of this many of the likeliest is returned.
_FALLBACKS = 2
# If only the gain is in doubt, the default weight on the inputs is raised by these factors.
_GENTLER = (1, 10, 100)


class AutoDesign(NamedTuple):
    """The design, and the data and the noise model that were chosen for it."""

    design: Design
    data: Data
    noise: Noise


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
    objective: str = "worst",
    delay_range: tuple[int, int] | None = None,
    limits: Any = None,
) -> AutoDesign:
    """Drop outliers, and design on the smallest model that passes the checks.

    Whatever is given stays as it is; see `Log.data` and `synthesize`. Q is on the present
    measurements only. Q and R are numbers or diagonals, and default to one over each signal's
    variance. `design.flags` gives the choices. If no model passes, the best is returned with
    `design.trusted` false.
    """
    if not isinstance(log, Log):
        raise ValueError(f"log must be an lmi_lqr.Log, from read_log, not {type(log).__name__}")
    delays = None if delay is None else each_delay(delay, log.u.shape[1])
    fields = {"delays": delays, "offset": offset, "lags": lags, "input_lags": input_lags}
    fields |= {"same_row": same_row, "decimate": decimate}
    wishes = Wishes(track, track_weight, objective, delay_range, limits)
    Goal.of(log.signals, wishes)  # refuses before the search
    if delay_range is not None:
        fields["decimate"] = decimate or 1  # since the range counts in samples
    most = None if max_delay is None else whole_number(max_delay, "max_delay")
    given = Given({name: value for name, value in fields.items() if value is not None}, noise, most)
    with single_blas_thread():
        cleaned = log.without_outliers()
        weights = _diagonal(Q, cleaned.x, "Q"), _diagonal(R, cleaned.u, "R")
        doubted: list[AutoDesign] = []
        errors: list[DesignError] = []
        for candidate in islice(candidates(record_of(cleaned), given), _MOST_DESIGNS):
            try:
                found = _design(cleaned, cleaned is not log, candidate, weights, wishes, R is None)
            except DesignError as error:
                if isinstance(error, NotInformative) and error.widest_range and not doubted:
                    raise  # the fault is the range's, not the model's
                errors.append(error)
                continue
            # No other model would move the operating point into the data.
            if not _failed(found.design) - {"operating point"}:
                return found
            doubted.append(found)
            usable = sum("higher order" not in _failed(one.design) for one in doubted)
            if candidate.failures and usable >= _FALLBACKS:
                break
    if doubted:
        return min(doubted, key=lambda one: _doubt(one.design))
    if errors:
        raise errors[0]
    raise NotInformative(f"the log is too short, or has too many gaps, for any model: {EXPERIMENT}")


def _design(
    log: Log,
    is_cleaned: bool,
    candidate: Candidate,
    weights: tuple[Array, Array],
    wishes: Wishes,
    may_soften: bool,
) -> AutoDesign:
    data, noise, (q, r) = data_of(log, candidate.structure), candidate.noise, weights
    delay = Goal.of(log.signals, wishes).longest_delay(data.delay)
    Q = on_measurements(q, q.size, data.n + data.m * delay)
    for factor in _GENTLER if may_soften else _GENTLER[:1]:
        R = rounded(factor * r) if factor > 1 else r
        task = Task.from_data(data, noise, Q, R, wishes)
        if (outcome := Route("auto", "balanced", None, None).least_cost(task)) is None:
            raise refusal(task)
        design = finished_design(task, outcome, searches=False)
        if "higher order" not in _failed(design):
            break
    flags = model_flags(candidate.structure, noise, is_cleaned)
    flags += ["--q-measured", _listed(q), "--r", _listed(R), *_goal_flags(design)]
    design = replace(design, flags=shlex.join(flags), notes=log.notes + design.notes)
    return AutoDesign(design, data, noise)


def _goal_flags(design: Design) -> list[str]:
    flags, signals = ["--objective", "mean"] * (design.objective == "mean"), design.signals
    if signals.tracked:
        names = io.StringIO()
        csv.writer(names, lineterminator="").writerow(signals.states[i] for i in signals.tracked)
        weights = design.Q.diagonal()[sum_places(signals)]
        flags += ["--track", names.getvalue(), "--track-weight", _listed(weights)]
    if design.delay_range:
        flags += ["--delay-range", _listed(np.array(design.delay_range))]
    if design.limits is not None:
        flags += ["--limits", ";".join(map(_listed, design.limits.T))]
    return flags


def _failed(design: Design) -> set[str]:
    return {check.name for check in design.checks if check.outcome == "failed"}


def _doubt(design: Design) -> tuple[bool, int]:
    return "higher order" in _failed(design), len(_failed(design))


def _diagonal(weight: Any, signals: Array, name: str) -> Array:
    count = signals.shape[1]
    if weight is None:
        variances = np.nanvar(signals, axis=0)
        return rounded(1 / np.where(variances > 0, variances, 1.0))
    values = np.ravel(finite_array(weight, name))
    if values.size not in (1, count):
        raise ValueError(
            f"with --auto, {name} must be a number, or one for each of the {count} signals"
        )
    return np.array(np.broadcast_to(values, count))


def _listed(values: Array) -> str:
    return ",".join(map(repr, values.tolist()))
