"""One solve, from the user's problem down to the attempts, and from the best of them back up."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from .._conic import ConicProblem, build_matrix, origin_of, reported
from .._presolve import FOR_A_SOLVE, Request
from .._support import ProblemTooLarge, memory_scope, single_blas_thread
from .._verifying import STRICT_LIMIT, Status, Verdict, stated_fault
from ..backend import Claim
from .attempts import Attempt, Attempts, Settings, State
from .ledger import Ledger
from .policy import best_attempt
from .registry import DEFAULT_BACKEND, get_backend
from .solution import Solution, Timings

_WITH_A_POINT = Status.OPTIMAL, Status.INACCURATE


@contextmanager
def solving(settings: Settings) -> Iterator[None]:
    """Overflow on extreme data shows in the verdict, and must not print warnings."""
    with single_blas_thread(), np.errstate(all="ignore"), memory_scope(settings.memory_limit):
        yield


def solved(problem: ConicProblem, settings: Settings, state: State) -> Solution:
    """If presolve may be why there is no answer, the problem is solved again with less of it."""
    run = Run(problem, settings, state)
    solution = run.solution(best_attempt(run.attempts))
    is_open = run.fault or (run.chain.tightens and solution.status is Status.FAILED)
    if is_open and settings.retry and run.ledger.remaining() != 0:
        with suppress(ProblemTooLarge):
            request = Request(reduces=run.chain.tightens, tightens=False)
            run = Run(problem, settings, State(), run.ledger, request)
            run.ledger.note("solved again with less presolve")
            solution = run.solution(best_attempt(run.attempts))
    return solution


class Run:
    """Making one presolves the problem. `fault` is what the last check found, once it has run."""

    def __init__(
        self,
        problem: ConicProblem,
        settings: Settings,
        state: State,
        ledger: Ledger | None = None,
        request: Request | None = None,
    ) -> None:
        self._problem, self._settings, self._state = problem, settings, state
        backend, self.fault = settings.backend, ""
        backend.prepare()
        self.ledger = ledger or Ledger(settings.time_limit, origin_of(problem).assembly_time)
        need = None if backend.uses_operator else backend.memory_need
        with self.ledger.timing("presolve"):
            request = (request or Request(settings.presolve))._replace(memory_need=need)
            self.chain = state.presolver.apply(FOR_A_SOLVE, problem, request)
            self.attempts = Attempts(self.chain.problem, settings, state, self.ledger)
        self.ledger.note(*self.chain.notes)
        if not backend.uses_operator:
            with self.ledger.timing("assembly"):
                build_matrix(self.chain.problem, settings.memory_limit)

    def solution(self, best: Attempt) -> Solution:
        problem, verdict, raw = self._problem, best.verdict, best.raw
        if verdict.status in _WITH_A_POINT and verdict.x is not None and verdict.y is not None:
            self._state.start = verdict.x, verdict.y
        if self.chain.moves_points:
            with self.ledger.timing("verification"):
                verdict = self._as_stated(verdict)
        low, high = sorted(reported(problem, bound) for bound in verdict.bounds)
        objective = math.nan if verdict.status is Status.FAILED else low
        if verdict.status in _WITH_A_POINT and verdict.x is not None:
            objective = problem.objective_at(np.where(problem.c == 0, 0.0, verdict.x))
        remark = verdict.remark
        if remark == STRICT_LIMIT and not origin_of(problem).strict_margins:
            remark = ""
        if best.verdict.status is Status.FAILED and raw.claim in (
            Claim.INFEASIBLE,
            Claim.UNBOUNDED,
        ):
            remark = (
                f"the backend's certificate that the problem is {raw.claim} does not hold by "
                "component; at most it shows that any solution would be very large"
            )
        return Solution(
            status=verdict.status,
            objective=objective,
            x=verdict.x,
            y=verdict.y,
            dimacs=None,
            error=verdict.error,
            iterations=self.ledger.iterations,
            timings=Timings(**self.ledger.seconds),
            backend=best.backend,
            claim=raw.claim,
            stop_reason=raw.stop_reason,
            notes=tuple(filter(None, [*self.ledger.notes, remark])),
            details=dict(raw.details),
            problem=problem,
            bounds=(low, high),
            reductions=tuple(self.chain.proofs),
            _memory_limit=self._settings.memory_limit,
            _solve=_solved_once,
        )

    def _as_stated(self, verdict: Verdict) -> Verdict:
        is_point = verdict.status not in (Status.INFEASIBLE, Status.UNBOUNDED)
        x, y = self.chain.restore(verdict.x, verdict.y, is_point)
        self.ledger.note(*self.chain.notes)
        verdict = replace(verdict, x=x, y=y)
        if verdict.status is not Status.FAILED:
            tolerance = self._settings.tolerance
            self.fault = stated_fault(self._problem, verdict, tolerance, self.chain.tightens)
        if self.fault:
            self.ledger.note(f"presolve gave {verdict.status}, but as stated {self.fault}")
        return Verdict(Status.FAILED, x=x, y=y) if self.fault else verdict


def _solved_once(problem: ConicProblem, tolerance: float, time_limit: float | None) -> Solution:
    """On the default backend, for `Solution.prove`."""
    settings = Settings(get_backend(DEFAULT_BACKEND), tolerance, time_limit, retry=False)
    return solved(problem, settings, State())
