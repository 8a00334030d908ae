"""Why there is no design, and what to do about it."""

from sdpkit._support import Array

from .._checking import offset_check
from .._guarantee import (
    ClosedLoop,
    NoGuarantee,
    NotInformative,
    Outcome,
    PlantSet,
    SolverFailure,
    admissible_gains,
)
from .._identify import QuadraticBound, SensorNoise, fit_data, unexcited
from .noise_range import describe, interval_of
from .routes import by_riccati
from .task import Task


def refusal(task: Task) -> NotInformative:
    """Why no gain works, for a task that has been found infeasible."""
    if task.source is None:
        return NotInformative("the plant (A, B) is not stabilisable. Check B, or add an actuator")
    data, noise, fit = task.source
    if fit.unexcited.size and (data.delay or admissible_gains(task.plants) is None):
        return NotInformative(f"the data are not informative at any sigma: {unexcited(data, fit)}")
    plain = fit_data(data) if isinstance(noise, QuadraticBound | SensorNoise) else fit
    interval, offset = interval_of(data, plain), offset_check(data, plain)
    steps = ["Record a longer experiment with larger and more varied inputs"]
    if fit.unexcited.size:
        steps = [f"Also, {unexcited(data, fit)}"]
    if interval.largest is not None:
        steps.append("or assume less noise if that is justified")
    return NotInformative(
        "the data are not informative: no one gain is guaranteed to stabilise all the plants "
        f"that fit them; {describe(interval)}. {', '.join(steps)}"
        + f". Note that {offset}"
        * (offset.outcome == "failed"),
        interval.largest,
    )


def require_level(task: Task, outcome: Outcome, level: float | None) -> None:
    """Refuse an outcome whose γ is above the level that was asked for."""
    if level is None or outcome.gamma <= level:
        return
    exact = outcome if outcome.lower_bound is not None else by_riccati(task, None)
    if exact is not None and exact.lower_bound is not None and exact.lower_bound > level:
        raise NotInformative(
            f"no gain is guaranteed to reach gamma = {level:g}; the least is {exact.gamma:.6g}. "
            "Ask for that or more, or reduce the uncertainty with more data"
        )
    raise SolverFailure(
        f"gamma = {level:g} may be attainable, but {outcome.solver} certified only "
        f'{outcome.gamma:.9g}. Try solver "riccati" or a tighter tolerance'
    )


def no_guarantee(plants: PlantSet, K: Array) -> NoGuarantee:
    """Why a given gain has no certificate."""
    radius = ClosedLoop(plants.A, plants.B, K).spectral_radius
    if radius >= 1:
        return NoGuarantee(
            f"this gain has no guarantee: it does not stabilise the best-fitting plant (a pole has "
            f"modulus {radius:.4g}). The law is u = +KX; check the sign and the order of X"
        )
    return NoGuarantee(
        "this gain has no guarantee: it stabilises the best-fitting plant, but not provably all "
        "that fit the data. Design one for these data, or record more of them"
    )
