"""The transitions one by one, in the coordinates of the least-squares fit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import sdpkit
from sdpkit._support import Array, Indices

from .data import Data, disturbance_basis
from .fit import Fit, errors_of

_MOST_ROUNDS, _TOLERANCE = 50, 1e-8
# Each round of the minimax fit takes in this many samples for each coefficient of a row.
_ADDED = 4


def residuals_and_regressors(data: Data, fit: Fit) -> tuple[Array, Array]:
    """A column for each transition. The regressors are white; disturbances and offset come last."""
    known = np.vstack([data.X_minus, data.U_delayed])
    if not data.offset:
        return errors_of(data, fit), np.sqrt(data.T) * fit.F @ known
    known, basis = known - fit.means[:, None], disturbance_basis(data)
    white = np.sqrt(data.T) * fit.F @ (known - known @ basis.T @ basis / data.T)
    return errors_of(data, fit), np.vstack([white, basis, np.ones(data.T)])


class Minimax(NamedTuple):
    """Bounds on the least largest residual, and the samples that force it, the weightiest first."""

    lower: float
    upper: float
    forcing: Indices


def minimax_fit(residuals: Array, regressors: Array, enough: float) -> Minimax:
    """The least over Δ of the largest |residual − Δ·regressor|. It stops once `enough` is reached.

    Neither bound rests on the solver. The upper is that of a Δ on all samples. The lower is the RMS
    residual of least squares, weighted by the dual solution.
    """
    sizes = np.linalg.norm(residuals, axis=0)
    unit, chosen = sizes.max(), np.zeros(0, dtype=np.intp)
    best, reached = Minimax(0.0, unit, chosen), 0.0
    for _ in range(_MOST_ROUNDS):
        worst = np.argsort(-sizes)[: _ADDED * (len(regressors) + len(residuals))]
        added = np.setdiff1d(worst[sizes[worst] > reached * (1 + _TOLERANCE)], chosen)
        if best.upper <= enough or not added.size:
            break
        chosen = np.r_[chosen, added]
        found = _least_largest(residuals[:, chosen] / unit, regressors[:, chosen])
        if found is None:
            break
        change, weights = found
        sizes = np.linalg.norm(residuals - unit * change @ regressors, axis=0)
        reached = sizes[chosen].max()
        left, right = (np.sqrt(weights)[:, None] * v[:, chosen].T for v in (regressors, residuals))
        lower = float(np.linalg.norm(right - left @ np.linalg.lstsq(left, right)[0]))
        order = np.argsort(-weights)[: np.count_nonzero(weights > 1e-4 * weights.max())]
        best = Minimax(max(lower, best.lower), min(sizes.max(), best.upper), chosen[order])
    return best


def _least_largest(residuals: Array, regressors: Array) -> tuple[Array, Array] | None:
    """Δ, and the dual's weights, which sum to 1. The unknowns are the level and then Δ."""
    (p, count), below_head = residuals.shape, sp.eye_array(len(residuals) + 1, k=-1).tocsc()[:, :-1]
    heads = np.tile(np.eye(p + 1, 1), (count, 1))
    A = sp.hstack([-heads, sp.kron(regressors.T, below_head)], format="csc")
    b = np.vstack([np.zeros(count), residuals]).T.ravel()
    cones = sdpkit.Cones(soc=(p + 1,) * count)
    problem = sdpkit.ConicProblem(np.eye(1, A.shape[1]).ravel(), A, b, cones)
    solution = sdpkit.solve(problem, tolerance=_TOLERANCE, retry=False)
    if solution.x is None or solution.y is None or not solution.y[:: p + 1].sum() > 0:
        return None
    weights = np.maximum(solution.y[:: p + 1], 0.0)
    return solution.x[1:].reshape(-1, p).T, weights / weights.sum()
