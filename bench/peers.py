"""The same problems in CVXPY and PICOS, as a competent user would write them.

Each gets the paper's LMI as printed, with its solver's default settings.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import picos


@dataclass
class Answer:
    """What a peer claims: γ is NaN if it gave none."""

    status: str
    gamma: float = np.nan


def psi(example):
    data = example.data
    stack = np.vstack([data.X_plus, -data.X_minus, -data.U_delayed])
    Psi = -stack @ stack.T
    Psi[: data.n, : data.n] += example.noise.sigma**2 * data.T * np.eye(data.n)
    return Psi


def printed_grid(P, L, alpha, eps, eps2, Psi, n, m, d, q, r, constant=np.asarray):
    """The 7×7 blocks, for d ≥ 2 and weights q·I and r·I."""
    N, k = n + m * d, n + m
    sizes = [n, k, m * (d - 1), m, N, m, N]
    a, b, c = slice(0, n), slice(n, N - m), slice(N - m, N)
    eye = [constant(np.eye(size)) for size in sizes]
    lower = {
        (0, 0): P[a, a] - eps * eye[0] - alpha * constant(Psi[:n, :n]),
        (1, 0): -alpha * constant(Psi[n:, :n]),
        (1, 1): -alpha * constant(Psi[n:, n:]),
        (2, 0): P[b, a],
        (2, 2): P[b, b] - eps2 * eye[2],
        (3, 0): P[c, a],
        (3, 2): P[c, b],
        (3, 3): P[c, c] - eps2 * eye[3],
        (4, 1): P[:k, :].T,
        (4, 2): P[k:, :].T,
        (4, 3): L.T,
        (4, 4): P,
        (5, 4): float(np.sqrt(r)) * L,
        (5, 5): eye[5],
        (6, 4): float(np.sqrt(q)) * P,
        (6, 6): eye[6],
    }
    full = {(j, i): block.T for (i, j), block in lower.items() if i != j} | lower
    return [
        [
            full[i, j] if (i, j) in full else constant(np.zeros((sizes[i], sizes[j])))
            for j in range(7)
        ]
        for i in range(7)
    ]


def cvxpy_problem(Psi, n, m, d, q, r):
    N = n + m * d
    P, L = cp.Variable((N, N), symmetric=True), cp.Variable((m, N))
    alpha, eps, eps2 = (cp.Variable(nonneg=True) for _ in range(3))
    gamma, identity = cp.Variable(), np.eye(N)
    main = cp.bmat(printed_grid(P, L, alpha, eps, eps2, Psi, n, m, d, q, r))
    performance = cp.bmat([[gamma * identity, identity], [identity, P]])
    return cp.Problem(cp.Minimize(gamma), [main >> 0, performance >> 0]), P, L


def cvxpy_design(example, solver):
    data = example.data
    problem, P, L = cvxpy_problem(psi(example), data.n, data.m, data.delay, example.Q, example.R)
    answer = _solve_cvxpy(problem, solver)
    if P.value is not None:
        np.linalg.solve(P.value, L.value.T)
    return answer


def picos_problem(Psi, n, m, d, q, r):
    N = n + m * d
    P, L = picos.SymmetricVariable("P", N), picos.RealVariable("L", (m, N))
    alpha, eps, eps2 = (picos.RealVariable(name, lower=0) for name in ("a", "e", "f"))
    gamma, identity = picos.RealVariable("gamma"), picos.I(N)
    grid = printed_grid(P, L, alpha, eps, eps2, Psi, n, m, d, q, r, picos.Constant)
    problem = picos.Problem()
    problem.add_constraint(picos.block(grid) >> 0)
    problem.add_constraint(picos.block([[gamma * identity, identity], [identity, P]]) >> 0)
    problem.minimize = gamma
    return problem


def picos_design(example):
    data = example.data
    problem = picos_problem(psi(example), data.n, data.m, data.delay, example.Q, example.R)
    try:
        solution = problem.solve(solver="cvxopt")
    except (picos.SolutionFailure, ArithmeticError, ValueError) as error:
        return Answer(type(error).__name__)
    return Answer(solution.claimedStatus, problem.value)


def _solve_cvxpy(problem, solver):
    try:
        problem.solve(solver=solver)
    except (cp.SolverError, ArithmeticError) as error:
        return Answer(type(error).__name__)
    return Answer(problem.status, problem.value if np.isfinite(problem.value) else np.nan)
