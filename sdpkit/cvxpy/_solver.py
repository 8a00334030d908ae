"""sdpkit by CVXPY's interface for custom solvers. It takes SCS's form, which is also sdpkit's."""

from __future__ import annotations

from typing import Any

import cvxpy
import numpy as np
import scipy.sparse as sp

from .._conic import Cones, ConicProblem, Origin, set_origin
from .._solving import Solution, Solver
from .._support import ModelError
from .._verifying import Status
from ._internals import ScsInterface, equality_rows
from ._options import refuse, solver_options

_SCS_CODES = {
    Status.OPTIMAL: 1,
    Status.INACCURATE: 2,
    Status.UNBOUNDED: -1,
    Status.INFEASIBLE: -2,
    Status.FAILED: -4,
}


class Unsupported(ModelError, cvxpy.SolverError):  # type: ignore[misc]
    """A problem that sdpkit cannot state. On a ``solver_path``, CVXPY tries the next solver."""


class SDPKIT(ScsInterface):  # type: ignore[misc]
    """A CVXPY solver with defaults of its own, for ``problem.solve(solver=SDPKIT(…))``.

    Parameters
    ----------
    **options
        Arguments of `sdpkit.solve`, or other solvers' names for a tolerance or a limit.
    """

    SUPPORTED_CONSTRAINTS = [  # noqa: RUF012
        cone
        for cone in ScsInterface.SUPPORTED_CONSTRAINTS
        if cone not in (cvxpy.constraints.ExpCone, cvxpy.constraints.PowCone3D)
    ]

    def __init__(self, **options: Any) -> None:
        refuse(solver_options(options)[1])
        self.options = options

    def name(self) -> str:
        """Give CVXPY the solver's name.

        Returns
        -------
        str
            "SDPKIT".
        """
        return "SDPKIT"

    def supports_quad_obj(self) -> bool:
        """Tell CVXPY to state a quadratic objective with cones.

        Returns
        -------
        bool
            False.
        """
        return False

    def cite(self, data: Any) -> str:
        """Give CVXPY a citation.

        Parameters
        ----------
        data : dict
            CVXPY's data for the problem.

        Returns
        -------
        str
            The citation.
        """
        return ""

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> dict[str, Any]:
        """Solve the matrices that CVXPY's own reduction made. CVXPY calls this.

        Parameters
        ----------
        data : dict
            CVXPY's data for the problem.
        warm_start : bool
            Whether CVXPY asks for a warm start.
        verbose : bool
            Whether to print progress.
        solver_opts : dict
            The options of this solve.
        solver_cache : dict, optional
            CVXPY's store for the solver.

        Returns
        -------
        dict
            The answer, in the form that SCS gives it.
        """
        options, unknown = solver_options(self.options | dict(solver_opts or {}))
        refuse(unknown)
        return scs_result(Solver(conic_of(data), **options).solve())


def conic_of(data: dict[str, Any], offset: float = 0.0, maximize: bool = False) -> ConicProblem:
    dims = data["dims"]
    for name, is_used in (("exponential", dims.exp), ("power", dims.p3d)):
        if is_used:
            raise Unsupported(
                f"this problem needs the {name} cone; sdpkit has only linear, second-order and "
                "semidefinite ones"
            )
    cones = Cones(dims.zero, dims.nonneg, tuple(dims.soc), tuple(dims.psd))
    A = data["A"]
    b = data["b"]
    is_infinite = np.zeros(b.size, dtype=bool)
    is_infinite[cones.nonneg_rows] = np.isinf(b[cones.nonneg_rows])
    if is_infinite.any():
        A, b = sp.diags_array(1.0 - is_infinite) @ A, np.where(is_infinite, np.sign(b), b)
    conic = ConicProblem(data["c"], A, b, cones, offset=offset, maximize=maximize)
    set_origin(conic, Origin(equalities=equality_rows(data)))
    return conic


def scs_result(solution: Solution) -> dict[str, Any]:
    (rows, unknowns), spent = solution.problem.shape, solution.timings
    x = np.full(unknowns, np.nan) if solution.x is None else solution.x
    y = np.full(rows, np.nan) if solution.y is None else solution.y
    info = {"status_val": _SCS_CODES[solution.status], "pobj": solution.problem.c @ x}
    info |= {"solve_time": 1e3 * spent.solve, "setup_time": 1e3 * (spent.total - spent.solve)}
    return {"x": x, "y": y, "info": info | {"iter": solution.iterations}}
