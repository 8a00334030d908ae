"""The certificate: a bound on the cost of K that is true for every plant in the set.

With S̃ = (S⁻¹ − αEΓEᵀ)⁻¹ ≻ 0, the claim is

    D = S − CᵀM⁻¹C/α − A_clᵀ S̃ A_cl  ≻  Q + KᵀRK.

D is homogeneous under S → cS, α → α/c, so any point with D ≻ 0 can be scaled until this holds.
No solver is involved, and rounding is allowed for on the safe side.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from sdpkit._support import EPS, Array

from .matrices import augmented, cholesky, symmetrized
from .plants import PlantSet, admits
from .weights import Weights

# Leaves the inequalities strict, as the paper's ε and ε′ do.
_SLACK = 1e-9


@dataclass(frozen=True)
class Certificate:
    K: Array
    S: Array
    alpha: float
    gamma: float


def certify(
    plants: PlantSet, weights: Weights, K: Array, S: Array, alpha: float
) -> Certificate | None:
    """The best multiple of (S, 1/α) that proves a bound for K, or None if none does."""
    factor = required_factor(plants, weights, K, S, alpha, caution=2.0)
    if factor is None:
        return None
    factor = max(factor, 1e-6) * (1 + _SLACK)
    return Certificate(K, factor * S, alpha / factor, factor * largest_eigenvalue(S) * (1 + _SLACK))


def tightest(*certificates: Certificate | None) -> Certificate | None:
    return min(filter(None, certificates), key=lambda one: one.gamma, default=None)


def largest_eigenvalue(S: Array) -> float:
    return float(np.linalg.eigvalsh(S)[-1])


def required_factor(
    plants: PlantSet, weights: Weights, K: Array, S: Array, alpha: float, caution: float = 1.0
) -> float | None:
    """The least c with cD ⪰ Q + KᵀRK; None unless S, S̃ and D are definite.

    `caution` multiplies the allowance for rounding. A certificate is made with more than it is
    checked with, so that it passes on any machine.
    """
    n, N = plants.n, plants.N
    if not (0 < alpha < np.inf and np.isfinite(S).all() and np.isfinite(K).all()):
        return None
    rounding = caution * (4 + np.sqrt(N)) * EPS
    if not admits(plants, K) or cholesky(S) is None:
        return None
    G = plants._noise_root
    seen = G.T @ S[:n]
    doubt = 1 + alpha * np.einsum("ij,ij->j", np.abs(G), np.abs(S[:n, :n]) @ np.abs(G))
    slack = cholesky(np.diag(1 - rounding * doubt) - alpha * seen[:, :n] @ G)
    if slack is None:
        return None
    A, B = augmented(plants.center, plants.delay)
    closed, loop = A + B @ K, np.vstack([np.eye(N), K])[: n + plants.m]
    # S̃ = S + pushᵀ·push is never formed: near the limit of α it is huge, but push·A_cl is not.
    push = scipy.linalg.solve_triangular(slack, seen, lower=True, check_finite=False)
    outputs = np.vstack([push @ closed * np.sqrt(alpha), plants.F @ loop / np.sqrt(alpha)])
    D = S - closed.T @ S @ closed - outputs.T @ outputs
    bounds = np.vstack(
        [
            np.abs(push) @ np.abs(closed) * np.sqrt(alpha),
            np.abs(plants.F) @ np.abs(loop) / np.sqrt(alpha),
        ]
    )
    sizes = np.diag(S) + np.einsum("ij,ij->j", np.abs(closed), np.abs(S) @ np.abs(closed))
    sizes += np.einsum("ij,ij->j", np.abs(outputs), bounds)
    root = cholesky(symmetrized(D) - np.diag(rounding * sizes))
    if root is None:
        return None
    cost = weights.Q + K.T @ weights.R @ K
    half = scipy.linalg.solve_triangular(root, cost, lower=True, check_finite=False)
    return largest_eigenvalue(
        scipy.linalg.solve_triangular(root, half.T, lower=True, check_finite=False)
    )
