"""Whether a point is feasible, and how far its objective can be from the optimum.

For any feasible x* and dual feasible y*, with M the part of b − Ax that lies outside K,

    −bᵀy − |(Aᵀy + c)ᵀx*|  ≤  optimum  ≤  cᵀx + ⟨y*, M⟩.

The bounds put x and y in the place of x* and y*, and multiply the corrections by `CAUTION`.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._support import EPS, Array, largest
from .feasibility import check_feasibility
from .residuals import ProblemData, inverse
from .tolerances import CAUTION, NEGLIGIBLE, SIZE_CAP, WORST_INACCURACY
from .verdict import Status, Verdict

_NOT_STRICT = "a strict LMI does not hold at the point"


class _Measures(NamedTuple):
    """`residual` is the worst by component. `terms` is the size of all that cancels in the cost."""

    residual: float
    low: float
    high: float
    terms: float
    is_strict: bool
    is_inside: bool


def judge_feasibility(data: ProblemData, x: Array, tolerance: float) -> Verdict:
    """For a problem with no cost. A point is feasible or it is not, so none is `inaccurate`."""
    y, found = np.zeros(data.problem.b.size), check_feasibility(data, x)
    if not (found.holds or data.b.any() or (data.strict_margins >= 0).any()):
        return Verdict(Status.OPTIMAL, 0.0, np.zeros(x.size), y, (0.0, 0.0))
    if not found.holds or found.violation > tolerance:
        return Verdict(Status.FAILED, found.violation, x, y)
    if not data.strict_lmis_hold(data.slack_at(x)[1]):
        return Verdict(Status.FAILED, found.violation, x, y, remark=_NOT_STRICT)
    return Verdict(Status.OPTIMAL, found.violation, x, y, (0.0, 0.0), found.remark)


def judge_pair(data: ProblemData, x: Array, y: Array, tolerance: float) -> Verdict:
    layout = data.layout
    dual = data.in_dual_cone(layout.expand(y))
    found = _measure(data, x, dual, has_floors=True)
    if found is None:
        return Verdict(Status.FAILED, x=x, y=y, remark="the point overflows")
    bounds = found.low, found.high
    error = max(found.residual, _objective_error(data, x, found, tolerance))
    verdict = _verdict(error, found.is_strict, tolerance, x, layout.compress(dual), bounds)
    could_vanish = min(abs(found.low), abs(found.high)) <= 2 * (found.high - found.low)
    if not verdict.is_final and found.is_strict and could_vanish:
        verdict = _vanishing_optimum(data, x, dual, tolerance) or verdict
    is_inside = verdict.x is x and found.is_inside
    if verdict.status is not Status.OPTIMAL or verdict.x is None or is_inside:
        return verdict
    point = check_feasibility(data, verdict.x)
    shortfall = 0.0 if point.holds else max(point.violation, EPS)
    return replace(verdict, shortfall=shortfall, remark=verdict.remark or point.remark)


def _verdict(
    error: float, is_strict: bool, tolerance: float, x: Array, y: Array, bounds: tuple[float, float]
) -> Verdict:
    if not is_strict:
        return Verdict(Status.FAILED, error, x, y, remark=_NOT_STRICT)
    if error <= tolerance:
        return Verdict(Status.OPTIMAL, error, x, y, bounds)
    if error <= min(math.sqrt(tolerance), WORST_INACCURACY):
        return Verdict(Status.INACCURATE, error, x, y, bounds)
    return Verdict(Status.FAILED, error, x, y)


def _measure(data: ProblemData, x: Array, y: Array, has_floors: bool) -> _Measures | None:
    """With floors, an entry that vanishes at the optimum counts as one of typical size."""
    layout, units, b, c = data.layout, data.units, data.b, data.c
    slack, safe, terms = data.slack_at(x)
    residual, x_sizes, y_sizes = data.A.adjoint(y) + c, np.abs(x), layout.node_sizes(y)
    envelope = data.envelope(y_sizes)
    dual_scales = data.magnitudes.adjoint(envelope) + np.abs(c)
    total = float(dual_scales @ x_sizes + np.abs(b) @ envelope)
    if not math.isfinite(total + float(safe.sum())):
        return None
    typical = _typical(x_sizes / units.columns, dual_scales * x_sizes) * units.columns
    if has_floors:
        x_sizes, row_units = np.maximum(x_sizes, typical), units.nodes**2
        floors = _typical(y_sizes / row_units, y_sizes * layout.node_sizes(terms)) * row_units
        dual_scales = data.magnitudes.adjoint(data.envelope(np.maximum(y_sizes, floors))) + np.abs(
            c
        )
    ceiling = SIZE_CAP * np.where(typical > 0, typical, units.columns)
    violation, missing = data.violation(safe, data.row_sizes(np.minimum(x_sizes, ceiling)))
    equalities = y[: layout.zero] * slack[: layout.zero]
    primal_error = float(y @ missing) + _error_bound(equalities, equalities)
    dual_error = _error_bound(
        residual * x, residual * np.maximum(np.abs(x), np.minimum(x_sizes, units.columns))
    )
    primal, dual = float(c @ x), -float(b @ y)
    low = min(dual - CAUTION * dual_error, primal) - EPS * total
    high = max(primal + CAUTION * primal_error, dual) + EPS * total
    worst = max(violation, largest(residual * inverse(dual_scales)))
    return _Measures(worst, low, high, total, data.strict_lmis_hold(safe), violation == 0)


def _error_bound(shares: Array, sizes: Array) -> float:
    """A sum, or its size had its parts not happened to cancel."""
    return max(abs(float(shares.sum())), math.sqrt(sizes @ sizes))


def _typical(sizes: Array, shares: Array) -> float:
    """The geometric mean of `sizes`, weighted by their shares in the cost."""
    total = shares.sum()
    return math.exp(shares @ np.log(np.maximum(sizes, 1e-300)) / total) if total > 0 else 0.0


def _objective_error(data: ProblemData, x: Array, found: _Measures, tolerance: float) -> float:
    """Relative to the objective itself. An optimum of 0 is measured against what cancels in it."""
    problem, value = data.problem, float(data.c @ x)
    offset = -problem.offset if problem.maximize else problem.offset
    low, high, error_bound = (
        found.low + offset,
        found.high + offset,
        max(found.high - value, value - found.low),
    )
    rounding = 16 * EPS * (found.terms + abs(offset))
    if low > rounding or high < -rounding:
        return error_bound / min(abs(low), abs(high))
    # To count as 0, the optimum must be within tolerance^1.5 of the terms that cancel in it.
    scale = min(
        math.sqrt(tolerance) * (found.terms + abs(offset)), 1 / data.units.cost + abs(offset)
    )
    return error_bound and error_bound / (scale or 1e-300)


def _vanishing_optimum(data: ProblemData, x: Array, y: Array, tolerance: float) -> Verdict | None:
    """Where cᵀx is 0 because its terms are, set what is negligible to zero, and check that."""
    layout, units = data.layout, data.units
    x_sizes, y_sizes = np.abs(x) / units.columns, layout.node_sizes(y) * units.cost / units.nodes**2
    for fraction in NEGLIGIBLE:
        point = x * (x_sizes > fraction * max(1.0, largest(x_sizes))) * data.b.any()
        dual = y * layout.outer(np.where(y_sizes > fraction * max(1.0, largest(y_sizes)), 1.0, 0.0))
        found = _measure(data, point, dual, has_floors=False)
        if found is None:
            continue
        error = max(found.residual, _objective_error(data, point, found, tolerance))
        if error > tolerance:
            continue
        remark = ""
        if not found.is_strict:
            # Every point between the two is strictly feasible.
            point += min(1.0, tolerance / (abs(data.c @ (x - point)) or 1e-300)) * (x - point)
            remark = "the optimum is not attained, since an LMI is strict"
            if not data.strict_lmis_hold(data.slack_at(point)[1]):
                continue
        bounds = found.low, max(found.high, float(data.c @ point))
        return Verdict(Status.OPTIMAL, error, point, layout.compress(dual), bounds, remark)
    return None
