"""The certificate: a bound on the cost of K that is true for every plant in the set.

With S̃ = (S⁻¹ − αEΓEᵀ)⁻¹ ≻ 0, the claim is

    D = S − CᵀM⁻¹C/α − A_clᵀ S̃ A_cl  ≻  Q + KᵀRK.

D is homogeneous under S → cS, α → α/c, so any point with D ≻ 0 can be scaled until this holds.
No solver is involved, and rounding is allowed for on the safe side.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from sdpkit._support import EPS, Array

from .matrices import cholesky, largest_eigenvalue, symmetrized
from .modes import Mode, fixed_mode
from .plants import PlantSet, admits
from .weights import Weights

# Leaves the inequalities strict, as the paper's ε and ε′ do.
_SLACK = 1e-9

Multipliers = float | tuple[float, ...]


@dataclass(frozen=True)
class Certificate:
    """`value` is that of the objective. Where the delay varies, each mode has its own α."""

    K: Array
    S: Array
    alpha: Multipliers
    gamma: float
    value: float


def certify(
    plants: PlantSet,
    weights: Weights,
    K: Array,
    S: Array,
    alpha: Multipliers,
    modes: Sequence[Mode] = (),
) -> Certificate | None:
    """The best multiple of (S, 1/α) that proves a bound for K, or None if none does."""
    factor = required_factor(plants, weights, K, S, alpha, modes, caution=2.0)
    if factor is None:
        return None
    factor = max(factor, 1e-6) * (1 + _SLACK)
    alpha = tuple(a / factor for a in alpha) if isinstance(alpha, tuple) else alpha / factor
    gamma = factor * largest_eigenvalue(S) * (1 + _SLACK)
    value = factor * weights.value(S) if weights.objective == "mean" else gamma
    return Certificate(K, factor * S, alpha, gamma, value)


def tightest(*certificates: Certificate | None) -> Certificate | None:
    return min(filter(None, certificates), key=lambda one: one.value, default=None)


def required_factor(
    plants: PlantSet,
    weights: Weights,
    K: Array,
    S: Array,
    alpha: Multipliers,
    modes: Sequence[Mode] = (),
    caution: float = 1.0,
) -> float | None:
    """The least c with cD ⪰ Q + KᵀRK in every mode; None unless S, S̃ and each D are definite.

    `caution` multiplies the allowance for rounding. A certificate is made with more than it is
    checked with, so that it passes on any machine.
    """
    modes, alphas = modes or [fixed_mode(plants)], np.ravel(alpha)
    is_finite = np.isfinite(S).all() and np.isfinite(K).all() and np.isfinite(alphas).all()
    if not (is_finite and alphas.size == len(modes) and alphas.min() > 0):
        return None
    if not admits(plants, K) or cholesky(S) is None:
        return None
    rounding, cost = caution * (4 + np.sqrt(plants.N)) * EPS, weights.Q + K.T @ weights.R @ K
    factors = []
    for mode, own in zip(modes, alphas, strict=True):
        if (root := _decrease_root(plants, mode, K, S, own, rounding)) is None:
            return None
        half = scipy.linalg.solve_triangular(root, cost, lower=True, check_finite=False)
        whole = scipy.linalg.solve_triangular(root, half.T, lower=True, check_finite=False)
        factors.append(largest_eigenvalue(whole))
    return max(factors)


def _decrease_root(
    plants: PlantSet, mode: Mode, K: Array, S: Array, alpha: float, rounding: float
) -> Array | None:
    """Cholesky's factor of D, less what rounding could have added to it."""
    n, (A, B, F) = plants.n, mode
    G = plants._noise_root
    seen = G.T @ S[:n]
    doubt = 1 + alpha * np.einsum("ij,ij->j", np.abs(G), np.abs(S[:n, :n]) @ np.abs(G))
    slack = cholesky(np.diag(1 - rounding * doubt) - alpha * seen[:, :n] @ G)
    if slack is None:
        return None
    closed, loop = A + B @ K, np.vstack([np.eye(plants.N), K])[: F.shape[1]]
    # S̃ = S + pushᵀ·push is never formed: near the limit of α it is huge, but push·A_cl is not.
    push = scipy.linalg.solve_triangular(slack, seen, lower=True, check_finite=False)
    outputs = np.vstack([push @ closed * np.sqrt(alpha), F @ loop / np.sqrt(alpha)])
    D = S - closed.T @ S @ closed - outputs.T @ outputs
    bounds = np.vstack(
        [
            np.abs(push) @ np.abs(closed) * np.sqrt(alpha),
            np.abs(F) @ np.abs(loop) / np.sqrt(alpha),
        ]
    )
    sizes = np.diag(S) + np.einsum("ij,ij->j", np.abs(closed), np.abs(S) @ np.abs(closed))
    sizes += np.einsum("ij,ij->j", np.abs(outputs), bounds)
    return cholesky(symmetrized(D) - np.diag(rounding * sizes))
