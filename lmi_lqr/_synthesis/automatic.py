"""From the columns of a log alone to a design."""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from sdpkit._support import Array, finite_array, single_blas_thread, whole_number

from .._checking import EXPERIMENT, Candidate, Given, candidates, model_flags
from .._guarantee import Design, DesignError, NotInformative
from .._identify import Data, Noise, each_delay
from .._logs import Log, data_of, record_of
from .finishing import finished_design
from .refusals import refusal
from .routes import Route
from .task import Task

_MOST_DESIGNS = 14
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
) -> AutoDesign:
    """Drop outliers, and design on the smallest model that passes the checks.

    Whatever is given stays as it is; see `Log.data`. Q is on the present measurements only. Q and R
    are numbers or diagonals, and default to one over each signal's variance. `design.flags` gives
    the choices. If no model passes, the best is returned with `design.trusted` false.
    """
    if not isinstance(log, Log):
        raise ValueError(f"log must be an lmi_lqr.Log, from read_log, not {type(log).__name__}")
    delays = None if delay is None else each_delay(delay, log.u.shape[1])
    fields = {"delays": delays, "offset": offset, "lags": lags, "input_lags": input_lags}
    fields |= {"same_row": same_row, "decimate": decimate}
    most = None if max_delay is None else whole_number(max_delay, "max_delay")
    given = Given({name: value for name, value in fields.items() if value is not None}, noise, most)
    with single_blas_thread():
        cleaned = log.without_outliers()
        weights = _diagonal(Q, cleaned.x, "Q"), _diagonal(R, cleaned.u, "R")
        doubted: list[AutoDesign] = []
        errors: list[DesignError] = []
        for candidate in islice(candidates(record_of(cleaned), given), _MOST_DESIGNS):
            try:
                found = _design(
                    cleaned, cleaned is not log, candidate, *weights, may_soften=R is None
                )
            except DesignError as error:
                errors.append(error)
                continue
            # No other model would move the operating point into the data.
            if not _failed(found.design) - {"operating point"}:
                return found
            doubted.append(found)
            if candidate.failures and "higher order" not in _failed(found.design):
                break
    if doubted:
        return min(doubted, key=lambda one: "higher order" in _failed(one.design))
    if errors:
        raise errors[0]
    raise NotInformative(f"the log is too short, or has too many gaps, for any model: {EXPERIMENT}")


def _design(
    log: Log, is_cleaned: bool, candidate: Candidate, q: Array, r: Array, may_soften: bool
) -> AutoDesign:
    data, noise = data_of(log, candidate.structure), candidate.noise
    Q = np.r_[q, np.zeros(data.n + data.m * data.delay - q.size)]
    task = Task.from_data(data, noise, Q, r)
    for factor in _GENTLER if may_soften else _GENTLER[:1]:
        R = _rounded(factor * r) if factor > 1 else r
        task = replace(task, weights=replace(task.weights, R=np.diag(R)))
        if (outcome := Route("auto", "balanced", None, None).least_cost(task)) is None:
            raise refusal(task)
        design = finished_design(task, outcome, searches=False)
        if "higher order" not in _failed(design):
            break
    flags = model_flags(candidate.structure, noise, is_cleaned)
    flags += ["--q-measured", _listed(q), "--r", _listed(R)]
    design = replace(design, flags=shlex.join(flags), notes=log.notes + design.notes)
    return AutoDesign(design, data, noise)


def _failed(design: Design) -> set[str]:
    return {check.name for check in design.checks if check.outcome == "failed"}


def _diagonal(weight: Any, signals: Array, name: str) -> Array:
    count = signals.shape[1]
    if weight is None:
        variances = np.nanvar(signals, axis=0)
        return _rounded(1 / np.where(variances > 0, variances, 1.0))
    values = np.ravel(finite_array(weight, name))
    if values.size not in (1, count):
        raise ValueError(
            f"with --auto, {name} must be a number, or one for each of the {count} signals"
        )
    return np.array(np.broadcast_to(values, count))


def _rounded(values: Array) -> Array:
    return np.array([float(f"{value:.3g}") for value in values])


def _listed(values: Array) -> str:
    return ",".join(map(repr, values.tolist()))
