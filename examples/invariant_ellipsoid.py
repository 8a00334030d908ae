"""The largest ellipsoid that a linear gain keeps invariant, within limits on state and input."""

import numpy as np

import sdpkit


def largest_ellipsoid(
    A: np.ndarray, B: np.ndarray, state_limit: float, input_limit: float
) -> tuple[np.ndarray, np.ndarray]:
    """Q and K: under u = Kx, the set xᵀQ⁻¹x ≤ 1 of x₊ = Ax + Bu is invariant and within limits."""
    n, m = B.shape
    model = sdpkit.Model()
    Q, Y = model.symmetric("Q", n), model.matrix("Y", m, n)
    model.add(sdpkit.blocks([[Q], [A @ Q + B @ Y, Q]]) >> 0, name="invariance")
    model.add(sdpkit.blocks([[input_limit**2 * np.eye(m)], [Y.T, Q]]) >> 0, name="input")
    model.add(sdpkit.diag(Q) <= state_limit**2, name="states")
    model.maximize(sdpkit.log_det(Q))
    solution = sdpkit.solve(model)
    return solution[Q], solution[Y] @ np.linalg.inv(solution[Q])


if __name__ == "__main__":
    print(*largest_ellipsoid(np.array([[1.1, 0.5], [0.0, 0.9]]), np.array([[0.0], [1.0]]), 5, 1))
