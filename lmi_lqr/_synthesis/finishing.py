"""From an outcome to the design, with its promise and the checks of its model."""

import time
from typing import Any

from sdpkit._support import Array

from .._checking import ModelChecks, advised
from .._guarantee import Design, Outcome, Signals
from .._identify import QuadraticBound, fit_data, operating_point, unexcited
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
        notes=outcome.notes,
        solver_gamma=outcome.solver_gamma,
        solution=outcome.solution,
        timings=task.timings | outcome.timings | {"checks": time.perf_counter() - started},
        **about,
    )


def _about_the_source(task: Task, K: Array, searches: bool) -> dict[str, Any]:
    if task.source is None:
        signals = Signals.numbered(task.plants.n, task.plants.m)
        return {"signals": signals, "promise_kind": "model", "promise": "for the given model"}
    data, noise, fit = task.source
    model = ModelChecks(data, noise, fit_data(data) if isinstance(noise, QuadraticBound) else fit)
    point = operating_point(task.plants, fit) if data.offset else None
    found = [*model.checks, model.of_gain(K, data.signals, range(data.delay, data.delay + 1))]
    checks = advised([*found, *([model.of_point(point)] if point else [])], data, noise, searches)
    failed = [str(check) for check in checks if check.outcome == "failed"]
    kept = (
        f"the gain keeps to what the data excited, since {unexcited(data, fit)}"
        if fit.unexcited.size
        else ""
    )
    return {
        "signals": data.signals,
        "promise_kind": noise.kind,
        "promise": noise.promise,
        "transitions": data.T,
        "dropped": data.dropped,
        "operating_point": point,
        "warnings": tuple(filter(None, [*failed, kept])),
        "trusted": not failed,
        "checks": checks,
        "logs": data.source[0].logs if data.source else (),
    }
