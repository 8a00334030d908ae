"""Whether a point satisfies the constraints: not within a tolerance, but as they stand.

With S = b − Ax less its rounding error, x is feasible if S ∈ K and the equalities hold to rounding.
A set with no interior has no such point in floating point. There S may miss K by near rounding,
provided that x is bounded and that the miss is negligible beside every margin in the problem.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._support import EPS, Array, largest
from . import tolerances
from .residuals import ProblemData, inverse

ONLY_TO_ROUNDING = (
    "the constraints hold only to rounding, as where the feasible set has no interior"
)


class Feasibility(NamedTuple):
    """`violation` is relative to each row's terms. `remark` says if it holds only to rounding."""

    holds: bool
    violation: float
    remark: str = ""


def check_feasibility(data: ProblemData, x: Array) -> Feasibility:
    columns, zero = data.units.columns, data.layout.zero
    slack, safe, terms = data.slack_at(x)
    if not np.isfinite(safe).all():
        return Feasibility(False, math.inf)
    # With no constants, any multiple of x is as good, so x sets its own scale.
    size = largest(x / columns)
    unit = 1.0 if data.b.any() else size
    x_sizes = np.maximum(np.abs(x), min(size, unit) * columns)
    row_sizes = data.row_sizes(
        np.minimum(x_sizes, tolerances.SIZE_CAP_WITHOUT_COST * unit * columns)
    )
    violation, missing = data.violation(safe, row_sizes)
    is_inside = violation < math.inf and not missing.any()
    if is_inside and (not zero or _has_room_for_equalities(data, slack, terms, x_sizes)):
        return Feasibility(True, violation)
    violation = data.violation(slack, row_sizes)[0] + 4 * EPS
    is_negligible = violation <= tolerances.NEAR_ROUNDING and size <= tolerances.BOUNDED * unit
    if is_negligible and violation <= tolerances.FRACTION_OF_MARGIN * _least_margin(
        data, slack, row_sizes
    ):
        return Feasibility(True, violation, ONLY_TO_ROUNDING)
    return Feasibility(False, violation)


def _has_room_for_equalities(data: ProblemData, slack: Array, terms: Array, x_sizes: Array) -> bool:
    """Whether the equalities hold to rounding, and S stays in K if x moves to meet them."""
    zero = data.layout.zero
    residual = largest(slack[:zero] * inverse(data.row_sizes(x_sizes)[:zero]))
    if residual > tolerances.NEAR_ROUNDING:
        return False
    is_held = data.magnitudes.adjoint((np.arange(slack.size) < zero).astype(float)) > 0
    change = data.magnitudes.apply(tolerances.EQUALITY_CONDITION * residual * x_sizes * is_held)
    terms = terms + change / EPS
    violation, missing = data.violation(
        data.less_rounding(slack, terms), data.layout.node_sizes(terms)
    )
    return violation < math.inf and not missing.any()


def _least_margin(data: ProblemData, slack: Array, row_sizes: Array) -> float:
    """The smallest eigenvalue, relative to the row sizes, of what is meant to be positive.

    That is each strict LMI, and S + |diag b| on the rows whose constant is not zero: P, where the
    constraint is P ⪰ εI.
    """
    layout, constants = data.layout, data.layout.node_sizes(data.b)
    is_marked = (constants > 0) | (data.strict_margins >= 0)
    # An equality's constant that is itself at the rounding level is no margin.
    is_marked[: layout.zero] = (constants > tolerances.NEAR_ROUNDING * row_sizes)[: layout.zero]
    lifted = slack * layout.outer(is_marked * inverse(np.sqrt(row_sizes)))
    lifted[layout.diagonal] += np.where(is_marked, constants * inverse(row_sizes), 1.0)
    least = lifted[layout.diagonal].min(initial=1.0)
    return float(min([least, *(np.linalg.eigvalsh(one).min() for one in layout.stacks(lifted))]))
