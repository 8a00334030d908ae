"""Sharpening a rough dual point or certificate. The result is checked like any other."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from .._conic import BlockGram, ConicProblem, flat_size, smat, square_positions, svec
from .._support import Array, largest

_MOST_STEPS = 30


def polished_dual(problem: ConicProblem, y: Array) -> Array:
    """Move y onto Aᵀy + c = 0 by a step that is small relative to y in each direction.

    On degenerate problems, interior-point methods close the gap but leave a dual residual. This
    system is weighted by Y^½ where theirs is by Y, so it has the root of their condition number.
    """
    cones, operator = problem.cones, problem.operator
    flat = operator.flat_rows
    weights = np.abs(y[: flat.shape[0]])
    weights[: cones.zero] = largest(y)
    for rows in cones.soc_rows:
        weights[rows] = y[rows.start]
    roots = []
    for rows in cones.psd_rows:
        values, vectors = np.linalg.eigh(smat(y[rows]))
        roots.append((vectors * np.sqrt(np.abs(values))) @ vectors.T)
    H = BlockGram(operator).upper(roots)
    H += (flat.T @ sp.diags_array(weights) @ flat).toarray()
    diagonal = np.einsum("ii->i", H)
    diagonal += 1e-13 * diagonal + (diagonal == 0)
    factor, failed = scipy.linalg.lapack.dpotrf(H.T, lower=1, clean=0, overwrite_a=1)
    for _ in range(0 if failed else 2):
        residual = operator.adjoint(y) + problem.c
        step = operator.apply(scipy.linalg.lapack.dpotrs(factor, residual, lower=1)[0])
        blocks = (svec(W @ smat(step[r]) @ W) for r, W in zip(cones.psd_rows, roots, strict=True))
        y = y - np.concatenate([weights * step[: weights.size], *blocks])
    return y


def polished_certificate(problem: ConicProblem, y: Array) -> Array:
    """Gauss–Newton steps towards Aᵀy = 0 on square roots of y, which keeps y in the cone."""
    cones, A = problem.cones, problem.A.toarray()
    y = cones.project_dual(y / (largest(y) or 1.0))
    signed, flat = cones.nonneg_rows, flat_size(cones)
    scalars = y[:flat].copy()
    scalars[signed] = np.sqrt(scalars[signed])
    roots, matrices = [], []
    for rows, order in zip(cones.psd_rows, cones.psd, strict=True):
        values, vectors = np.linalg.eigh(smat(y[rows]))
        roots.append(vectors * np.sqrt(np.maximum(values, 0.0)))
        matrices.append((A[rows].T / cones.weights[rows])[:, square_positions(order)])
    for _ in range(_MOST_STEPS):
        if not largest(residual := y @ A) > 1e-14:
            break
        slopes = np.ones(flat)
        slopes[signed] = 2 * scalars[signed]
        parts = [2 * (F @ V).reshape(len(F), V.size) for F, V in zip(matrices, roots, strict=True)]
        step = np.linalg.lstsq(np.hstack([A[:flat].T * slopes, *parts]), -residual)[0]
        first, *others = np.split(step, np.cumsum([flat, *(V.size for V in roots)])[:-1])
        scalars += first
        roots = [V + change.reshape(V.shape) for V, change in zip(roots, others, strict=True)]
        y = np.concatenate([scalars, *(svec(V @ V.T) for V in roots)])
        y[signed] **= 2
    return y
