"""The DIMACS errors. They depend on units, so they are reported, and decide nothing."""

import math
from typing import NamedTuple

import numpy as np

from .._conic import ConicProblem, b_without_margins, least_margin, linear_map
from .._support import Array, largest


class DimacsErrors(NamedTuple):
    """The six DIMACS errors in their usual order, with the slack recomputed as s = b − Ax.

    Attributes
    ----------
    dual_residual : float
        Of Aᵀy + c = 0.
    dual_cone : float
        How far y is from its cone.
    primal_residual : float
        Of the equalities.
    primal_cone : float
        How far s is from its cone.
    gap : float
        The difference of the two objectives.
    complementarity : float
        The inner product of s and y.
    """

    dual_residual: float
    dual_cone: float
    primal_residual: float
    primal_cone: float
    gap: float
    complementarity: float


def dimacs_errors(problem: ConicProblem, x: Array, y: Array) -> DimacsErrors | None:
    operator, b, c = linear_map(problem), b_without_margins(problem), problem.c
    layout = operator.layout
    slack, dual = layout.expand(b) - operator.apply(x), layout.expand(y)
    residual, costs = operator.adjoint(dual) + c, (float(c @ x), -float(b @ y))
    if not math.isfinite(float(slack @ slack + dual @ dual + residual @ residual) + sum(costs)):
        return None
    dual_errors = np.linalg.norm(residual), abs(least_margin(layout, dual))
    primal_errors = np.linalg.norm(slack[: layout.zero]), abs(least_margin(layout, slack))
    gaps = costs[0] - costs[1], float(slack @ dual)
    return DimacsErrors(
        *(float(error / (1 + largest(c))) for error in dual_errors),
        *(float(error / (1 + largest(b))) for error in primal_errors),
        *(gap / (1 + abs(costs[0]) + abs(costs[1])) for gap in gaps),
    )
