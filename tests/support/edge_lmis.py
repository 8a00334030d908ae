"""LMIs at the edge of feasibility, whose side of the edge is known from eigenvalues or a sweep."""

from typing import NamedTuple

import numpy as np

import sdpkit
from control_lmis import both, peak_gain
from sdpkit import blocks


class Edge(NamedTuple):
    """`cost` is bounded below on the feasible set."""

    model: sdpkit.Model
    is_feasible: bool
    cost: object


def growing_lyapunov(A, margin=1e-6):
    """P may grow without bound, which can excuse a violation that is measured against P."""
    model, unit = sdpkit.Model(), np.eye(len(A))
    P, s = model.symmetric("P", len(A)), model.scalar("s")
    model.add(A.T @ P @ A - P << 0, P >> margin * unit, P << s * unit)
    model.add(blocks([[P], [unit, s * unit]]) >> 0)
    return model


def output_feedback(level, margin=1e-8):
    """H∞ output feedback after Scherer, Gahinet and Chilali. The least level is 9.5080855."""
    A = np.array([[0.0, 10, 2], [-1, 1, 0], [0, 2, -5]])
    Bw, Bu = np.array([[1.0], [0], [1]]), np.array([[0.0], [1], [0]])
    Cy, Dyw = np.array([[0.0, 1, 0]]), np.array([[2.0]])
    Cz, Dzu = np.array([[1.0, 0, 0], [0, 0, 0]]), np.array([[0.0], [1]])
    model = sdpkit.Model()
    X, Y, level = model.symmetric("X", 3), model.symmetric("Y", 3), model.parameter("level", level)
    Ah, Bh = model.matrix("Ah", 3, 3), model.matrix("Bh", 3, 1)
    Ch, Dh = model.matrix("Ch", 1, 3), model.matrix("Dh", 1, 1)
    grid = [
        [both(A @ X + Bu @ Ch)],
        [Ah + (A + Bu @ Dh @ Cy).T, both(Y @ A + Bh @ Cy)],
        [(Bw + Bu @ Dh @ Dyw).T, (Y @ Bw + Bh @ Dyw).T, -level * np.eye(1)],
        [Cz @ X + Dzu @ Ch, Cz + Dzu @ Dh @ Cy, Dzu @ Dh @ Dyw, -level * np.eye(2)],
    ]
    model.add(-blocks(grid) >> margin * np.eye(9))
    model.add(blocks([[X], [np.eye(3), Y]]) >> margin * np.eye(6))
    return model


def decoupled_feedback(seed, margin=1e-6):
    """Discrete H∞ state feedback that can keep the disturbance from z. The infimum is `margin`."""
    random, n = np.random.default_rng(seed), 2 + seed % 3
    closed, B, Bw, C = (random.normal(size=shape) for shape in ((n, n), (n, 1), (n, 1), (1, n)))
    A = 0.7 * closed / np.abs(np.linalg.eigvals(closed)).max() + B @ C
    model = sdpkit.Model()
    X, Y, g = model.symmetric("X", n), model.matrix("Y", 1, n), model.scalar("g")
    grid = [[X], [(A @ X + B @ Y).T, X], [Bw.T, None, g], [None, C @ X + Y, None, g]]
    model.add(blocks(grid) >> margin * np.eye(2 * n + 2))
    model.minimize(g)
    return model


KINDS = ("growing", "boxed", "strict", "half strict", "slack", "gain", "stabilising", "constant")


def edge_problem(seed):
    """Within 1e-2 to 1e-6 of the edge, on either side, with a margin from 1e-3 to 1e-8."""
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    is_feasible, n = seed // len(KINDS) % 2 == 0, int(random.integers(2, 6))
    excess = 10 ** random.uniform(-6, -2) * (-1 if is_feasible else 1)
    margin, unit, A = 10 ** random.uniform(-8, -3), np.eye(n), random.normal(size=(n, n))
    poles = np.linalg.eigvals(A)
    discrete = A * (1 + excess) / np.abs(poles).max()
    continuous = A + (excess - poles.real.max()) * unit
    if kind == "growing":
        model = growing_lyapunov(discrete, margin)
        return Edge(model, is_feasible, model.variables["s"])
    model = sdpkit.Model()
    P = model.symmetric("P", n)
    if kind == "boxed":
        model.add(discrete.T @ P @ discrete << P, P >> 1e-2 * margin * unit, P << unit)
    elif kind == "strict":
        model.add(P >> 0, both(P @ continuous) << 0, margin=margin)
    elif kind == "half strict":
        model.add(P >> unit, both(P @ continuous) << 0)
    elif kind == "slack":
        Q = model.symmetric("Q", n)
        model.add(both(P @ continuous) + Q == 0, Q >> margin * unit, P >> margin * unit)
    elif kind == "gain":
        A = A - (poles.real.max() + random.uniform(0.1, 1)) * unit
        B, C = random.normal(size=(n, 1)), random.normal(size=(1, n))
        level = peak_gain(A, B, C) * (1 - excess)
        model.add(blocks([[both(P @ A)], [B.T @ P, -level], [C, 0, -level]]) << 0, P >> 0)
    elif kind == "stabilising":
        # One mode is out of the input's reach, and lies at the edge.
        A[-1], B = excess * unit[-1], np.r_[random.normal(size=(n - 1, 1)), [[0.0]]]
        turn, Y = np.linalg.qr(random.normal(size=(n, n)))[0], model.matrix("Y", 1, n)
        model.add(both(turn @ A @ turn.T @ P + turn @ B @ Y) << 0, P >> margin * unit)
    else:
        C = A + A.T
        model.add(P >> C, P << (np.linalg.eigvalsh(C)[-1] - excess) * unit)
    return Edge(model, is_feasible, sdpkit.trace(P))


def least_eigenvalue(solution):
    """Over all cones, from the explicit matrix; 0 where it is within the rounding of its terms."""
    problem, x = solution.problem, solution.x
    slack, terms = problem.b - problem.A @ x, np.abs(problem.b) + abs(problem.A) @ np.abs(x)
    least = problem.cones.margins(slack).min(initial=np.inf)
    return least if abs(least) > 1e-15 * terms.max() else 0.0
