"""One solve as a benchmark makes it, and the fields of a row that follow from it."""

from __future__ import annotations

import math
from contextvars import ContextVar
from functools import cached_property
from typing import Any

from .._assembly import Model
from .._conic import ConicProblem, origin_of
from .._solving import Solution, Timings, UnaidedSolve, solve
from .._support import ProblemTooLarge
from .._verifying import Status
from ..backend import Backend, Claim
from ._grading import allowed_error
from ._optima import Optimum

_PROOFS = Status.INFEASIBLE, Status.UNBOUNDED
_CLAIMED_PROOFS = Claim.INFEASIBLE, Claim.UNBOUNDED

# The seconds that a benchmark's worker allows the solve that it is making.
job_time_limit: ContextVar[float | None] = ContextVar("job_time_limit", default=None)


class Trial:
    """One solve in which the backend stops by its own test, and its point is left as it is.

    Making a trial solves the problem. Checking the answer is left until it is asked for, so that a
    `Case` can keep that out of the time.

    Parameters
    ----------
    problem : Model or ConicProblem
        The problem.
    backend : str or Backend
        A registered name, which settings may follow, or a backend object.
    tolerance : float
        What the backend is asked for, exactly.
    presolve : bool, default True
        Whether to drop rows and unknowns that add nothing, to scale, and to reformulate for the
        backends that are not first-order. A solver's own scaling stays on either way.
    time_limit : float, optional
        The seconds that the backend is told it has. None means the job's limit when a benchmark
        runs the case, and otherwise no limit.
    """

    def __init__(
        self,
        problem: ConicProblem | Model,
        backend: str | Backend,
        tolerance: float,
        presolve: bool = True,
        time_limit: float | None = None,
    ) -> None:
        time_limit = job_time_limit.get() if time_limit is None else time_limit
        self._solve = UnaidedSolve(problem, backend, tolerance, presolve, time_limit)

    @cached_property
    def solution(self) -> Solution:
        """The verdict of sdpkit, with the backend's own point whatever that verdict is."""
        return self._solve.checked()

    @property
    def has_point(self) -> bool:
        """Whether the backend returned a point, and not a certificate or nothing."""
        solution = self.solution
        is_proof = solution.status in _PROOFS or solution.claim in _CLAIMED_PROOFS
        return solution.x is not None and not is_proof and self._solve.was_called

    def time_fields(self) -> dict[str, float]:
        """The fields of `Row` for the seconds of each phase.

        Returns
        -------
        dict
            Fields of `Row`, by name.
        """
        return _time_fields(self._solve.timings)

    def accuracy_fields(self) -> dict[str, Any]:
        """The fields of `Row` that `solved` rests on, with the claim and the verdict.

        Returns
        -------
        dict
            Fields of `Row`, by name.
        """
        solution = self.solution
        fields = _claim_fields(solution) | {"time_certification": solution.timings.verification}
        fields["attempts"] = int(self._solve.was_called)
        if not self._solve.was_called:
            return fields | {"reason": "presolve left nothing for the backend to solve"}
        fields["verified"] = _is_decided(solution)
        if optimum := _verified_optimum(solution):
            fields |= {"verified_optimum": optimum.value, "verified_error": optimum.error}
        if solution.status in _PROOFS:
            return fields | {"objective": solution.objective}
        if not _is_decided(solution):
            fields["reason"] = f"the backend stopped with: {solution.stop_reason}"
        if not self.has_point:
            return fields
        assert solution.x is not None
        fields["objective"] = solution.problem.objective_at(solution.x)
        if solution.dimacs or not solution.left_out:
            fields |= _dimacs_fields(solution.dimacs or [math.inf] * 6)
        if not solution.problem.c.any() and not _is_decided(solution):
            fields["objective_error"] = self._feasibility_error()
        return fields

    def _feasibility_error(self) -> float:
        """In place of an objective's error: the violation, relative to the terms of each row."""
        solution = self.solution
        is_strict = bool(origin_of(solution.problem).strict_margins)
        return math.inf if is_strict else solution.error


def independent_reference(
    problem: ConicProblem, fields: dict[str, Any], tolerance: float, time_limit: float
) -> dict[str, Any]:
    """A verified optimum from the default backend, where it alone can decide about a point."""
    errors = [abs(value) for name, value in fields.items() if name.startswith("dimacs_")]
    is_close = max(errors, default=0.0) <= allowed_error(tolerance)
    has_reference = fields.get("reference_error", math.inf) <= tolerance
    if "verified_optimum" in fields or has_reference or "objective" not in fields or not is_close:
        return {}
    try:
        optimum = _verified_optimum(solve(problem, tolerance=tolerance, time_limit=time_limit))
    except ProblemTooLarge:
        return {}
    if optimum is None or optimum.error >= fields.get("reference_error", math.inf):
        return {}
    return reference_fields(optimum, "a separate solve")


def reference_fields(optimum: Optimum, source: str) -> dict[str, Any]:
    return {"reference": optimum.value, "reference_error": optimum.error, "reference_from": source}


def _verified_optimum(solution: Solution) -> Optimum | None:
    if solution.status in _PROOFS:
        return Optimum(solution.objective, 0.0)
    if solution.status is not Status.OPTIMAL or not solution.problem.c.any():
        return None
    low, high = solution.bounds
    if low <= 0 <= high:
        return Optimum(0.0, high - low)
    return Optimum(solution.objective, abs(high / low - 1))


def solution_fields(solution: Solution) -> dict[str, Any]:
    """The fields of `Row` that a solution gives. `Trial` is the fair way to come by one.

    Parameters
    ----------
    solution : Solution
        The solution.

    Returns
    -------
    dict
        Fields of `Row`, by name.
    """
    fields = _claim_fields(solution) | _time_fields(solution.timings)
    fields["time_certification"] = solution.timings.verification
    return fields | _dimacs_fields(solution.dimacs or ())


def _is_decided(solution: Solution) -> bool:
    return solution.status not in (Status.INACCURATE, Status.FAILED)


def _claim_fields(solution: Solution) -> dict[str, Any]:
    return {
        "claim": str(solution.claim),
        "status": str(solution.status),
        "claimed": solution.claim in (Claim.OPTIMAL, *_CLAIMED_PROOFS),
        "iterations": solution.iterations,
    }


def _time_fields(spent: Timings) -> dict[str, float]:
    return {
        "time_assembly": spent.assembly,
        "time_conversion": spent.presolve + spent.conversion,
        "time_solve": spent.solve,
    }


def _dimacs_fields(errors: Any) -> dict[str, float]:
    return {f"dimacs_{number}": error for number, error in enumerate(errors, 1)}
