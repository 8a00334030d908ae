"""Stability of x₊ = Ax: find P ≻ 0 with P − AᵀPA ≻ 0, or prove that there is none."""

import numpy as np

import sdpkit


def lyapunov(A: np.ndarray, backend: str = "native") -> sdpkit.Solution:
    model = sdpkit.Model()
    P = model.symmetric("P", len(A))
    model.add_lmi(P, strict=True, name="positive")
    model.add_lmi(P - A.T @ P @ A, strict=True, name="decreasing")
    return sdpkit.solve(model, backend)


if __name__ == "__main__":
    print("stable:", lyapunov(np.array([[0.5, 1.0], [0.0, 0.9]]))["P"].round(2).tolist())
    print("unstable:", lyapunov(np.array([[0.5, 1.0], [0.0, 1.1]])).conflicting_constraints)
