"""All that touches names which CVXPY does not document. Each has a test on every version."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

import cvxpy
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom as AffineAtom
from cvxpy.atoms.atom import Atom
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.complex2real import complex2real
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone
from cvxpy.reductions.solution import Solution as Answer
from cvxpy.reductions.solvers import defines
from cvxpy.reductions.solvers.conic_solvers.scs_conif import SCS as ScsInterface

from .._support import Indices

__all__ = ["AffineAtom", "Answer", "Atom", "ScsInterface"]

cvxpys_own_solve = inspect.unwrap(getattr(cvxpy.Problem, "_solve"))  # noqa: B009
# The arguments of `Problem.solve`, in their order.
ARGUMENTS = tuple(inspect.signature(cvxpys_own_solve).parameters)[1:-1]


def register(solver: Any, route: Callable[..., Any]) -> None:
    """Add the solver last, so that no default changes, and let `route` see every solve.

    A custom solver is handed only matrices, in which the terms U X Vᵀ are lost.
    """
    name = solver.name()
    defines.SOLVER_MAP_CONIC[name] = solver
    for names in (
        defines.CONIC_SOLVERS,
        defines.INSTALLED_SOLVERS,
        defines.INSTALLED_CONIC_SOLVERS,
    ):
        names += [] if name in names else [name]

    @wraps(cvxpys_own_solve)
    def solve(problem: cvxpy.Problem, *given: Any, **named: Any) -> Any:
        return route(problem, dict(zip(ARGUMENTS, given, strict=False)) | named)

    setattr(cvxpy.Problem, "_solve", solve)  # noqa: B010


def set_stats(problem: cvxpy.Problem, compilation_time: float, *fields: Any) -> None:
    vars(problem).update(_solver_stats=SolverStats(*fields), _compilation_time=compilation_time)


def clear_solution(problem: cvxpy.Problem) -> None:
    getattr(problem, "_clear_solution")()  # noqa: B009


def clear_duals(problem: cvxpy.Problem) -> None:
    for constraint in problem.constraints:
        for dual in constraint.dual_variables:
            dual.save_value(None)


def as_cones(node: Any) -> tuple[Any, list[Any]]:
    """An affine expression that bounds a convex or concave one, under the constraints beside it."""
    bound, constraints = Dcp2Cone().canonicalize_tree(node, False)
    return bound, constraints


def as_real(problem: cvxpy.Problem) -> tuple[cvxpy.Problem, Callable[[Answer], Answer]]:
    """The problem without complex numbers, and the map back."""
    if not complex2real.accepts(problem):
        return problem, lambda answer: answer
    reduction = complex2real.Complex2Real()
    real, inverse = reduction.apply(problem)
    return real, lambda answer: reduction.invert(answer, inverse)


def equality_rows(data: dict[str, Any]) -> list[Indices]:
    """For each matrix equality in a solver's data, its rows, in the shape of its transpose."""
    found, start = [], 0
    for one in data[cvxpy.settings.PARAM_PROB].constr_map[cvxpy.constraints.Zero]:
        rows = np.arange(start, start := start + one.size)
        found += [rows.reshape(1, -1, (*one.shape, 1)[0])] if one.size else []
    return found


class _DualOnDemand(cvxpy.Variable):  # type: ignore[misc]
    known: Any = None
    work_out: Callable[[], Any] | None = None

    @property
    def _value(self) -> Any:
        if self.work_out:
            self._value = self.work_out()
        return self.known

    @_value.setter
    def _value(self, value: Any) -> None:
        self.known, self.work_out = value, None


def set_dual_on_demand(constraint: Any, work_out: Callable[[], Any]) -> None:
    constraint.dual_variables[0] = dual = _DualOnDemand(constraint.shape)
    dual.work_out = work_out
