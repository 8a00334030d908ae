"""The entry points: from data or a model to a certified design."""

from __future__ import annotations

from typing import Any

import sdpkit
from sdpkit._support import single_blas_thread

from .._guarantee import Design, Outcome, PlantSet, checked_matrix
from .._identify import Data, Noise
from .finishing import finished_design
from .goal import Columns, GoalOptions
from .refusals import checked_level, no_guarantee, refusal, require_level
from .routes import Route, for_gain
from .task import Task


def synthesize(
    data: Data | PlantSet,
    noise: Noise | None = None,
    Q: Any = None,
    R: Any = None,
    *,
    solver: str | sdpkit.Backend = "auto",
    form: str = "balanced",
    gamma: float | None = None,
    tolerance: float | None = None,
    time_limit: float | None = None,
    track: Columns = None,
    track_weight: Any = None,
    objective: str = "worst",
    delay_range: tuple[int, int] | None = None,
    limits: Any = None,
) -> Design:
    """The gain with the least guaranteed LQ cost over all the plants that fit the data.

    Parameters
    ----------
    noise
        `EnergyBound`, `QuadraticBound`, `SensorNoise`, or `ConfidenceSet`, the default, at 95%.
    Q, R
        A number, a diagonal or a matrix; for Q also the list Q₀…Q_d. Both default to the identity.
    solver
        "riccati", an sdpkit backend, or "auto": Riccati, and the LMI if that breaks down.
    form
        Which LMI a backend gets: "balanced" or "printed".
    gamma
        A level to test: the design's γ is at most this, or `NotInformative` is raised.
    tolerance
        On the optimality of γ. That γ is a true bound does not depend on it.
    time_limit
        Seconds for a backend.
    track
        The measured states that are to follow set-points, by name or by number from 1. X gains
        the sum of each one's error, after x. Q is for X without them, or a matrix for all of X.
    track_weight
        On those sums. The default removes an error about as fast as the rest of the loop settles.
    objective
        "worst" minimises γ, and "mean" the bound on J averaged over the starts with ‖X₀‖ = 1.
        "fitted" takes the LQ regulator of the fitted plant, and finds the least γ for that gain.
    delay_range
        (low, high), within which the delay in service may change at every sample, unknown to the
        controller. X, and so Q, is then that of the longest.
    limits
        (low, high) for the inputs, each a number or one for each. They do not change the gain.

    Raises
    ------
    NoConsistentPlant, NotInformative, SolverFailure
    """
    level = checked_level(gamma, objective)
    options = GoalOptions(track, track_weight, objective, delay_range, limits)
    route = Route(solver, form, tolerance, time_limit)
    with single_blas_thread():
        task = Task.from_data(data, noise, Q, R, options)
        return _concluded(task, route.least_cost(task), level)


def synthesize_model(
    A: Any,
    B: Any,
    delay: int,
    Q: Any = None,
    R: Any = None,
    *,
    solver: str | sdpkit.Backend = "auto",
    form: str = "balanced",
    gamma: float | None = None,
    tolerance: float | None = None,
    time_limit: float | None = None,
    track: Columns = None,
    track_weight: Any = None,
    objective: str = "worst",
    delay_range: tuple[int, int] | None = None,
    limits: Any = None,
) -> Design:
    """Theorem 1: `synthesize` for the known plant x₊ = A x + B u delayed by `delay` samples."""
    level = checked_level(gamma, objective)
    options = GoalOptions(track, track_weight, objective, delay_range, limits)
    route = Route(solver, form, tolerance, time_limit)
    with single_blas_thread():
        task = Task.from_model(PlantSet.exact(A, B, delay), Q, R, options)
        return _concluded(task, route.least_cost(task), level)


def stabilize(
    data: Data | PlantSet,
    noise: Noise | None = None,
    Q: Any = None,
    R: Any = None,
    *,
    solver: str | sdpkit.Backend = "auto",
    form: str = "balanced",
    tolerance: float | None = None,
    time_limit: float | None = None,
    track: Columns = None,
    track_weight: Any = None,
    objective: str = "worst",
    delay_range: tuple[int, int] | None = None,
    limits: Any = None,
) -> Design:
    """A gain that only has to stabilise every consistent plant: the paper's 5×5 LMI.

    Q and R do not affect the gain. They define the cost that the design's γ bounds.
    """
    route = Route(solver, form, tolerance, time_limit)
    options = GoalOptions(track, track_weight, objective, delay_range, limits)
    with single_blas_thread():
        task = Task.from_data(data, noise, Q, R, options)
        return _concluded(task, route.stabilizing(task))


def analyze(
    K: Any,
    data: Data | PlantSet,
    noise: Noise | None = None,
    Q: Any = None,
    R: Any = None,
    *,
    track: Columns = None,
    track_weight: Any = None,
    objective: str = "worst",
    limits: Any = None,
) -> Design:
    """The least γ that can be certified for u = K X. Raises `NoGuarantee` if there is none."""
    with single_blas_thread():
        task = Task.from_data(
            data, noise, Q, R, GoalOptions(track, track_weight, objective, None, limits)
        )
        gain = checked_matrix(K, "K", (task.plants.m, task.plants.N))
        if (outcome := for_gain(task, gain)) is None:
            raise no_guarantee(task.plants, gain)
        return finished_design(task, outcome)


def _concluded(task: Task, outcome: Outcome | None, level: float | None = None) -> Design:
    if outcome is None:
        raise refusal(task)
    require_level(task.on(outcome.plants), outcome, level)
    return finished_design(task, outcome)
