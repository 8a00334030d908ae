"""What the suites of general LMIs time. It runs in worker processes."""

import importlib
import re
import subprocess
import tempfile
import warnings
from functools import cache
from pathlib import Path

import numpy as np

import families
import sdpkit

_folders = []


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


def _predictive_step(kit, A, B, x):
    n = len(B)
    Q, Y, gamma = kit.sym(n), kit.mat(1, n), kit.scalar()
    kit.psd(kit.grid([[np.eye(1)], [x, Q]]))
    for scale in (0.98, 1.02):
        rows = [[Q], [scale * (A @ Q) + B @ Y, Q], [Q, None, gamma * np.eye(n)]]
        kit.psd(kit.grid([*rows, [Y, None, None, gamma * np.eye(1)]]))
    kit.psd(kit.grid([[4 * np.eye(1)], [Y.T, Q]]))
    return gamma


def again_problem(make, n, solver, count=100, jobs=None):
    """A model that has been solved once, and new data for each further solve.

    Its plant drifts. Without `make` it is predictive control, whose state is disturbed too.
    `solver` is CVXPY's name for one, or None for sdpkit's own model.
    """
    random, kit = np.random.default_rng(3), (families.Cvxpy if solver else families.Sdpkit)(True)
    if make:
        cost = make(kit, random, n)
    else:
        A, B = kit.plant(families._stable(random, n, 1.02)), random.normal(size=(n, 1))
        x = kit.cp.Parameter(B.shape, "x") if solver else kit.model.parameter("x", B)
        cost = _predictive_step(kit, A, B, x)
    cases = [{"A": kit.stated + 0.002 * random.normal(size=(n, n))} for _ in range(count)]
    for case in cases if make is None else ():
        case["x"] = 0.2 * random.normal(size=(n, 1))
    if not solver:
        kit.model.minimize(cost)
        ours = sdpkit.Solver(kit.model)
        ours.solve(cases[0])
        return ours, cases, jobs
    importlib.import_module("sdpkit.cvxpy")

    problem = kit.cp.Problem(kit.cp.Minimize(cost), kit.constraints)
    cases = [[(kit.parameter if k == "A" else x, v) for k, v in case.items()] for case in cases]
    peer_again(problem, cases[:1], solver)
    return problem, cases, solver


def horizon_problem(solver):
    """Ten steps of predictive control with convex costs, and the state as a parameter."""
    import cvxpy

    importlib.import_module("sdpkit.cvxpy")

    random, start = np.random.default_rng(3), cvxpy.Parameter(4)
    A, B = families._stable(random, 4, 1.02), random.normal(size=(4, 2))
    x, u = cvxpy.Variable((4, 11)), cvxpy.Variable((2, 10))
    cost, constraints = 0, [x[:, 0] == start]
    for k in range(10):
        cost += cvxpy.quad_form(x[:, k + 1], np.eye(4)) + cvxpy.quad_form(u[:, k], 0.1 * np.eye(2))
        constraints += [x[:, k + 1] == A @ x[:, k] + B @ u[:, k], cvxpy.norm(u[:, k]) <= 1]
    problem = cvxpy.Problem(cvxpy.Minimize(cost), constraints)
    return problem, [[(start, random.normal(size=4))] for _ in range(30)], solver


def again(solver, cases, jobs):
    found = solver.solve_many(cases, jobs=jobs) if jobs else [solver.solve(case) for case in cases]
    optimal = sum(solution.status == "optimal" for solution in found)
    return {"optimal": optimal, "sum of costs": sum(solution.objective for solution in found)}


def peer_again(problem, cases, solver):
    optimal, total = 0, 0.0
    with warnings.catch_warnings(action="ignore"):
        for case in cases:
            for parameter, value in case:
                parameter.value = value
            total += problem.solve(solver=solver, enforce_dpp=True)
            optimal += problem.status == "optimal"
    facts = {"optimal": optimal, "sum of costs": float(total)}
    return facts if solver == "SDPKIT" else facts | {"right peer": True}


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


def file_of(source, size=None):
    """A file's own path, or that of a generated problem. It is read in the time that counts."""
    if size is None:
        return (source,)
    _folders.append(folder := tempfile.TemporaryDirectory())
    sdpkit.write(source(size), path := Path(folder.name) / "problem.dat-s")
    return (path,)


def read_and_solve(path):
    solution = sdpkit.solve(sdpkit.read(path))
    return {"status": str(solution.status), "objective": f"{solution.objective:.7g}"}


def csdp_alone(path):
    """The program at its defaults, which writes no solution and is not checked."""
    output = subprocess.run(["csdp", path], capture_output=True, text=True).stdout
    return {
        "objective": "".join(re.findall(r"Dual objective value: (\S+)", output)),
        "right peer": True,
    }


@cache
def _sparse_optimum(name, size):
    return peer_sparse(name, size, "SDPKIT", None)["value"]


def sparse_problem(name, size, solver):
    import lopsided_lmis  # noqa: F401
    import sdpkit.cvxpy  # noqa: F401
    import sparse_lmis  # noqa: F401

    return name, size, solver, None if solver == "SDPKIT" else _sparse_optimum(name, size)


def peer_sparse(name, size, solver, optimum):
    import cvxpy

    import lopsided_lmis
    import sparse_lmis

    with warnings.catch_warnings(action="ignore"):
        family = getattr(sparse_lmis, name, None) or getattr(lopsided_lmis, name)
        stated = family(np.random.default_rng(5), size)
        if isinstance(stated, sdpkit.Model):
            return {"status": str(sdpkit.solve(stated).status)}
        try:
            value = (problem := cvxpy.Problem(*stated)).solve(solver=solver)
        except cvxpy.SolverError:
            return {"status": "failed", "right peer": False}
    if optimum is None:
        return {"status": problem.status, "value": float(value)}
    error = float(abs(value / optimum - 1))
    return {
        "status": problem.status,
        "error": error,
        "right peer": solver != "SCS" and error <= 1e-4,
    }
