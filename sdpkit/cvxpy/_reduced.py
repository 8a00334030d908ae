"""Through CVXPY's own reduction, which it keeps for as long as only parameters change."""

from __future__ import annotations

from typing import Any

import cvxpy

from .._conic import ConicProblem
from .._solving import Solution
from ._internals import Answer
from ._solver import Unsupported, conic_of, scs_result


class Reduced:
    is_reusable = True

    def conic(self, problem: cvxpy.Problem) -> ConicProblem:
        if problem.is_mixed_integer():
            raise Unsupported("integer and boolean variables are not supported")
        if not problem.variables():
            raise Unsupported("a problem without variables must be affine; use problem.solve()")
        try:
            data, self._chain, self._inverse = problem.get_problem_data(
                cvxpy.SCS, ignore_dpp=not problem.is_dpp(), solver_opts={"use_quad_obj": False}
            )
        except cvxpy.SolverError as error:
            raise Unsupported("this problem needs a cone that sdpkit does not have") from error
        maximize = isinstance(problem.objective, cvxpy.Maximize)
        offset = self._inverse[-1]["offset"]
        return conic_of(data, -offset if maximize else offset, maximize)

    def answer(self, solution: Solution, status: str) -> Answer:
        return self._chain.invert(scs_result(solution), self._inverse)

    def values(self, solution: Solution) -> dict[int, Any]:
        """Each variable's value, by its id."""
        return dict(self.answer(solution, cvxpy.OPTIMAL).primal_vars)
