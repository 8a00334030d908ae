"""A CVXPY model, solved by sdpkit and then compared on every backend."""

import cvxpy as cp
import numpy as np

import sdpkit
import sdpkit.cvxpy


def riccati_problem(A: np.ndarray, B: np.ndarray) -> cp.Problem:
    """The largest P that satisfies the Riccati inequality solves the Riccati equation."""
    n, m = B.shape
    P = cp.Variable((n, n), symmetric=True)
    lmi = cp.bmat([[A.T @ P + P @ A + np.eye(n), P @ B], [B.T @ P, np.eye(m)]])
    return cp.Problem(cp.Maximize(cp.trace(P)), [lmi >> 0])


A, B = np.array([[0.0, 1.0], [2.0, -1.0]]), np.array([[0.0], [1.0]])

if __name__ == "__main__":
    problem = riccati_problem(A, B)
    print(problem.solve(method="sdpkit"), problem.status)
    for row in sdpkit.compare(problem, repeats=1):
        print(row.backend, row.status or row.outcome, row.objective, row.time_median)
