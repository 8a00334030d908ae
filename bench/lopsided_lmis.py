"""CVXPY problems with far more unknowns than rows of LMI, a long cost, or a complex matrix.

Each gives an objective and constraints.
"""

import cvxpy as cp
import numpy as np

from families import _stable


def _moments(rows, weights):
    """Σ weight · row rowᵀ."""
    n = rows.shape[1]
    outer_products = (rows[:, :, None] * rows[:, None, :]).reshape(len(rows), n * n)
    return cp.reshape(outer_products.T @ weights, (n, n), "C")


def _complex_normal(g, *shape):
    return g.standard_normal(shape) + 1j * g.standard_normal(shape)


def sample_multipliers(g, T, n=4, m=2, epsilon=0.1):
    """The H2 cost for all plants that fit samples with bounded noise, by a multiplier for each."""
    plant, k = np.c_[_stable(g, n, 0.95), g.standard_normal((n, m))], n + m
    regressors, noise = g.standard_normal((T, k)), g.standard_normal((T, n))
    noise *= epsilon * g.random((T, 1)) ** (1 / n) / np.linalg.norm(noise, axis=1, keepdims=True)
    after = regressors @ plant.T + noise
    fit = np.linalg.lstsq(regressors, after, rcond=None)[0].T
    P, L = cp.Variable((n, n), symmetric=True), cp.Variable((m, n))
    multipliers, gamma = cp.Variable(T, nonneg=True), cp.Variable()
    samples = np.c_[(after - regressors @ fit.T) / epsilon, -regressors]
    top, both = np.eye(n + k, n), cp.vstack([P, L])
    noise_form = cp.sum(multipliers) * top @ top.T - _moments(samples, multipliers)
    column, zeros = cp.vstack([fit @ both, epsilon * both]), np.zeros((n + k, k))
    grid = [
        [top @ P @ top.T - noise_form, column, zeros],
        [column.T, P, both.T],
        [zeros.T, both, np.eye(k)],
    ]
    level = cp.bmat([[gamma * np.eye(n), np.eye(n)], [np.eye(n), P]])
    return cp.Minimize(gamma), [cp.bmat(grid) >> 0, level >> 0]


def input_design(g, count, n=12):
    """The weights of experiments that make the least eigenvalue of the information largest."""
    experiments = g.standard_normal((count, n)) * g.uniform(0.3, 1, n)
    weights, least = cp.Variable(count, nonneg=True), cp.Variable()
    budget = [cp.sum(weights) == 1, weights <= 20 / count]
    return cp.Maximize(least), [_moments(experiments, weights) >> least * np.eye(n), *budget]


def regularised_lqr(g, T, n=6, m=2):
    """LQR straight from data, with a penalty on the norm of the tall unknown."""
    A, B = _stable(g, n, 0.95), g.standard_normal((n, m))
    inputs, before = g.standard_normal((m, T)), g.standard_normal((n, T))
    after = A @ before + B @ inputs + 0.01 * g.standard_normal((n, T))
    G, P = cp.Variable((T, n)), cp.Variable((n, n), symmetric=True)
    V = cp.Variable((m, m), symmetric=True)
    decrease = cp.bmat([[P - np.eye(n), after @ G], [(after @ G).T, P]])
    effort = cp.bmat([[V, inputs @ G], [(inputs @ G).T, P]])
    cost = cp.trace(P) + cp.trace(V) + 10 * cp.norm(G, "fro")
    return cp.Minimize(cost), [before @ G == P, decrease >> 0, effort >> 0]


def terminal_set(g, horizon, n=6, m=2):
    """Predictive control whose last state must lie in a ball, which is stated as an LMI."""
    A, B = _stable(g, n, 1.02), g.standard_normal((n, m))
    x, u = cp.Variable((n, horizon + 1)), cp.Variable((m, horizon))
    motion = [x[:, 0] == 3 * g.standard_normal(n), x[:, 1:] == A @ x[:, :-1] + B @ u]
    ball = cp.bmat([[np.eye(n), x[:, -1:]], [x[:, -1:].T, np.eye(1)]])
    cost = cp.sum_squares(x) + 0.1 * cp.sum_squares(u)
    return cp.Minimize(cost), [*motion, cp.abs(u) <= 1, ball >> 0]


def unit_phases(g, n):
    """A Hermitian matrix with a unit diagonal."""
    half, X = _complex_normal(g, n, n), cp.Variable((n, n), hermitian=True)
    gain = cp.real(cp.trace((half + half.conj().T) @ X))
    return cp.Maximize(gain), [X >> 0, cp.real(cp.diag(X)) == 1]


def complex_gain(g, n):
    """The squared H∞ norm of a complex plant."""
    A = _complex_normal(g, n, n) / n**0.5 - 2 * np.eye(n)
    B, C = g.standard_normal((n, 2)), g.standard_normal((2, n))
    P, level = cp.Variable((n, n), hermitian=True), cp.Variable()
    grid = [[A.conj().T @ P + P @ A + C.T @ C, P @ B], [B.T @ P, -level * np.eye(2)]]
    return cp.Minimize(level), [cp.bmat(grid) << 0]


def power_flow(g, buses):
    """The relaxation of optimal power flow, on a tree with some short loops."""
    lines = [(bus, max(bus - g.integers(1, 4), 0)) for bus in range(1, buses)]
    lines += [(bus, bus + g.integers(2, 6)) for bus in g.integers(0, buses - 6, buses // 4)]
    admittance = np.zeros((buses, buses), complex)
    for line in lines:
        impedance = g.uniform(0.01, 0.03) + 1j * g.uniform(0.03, 0.1)
        admittance[np.ix_(line, line)] += (2 * np.eye(2) - 1) / impedance
    W, loads = cp.Variable((buses, buses), hermitian=True), g.uniform(0.05, 0.2, buses)
    made = cp.sum(cp.multiply(admittance.conj(), W), axis=1) + (1 + 0.3j) * loads
    active, reactive, is_source = cp.real(made), cp.imag(made), np.arange(buses) % 5 == 0
    limits = [
        cp.real(cp.diag(W)) >= 0.9,
        cp.real(cp.diag(W)) <= 1.1,
        made[~is_source] == 0,
        active[is_source] >= 0,
        active[is_source] <= 1.5,
        cp.abs(reactive[is_source]) <= 1,
    ]
    return cp.Minimize(g.uniform(1, 2, is_source.sum()) @ active[is_source]), [W >> 0, *limits]


SIZES = [
    (sample_multipliers, 3000),
    (input_design, 3000),
    (regularised_lqr, 600),
    (terminal_set, 100),
    (unit_phases, 60),
    (complex_gain, 30),
    (power_flow, 60),
]
