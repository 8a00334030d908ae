"""The H∞ norm of x₊ = Ax + Bw, z = Cx, by the bounded-real lemma."""

import numpy as np

import sdpkit


def h_infinity_norm(A: np.ndarray, B: np.ndarray, C: np.ndarray, backend: str = "native") -> float:
    n, m = B.shape
    model = sdpkit.Model()
    P, g = model.symmetric("P", n), model.scalar("g")
    model.add_lmi(P, strict=True)
    grid = [
        [P - A.T @ P @ A - C.T @ C],
        [-B.T @ P @ A, g * np.eye(m) - B.T @ P @ B],
    ]
    model.add_lmi(sdpkit.blocks(grid), name="bounded real")
    model.minimize(g)
    solution = sdpkit.solve(model, backend)
    if solution.status != "optimal":
        raise RuntimeError(f"no norm: {solution.status}")
    return float(np.sqrt(solution[g]))


if __name__ == "__main__":
    print(h_infinity_norm(np.array([[0.5, 0.6], [-0.6, 0.5]]), np.eye(2, 1), np.eye(1, 2)))
