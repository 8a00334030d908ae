"""Sharpening a rough dual point. The result is checked like any other."""

import numpy as np

from .._conic import ConicProblem, natural_units, stacked
from .._newton import ConeScaling, Gram, cholesky, full_solve
from .._support import Array, largest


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
