"""The paper's LMIs exactly as printed. Each is given by its lower triangle.

ε > 0, ε′ > 0 and the strict LMI in γ are stated as their closures, which have the same infimum.
The certificate makes the design that is returned strict.
"""

from typing import Any

import numpy as np

import sdpkit
from sdpkit._support import Array

from .._guarantee import Weights, augmented, symmetric_root
from .formulation import Formulation, add_performance


def theorem_2(
    Psi: Array, n: int, m: int, d: int, weights: Weights, level: float | None = None
) -> Formulation:
    """(CP): the 7×7 LMI, with block sizes n, n + m, m(d − 1), m, N, m, N, and the LMI in γ."""
    model = sdpkit.Model()
    N = n + m * d
    P, L, alpha, grid = _upper_left(model, Psi, n, m, d)
    Q_half, R_half = symmetric_root(weights.Q), symmetric_root(weights.R)
    # fmt: off
    grid += [
        [None, None, None, None, R_half @ L, np.eye(m)],
        [None, None, None, None, Q_half @ P, None,      np.eye(N)],
    ]
    # fmt: on
    model.add_lmi(sdpkit.blocks(grid), name="main")
    return Formulation(model, P, L, alpha, _performance(model, P, level, weights.objective))


def stabilization(Psi: Array, n: int, m: int, d: int) -> Formulation:
    """The remark after Theorem 2: the upper left 5×5 blocks."""
    model = sdpkit.Model()
    # The LMI is homogeneous, so ε, ε′ > 0 may be scaled up to ε, ε′ ≥ 1.
    P, L, alpha, grid = _upper_left(model, Psi, n, m, d, least_epsilon=1.0)
    model.add_lmi(sdpkit.blocks(grid), name="main")
    return Formulation(model, P, L, alpha, None)


def theorem_1(Z: Array, d: int, weights: Weights) -> Formulation:
    """The model-based LMI, for the known plant Z = [A B]."""
    model = sdpkit.Model()
    A, B = augmented(Z, d)
    N, m = B.shape
    P, L = model.symmetric("P", N), model.matrix("L", m, N)
    Q_half, R_half = symmetric_root(weights.Q), symmetric_root(weights.R)
    # fmt: off
    model.add_lmi(sdpkit.blocks([
        [P],
        [(A @ P + B @ L).T, P],
        [None,              Q_half @ P, np.eye(N)],
        [None,              R_half @ L, None,      np.eye(m)],
    ]), name="main")
    # fmt: on
    return Formulation(model, P, L, None, _performance(model, P, None, weights.objective))


def _upper_left(
    model: sdpkit.Model, Psi: Array, n: int, m: int, d: int, least_epsilon: float = 0.0
) -> tuple[sdpkit.Expression, sdpkit.Expression, sdpkit.Expression, list[list[Any]]]:
    N, k = n + m * d, n + m
    P, L = model.symmetric("P", N), model.matrix("L", m, N)
    alpha, eps, eps_prime = (model.scalar(name) for name in ("alpha", "epsilon", "epsilon_prime"))
    signs = sdpkit.vstack([alpha, eps, eps_prime]) - np.array([0.0, least_epsilon, least_epsilon])
    model.add_inequality(signs, name="signs")

    # P is cut by (n, m(d − 1), m). With no delay the last two parts are empty, and u is in P_a.
    newest = N - m if d else N
    a, b, c = slice(0, n), slice(n, newest), slice(newest, N)
    P_a, P_b, L_c = (P[:k, :], P[k:, :], L) if d else (sdpkit.vstack([P, L]), P[:0, :], L[:0, :])
    Psi_a, Psi_b, Psi_c = Psi[:n, :n], Psi[n:, :n], Psi[n:, n:]
    I_a, I_b, I_c = np.eye(n), np.eye(newest - n), np.eye(N - newest)
    # fmt: off
    return P, L, alpha, [
        [P[a, a] - eps * I_a - alpha * Psi_a],
        [-alpha * Psi_b, -alpha * Psi_c],
        [P[b, a],        None,           P[b, b] - eps_prime * I_b],
        [P[c, a],        None,           P[c, b],                   P[c, c] - eps_prime * I_c],
        [None,           P_a.T,          P_b.T,                     L_c.T,                    P],
    ]
    # fmt: on


def _performance(
    model: sdpkit.Model, P: sdpkit.Expression, level: float | None, objective: str = "worst"
) -> sdpkit.Expression:
    return add_performance(model, P, np.eye(P.shape[0]), objective, "gamma", level)
