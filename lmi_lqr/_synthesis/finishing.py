"""From an outcome to the design, with its promise and its warnings."""

from typing import Any

from .._guarantee import Design, Outcome, Signals
from .._identify import model_warnings, operating_point
from .task import Task


def finished_design(task: Task, outcome: Outcome) -> Design:
    certificate = outcome.certificate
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
        timings=task.timings | outcome.timings,
        **_about_the_source(task),
    )


def _about_the_source(task: Task) -> dict[str, Any]:
    if task.source is None:
        signals = Signals.numbered(task.plants.n, task.plants.m)
        return {"signals": signals, "promise_kind": "model", "promise": "for the given model"}
    data, noise, fit = task.source
    return {
        "signals": data.signals,
        "promise_kind": noise.kind,
        "promise": noise.promise,
        "transitions": data.T,
        "dropped": data.dropped,
        "operating_point": operating_point(task.plants, fit) if data.offset else None,
        "warnings": tuple(model_warnings(data, noise, fit)),
    }
