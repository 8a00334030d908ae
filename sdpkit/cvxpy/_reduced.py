"""Through CVXPY's own reduction. It is asked for SCS's form, which is also sdpkit's."""

from __future__ import annotations

import cvxpy
import numpy as np
from cvxpy.reductions.solution import Solution as Answer

from .._conic import Cones, ConicProblem, Origin, set_origin
from .._solving import Solution
from .._support import ModelError

_SCS_CODES = {
    cvxpy.OPTIMAL: 1,
    cvxpy.OPTIMAL_INACCURATE: 2,
    cvxpy.UNBOUNDED: -1,
    cvxpy.INFEASIBLE: -2,
}


class Reduced:
    def __init__(self, problem: cvxpy.Problem) -> None:
        if problem.is_mixed_integer():
            raise ModelError("integer and boolean variables are not supported")
        self._problem = problem
        if not problem.variables():
            raise ModelError("a problem without variables must be affine; use problem.solve()")
        data, self._chain, self._inverse = problem.get_problem_data(
            cvxpy.SCS, ignore_dpp=True, solver_opts={"use_quad_obj": False}
        )
        dims = data["dims"]
        for name, is_used in (("exponential", dims.exp), ("power", dims.p3d)):
            if is_used:
                raise ModelError(
                    f"this problem needs the {name} cone; sdpkit has only linear, second-order and "
                    "semidefinite ones"
                    + (". For a determinant, see sdpkit.log_det" if dims.exp else "")
                )
        maximize, offset = (
            isinstance(problem.objective, cvxpy.Maximize),
            self._inverse[-1]["offset"],
        )
        cones = Cones(dims.zero, dims.nonneg, tuple(dims.soc), tuple(dims.psd))
        self.conic = ConicProblem(
            data["c"],
            data["A"],
            data["b"],
            cones,
            offset=-offset if maximize else offset,
            maximize=maximize,
        )
        equalities, start = [], 0
        for one in data[cvxpy.settings.PARAM_PROB].constr_map[cvxpy.constraints.Zero]:
            rows = np.arange(start, start := start + one.size)
            equalities += [rows.reshape(1, -1, (*one.shape, 1)[0])] if one.size else []
        set_origin(self.conic, Origin(equalities=equalities))

    def answer(self, solution: Solution, status: str) -> Answer:
        rows, unknowns = self.conic.shape
        x = np.full(unknowns, np.nan) if solution.x is None else solution.x
        y = np.full(rows, np.nan) if solution.y is None else solution.y
        info = {"status_val": _SCS_CODES[status], "pobj": self.conic.c @ x}
        info |= {"solve_time": 0.0, "setup_time": 0.0, "iter": solution.iterations}
        return self._chain.invert({"x": x, "y": y, "info": info}, self._inverse)
