"""What the suites of general LMIs time. It runs in worker processes."""

import warnings
from functools import cache

import numpy as np

import families
import sdpkit


@cache
def _optimum(make, size, seed):
    return _solved(make, size, seed).objective


def _solved(make, size, seed):
    kit = families.Sdpkit()
    kit.model.minimize(make(kit, np.random.default_rng(seed), size))
    return sdpkit.solve(kit.model)


def family_problem(make, size, seed, solver):
    return make, size, seed, solver, solver and _optimum(make, size, seed)


def family(make, size, seed, *_):
    solution = _solved(make, size, seed)
    return {"status": str(solution.status), "iterations": solution.iterations}


def peer_family(make, size, seed, solver, optimum):
    import cvxpy

    import sdpkit.cvxpy  # noqa: F401

    kit = families.Cvxpy()
    objective = cvxpy.Minimize(make(kit, np.random.default_rng(seed), size))
    problem = cvxpy.Problem(objective, kit.constraints)
    if solver is None:
        problem.solve(method="sdpkit")
        return {"status": problem.status}
    try:
        with warnings.catch_warnings(action="ignore"):
            error = abs(problem.solve(solver=solver) / optimum - 1)
    except (cvxpy.SolverError, TypeError):
        return {"status": "failed", "right peer": False}
    return {"status": problem.status, "error": float(error), "right peer": bool(error <= 1e-4)}


def predictive_problem(n, backend):
    """A plant that drifts, and a state that is disturbed, so that every step has new data."""
    random = np.random.default_rng(3)
    A, B = families._stable(random, n, 1.02), random.normal(size=(n, 1))
    plants = [A + 0.002 * random.normal(size=(n, n)) for _ in range(100)]
    return plants, B, 0.2 * random.normal(size=(100, n, 1)), backend


def _predictive_lmis(kit, A, B, x):
    n = len(B)
    Q, Y, gamma = kit.sym(n), kit.mat(1, n), kit.scalar()
    kit.psd(kit.grid([[np.eye(1)], [x, Q]]))
    for scale in (0.98, 1.02):
        rows = [[Q], [scale * (A @ Q) + B @ Y, Q], [Q, None, gamma * np.eye(n)]]
        kit.psd(kit.grid([*rows, [Y, None, None, gamma * np.eye(1)]]))
    kit.psd(kit.grid([[4 * np.eye(1)], [Y.T, Q]]))
    return gamma


def predictive(plants, B, states, backend):
    kit = families.Sdpkit()
    A, x = kit.model.parameter("A", plants[0]), kit.model.parameter("x", states[0])
    kit.model.minimize(_predictive_lmis(kit, A, B, x))
    solver = sdpkit.Solver(kit.model, backend)
    found = [solver.solve(A=plant, x=state) for plant, state in zip(plants, states, strict=True)]
    optimal = sum(solution.status == "optimal" for solution in found)
    return {"optimal": optimal, "sum of costs": sum(solution.objective for solution in found)}


def peer_predictive(plants, B, states, _):
    import cvxpy

    kit, A, x = families.Cvxpy(), cvxpy.Parameter(plants[0].shape), cvxpy.Parameter(B.shape)
    problem = cvxpy.Problem(cvxpy.Minimize(_predictive_lmis(kit, A, B, x)), kit.constraints)
    optimal, total = 0, 0.0
    for A.value, x.value in zip(plants, states, strict=True):
        total += problem.solve(solver="CLARABEL", enforce_dpp=True)
        optimal += problem.status == "optimal"
    return {"optimal": optimal, "sum of costs": float(total)}


def sdplib_problem(path, solver):
    return sdpkit.read(path), solver


def solve_file(problem, solver):
    fresh = sdpkit.ConicProblem(problem.c, problem.A, problem.b, problem.cones)
    solution = sdpkit.solve(fresh, solver)
    return {"status": str(solution.status), "objective": f"{solution.objective:.7g}"}


def sdpa_alone(problem, _):
    """One call at SDPA's own tolerance, with no presolve and no check. Only its own time counts."""
    raw = sdpkit.get_backend("sdpa").solve(problem, sdpkit.backend.Options(1e-7))
    objective = f"{problem.objective_at(raw.x):.7g}"
    facts = {"claim": str(raw.claim), "objective": objective, "right peer": True}
    return facts | {"seconds": raw.details["native"]}
