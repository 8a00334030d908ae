"""What to try, and in which order, until a verdict is final."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._conic import improving_rays, least_shift, natural_units, with_constant, without_objective
from .._presolve import DerivedProblem
from .._support import GIB, Array, ProblemTooLarge, largest, require_memory
from .._verifying import Status, Verdict, check_feasibility
from ..backend import Claim
from .attempts import AIM, Attempt, Attempts, Plan, State
from .ledger import Ledger
from .margins import constant_with, first_margins, next_margins
from .polishing import polished
from .rescaling import is_badly_scaled, learned_units

_TIGHTER_AIM, _RESCALINGS = 1e-3, 2
# A fallback is slower than the backend that it replaces, so its memory is limited to this.
_FALLBACK_GIB = 0.5
# The size of x, in natural units, from which the optimum is taken to be unattained.
_DIVERGED = 1e10
# How far a nearly feasible optimum is moved towards an interior point.
_BLENDS = 4.0 ** np.arange(-20, -1)
_TURNS = (1000, 4000, 16000)


def best_attempt(attempts: Attempts) -> Attempt:
    start = attempts.state.start
    fits = start is not None and (start[1].size, start[0].size) == attempts.problem.shape
    best = _search(attempts, start if fits else None)
    if best.verdict.status is Status.UNBOUNDED:
        return confirm_ray(attempts, best)
    needs_a_point = attempts.problem.c.any() and not best.verdict.is_final
    return _confirm_point(attempts, best) if needs_a_point else best


def first_plan(attempts: Attempts) -> Plan:
    backend, presolve = attempts.settings.backend, attempts.settings.presolve
    with attempts.ledger.timing("presolve"):
        scales = presolve and not backend.is_unit_free and is_badly_scaled(attempts.problem)
        return Plan(
            backend,
            units=natural_units(attempts.problem) if scales else None,
            margins=first_margins(attempts.data, backend.is_unit_free),
            scale=presolve,
            reformulates=presolve and not backend.is_first_order,
        )


def _search(attempts: Attempts, start: tuple[Array, Array] | None = None) -> Attempt:
    plan = replace(first_plan(attempts), start=start)
    margins = plan.margins
    if plan.backend.is_first_order and attempts.settings.presolve:
        plan, found = _take_turns(attempts, plan)
    else:
        found = attempts.attempt(plan)
    made = [polished(attempts, found)]
    if made[0].verdict.is_final:
        return made[0]

    def record(note: str, attempt: Attempt) -> None:
        best = _best(made)
        made.append(polished(attempts, attempt))
        attempts.ledger.note(
            f"{best.verdict.status} on {best.backend}; {note}: {made[-1].verdict.status}"
        )

    retries = _retries(attempts, replace(plan, reformulates=attempts.was_reformulated), made)
    while attempts.goes_on(_best(made)) and (retry := next(retries, None)):
        margins = next_margins(
            attempts.data, margins, _basis(made).verdict, attempts.settings.tolerance
        )
        note, other = retry
        other = replace(other, start=None, margins=margins, is_retry=True)
        with suppress(ProblemTooLarge):
            record(note, attempts.attempt(other))
    if attempts.goes_on(_best(made)) and made[0].verdict.status is Status.FAILED:
        with suppress(ProblemTooLarge):
            record("looked for a certificate", _seek_certificate(attempts, margins, made[0]))
    return _best(made)


def _best(made: list[Attempt]) -> Attempt:
    return min(made, key=lambda one: one.verdict.rank)


def _basis(made: list[Attempt]) -> Attempt:
    """The attempt to learn from: the best if it has anything like a point, and else the last."""
    return _best(made) if _best(made).verdict.error < 1 else made[-1]


def _retries(attempts: Attempts, plan: Plan, made: list[Attempt]) -> Iterator[tuple[str, Plan]]:
    """Other plans, each with its note. `made` grows as they are tried."""
    backend, scales, first = plan.backend, attempts.settings.presolve, made[0].verdict
    is_hard = made[0].raw.claim in (Claim.INACCURATE, Claim.UNKNOWN)
    aimed = replace(plan, aim=AIM if is_hard else _TIGHTER_AIM)
    if not (is_hard or backend.is_unit_free):
        yield "tried a tighter tolerance", aimed
    if plan.reformulates:
        plan, aimed = (replace(one, reformulates=False) for one in (plan, aimed))
        if 8.0 * attempts.problem.c.size**2 > _FALLBACK_GIB * GIB:
            return
        yield "tried it in the form that it was stated in", plan
    # Where x ran off while the objective settled, no other units bring the optimum nearer.
    size = 0.0 if first.x is None else largest(first.x / attempts.data.units.columns)
    is_unattained = size > _DIVERGED and first.status is not Status.FAILED
    for _ in range(_RESCALINGS if scales and not is_unattained else 0):
        if units := learned_units(attempts.problem, _basis(made).raw.x, _basis(made).raw.y):
            yield "rescaled from what the solve showed", replace(aimed, units=units, scale=True)
    if scales and not (backend.is_unit_free or backend.is_first_order):
        units = None if plan.units else natural_units(attempts.problem)
        yield f"tried it {'scaled' if units else 'unscaled'}", replace(aimed, units=units)
    if fallback := backend.fallback():
        with suppress(ProblemTooLarge):
            for limit in (_FALLBACK_GIB, attempts.settings.memory_limit):
                require_memory(fallback.memory_need(attempts.problem), "the fallback", limit)
            yield f"fell back to {fallback.name}", replace(plan, backend=fallback)


def _take_turns(attempts: Attempts, plan: Plan) -> tuple[Plan, Attempt]:
    """The given units and the natural ones, by turns of growing length.

    Which suits a first-order method cannot be told beforehand, and the wrong one can take a
    thousand times the iterations.
    """
    waiting = [
        replace(plan, units=None, scale=False),
        replace(plan, units=natural_units(attempts.problem)),
    ]
    made: list[tuple[Plan, Attempt]] = []
    for limit in (*_TURNS, None):
        turns, waiting = waiting if limit else waiting[:1], []
        for turn in turns:
            found = attempts.attempt(replace(turn, iteration_limit=limit))
            made.append((replace(turn, iteration_limit=_TURNS[-1]), found))
            if found.verdict.is_decided or attempts.ledger.remaining() == 0:
                waiting = []
                break
            x, y = found.verdict.x, found.verdict.y
            if found.raw.iterations == limit and x is not None and y is not None:
                is_ahead = found.verdict.rank <= min(one.verdict.rank for _, one in made)
                waiting.insert(0 if is_ahead else len(waiting), replace(turn, start=(x, y)))
    return min(made, key=lambda pair: pair[1].verdict.rank)


def _seek_certificate(attempts: Attempts, margins: Array | None, first: Attempt) -> Attempt:
    """For solvers that detect infeasibility without a Farkas certificate good enough to check."""
    problem, ledger = attempts.problem, attempts.ledger
    for limit in (_FALLBACK_GIB, attempts.settings.memory_limit):
        require_memory(64.0 * problem.b.size * problem.c.size, "the certificate's search", limit)
    if margins is not None:
        problem = with_constant(problem, constant_with(attempts.data, margins))
    scaled = DerivedProblem(problem, units=natural_units(problem))
    settings = replace(attempts.settings, tolerance=1e-9, presolve=True, retry=False)
    with ledger.timing("solve"):
        y = _search(
            Attempts(least_shift(scaled), settings, State(), Ledger(ledger.remaining()))
        ).raw.y
    y = scaled.restore(None, None if y is None else np.delete(y, problem.cones.zero))[1]
    attempt = polished(attempts, attempts.judged(replace(first.raw, x=None, y=y), first.backend))
    if attempt.verdict.is_final or not problem.c.any():
        return attempt
    with ledger.timing("solve"):
        x = _search(
            Attempts(improving_rays(scaled), settings, State(), Ledger(ledger.remaining()))
        ).raw.x
    return attempts.judged(replace(first.raw, x=scaled.restore(x, None)[0], y=None), first.backend)


def _without_cost(attempts: Attempts) -> Attempt:
    return _search(
        Attempts(without_objective(attempts.problem), attempts.settings, State(), attempts.ledger)
    )


def confirm_ray(attempts: Attempts, ray: Attempt) -> Attempt:
    """A ray shows that the problem is unbounded only if there is a point to start from."""
    found = _without_cost(attempts)
    if found.verdict.is_final:
        return ray if found.verdict.status is Status.OPTIMAL else found
    remark = "there is an improving ray, but no feasible point was confirmed"
    return replace(ray, verdict=Verdict(Status.FAILED, remark=remark))


def _confirm_point(attempts: Attempts, best: Attempt) -> Attempt:
    """A point that is only nearly feasible does not show that any point is."""
    verdict, x, status = best.verdict, best.verdict.x, best.verdict.status
    remark = f"the point misses the constraints by {verdict.shortfall:.0e} of their terms"
    data = attempts.data
    if attempts.goes_on(best) and (
        x is None or not check_feasibility(data, data.point_at(x)).holds
    ):
        found = _without_cost(attempts)
        inner, outcome = found.verdict.x, found.verdict.status
        attempts.ledger.note(f"{status} on {best.backend}; solved without the cost: {outcome}")
        if outcome is Status.INFEASIBLE:
            return found
        if outcome is Status.OPTIMAL and verdict.shortfall and x is not None and inner is not None:
            raws = (replace(best.raw, x=x + t * (inner - x), y=verdict.y) for t in _BLENDS)
            blend = _best([attempts.judged(raw, best.backend) for raw in raws])
            return (
                blend
                if blend.verdict.is_final
                else replace(best, verdict=replace(verdict, remark=remark))
            )
    if attempts.settings.retry:
        status, remark = Status.INACCURATE, f"{remark}, and no point that meets them was found"
    return (
        replace(best, verdict=replace(verdict, status=status, remark=remark))
        if verdict.shortfall
        else best
    )
