"""What to try, and in which order, until a verdict is final."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from .._conic import (
    ConicProblem,
    improving_rays,
    least_shift,
    natural_units,
    with_constant,
    without_objective,
)
from .._newton import NewtonSystem
from .._presolve import DerivedProblem
from .._support import Array, ProblemTooLarge, largest, require_memory
from .._verifying import (
    ONLY_TO_ROUNDING,
    ROUGHLY,
    Status,
    Verdict,
    check_feasibility,
    judge_certificate,
)
from ..backend import Claim, RawResult
from .attempts import AIM, Attempt, Attempts, Plan
from .ledger import Ledger
from .margins import constant_with, first_margins, next_margins
from .polishing import polished_dual, polished_point
from .rescaling import is_badly_scaled, learned_units

_TIGHTER_AIM = 1e-3
# Above this, looking for dependent unknowns costs as much as a Newton step, so it waits for need.
_MOST_UNKNOWNS_FOR_RANK = 1500
# A fallback is slower than what it replaces, so it is for problems that are small for it.
_FALLBACK_GIB = 0.5
_RESCALINGS = 2
# The size of x, in natural units, from which the optimum is taken to be unattained.
_DIVERGED = 1e10
# How far a nearly feasible optimum is moved towards an interior point.
_BLENDS = 4.0 ** np.arange(-20, -1)
_TURNS = (1000, 4000, 16000)


def best_attempt(attempts: Attempts, start: tuple[Array, Array] | None) -> Attempt:
    best = _search(attempts, start)
    if best.verdict.status is Status.UNBOUNDED:
        return _confirm_ray(attempts, best)
    if attempts.problem.c.any() and not best.verdict.is_final:
        return _confirm_point(attempts, best)
    return best


def _search(attempts: Attempts, start: tuple[Array, Array] | None = None) -> Attempt:
    problem, settings, backend = attempts.problem, attempts.settings, attempts.settings.backend
    is_small = problem.c.size <= _MOST_UNKNOWNS_FOR_RANK
    presolves = settings.presolve or 0 in problem.shape
    if presolves and (found := attempts.reduce(backend.needs_full_rank and is_small)):
        return found
    plan = _first_plan(attempts, start)
    if backend.is_first_order and settings.presolve:
        plan, best = _take_turns(attempts, plan)
    else:
        best = attempts.attempt(plan)
    best = _polished(attempts, best)
    waits_for_rank = presolves and backend.needs_full_rank and not is_small
    if waits_for_rank and _goes_on(attempts, best) and (found := attempts.reduce(full_rank=True)):
        return found
    latest, margins = best, plan.margins
    for note, remedy in _remedies(attempts, plan, best):
        if not _goes_on(attempts, best):
            break
        basis = best if best.verdict.error < 1 else latest
        margins = next_margins(attempts.gauge, margins, basis.verdict, settings.tolerance)
        try:
            result = remedy(replace(plan, start=None, margins=margins), basis)
        except ProblemTooLarge:
            continue
        if result is not None:
            latest = _polished(attempts, result)
            outcome = f"{note}: {latest.verdict.status}"
            attempts.ledger.note(f"{best.verdict.status} on {best.backend}; {outcome}")
            best = min(best, latest, key=lambda one: one.verdict.rank)
    return best


def _first_plan(attempts: Attempts, start: tuple[Array, Array] | None) -> Plan:
    backend, problem = attempts.settings.backend, attempts.reduced
    with attempts.ledger.timing("presolve"):
        margins = first_margins(attempts.gauge, backend.is_unit_free)
        scales = attempts.settings.presolve and not backend.is_unit_free
        units = natural_units(problem) if scales and is_badly_scaled(problem) else None
    return Plan(backend, units, margins, scale=attempts.settings.presolve, start=start)


def _take_turns(attempts: Attempts, plan: Plan) -> tuple[Plan, Attempt]:
    """The given units and the natural ones, by turns of growing length.

    Which suits a first-order method cannot be told beforehand, and the wrong one can take a
    thousand times the iterations.
    """
    waiting = [
        replace(plan, units=None, scale=False),
        replace(plan, units=natural_units(attempts.reduced)),
    ]
    made: list[tuple[Plan, Attempt]] = []
    for limit in (*_TURNS, None):
        turns, waiting = waiting if limit else waiting[:1], []
        for turn in turns:
            found = attempts.attempt(replace(turn, iteration_limit=limit))
            made.append((replace(turn, iteration_limit=_TURNS[-1]), found))
            if (
                found.verdict.is_final
                or found.verdict.shortfall
                or attempts.ledger.remaining() == 0
            ):
                waiting = []
                break
            x, y = found.verdict.x, found.verdict.y
            if found.raw.iterations == limit and x is not None and y is not None:
                is_ahead = found.verdict.rank <= min(one.verdict.rank for _, one in made)
                waiting.insert(0 if is_ahead else len(waiting), replace(turn, start=(x, y)))
    return min(made, key=lambda pair: pair[1].verdict.rank)


Remedy = Callable[[Plan, Attempt], Attempt | None]


def _remedies(attempts: Attempts, plan: Plan, first: Attempt) -> Iterator[tuple[str, Remedy]]:
    """Each takes the first plan, with new margins, and an attempt to learn from."""
    backend, scales = plan.backend, attempts.settings.presolve
    aim = AIM if first.raw.claim in (Claim.INACCURATE, Claim.UNKNOWN) else _TIGHTER_AIM

    def tighter(plan: Plan, _: Attempt) -> Attempt:
        return attempts.attempt(replace(plan, aim=aim))

    def rescaled(plan: Plan, basis: Attempt) -> Attempt | None:
        units = learned_units(attempts.reduced, *attempts.in_reduced(basis.raw.x, basis.raw.y))
        return attempts.attempt(replace(plan, units=units, aim=aim, scale=True)) if units else None

    def other_units(plan: Plan, _: Attempt) -> Attempt:
        units = None if plan.units else natural_units(attempts.reduced)
        return attempts.attempt(replace(plan, units=units, aim=aim))

    if backend.is_unit_free:
        if plan.margins is not None:
            yield "tried other margins", tighter
    elif aim == _TIGHTER_AIM:
        yield "tried a tighter tolerance", tighter
    for _ in range(_RESCALINGS if scales and not _is_unattained(attempts, first) else 0):
        yield "rescaled from what the solve showed", rescaled
    if scales and not (backend.is_unit_free or backend.is_first_order):
        yield f"tried it {'unscaled' if plan.units else 'scaled'}", other_units
    if fallback := backend.fallback():

        def on_fallback(plan: Plan, _: Attempt) -> Attempt:
            attempts.require_room(fallback, _FALLBACK_GIB)
            attempts.require_room(fallback, attempts.settings.memory_limit)
            return attempts.attempt(replace(plan, backend=fallback))

        yield f"fell back to {fallback.name}", on_fallback
    if first.verdict.status is Status.FAILED:
        yield "looked for a certificate", lambda plan, _: _seek_certificate(attempts, plan, first)


def _is_unattained(attempts: Attempts, attempt: Attempt) -> bool:
    """Whether x ran off while the objective settled. No other units bring such a point nearer."""
    verdict = attempt.verdict
    if verdict.x is None or verdict.status is Status.FAILED:
        return False
    return largest(verdict.x / attempts.gauge.units.columns) > _DIVERGED


def _goes_on(attempts: Attempts, best: Attempt) -> bool:
    has_time = attempts.ledger.remaining() != 0
    return attempts.settings.retry and not best.verdict.is_final and has_time


def _polished(attempts: Attempts, attempt: Attempt) -> Attempt:
    return _with_polished_point(attempts, _with_polished_dual(attempts, attempt))


def _with_polished_point(attempts: Attempts, attempt: Attempt) -> Attempt:
    """A point may miss the cone by its solver's tolerance."""
    verdict, has_cost = attempt.verdict, attempts.problem.c.any()
    is_near = verdict.shortfall if has_cost else verdict.error < ROUGHLY and not verdict.is_final
    is_near = is_near or verdict.remark == ONLY_TO_ROUNDING
    if verdict.x is None or not is_near or (has_cost and not attempts.settings.retry):
        return attempt
    limit = attempts.settings.memory_limit
    with attempts.ledger.timing("verification"):
        try:
            require_memory(NewtonSystem.memory_need(attempts.problem), "polishing", limit)
            x = polished_point(attempts.gauge, verdict.x, attempts.ledger, limit)
        except ProblemTooLarge:
            return attempt
    return _better(attempts, attempt, "point", x, verdict.y)


def _with_polished_dual(attempts: Attempts, attempt: Attempt) -> Attempt:
    """A point may lack only dual feasibility, and a certificate only its last digits."""
    x, y, problem = attempt.verdict.x, attempt.verdict.y, attempts.problem
    if y is None or attempt.verdict.shortfall or not _goes_on(attempts, attempt):
        return attempt
    with attempts.ledger.timing("verification"):
        if not (attempt.verdict.error < 1 and x is not None and problem.c.any()):
            what, x, y = "certificate", None, judge_certificate(attempts.gauge, y, ROUGHLY).y
        elif problem.c.size <= _MOST_UNKNOWNS_FOR_RANK or attempts.settings.backend.needs_full_rank:
            what, y = "dual point", polished_dual(problem, y)
        else:
            return attempt
    return _better(attempts, attempt, what, x, y)


def _better(
    attempts: Attempts, attempt: Attempt, what: str, x: Array | None, y: Array | None
) -> Attempt:
    polished = attempts.judged(replace(attempt.raw, x=x, y=y), attempt.backend)
    if polished.verdict.rank >= attempt.verdict.rank:
        return attempt
    attempts.ledger.note(f"polished the {what} of {attempt.backend}: {polished.verdict.status}")
    return polished


def _seek_certificate(attempts: Attempts, plan: Plan, first: Attempt) -> Attempt:
    """For solvers that detect infeasibility without a certificate good enough to check."""
    problem = attempts.problem
    rows, unknowns = problem.shape
    for limit in (_FALLBACK_GIB, attempts.settings.memory_limit):
        require_memory(64.0 * rows * unknowns, "the search for a certificate", limit)
    if plan.margins is not None:
        problem = with_constant(problem, constant_with(attempts.gauge, plan.margins))
    scaled = DerivedProblem(problem, units=natural_units(problem))
    shifted, row = least_shift(scaled)
    y = _auxiliary(attempts, shifted).y
    _, y = scaled.restore(None, None if y is None else np.delete(y, row))
    attempt = _polished(attempts, attempts.judged(replace(first.raw, x=None, y=y), first.backend))
    if attempt.verdict.is_final or not problem.c.any():
        return attempt
    x, _ = scaled.restore(_auxiliary(attempts, improving_rays(scaled)).x, None)
    return attempts.judged(replace(first.raw, x=x, y=None), first.backend)


def _without_cost(attempts: Attempts) -> Attempt:
    problem = without_objective(attempts.problem)
    return _search(Attempts(problem, attempts.settings, {}, attempts.ledger))


def _confirm_ray(attempts: Attempts, ray: Attempt) -> Attempt:
    """A ray shows that the problem is unbounded only if there is a point to start from."""
    found = _without_cost(attempts)
    if found.verdict.status is Status.INFEASIBLE:
        return found
    if found.verdict.status is Status.OPTIMAL:
        return ray
    remark = "there is an improving ray, but no feasible point was confirmed"
    return replace(ray, verdict=Verdict(Status.FAILED, remark=remark))


def _confirm_point(attempts: Attempts, best: Attempt) -> Attempt:
    """A point that is only nearly feasible does not show that any point is."""
    verdict = best.verdict
    missed = f"the point misses the constraints by {verdict.shortfall:.0e} of their terms"
    if not attempts.settings.retry:
        return replace(best, verdict=replace(verdict, remark=missed)) if verdict.shortfall else best
    if verdict.x is not None and check_feasibility(attempts.gauge, verdict.x).holds:
        return best
    found = _without_cost(attempts) if attempts.ledger.remaining() != 0 else None
    status = Status.FAILED if found is None else found.verdict.status
    if found is not None:
        attempts.ledger.note(
            f"{verdict.status} on {best.backend}; solved without the cost: {status}"
        )
        if status is Status.INFEASIBLE:
            return found
    if not verdict.shortfall:
        return best
    if found is not None and status is Status.OPTIMAL:
        assert verdict.x is not None and found.verdict.x is not None
        for weight in _BLENDS:
            x = verdict.x + weight * (found.verdict.x - verdict.x)
            blend = attempts.judged(replace(best.raw, x=x, y=verdict.y), best.backend)
            if blend.verdict.is_final:
                return blend
        return replace(best, verdict=replace(verdict, remark=f"{missed}; the problem is feasible"))
    remark = f"{missed}, and no point that meets them was found"
    return replace(best, verdict=replace(verdict, status=Status.INACCURATE, remark=remark))


def _auxiliary(attempts: Attempts, problem: ConicProblem) -> RawResult:
    settings = replace(attempts.settings, tolerance=1e-9, presolve=True, retry=False)
    with attempts.ledger.timing("solve"):
        aside = Ledger(attempts.ledger.remaining(), 0.0)
        return _search(Attempts(problem, settings, {}, aside)).raw
