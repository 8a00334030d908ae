"""Polishing a rough primal or dual point. The result is checked like any other."""

import math

import numpy as np

from .._conic import ConicProblem, natural_units, stacked
from .._newton import ConeScaling, Gram, NewtonSystem, cholesky, full_solve
from .._support import Array, largest
from .._verifying import Gauge, check_feasibility, inverse
from .ledger import Ledger

_MOST_STEPS, _PATIENCE = 25, 3
# The least eigenvalue that a step aims for, as a fraction of the worst violation.
_LEAST_TARGET = 0.1
# Smaller violations count as this, so that the target stands clear of rounding.
_LEAST_VIOLATION = 1e-12
# The spread of the weights. The Schur complement's condition number grows as its square.
_MOST_SPREAD = 1e6


def polished_point(gauge: Gauge, x: Array, ledger: Ledger, memory_limit: float | None) -> Array:
    """Move x into the cone by affine-scaling steps, or as near as a set with no interior allows.

    With S = b − Ax, the target S⁺ has the eigenvectors of S and the magnitudes of its eigenvalues.
    Each step minimises ‖S⁺^(−½) (S − A dx − S⁺) S⁺^(−½)‖ and meets the equalities.
    """
    system, zero = NewtonSystem(gauge.problem, memory_limit=memory_limit), gauge.layout.zero
    columns, best, least, stale = gauge.units.columns, x, math.inf, 0
    for _ in range(_MOST_STEPS):
        found, (slack, safe, _) = check_feasibility(gauge, x), gauge.slack_at(x)
        if found.holds and not found.remark and gauge.strict_lmis_hold(safe):
            return x
        stale = 0 if found.violation < least / 2 else stale + 1
        if found.violation < least:
            best, least = x, found.violation
        if stale >= _PATIENCE or not found.violation < 1 or ledger.remaining() == 0:
            break
        sizes = gauge.row_sizes(np.maximum(np.abs(x), min(1.0, largest(x / columns)) * columns))
        scaling, lift = _affine_scaling(gauge, slack, np.where(sizes > 0, sizes, 1.0))
        q = scaling.forward(lift)
        q[:zero] = slack[:zero]
        try:
            system.factor(scaling)
            rest = np.zeros(x.size)
            x = x + system.correct(rest, q, *system.solve(rest, q, 1e-3), 1e-3)[0]
        except ArithmeticError:
            break
    return best


def _affine_scaling(gauge: Gauge, slack: Array, sizes: Array) -> tuple[ConeScaling, Array]:
    """The scaling by S⁺^(−½), and S⁺ − S. Eigenvalues are taken relative to the rows' `sizes`."""
    layout, nodes = gauge.layout, sizes**-0.5
    scales, cones = layout.outer(nodes), slice(layout.linear, layout.flat)
    slack, lift = slack * scales, np.zeros(layout.size)
    worst = max(gauge.violation(slack, np.ones(sizes.size))[0], _LEAST_VIOLATION)

    def target(values: Array) -> Array:
        return np.maximum(np.abs(values), _LEAST_TARGET * worst)

    def weight(values: Array) -> Array:
        return 1.0 / np.minimum(target(values), _MOST_SPREAD * worst)

    rows, signed = scales[: layout.flat].copy(), slice(layout.zero, layout.linear)
    rows[: layout.zero], lift[signed] = 1.0, target(slack[signed]) - slack[signed]
    rows[signed] *= weight(slack[signed])
    axes, roots = np.zeros(layout.flat - layout.linear), []
    if layout.soc_sizes.size:
        heads, radii = layout.soc_parts(slack)
        tails = slack[cones] * inverse(radii).repeat(layout.soc_sizes)

        def with_eigenvalues(upper: Array, lower: Array) -> Array:
            vector = tails * ((upper - lower) / 2).repeat(layout.soc_sizes)
            vector[layout.soc_starts] = (upper + lower) / 2
            return vector

        upper, lower = heads + radii, heads - radii
        lift[cones] = with_eigenvalues(target(upper) - upper, target(lower) - lower)
        ratio = (weight(upper) / weight(lower)) ** 0.25
        axes = with_eigenvalues(ratio, 1 / ratio)
        rows[cones] *= np.sqrt(weight(upper) * weight(lower)).repeat(layout.soc_sizes)
    for group, blocks, own in zip(layout.groups, *map(layout.stacks, (slack, lift)), strict=True):
        values, vectors = np.linalg.eigh(blocks)
        own[:] = (vectors * (target(values) - values)[:, None, :]) @ vectors.mT
        scale = nodes[group.nodes].reshape(-1, group.order, 1)
        roots.append(scale * vectors * np.sqrt(weight(values))[:, None, :])
    return ConeScaling(layout, rows, axes, roots), lift / scales


def polished_dual(problem: ConicProblem, y: Array) -> Array:
    """Move y onto Aᵀy + c = 0 by a step that is small relative to y in each direction.

    On degenerate problems, interior-point methods close the gap but leave a dual residual. This
    system is weighted by Y^½ where theirs is by Y, so it has the root of their condition number.
    """
    operator, units = stacked(problem.operator), natural_units(problem)
    layout = operator.layout
    scales = layout.outer(units.nodes)
    y = layout.expand(y)
    sizes = layout.node_sizes(y / scales)
    sizes[: layout.zero] = largest(sizes)
    roots = []
    for group, blocks in zip(layout.groups, layout.stacks(y / scales), strict=True):
        values, vectors = np.linalg.eigh(blocks)
        nodes = units.nodes[group.nodes].reshape(-1, group.order, 1)
        roots.append(nodes * vectors * np.abs(values)[:, None, :] ** 0.25)
    rows = (scales * np.sqrt(sizes)[layout.first])[: layout.flat]
    scaling = ConeScaling(layout, rows, np.zeros(0), roots)
    factor = cholesky(Gram(operator).upper(scaling), shift=1e-13)
    for _ in range(0 if factor is None else 2):
        assert factor is not None
        step = operator.apply(full_solve(factor, operator.adjoint(y) + problem.c))
        y = y - scaling.backward(scaling.forward(step))
    return layout.compress(y)
