"""A mixed-sensitivity H∞ controller for a python-control plant, with its closed loop checked.

The LMIs are the change of variables of Scherer, Gahinet and Chilali (1997). At their optimum the
point is huge, and the controller that is built from it fails. `backoff` gives one that works.
"""

import control
import numpy as np

import sdpkit


def weighted_plant(G, on_error, on_input):
    """(A, B1, B2, C1, C2, D11, D12, D21) from (reference, input) to (weighted signals, error).

    G must be strictly proper. Each weight is a system with one input, for every channel alike.
    """
    G = control.ss(G)
    outputs, inputs = G.D.shape
    S = control.append(*[control.ss(on_error)] * outputs)
    U = control.append(*[control.ss([], [], [], 1) * on_input] * inputs)
    n, k, j = G.nstates, S.nstates, U.nstates
    zeros = np.zeros
    A = np.block(
        [
            [G.A, zeros((n, k + j))],
            [-S.B @ G.C, S.A, zeros((k, j))],
            [zeros((j, n + k)), U.A],
        ]
    )
    B1 = np.vstack([zeros((n, outputs)), S.B, zeros((j, outputs))])
    B2 = np.vstack([G.B, zeros((k, inputs)), U.B])
    C1 = np.block([[-S.D @ G.C, S.C, zeros((outputs, j))], [zeros((inputs, n + k)), U.C]])
    C2 = np.hstack([-G.C, zeros((outputs, k + j))])
    D11 = np.vstack([S.D, zeros((inputs, outputs))])
    D12 = np.vstack([zeros((outputs, inputs)), U.D])
    return A, B1, B2, C1, C2, D11, D12, np.eye(outputs)


def synthesis_model(plant):
    A, B1, B2, C1, C2, D11, D12, D21 = plant
    (n, inputs), measured = B2.shape, len(C2)
    model = sdpkit.Model()
    X, Y, level = model.symmetric("X", n), model.symmetric("Y", n), model.scalar("level")
    a, b = model.matrix("a", n, n), model.matrix("b", n, measured)
    c, d = model.matrix("c", inputs, n), model.matrix("d", inputs, measured)

    loop = sdpkit.blocks([[A @ X + B2 @ c, A + B2 @ d @ C2], [a, Y @ A + b @ C2]])
    into = sdpkit.vstack([B1 + B2 @ d @ D21, Y @ B1 + b @ D21])
    out = sdpkit.hstack([C1 @ X + D12 @ c, C1 + D12 @ d @ C2])
    bounded_real = [
        [loop + loop.T],
        [into.T, -level * np.eye(B1.shape[1])],
        [out, D11 + D12 @ d @ D21, -level * np.eye(len(C1))],
    ]
    model.add(sdpkit.blocks(bounded_real) << 0, sdpkit.blocks([[X], [np.eye(n), Y]]) >> 0)
    model.minimize(level)
    return model


def controller(plant, point):
    """It undoes the change of variables, with M·Nᵀ = I − XY split evenly."""
    A, _, B2, _, C2, _, _, _ = plant
    X, Y, a, b, c, d = (np.atleast_2d(point[name]) for name in "XYabcd")
    left, values, right = np.linalg.svd(np.eye(len(A)) - X @ Y)
    M, N = left * np.sqrt(values), right.T * np.sqrt(values)
    C = np.linalg.solve(M, (c - d @ C2 @ X).T).T
    B = np.linalg.solve(N, b - Y @ B2 @ d)
    rest = a - N @ B @ C2 @ X - Y @ B2 @ C @ M.T - Y @ (A + B2 @ d @ C2) @ X
    return control.ss(np.linalg.solve(M, np.linalg.solve(N, rest).T).T, B, C, d)


def closed_loop_peak(plant, K):
    """The largest gain over a grid of frequencies, or inf if the loop is not stable."""
    A, B1, B2, C1, C2, D11, D12, D21 = plant
    loop = np.block([[A + B2 @ K.D @ C2, B2 @ K.C], [K.B @ C2, K.A]])
    into = np.vstack([B1 + B2 @ K.D @ D21, K.B @ D21])
    out = np.hstack([C1 + D12 @ K.D @ C2, D12 @ K.C])
    poles = np.linalg.eigvals(loop)
    if poles.real.max() >= 0:
        return np.inf
    sweep = np.geomspace(np.abs(poles).min() / 100, np.abs(poles).max() * 100, 1000)
    s = 1j * np.r_[sweep, np.abs(poles)][:, None, None]
    response = out @ np.linalg.solve(s * np.eye(len(loop)) - loop, into[None])
    return np.linalg.svd(response + D11 + D12 @ K.D @ D21, compute_uv=False).max()


def textbook_plant():
    """Skogestad and Postlethwaite's disturbance process, with a weight of second order."""
    s = control.tf("s")
    G = 200 / ((10 * s + 1) * (0.05 * s + 1) ** 2)
    return weighted_plant(G, (s / np.sqrt(1.5) + 10) ** 2 / (s + 0.1) ** 2, 1.0)


if __name__ == "__main__":
    plant = textbook_plant()
    solution = sdpkit.solve(synthesis_model(plant), backoff=0.02)
    K = controller(plant, solution)
    print(
        f"the least level is {solution.optimum:.5f}, and this design has {solution.objective:.5f}"
    )
    print(f"its closed loop peaks at {closed_loop_peak(plant, K):.5f}")
