"""Control LMIs whose answers are known from Lyapunov and Riccati equations or a frequency sweep."""

import json

import numpy as np
import scipy.linalg
import scipy.optimize

import sdpkit
from problems import SHARED
from sdpkit import blocks, inner


def both(X):
    return X + X.T


def lyapunov(A):
    model = sdpkit.Model()
    P = model.symmetric("P", len(A))
    model.add_lmi(P, strict=True)
    model.add_lmi(-both(P @ A), strict=True)
    return model


def lyapunov_trace(A, Q, X0):
    model = sdpkit.Model()
    P = model.symmetric("P", len(A))
    model.add_lmi(-both(P @ A) - Q)
    model.minimize(inner(X0, P))
    return model


def hinf_norm(A, B, C, D, strict=False):
    model = sdpkit.Model()
    P, g = model.symmetric("P", len(A)), model.scalar("g")
    model.add_lmi(P, strict=strict)
    grid = [[both(P @ A)], [B.T @ P, -g * np.eye(B.shape[1])], [C, D, -g * np.eye(len(C))]]
    model.add_lmi(-blocks(grid), strict=strict)
    model.minimize(g)
    return model


def lqr(A, B, Q, R, X0):
    model = sdpkit.Model()
    P = model.symmetric("P", len(A))
    model.add_lmi(blocks([[both(P @ A) + Q], [B.T @ P, R]]))
    model.maximize(inner(X0, P))
    return model


def h2_feedback(A, B, Q, R, X0):
    model, (n, m) = sdpkit.Model(), B.shape
    X, Y, W = model.symmetric("X", n), model.matrix("Y", m, n), model.symmetric("W", m)
    model.add_lmi(-both(A @ X + B @ Y) - X0)
    model.add_lmi(blocks([[W], [Y.T, X]]))
    model.minimize(inner(Q, X) + inner(R, W))
    return model


def hinf_feedback(A, B, B1):
    model, (n, m) = sdpkit.Model(), B.shape
    X, Y, g = model.symmetric("X", n), model.matrix("Y", m, n), model.scalar("g")
    model.add_lmi(X)
    grid = [
        [both(A @ X + B @ Y)],
        [B1.T, -g * np.eye(B1.shape[1])],
        [sdpkit.vstack([X, Y]), None, -g * np.eye(n + m)],
    ]
    model.add_lmi(-blocks(grid))
    model.minimize(g)
    return model


def compleib(folder=SHARED):
    """(name, a function that makes the model, the right answer) for each problem of the file."""
    for name, plant in json.loads((folder / "compleib.json").read_text()).items():
        A, B, B1, C1, D11 = (np.array(plant[key]) for key in ("A", "B", "B1", "C1", "D11"))
        unit, R = np.eye(len(A)), np.eye(B.shape[1])
        stated = {
            "lyapunov": (lyapunov, A),
            "lyapunov_trace": (lyapunov_trace, A, unit, unit),
            "hinf_norm": (hinf_norm, A, B1, C1, D11),
            "lqr": (lqr, A, B, unit, R, unit),
            "h2_feedback": (h2_feedback, A, B, unit, R, unit),
            "hinf_feedback": (hinf_feedback, A, B, B1),
        }
        for kind, right in plant["right"].items():
            yield f"{name} {kind}", stated[kind], right


def peak_gain(A, B, C):
    def gain(frequency):
        return np.linalg.norm(C @ np.linalg.solve(1j * frequency * np.eye(len(A)) - A, B), 2)

    grid = np.unique(np.r_[0, np.geomspace(1e-3, 1e2, 200), np.abs(np.linalg.eigvals(A).imag)])
    gains = np.array([gain(frequency) for frequency in grid])
    peaks = (gains >= np.r_[0, gains[:-1]]) & (gains >= np.r_[gains[1:], 0])
    ends = [(grid[max(i - 1, 0)], grid[min(i + 1, grid.size - 1)]) for i in np.flatnonzero(peaks)]
    found = [
        scipy.optimize.minimize_scalar(lambda w: -gain(w), bounds=pair, options={"xatol": 1e-10})
        for pair in ends
    ]
    return max(gains.max(), *(-one.fun for one in found))


def rescaled_problem(seed):
    """A benign problem in other units, and its answer, which is found in the plain ones.

    Each state is rescaled by up to 1e3 either way, time by 1e3, and the cost by 1e6.
    """
    random = np.random.default_rng(seed)
    kind = ("lyapunov", "lqr", "h2", "hinf")[seed % 4]
    is_stable, is_triangular = seed // 4 % 2 == 0, seed // 8 % 2 == 0
    n, m = random.integers(2, 7), random.integers(1, 3)
    A, B, C = (random.normal(size=shape) for shape in ((n, n), (n, m), (m, n)))
    A = np.triu(A) if is_triangular else A
    edge = random.uniform(0.1, 1.0) * (-1 if is_stable else 1)
    A += (edge - np.linalg.eigvals(A).real.max()) * np.eye(n)
    T, time, cost = 10 ** random.uniform(-3, 3, n), *10 ** random.uniform([-3, -6], [3, 6])
    scaled_A, scaled_B = time * A * T[:, None] / T, time * B * T[:, None]
    if kind == "lyapunov":
        return lyapunov(scaled_A), "feasible" if is_stable else "infeasible"
    if kind == "hinf":
        D, strict = np.zeros((m, m)), not is_stable or seed // 16 % 2 == 1
        right = cost * peak_gain(A, B, C) if is_stable else "infeasible"
        return hinf_norm(scaled_A, scaled_B, cost * C / T, D, strict), right
    right = cost * np.trace(scipy.linalg.solve_continuous_are(A, B, np.eye(n), np.eye(m)))
    weights = cost * time * np.diag(T**-2), cost * time * np.eye(m), np.diag(T**2)
    return (lqr if kind == "lqr" else h2_feedback)(scaled_A, scaled_B, *weights), right


def outcome(solution, right, accuracy=1e-5):
    """Whether a solution is "right", "undecided" or "false"."""
    status = solution.status
    if status == "failed":
        return "undecided"
    if isinstance(right, str):
        expected = "infeasible" if right == "infeasible" else "optimal"
        if status == "inaccurate" and right == "feasible":
            return "undecided"
        return "right" if status == expected else "false"
    low, high = solution.bounds
    slack = accuracy * abs(right)
    if not low - slack <= right <= high + slack:
        return "false"
    error = abs(solution.objective / right - 1)
    if status == "inaccurate":
        return "undecided" if error < 0.02 else "false"
    return "right" if status == "optimal" and error <= accuracy else "false"
