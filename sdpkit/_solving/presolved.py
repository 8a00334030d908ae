"""The user's problem after the presolve of a solve, and the way of an attempt back to it."""

from __future__ import annotations

from typing import NamedTuple

from .._conic import ConicProblem, build_matrix
from .._presolve import FOR_A_SOLVE, Chain, Request, presolved
from .._support import Array
from .._verifying import Status, Verdict, stated_fault
from .attempts import Attempt, record_presolve
from .ledger import Ledger
from .plan import Plan


class Outcome(NamedTuple):
    """`verdict` is that of `attempt`, for the stated problem. `fault` is the last check's."""

    verdict: Verdict
    attempt: Attempt
    chain: Chain
    fault: str = ""


class Presolved:
    """Making one presolves `stated`. Squares take their size from `point`, an earlier x."""

    def __init__(
        self, stated: ConicProblem, plan: Plan, ledger: Ledger, point: Array | None = None
    ) -> None:
        self.stated = stated
        self._ledger = ledger
        backend = plan.backend
        request = Request(plan.skip, None if backend.uses_operator else backend.memory_need)
        with ledger.timing("presolve"):
            self.chain = presolved(FOR_A_SOLVE, stated, request._replace(point=point))
        record_presolve(ledger, self.chain)
        if not backend.uses_operator:
            with ledger.timing("assembly"):
                build_matrix(self.chain.problem, plan.memory_limit)

    def outcome(self, attempt: Attempt) -> Outcome:
        verdict, chain, fault = attempt.verdict, self.chain, ""
        if not chain.moves_points:
            return Outcome(verdict, attempt, chain)
        with self._ledger.timing("verification"):
            is_point = verdict.status not in (Status.INFEASIBLE, Status.UNBOUNDED)
            x, y = chain.restore(verdict.x, verdict.y, is_point)
            verdict = verdict._replace(x=x, y=y)
            if verdict.status is not Status.FAILED and not chain.is_exact:
                fault = stated_fault(self.stated, verdict, attempt.plan.tolerance, chain.tightens)
        return Outcome(
            Verdict(Status.FAILED, x=x, y=y) if fault else verdict, attempt, chain, fault
        )
