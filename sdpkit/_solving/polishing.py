"""Sharpening a rough dual point or certificate. The result is checked like any other."""

import numpy as np
import scipy.linalg

from .._conic import ConicProblem, SquareLayout, natural_units, stacked
from .._newton import ConeScaling, Gram, cholesky, full_solve
from .._support import Array, largest
from .._verifying import Gauge, candidate_certificates, inverse, judge_certificate

_MOST_STEPS = 12
_WORTH_POLISHING = 1e-2
_MOST_JACOBIAN_WORK = 2e9
# Eigenvalues below these shares of the largest are taken as zeros, one share after the other.
_RANK_CUTS = (1e-6, 1e-10, 1e-3)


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


def polished_certificate(gauge: Gauge, y: Array) -> Array | None:
    """Gauss–Newton steps towards Aᵀy = 0 on square roots of y, which keeps y in the cone."""
    layout = gauge.layout
    candidates = sorted(candidate_certificates(gauge, y), key=lambda pair: pair[0])
    if not candidates or layout.size * gauge.c.size**2 > _MOST_JACOBIAN_WORK:
        return None
    dense = gauge.A.dense()
    for error, candidate in candidates[:2]:
        if not error < _WORTH_POLISHING:
            break
        # In these units each row that is kept is 1 on the diagonal, and the others are zero.
        scales = gauge.envelope(layout.node_sizes(candidate))
        A = dense * scales[:, None] * inverse(gauge.magnitudes.adjoint(scales))
        for cut in _RANK_CUTS:
            sharp = _onto_null_space(layout, A[:, A.any(axis=0)], candidate * inverse(scales), cut)
            if judge_certificate(gauge, layout.compress(sharp * scales)).is_final:
                return layout.compress(sharp * scales)
    return None


def _onto_null_space(layout: SquareLayout, A: Array, y: Array, cut: float) -> Array:
    flat, count = layout.flat, A.shape[1]
    roots, matrices = [], []
    for group, blocks in zip(layout.groups, layout.stacks(y), strict=True):
        values, vectors = np.linalg.eigh(blocks)
        values *= values > cut
        rank = int(np.count_nonzero(values, axis=1).max())
        roots.append((vectors * np.sqrt(values)[:, None, :])[:, :, group.order - rank :])
        matrices.append(A[group.entries].T.reshape(count, *blocks.shape))
    scalars, best, least = y[:flat], y, np.inf
    for _ in range(_MOST_STEPS):
        y = np.concatenate([scalars, *((V @ V.mT).ravel() for V in roots)])
        size = largest(residual := y @ A)
        if size < least:
            best, least = y, size
        if not 1e-15 < size < 1e3 * least:
            break
        parts = [2 * (F @ V).reshape(count, V.size) for F, V in zip(matrices, roots, strict=True)]
        jacobian = np.hstack([A[:flat].T, *parts])
        step = scipy.linalg.lstsq(jacobian, -residual, cond=1e-10, lapack_driver="gelsy")[0]
        first, *others = np.split(step, np.cumsum([flat, *(V.size for V in roots)])[:-1])
        scalars = scalars + first
        roots = [V + change.reshape(V.shape) for V, change in zip(roots, others, strict=True)]
    return best
