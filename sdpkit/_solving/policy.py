"""What to try, and in which order, until a verdict is final."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .._conic import ConicProblem, build_matrix, improving_rays, least_shift, without_objective
from .._support import ProblemTooLarge, require_memory
from ..backend import Claim
from .attempts import AIM, Attempt, Attempts
from .polishing import polished_certificate, polished_dual
from .presolve import Presolve
from .verification import Status, Verdict

_TIGHTER_AIM = 1e-3
# Above this, looking for dependent unknowns costs as much as a Newton step, so it waits for need.
_MOST_UNKNOWNS_FOR_RANK = 1500
# A fallback is slower than what it replaces, so it is for problems that are small for it.
_FALLBACK_GIB = 0.5


def best_attempt(attempts: Attempts) -> Attempt:
    best = _search(attempts)
    return _confirm_feasible(attempts, best) if best.verdict.status is Status.UNBOUNDED else best


def _search(attempts: Attempts) -> Attempt:
    problem, settings, backend = attempts.problem, attempts.settings, attempts.settings.backend
    attempts.require_room(backend, settings.memory_limit)
    with attempts.timing("assembly"):
        problem.operator  # noqa: B018  (built here, so that it is timed as assembly)
        if not backend.uses_operator:
            build_matrix(problem, settings.memory_limit)
    is_small = problem.c.size <= _MOST_UNKNOWNS_FOR_RANK
    presolve = None
    if settings.presolve or 0 in problem.shape:
        presolve = attempts.presolve(backend.needs_full_rank and is_small)
        if found := attempts.first_finding(presolve):
            return found
    scaled = presolve is not None and presolve.is_badly_scaled
    best = _polished(attempts, attempts.attempt(backend, presolve, scaled, AIM))
    if _goes_on(attempts, best) and presolve and backend.needs_full_rank and not is_small:
        presolve = attempts.presolve(full_rank=True)
        if found := attempts.first_finding(presolve):
            return found
    for note, retry in _retries(attempts, best, presolve, scaled):
        if not _goes_on(attempts, best):
            break
        try:
            result = _polished(attempts, retry())
        except ProblemTooLarge:
            continue
        attempts.note(f"{best.verdict.status} on {best.backend}; {note}: {result.verdict.status}")
        best = min(best, result, key=lambda one: one.verdict.rank)
    return best


def _retries(
    attempts: Attempts, first: Attempt, presolve: Presolve | None, scaled: bool
) -> Iterator[tuple[str, Callable[[], Attempt]]]:
    backend = attempts.settings.backend
    ran_out = first.raw.claim in (Claim.INACCURATE, Claim.UNKNOWN)
    again = partial(attempts.attempt, backend, presolve)
    if not ran_out:
        yield "tried a tighter tolerance", partial(again, scaled, _TIGHTER_AIM)
    if presolve is not None:
        note = f"tried it {'unscaled' if scaled else 'scaled'}"
        yield note, partial(again, not scaled, AIM if ran_out else _TIGHTER_AIM)
    if fallback := backend.fallback():

        def on_fallback() -> Attempt:
            attempts.require_room(fallback, _FALLBACK_GIB)
            attempts.require_room(fallback, attempts.settings.memory_limit)
            return attempts.attempt(fallback, presolve, scaled, AIM)

        yield f"fell back to {fallback.name}", on_fallback
    if first.verdict.status is Status.FAILED:
        yield "looked for a certificate", partial(_seek_certificate, attempts, first)


def _goes_on(attempts: Attempts, best: Attempt) -> bool:
    return attempts.settings.retry and not best.verdict.is_final and attempts.remaining() != 0


def _polished(attempts: Attempts, attempt: Attempt) -> Attempt:
    """A point whose gap has closed may lack only dual feasibility, which can be restored."""
    errors, y, settings = attempt.verdict.dimacs, attempt.verdict.y, attempts.settings
    if errors is None or y is None or not _goes_on(attempts, attempt):
        return attempt
    is_affordable = (
        attempts.problem.c.size <= _MOST_UNKNOWNS_FOR_RANK or settings.backend.needs_full_rank
    )
    if not is_affordable or abs(errors.complementarity) > 10 * settings.tolerance:
        return attempt
    with attempts.timing("verification"):
        raw = replace(attempt.raw, y=polished_dual(attempts.problem, y))
    polished = attempts.judged(raw, attempt.backend)
    if polished.verdict.rank >= attempt.verdict.rank:
        return attempt
    attempts.note(f"polished the dual point of {attempt.backend}: {polished.verdict.status}")
    return polished


def _seek_certificate(attempts: Attempts, first: Attempt) -> Attempt:
    """For solvers that detect infeasibility without a certificate good enough to check."""
    backend = attempts.settings.backend
    rows, unknowns = attempts.problem.shape
    for limit in (_FALLBACK_GIB, attempts.settings.memory_limit):
        require_memory(64.0 * rows * unknowns, "the search for a certificate", limit)
    reduced = attempts.presolve(backend.needs_full_rank).reduced(scaled=True)
    shifted, row = least_shift(reduced)
    y = _auxiliary(attempts, shifted).y
    if y is not None:
        y = polished_certificate(reduced, np.delete(y, row))
    attempt = attempts.judged(reduced.restore(replace(first.raw, x=None, y=y)), backend.name)
    if attempt.verdict.is_final or not reduced.c.any():
        return attempt
    found = replace(first.raw, x=_auxiliary(attempts, improving_rays(reduced)).x, y=None)
    return attempts.judged(reduced.restore(found), backend.name)


def _confirm_feasible(attempts: Attempts, ray: Attempt) -> Attempt:
    """A ray shows that the problem is unbounded only if there is a point to start from."""
    settings = replace(attempts.settings, time_limit=attempts.remaining_for_backend())
    with attempts.timing("verification"):
        found = _search(Attempts(without_objective(attempts.problem), settings, None, {}))
    if found.verdict.status is Status.INFEASIBLE:
        return found
    if found.verdict.status is Status.OPTIMAL:
        return ray
    remark = "there is an improving ray, but no feasible point was confirmed"
    return replace(ray, verdict=Verdict(Status.FAILED, remark=remark))


def _auxiliary(attempts: Attempts, problem: ConicProblem) -> Verdict:
    remaining = attempts.remaining_for_backend()
    settings = replace(attempts.settings, tolerance=1e-9, time_limit=remaining, retry=False)
    with attempts.timing("solve"):
        return _search(Attempts(problem, settings, None, {})).verdict
