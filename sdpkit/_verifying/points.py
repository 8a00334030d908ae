"""Whether a point is feasible, and how far its objective can be from the optimum."""

from __future__ import annotations

import math
from itertools import chain
from typing import NamedTuple

import numpy as np

from .._support import EPS, Array, largest
from .gauge import Gauge, inverse, supports
from .verdict import Status, Verdict

_WORST_INACCURACY = 0.02
# Residuals move the objective by about their product with the other side's point. This allows for
# that point being only near the solution, as where the optimum is not attained.
_CAUTION = 2.0
# A huge point must not excuse its own violations, so unknowns count up to this many typical sizes.
_MOST_EXCUSED, _MOST_EXCUSED_WITHOUT_COST = 1e3, 10.0


class _Measures(NamedTuple):
    """`residual` is the worst by component. `terms` is the size of all that cancels in the cost."""

    residual: float
    low: float
    high: float
    terms: float
    is_strict: bool


def judge_feasibility(gauge: Gauge, x: Array, tolerance: float) -> Verdict:
    """For a problem with no cost, which has no dual point to say what a violation is worth."""
    columns, verdicts = gauge.units.columns, []
    ceiling = _MOST_EXCUSED_WITHOUT_COST * columns if gauge.b.any() else np.inf
    for kept in chain(supports(np.abs(x) / columns), [np.zeros(x.size, dtype=bool)]):
        point = x * kept
        slack = _safe_slack(gauge, point)[1]
        if not np.isfinite(slack).all():
            continue
        sizes = _row_sizes(gauge, np.minimum(np.abs(point), ceiling))
        error, y = gauge.violation(slack, sizes)[0], np.zeros(gauge.problem.b.size)
        is_strict = gauge.strict_lmis_hold(slack)
        verdicts.append(_verdict(error, is_strict, tolerance, point, y, (0.0, 0.0)))
        if verdicts[-1].is_final:
            break
    return min(verdicts, key=lambda one: one.rank, default=Verdict(Status.FAILED, x=x))


def judge_pair(gauge: Gauge, x: Array, y: Array, tolerance: float) -> Verdict:
    layout = gauge.layout
    dual = gauge.in_dual_cone(layout.expand(y))
    found = _measure(gauge, x, dual, has_floors=True)
    if found is None:
        return Verdict(Status.FAILED, x=x, y=y, remark="the point overflows")
    bounds = found.low, found.high
    error = max(found.residual, _objective_error(gauge, x, found, tolerance))
    verdict = _verdict(error, found.is_strict, tolerance, x, layout.compress(dual), bounds)
    could_vanish = min(abs(found.low), abs(found.high)) <= 2 * (found.high - found.low)
    if not verdict.is_final and found.is_strict and could_vanish:
        return _vanishing_optimum(gauge, x, dual, tolerance) or verdict
    return verdict


def _verdict(
    error: float, is_strict: bool, tolerance: float, x: Array, y: Array, bounds: tuple[float, float]
) -> Verdict:
    if not is_strict:
        return Verdict(Status.FAILED, error, x, y, remark="a strict LMI does not hold at the point")
    if error <= tolerance:
        return Verdict(Status.OPTIMAL, error, x, y, bounds)
    if error <= min(math.sqrt(tolerance), _WORST_INACCURACY):
        return Verdict(Status.INACCURATE, error, x, y, bounds)
    return Verdict(Status.FAILED, error, x, y)


def _safe_slack(gauge: Gauge, x: Array) -> tuple[Array, Array, Array]:
    """b − Ax, the same less rounding, and the size of its terms."""
    slack, terms = gauge.b - gauge.A.apply(x), np.abs(gauge.b) + gauge.magnitudes.apply(np.abs(x))
    return slack, gauge.less_rounding(slack, terms), terms


def _row_sizes(gauge: Gauge, x_sizes: Array) -> Array:
    return gauge.layout.node_sizes(np.abs(gauge.b) + gauge.magnitudes.apply(x_sizes))


def _measure(gauge: Gauge, x: Array, y: Array, has_floors: bool) -> _Measures | None:
    """With floors, an entry that vanishes at the optimum counts as one of typical size."""
    layout, units, b, c = gauge.layout, gauge.units, gauge.b, gauge.c
    slack, safe, terms = _safe_slack(gauge, x)
    residual, x_sizes, y_sizes = gauge.A.adjoint(y) + c, np.abs(x), layout.node_sizes(y)
    envelope = gauge.envelope(y_sizes)
    pulls = gauge.magnitudes.adjoint(envelope) + np.abs(c)
    total = float(pulls @ x_sizes + np.abs(b) @ envelope)
    if not math.isfinite(total + float(safe.sum())):
        return None
    typical = _typical(x_sizes / units.columns, pulls * x_sizes) * units.columns
    if has_floors:
        x_sizes, row_units = np.maximum(x_sizes, typical), units.nodes**2
        floors = _typical(y_sizes / row_units, y_sizes * layout.node_sizes(terms)) * row_units
        pulls = gauge.magnitudes.adjoint(gauge.envelope(np.maximum(y_sizes, floors))) + np.abs(c)
    ceiling = _MOST_EXCUSED * np.where(typical > 0, typical, units.columns)
    violation, missing = gauge.violation(safe, _row_sizes(gauge, np.minimum(x_sizes, ceiling)))
    equalities = y[: layout.zero] * slack[: layout.zero]
    primal_doubt = float(y @ missing) + _doubt(equalities, equalities)
    dual_doubt = _doubt(
        residual * x, residual * np.maximum(np.abs(x), np.minimum(x_sizes, units.columns))
    )
    primal, dual = float(c @ x), -float(b @ y)
    low = min(dual - _CAUTION * dual_doubt, primal) - EPS * total
    high = max(primal + _CAUTION * primal_doubt, dual) + EPS * total
    worst = max(violation, largest(residual * inverse(pulls)))
    return _Measures(worst, low, high, total, gauge.strict_lmis_hold(safe))


def _doubt(shares: Array, sizes: Array) -> float:
    """A sum, or its size had its parts not happened to cancel."""
    return max(abs(float(shares.sum())), math.sqrt(sizes @ sizes))


def _typical(sizes: Array, shares: Array) -> float:
    """The geometric mean of `sizes`, weighted by their shares in the cost."""
    total = shares.sum()
    return math.exp(shares @ np.log(np.maximum(sizes, 1e-300)) / total) if total > 0 else 0.0


def _objective_error(gauge: Gauge, x: Array, found: _Measures, tolerance: float) -> float:
    """Relative to the objective itself. An optimum of 0 is measured against what cancels in it."""
    problem, value = gauge.problem, float(gauge.c @ x)
    offset = -problem.offset if problem.maximize else problem.offset
    low, high, doubt = (
        found.low + offset,
        found.high + offset,
        max(found.high - value, value - found.low),
    )
    rounding = 16 * EPS * (found.terms + abs(offset))
    if low > rounding or high < -rounding:
        return doubt / min(abs(low), abs(high))
    # A small optimum is no zero, so this asks for half as many digits again.
    scale = min(
        math.sqrt(tolerance) * (found.terms + abs(offset)), 1 / gauge.units.cost + abs(offset)
    )
    return doubt and doubt / (scale or 1e-300)


def _vanishing_optimum(gauge: Gauge, x: Array, y: Array, tolerance: float) -> Verdict | None:
    """Where cᵀx is 0 because its terms are, set what is negligible to zero, and check that."""
    layout, units = gauge.layout, gauge.units
    x_sizes, y_sizes = np.abs(x) / units.columns, layout.node_sizes(y) * units.cost / units.nodes**2
    for share in (1e-6, 1e-3):
        point = x * (x_sizes > share * max(1.0, largest(x_sizes))) * gauge.b.any()
        dual = y * layout.outer(np.where(y_sizes > share * max(1.0, largest(y_sizes)), 1.0, 0.0))
        found = _measure(gauge, point, dual, has_floors=False)
        if found is None:
            continue
        error = max(found.residual, _objective_error(gauge, point, found, tolerance))
        if error > tolerance:
            continue
        remark = ""
        if not found.is_strict:
            # Every point between the two is strictly feasible.
            point += min(1.0, tolerance / (abs(gauge.c @ (x - point)) or 1e-300)) * (x - point)
            remark = "the optimum is not attained, since an LMI is strict"
            if not gauge.strict_lmis_hold(_safe_slack(gauge, point)[1]):
                continue
        bounds = found.low, max(found.high, float(gauge.c @ point))
        return Verdict(Status.OPTIMAL, error, point, layout.compress(dual), bounds, remark)
    return None
