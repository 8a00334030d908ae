"""From an outcome to the design, with its promise and the checks of its model."""

import time
from typing import Any

import numpy as np

from sdpkit._support import Array

from .._checking import ModelChecks, advised
from .._guarantee import Design, OperatingPoint, Outcome, steady_states
from .._identify import Data, Fit, QuadraticBound, fit_data, operating_point, unexcited
from .task import Task


def finished_design(task: Task, outcome: Outcome, searches: bool = True) -> Design:
    """With `searches`, a failed check is followed by a search for the flags that mend it."""
    certificate, started = outcome.certificate, time.perf_counter()
    about = _about_the_source(task, certificate.K, searches)
    return Design(
        K=certificate.K,
        gamma=certificate.gamma,
        S=certificate.S,
        alpha=certificate.alpha,
        plants=task.plants,
        Q=task.weights.Q,
        R=task.weights.R,
        solver=outcome.solver,
        form=outcome.form,
        lower_bound=outcome.lower_bound,
        notes=outcome.notes + _range_notes(task),
        solver_gamma=outcome.solver_gamma,
        solution=outcome.solution,
        timings=task.timings | outcome.timings | {"checks": time.perf_counter() - started},
        signals=task.signals,
        objective=task.goal.objective,
        delay_range=task.goal.delay_range,
        limits=task.goal.limits,
        **about,
    )


def _about_the_source(task: Task, K: Array, searches: bool) -> dict[str, Any]:
    if task.source is None:
        return {"promise_kind": "model", "promise": "for the given model" + _conditions(task)}
    data, noise, fit = task.source
    model = ModelChecks(data, noise, fit_data(data) if isinstance(noise, QuadraticBound) else fit)
    point = _point(task, data, fit) if data.offset else None
    low, high = task.goal.delay_range or (data.delay,) * 2
    found = [*model.checks, model.of_gain(K, task.signals, range(low, high + 1))]
    checks = advised([*found, *([model.of_point(point)] if point else [])], data, noise, searches)
    failed = [str(check) for check in checks if check.outcome == "failed"]
    kept = (
        f"the gain keeps to what the data excited, since {unexcited(data, fit)}"
        if fit.unexcited.size
        else ""
    )
    return {
        "promise_kind": noise.kind,
        "promise": noise.promise + _conditions(task),
        "transitions": data.T,
        "dropped": data.dropped,
        "operating_point": point,
        "warnings": tuple(filter(None, [*failed, kept])),
        "trusted": not failed,
        "checks": checks,
        "logs": data.source[0].logs if data.source else (),
    }


def _conditions(task: Task) -> str:
    delays, limits = task.goal.delay_range, task.goal.limits
    text = "; it covers any sequence of delays from {} to {}".format(*delays) if delays else ""
    return text + "; it holds only while the inputs stay within their limits" * (limits is not None)


def _point(task: Task, data: Data, fit: Fit) -> OperatingPoint:
    """Tracked signals are put at their means, where the set-points start."""
    point, tracked = operating_point(data, fit), list(task.goal.tracked)
    if not tracked:
        return point
    steady = steady_states(task.plants, task.signals, task.weights)
    move = steady @ (fit.means[tracked] - point.x[tracked])
    x = np.r_[point.x, np.zeros(len(tracked))]
    return OperatingPoint(x + move[: x.size], point.u + move[task.plants.N :])


def _range_notes(task: Task) -> tuple[str, ...]:
    if task.source is None or task.goal.delay_range is None:
        return ()
    (low, high), logged = task.goal.delay_range, task.given_delay
    return (f"the log's own delay of {logged} lies outside the range",) * (
        not low <= logged <= high
    )
