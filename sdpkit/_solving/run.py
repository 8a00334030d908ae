"""One solve, from the user's problem down to the search, and from its best attempt back up."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from .._conic import ConicProblem, build_matrix, origin_of, reported
from .._presolve import FOR_A_SOLVE, PRESOLVE_STEPS, Request, Start, presolved
from .._support import Cache, ProblemTooLarge, memory_scope, single_blas_thread
from .._verifying import STRICT_LIMIT, Status, Verdict, stated_fault
from ..backend import Claim
from .attempts import Attempt, record_presolve
from .ledger import Ledger
from .plan import Plan
from .recovery import NEED_RETRY, RECOVERY, recover
from .registry import DEFAULT_BACKEND, get_backend
from .search import NO_POINT_FOR_THE_RAY, Search
from .solution import Solution, Timings
from .trace import RETRY, Trace

# Every name that `skip` takes, in the order of a solve. `handover` acts within an attempt, and
# `less_presolve` runs all the others again.
STAGES = (*PRESOLVE_STEPS, "handover", *(stage.name for stage in RECOVERY), "less_presolve")
_WITH_A_POINT = Status.OPTIMAL, Status.INACCURATE


def skipped_stages(skip: str | Iterable[str], presolve: bool, retry: bool) -> frozenset[str]:
    names = frozenset([skip] if isinstance(skip, str) else skip)
    for name in names.difference(STAGES, ["sharper_dual"]):
        raise ValueError(f"there is no stage {name!r} to skip; there are: {', '.join(STAGES)}")
    if not presolve:
        names = names.union(PRESOLVE_STEPS)
    return names if retry else names.union(NEED_RETRY, ["less_presolve"])


@contextmanager
def solving(plan: Plan, cache: Cache) -> Iterator[None]:
    """Overflow on extreme data shows in the verdict, and must not print warnings."""
    with single_blas_thread(), np.errstate(all="ignore"), memory_scope(plan.memory_limit), cache:
        yield


def solved(problem: ConicProblem, plan: Plan, cache: Cache) -> tuple[Solution, Start | None]:
    """The solution, and a warm start for the next solve."""
    plan.backend.prepare()
    ledger = Ledger(plan.time_limit, origin_of(problem).assembly_time)
    with solving(plan, cache):
        run = Run(problem, plan, ledger)
        best = run.searched(cache.workspace)
        solution = run.solution(best)
        # If presolve may be why there is no answer, the problem is solved again with less of it.
        is_due = run.fault or (run.chain.tightens and solution.status is Status.FAILED)
        if is_due and "less_presolve" not in plan.skip and ledger.remaining() != 0:
            suspects = ["dual_facial_reduction"] if run.chain.tightens else FOR_A_SOLVE
            with suppress(ProblemTooLarge):
                run = Run(problem, plan.without(*suspects)._replace(start=None), ledger)
                return run.solution(run.searched({}, "less_presolve", RETRY)), None
    x, y = best.verdict.x, best.verdict.y
    if best.verdict.status not in _WITH_A_POINT or x is None or y is None:
        return solution, plan.start
    return solution, (x, y)


class Run:
    """Making one presolves the problem. `fault` is what the last check found, once it has run."""

    def __init__(self, problem: ConicProblem, plan: Plan, ledger: Ledger) -> None:
        self._stated = problem
        # A problem builds its matrices on first use. Those of this solve stay with the copy.
        self._problem = copy.copy(problem)
        self._plan = plan
        self.ledger = ledger
        self.fault = ""
        backend = plan.backend
        request = Request(plan.skip, None if backend.uses_operator else backend.memory_need)
        with ledger.timing("presolve"):
            self.chain = presolved(FOR_A_SOLVE, self._problem, request)
        record_presolve(ledger, self.chain)
        if not backend.uses_operator:
            with ledger.timing("assembly"):
                build_matrix(self.chain.problem, plan.memory_limit)

    def searched(self, workspace: dict[str, Any], *stage: str) -> Attempt:
        plan, problem = self._plan, self.chain.problem
        if plan.start is not None and (plan.start[1].size, plan.start[0].size) != problem.shape:
            plan = plan._replace(start=None)
        search = Search(problem, plan, workspace, self.ledger, *stage)
        if search.is_open:
            self.ledger.set_budget(problem)
        return recover(search).conclusion()

    def solution(self, best: Attempt) -> Solution:
        problem, verdict, raw = self._problem, best.verdict, best.raw
        if self.chain.moves_points:
            with self.ledger.timing("verification"):
                verdict = self._as_stated(verdict)
        low, high = sorted(reported(problem, bound) for bound in verdict.bounds)
        objective = math.nan if verdict.status is Status.FAILED else low
        if verdict.status in _WITH_A_POINT and verdict.x is not None:
            objective = problem.objective_at(np.where(problem.c == 0, 0.0, verdict.x))
        notes = [*self.chain.notes, *raw.notes, self._remark(best, verdict)]
        return Solution(
            status=verdict.status,
            objective=objective,
            x=verdict.x,
            y=verdict.y,
            dimacs=None,
            error=verdict.error,
            iterations=self.ledger.iterations,
            timings=Timings(**self.ledger.seconds),
            backend=best.plan.backend.name,
            claim=raw.claim,
            stop_reason=raw.stop_reason,
            notes=tuple(dict.fromkeys(filter(None, notes))),
            details=dict(raw.details),
            problem=self._stated,
            bounds=(low, high),
            reductions=tuple(self.chain.proofs),
            _memory_limit=self._plan.memory_limit,
            _solve=_solved_once,
            trace=Trace(self.ledger.trace),
        )

    def _remark(self, best: Attempt, verdict: Verdict) -> str:
        claim = best.raw.claim
        if self.fault:
            return f"presolve gave {best.verdict.status}, but as stated {self.fault}"
        if verdict.status is Status.FAILED and verdict.remark != NO_POINT_FOR_THE_RAY:
            if claim in (Claim.INFEASIBLE, Claim.UNBOUNDED):
                return (
                    f"the backend's certificate that the problem is {claim} does not hold by "
                    "component; at most it shows that any solution would be very large"
                )
            return verdict.remark or "no answer passed the check; solution.trace has what was tried"
        is_moot = verdict.remark == STRICT_LIMIT and not origin_of(self._problem).strict_margins
        return "" if is_moot else verdict.remark

    def _as_stated(self, verdict: Verdict) -> Verdict:
        is_point = verdict.status not in (Status.INFEASIBLE, Status.UNBOUNDED)
        x, y = self.chain.restore(verdict.x, verdict.y, is_point)
        verdict = verdict._replace(x=x, y=y)
        if verdict.status is not Status.FAILED:
            tolerance = self._plan.tolerance
            self.fault = stated_fault(self._problem, verdict, tolerance, self.chain.tightens)
        return Verdict(Status.FAILED, x=x, y=y) if self.fault else verdict


def _solved_once(problem: ConicProblem, tolerance: float, time_limit: float | None) -> Solution:
    """On the default backend, for `Solution.prove`."""
    skip = skipped_stages((), presolve=True, retry=False)
    plan = Plan(get_backend(DEFAULT_BACKEND), tolerance, time_limit, skip=skip, retry=False)
    return solved(problem, plan, Cache())[0]
