"""Whether a point satisfies the constraints: not within a tolerance, but as they stand.

x is first moved onto the equalities. It is feasible if b − Ax then lies in K, with room for
rounding and for what rounding leaves of that move. A set with no interior has no such point in
floating point. There each row may miss K by near rounding of its own terms, provided that x is
bounded and that the miss is negligible beside every margin in the problem.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._support import EPS, Array, largest
from . import tolerances
from .residuals import Point, ProblemData, inverse

ONLY_TO_ROUNDING = (
    "the constraints hold only to rounding, as where the feasible set has no interior"
)


class Feasibility(NamedTuple):
    """`violation` is an estimate that steers the search. `point` is the one that was judged."""

    holds: bool
    violation: float
    point: Point
    remark: str = ""


def check_feasibility(data: ProblemData, point: Point) -> Feasibility:
    if point.is_inside:
        return Feasibility(True, 0.0, point)
    if not np.isfinite(point.safe).all():
        return Feasibility(False, math.inf, point)
    x, columns = point.x, data.units.columns
    # With no constants, any multiple of x is as good, so x sets its own scale.
    size = largest(x / columns)
    unit = 1.0 if data.b.any() else size
    caps = tolerances.SIZE_CAP_WITHOUT_COST * unit * columns
    row_sizes = data.row_sizes(np.clip(np.abs(x), min(size, unit) * columns, caps))
    violation = data.violation(point.slack, row_sizes)[0] + 4 * EPS
    if violation > tolerances.NEAR_ROUNDING or size > tolerances.BOUNDED * unit:
        return Feasibility(False, violation, point)
    if violation > tolerances.FRACTION_OF_MARGIN * _least_margin(data, point.slack, row_sizes):
        return Feasibility(False, violation, point)
    # The sizes so far rest on the natural units, which only propose the entries to try as zeros.
    for fraction in tolerances.VANISHING:
        is_kept = np.abs(x) >= fraction * min(size, unit) * columns
        trial = point if is_kept.all() else data.point_at(x * is_kept)
        own_sizes = data.row_sizes(np.minimum(trial.x_sizes, caps))
        if data.violation(trial.slack, own_sizes)[0] <= tolerances.NEAR_ROUNDING:
            return Feasibility(True, violation, trial, ONLY_TO_ROUNDING)
    return Feasibility(False, 2 * tolerances.NEAR_ROUNDING, point)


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
