"""Families of control LMIs, each stated once for both sdpkit and CVXPY.

A family takes a kit, a random generator and a size, adds its constraints and returns its objective.
What it passes through `plant` can be made a parameter.
"""

import numpy as np

import sdpkit


class Sdpkit:
    trace, grid = staticmethod(sdpkit.trace), staticmethod(sdpkit.blocks)

    def __init__(self, is_parametric=False):
        self.model, self.is_parametric = sdpkit.Model(), is_parametric
        self.psd, self.equal = self.model.add_lmi, self.model.add_equality
        self._names = (f"v{number}" for number in range(10**6))

    def plant(self, A):
        self.stated = A
        return self.model.parameter("A", A, symmetric=False) if self.is_parametric else A

    def sym(self, n):
        return self.model.symmetric(next(self._names), n)

    def mat(self, rows, cols):
        return self.model.matrix(next(self._names), rows, cols)

    def scalar(self):
        return self.model.scalar(next(self._names))

    def diagonal(self, n):
        return self.model.diagonal(next(self._names), n)


class Cvxpy:
    def __init__(self, is_parametric=False):
        import cvxpy

        self.cp, self.constraints, self.trace = cvxpy, [], cvxpy.trace
        self.is_parametric = is_parametric

    def plant(self, A):
        self.stated, self.parameter = A, self.is_parametric and self.cp.Parameter(A.shape)
        return self.parameter if self.is_parametric else A

    def sym(self, n):
        return self.cp.Variable((n, n), symmetric=True)

    def mat(self, r, c):
        return self.cp.Variable((r, c))

    def scalar(self):
        return self.cp.Variable()

    def diagonal(self, n):
        return self.cp.diag(self.cp.Variable(n))

    def psd(self, e):
        self.constraints.append(e >> 0)

    def equal(self, a, b):
        self.constraints.append(a == b)

    def grid(self, lower):
        size = [row[-1].shape[0] for row in lower]

        def at(i, j):
            e = lower[max(i, j)][min(i, j)]
            return np.zeros((size[i], size[j])) if e is None else e if i >= j else e.T

        return self.cp.bmat([[at(i, j) for j in range(len(size))] for i in range(len(size))])


def _stable(g, n, radius=0.9):
    A = g.standard_normal((n, n))
    return A * radius / max(abs(np.linalg.eigvals(A)))


def _hurwitz(g, n):
    return g.standard_normal((n, n)) / n**0.5 - 1.3 * np.eye(n)


def bounded_real(k, g, n):
    A, B = k.plant(_hurwitz(g, n)), g.standard_normal((n, 2))
    C = g.standard_normal((2, n)) / n**0.5
    P, gamma, eye = k.sym(n), k.scalar(), np.eye(2)
    k.psd(k.grid([[-(A.T @ P + P @ A)], [-B.T @ P, gamma * eye], [-C, None, gamma * eye]]))
    return gamma


def h2_feedback(k, g, n):
    m = max(1, n // 5)
    A, B = k.plant(_stable(g, n, 1.1)), g.standard_normal((n, m))
    P, L, W = k.sym(n), k.mat(m, n), k.sym(m)
    k.psd(k.grid([[P - np.eye(n)], [(A @ P + B @ L).T, P]]))
    k.psd(k.grid([[W], [L.T, P]]))
    return k.trace(P) + k.trace(W)


def polytopic(k, g, vertices, n=6):
    A, B = _stable(g, n, 1.05), g.standard_normal((n, 2))
    P, L, W = k.sym(n), k.mat(2, n), k.sym(2)
    for _ in range(vertices):
        Av, Bv = A + 0.02 * g.standard_normal((n, n)), B + 0.02 * g.standard_normal((n, 2))
        k.psd(k.grid([[P - np.eye(n)], [(Av @ P + Bv @ L).T, P]]))
    k.psd(k.grid([[W], [L.T, P]]))
    return k.trace(P) + k.trace(W)


def gridded(k, g, points, n=10):
    A0, A1 = _hurwitz(g, n), 0.1 * g.standard_normal((n, n)) / n**0.5
    B, C, eye = g.standard_normal((n, 2)), g.standard_normal((2, n)) / n**0.5, np.eye(2)
    P0, P1, gamma = k.sym(n), k.sym(n), k.scalar()
    for rho in np.linspace(-1, 1, points):
        A, P = A0 + rho * A1, P0 + rho * P1
        for rate in (-0.5, 0.5):
            k.psd(
                k.grid(
                    [
                        [-(A.T @ P + P @ A) - rate * P1],
                        [-B.T @ P, gamma * eye],
                        [-C, None, gamma * eye],
                    ]
                )
            )
    return gamma


def output_feedback(k, g, n):
    """Full-order H∞ synthesis with the controller's variables kept in the LMI."""
    A, B, C = _hurwitz(g, n) + 0.5 * np.eye(n), g.standard_normal((n, 2)), g.standard_normal((2, n))
    Bw, Cz = (
        np.hstack([g.standard_normal((n, 2)) / n**0.5, np.zeros((n, 2))]),
        np.vstack([g.standard_normal((2, n)) / n**0.5, np.zeros((2, n))]),
    )
    Dz, Dw, eye = np.eye(4)[:, 2:], np.eye(4)[2:], np.eye(4)
    X, Y, Ah, Bh, Ch, gamma = k.sym(n), k.sym(n), k.mat(n, n), k.mat(n, 2), k.mat(2, n), k.scalar()
    a, b = A @ X + B @ Ch, Y @ A + Bh @ C
    k.psd(
        -k.grid(
            [
                [a + a.T],
                [Ah + A.T, b + b.T],
                [Bw.T, (Y @ Bw + Bh @ Dw).T, -gamma * eye],
                [Cz @ X + Dz @ Ch, Cz, None, -gamma * eye],
            ]
        )
    )
    k.psd(k.grid([[X], [np.eye(n), Y]]))
    return gamma


def delay_gain(k, g, n, h=0.5):
    """The L₂ gain under a state delay, by a Lyapunov–Krasovskii functional."""
    A, Ad = _hurwitz(g, n), 0.15 * g.standard_normal((n, n)) / n**0.5
    B, C = g.standard_normal((n, 2)), g.standard_normal((2, n)) / n**0.5
    P, Q, R, gamma = k.sym(n), k.sym(n), k.sym(n), k.scalar()
    k.psd(
        -k.grid(
            [
                [A.T @ P + P @ A + Q - R + C.T @ C],
                [Ad.T @ P + R, -Q - R],
                [B.T @ P, None, -gamma * np.eye(2)],
                [h * R @ A, h * R @ Ad, h * R @ B, -R],
            ]
        )
    )
    for V in (P, Q, R):
        k.psd(V)
    return gamma


def lipschitz(k, g, neurons, n=20):
    W0, W1 = (
        g.standard_normal((neurons, n)) / n**0.5,
        g.standard_normal((5, neurons)) / neurons**0.5,
    )
    T, rho = k.diagonal(neurons), k.scalar()
    k.psd(k.grid([[rho * np.eye(n)], [-T @ W0, 2 * T - W1.T @ W1]]))
    return rho


def direct_lqr(k, g, T, n=8):
    """LQR straight from noise-free data: one T-by-n unknown, with dependent directions."""
    A, B = _stable(g, n, 1.05), g.standard_normal((n, 2))
    X, U = g.standard_normal((n, T)), g.standard_normal((2, T))
    G, P, W = k.mat(T, n), k.sym(n), k.sym(2)
    k.equal(X @ G, P)
    k.psd(k.grid([[P - np.eye(n)], [((A @ X + B @ U) @ G).T, P]]))
    k.psd(k.grid([[W], [(U @ G).T, P]]))
    return k.trace(P) + k.trace(W)


def predictive_step(k, g, n):
    """One step of min-max predictive control over two vertices, with an input limit."""
    A, B, x = _stable(g, n, 1.02), g.standard_normal((n, 1)), 0.3 * g.standard_normal((n, 1))
    Q, Y, gamma = k.sym(n), k.mat(1, n), k.scalar()
    k.psd(k.grid([[np.eye(1)], [x, Q]]))
    for scale in (0.98, 1.02):
        k.psd(
            k.grid(
                [
                    [Q],
                    [scale * A @ Q + B @ Y, Q],
                    [Q, None, gamma * np.eye(n)],
                    [Y, None, None, gamma * np.eye(1)],
                ]
            )
        )
    k.psd(k.grid([[4 * np.eye(1)], [Y.T, Q]]))
    return gamma


def markov_jump(k, g, modes, n=8):
    """The H₂ cost of a jump system: one Lyapunov matrix for each mode, coupled to the next."""
    P = [k.sym(n) for _ in range(modes)]
    for i in range(modes):
        A = _hurwitz(g, n) - 0.5 * np.eye(n)
        k.psd(-(A.T @ P[i] + P[i] @ A) + P[i] - P[(i + 1) % modes] - np.eye(n))
    return sum(k.trace(one) for one in P)


def sector_gain(k, g, n):
    """The L₂ gain of a loop with n/2 sector nonlinearities, by the circle criterion."""
    q = n // 2
    A, Bq = k.plant(_hurwitz(g, n) - 0.5 * np.eye(n)), 0.3 * g.standard_normal((n, q)) / n**0.5
    Cq, C = g.standard_normal((q, n)) / n**0.5, g.standard_normal((2, n)) / n**0.5
    B, P, T, gamma = g.standard_normal((n, 2)), k.sym(n), k.diagonal(q), k.scalar()
    top = A.T @ P + P @ A + C.T @ C
    k.psd(-k.grid([[top], [Bq.T @ P + T @ Cq, -2 * T], [B.T @ P, None, -gamma * np.eye(2)]]))
    k.psd(P)
    return gamma


def kalman_filter(k, g, n):
    """The observer gain with the least error variance, in discrete time."""
    outputs = max(1, n // 4)
    A, C = k.plant(_stable(g, n, 1.05)), g.standard_normal((outputs, n))
    P, Y, W = k.sym(n), k.mat(n, outputs), k.sym(outputs)
    k.psd(k.grid([[P - np.eye(n)], [P @ A - Y @ C, P]]))
    k.psd(k.grid([[W], [Y, P]]))
    return k.trace(P) + k.trace(W)


SUITES = {
    "listed": [
        *((predictive_step, 4), (bounded_real, 10), (bounded_real, 50), (h2_feedback, 30)),
        *((polytopic, 128), (gridded, 50), (output_feedback, 16), (delay_gain, 20)),
        *((lipschitz, 150), (direct_lqr, 100)),
    ],
    "other sizes": [
        *((predictive_step, 7), (bounded_real, 14), (bounded_real, 40), (h2_feedback, 24)),
        *((polytopic, 80), (gridded, 30), (output_feedback, 13), (delay_gain, 15)),
        *((lipschitz, 200), (direct_lqr, 200)),
    ],
    "further": [(markov_jump, 30), (sector_gain, 30), (kalman_filter, 24)],
}
SEEDS = {"listed": 5, "other sizes": 11, "further": 7}
SMALL = [(bounded_real, 4), (h2_feedback, 5), (sector_gain, 4), (kalman_filter, 4)]
