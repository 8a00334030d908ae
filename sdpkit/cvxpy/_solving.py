"""Solving a CVXPY problem, and setting its values by CVXPY's conventions."""

from __future__ import annotations

import warnings
from typing import Any

import cvxpy
from cvxpy.problems.problem import SolverStats

from .._conic import ConicProblem
from .._solving import DEFAULT_BACKEND, Solver
from .._support import ModelError, showing_iterations
from .._verifying import Status
from ..backend import Backend
from ._reduced import Reduced
from ._tree import NotAffine, Translation

_IGNORED = ("warm_start", "enforce_dpp", "ignore_dpp", "canon_backend")
_STATUSES = {
    Status.OPTIMAL: cvxpy.OPTIMAL,
    Status.INACCURATE: cvxpy.OPTIMAL_INACCURATE,
    Status.INFEASIBLE: cvxpy.INFEASIBLE,
    Status.UNBOUNDED: cvxpy.UNBOUNDED,
}


def solve(
    problem: cvxpy.Problem,
    backend: str | Backend | None = None,
    *,
    solver: str | None = None,
    verbose: bool = False,
    **options: Any,
) -> Any:
    """Solve, set the status, value, variables and duals, and return the value.

    `options` go to `sdpkit.solve`, whose `Solution` is then ``problem.solver_stats.extra_stats``.
    CVXPY's `solver` is another name for `backend`; its options for reusing work have no effect. A
    solve that ends ``failed`` raises ``cvxpy.SolverError``.
    """
    stated = _stated(problem)
    options = {name: value for name, value in options.items() if name not in _IGNORED}
    with showing_iterations(verbose):
        chosen = backend or solver or DEFAULT_BACKEND
        solution = Solver(stated.conic, chosen, **{"log_iterations": verbose, **options}).solve()
    if solution.status is Status.FAILED:
        reasons = "; ".join([solution.stop_reason, *solution.notes[-1:]])
        raise cvxpy.SolverError(f"sdpkit could verify no answer of {solution.backend}: {reasons}")
    if solution.status is Status.INACCURATE:
        warnings.warn(
            f"the solution is inaccurate: its error is {solution.error:.1e}", stacklevel=3
        )
    problem.unpack(stated.answer(solution, _STATUSES[solution.status]))
    spent = solution.timings
    stats = SolverStats(
        f"sdpkit, {solution.backend}",
        spent.solve,
        spent.total - spent.solve,
        solution.iterations,
        solution,
    )
    setattr(problem, "_solver_stats", stats)  # noqa: B010  (CVXPY has no public way to set it)
    return problem.value


def to_conic(problem: cvxpy.Problem) -> ConicProblem:
    """The problem in standard form, with its own objective, at its parameters' values."""
    return _stated(problem).conic


def _stated(problem: cvxpy.Problem) -> Translation | Reduced:
    if not isinstance(problem, cvxpy.Problem):
        raise ValueError(f"expected a cvxpy.Problem, not {type(problem).__name__}")
    try:
        return Translation(problem)
    except (NotAffine, ModelError):
        return Reduced(problem)
