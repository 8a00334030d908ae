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
from .gauge import Gauge, inverse

NEAR_ROUNDING = 1e-12
# A problem can be infeasible by a small fraction of a small margin, so a miss must be far below it.
_FRACTION_OF_MARGIN = 1e-9
# In natural units: the cap on x in a residual's denominator, and the largest x that is bounded.
_SIZE_CAP, _BOUNDED = 10.0, 1e4
# Meeting the equalities exactly is taken to move x by up to this many times their residual.
_EQUALITY_CONDITION = 10.0

ONLY_TO_ROUNDING = (
    "the constraints hold only to rounding, as where the feasible set has no interior"
)


class Feasibility(NamedTuple):
    """`violation` is relative to each row's terms. `remark` says if it holds only to rounding."""

    holds: bool
    violation: float
    remark: str = ""


def check_feasibility(gauge: Gauge, x: Array) -> Feasibility:
    columns, zero = gauge.units.columns, gauge.layout.zero
    slack, safe, terms = gauge.slack_at(x)
    if not np.isfinite(safe).all():
        return Feasibility(False, math.inf)
    # With no constants, any multiple of x is as good, so x sets its own scale.
    size = largest(x / columns)
    unit = 1.0 if gauge.b.any() else size
    x_sizes = np.maximum(np.abs(x), min(size, unit) * columns)
    row_sizes = gauge.row_sizes(np.minimum(x_sizes, _SIZE_CAP * unit * columns))
    violation, missing = gauge.violation(safe, row_sizes)
    is_inside = violation < math.inf and not missing.any()
    if is_inside and (not zero or _has_room_for_equalities(gauge, slack, terms, x_sizes)):
        return Feasibility(True, violation)
    violation = gauge.violation(slack, row_sizes)[0] + 4 * EPS
    is_negligible = violation <= NEAR_ROUNDING and size <= _BOUNDED * unit
    if is_negligible and violation <= _FRACTION_OF_MARGIN * _least_margin(gauge, slack, row_sizes):
        return Feasibility(True, violation, ONLY_TO_ROUNDING)
    return Feasibility(False, violation)


def _has_room_for_equalities(gauge: Gauge, slack: Array, terms: Array, x_sizes: Array) -> bool:
    """Whether the equalities hold to rounding, and S stays in K if x moves to meet them."""
    zero = gauge.layout.zero
    residual = largest(slack[:zero] * inverse(gauge.row_sizes(x_sizes)[:zero]))
    if residual > NEAR_ROUNDING:
        return False
    is_held = gauge.magnitudes.adjoint((np.arange(slack.size) < zero).astype(float)) > 0
    change = gauge.magnitudes.apply(_EQUALITY_CONDITION * residual * x_sizes * is_held)
    terms = terms + change / EPS
    violation, missing = gauge.violation(
        gauge.less_rounding(slack, terms), gauge.layout.node_sizes(terms)
    )
    return violation < math.inf and not missing.any()


def _least_margin(gauge: Gauge, slack: Array, row_sizes: Array) -> float:
    """The smallest eigenvalue, relative to the row sizes, of what is meant to be positive.

    That is each strict LMI, and S + |diag b| on the rows whose constant is not zero: P, where the
    constraint is P ⪰ εI.
    """
    layout, constants = gauge.layout, gauge.layout.node_sizes(gauge.b)
    is_marked = (constants > 0) | (gauge.strict_margins >= 0)
    # An equality's constant that is itself at the rounding level is no margin.
    is_marked[: layout.zero] = (constants > NEAR_ROUNDING * row_sizes)[: layout.zero]
    lifted = slack * layout.outer(is_marked * inverse(np.sqrt(row_sizes)))
    lifted[layout.diagonal] += np.where(is_marked, constants * inverse(row_sizes), 1.0)
    least = lifted[layout.diagonal].min(initial=1.0)
    return float(min([least, *(np.linalg.eigvalsh(one).min() for one in layout.stacks(lifted))]))
