"""What the suites time. It runs in worker processes, and each task returns its facts."""

import contextlib
import io
import json
import time
import tracemalloc

import numpy as np
import scipy.signal

import lmi_lqr
import sdpkit
from lmi_lqr._cli import main
from lmi_lqr._guarantee import make_weights
from lmi_lqr._lmi import printed

SIZES = {6: (2, 1, 4), 20: (8, 2, 6), 40: (16, 4, 6), 60: (30, 5, 6), 100: (40, 10, 6)}
_job = []


def prepare(function, setup):
    if function.__name__.startswith("peer_"):
        import peers  # noqa: F401  (importing CVXPY is not part of its time)
    _job[:] = function, setup[0](*setup[1:])
    for name in ("native", "cvxopt", "scs"):
        sdpkit.solve(sdpkit.ConicProblem([1], [[-1]], [0], sdpkit.Cones(psd=(1,))), name)


def run():
    started = time.perf_counter()
    facts = _job[0](*_job[1])
    return {"seconds": time.perf_counter() - started} | facts


def traced_mib(function, *arguments):
    tracemalloc.start()
    function(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def design_problem(sizes, solver, T=400):
    example = lmi_lqr.random_example(*sizes, T)
    return example, lmi_lqr.synthesize(example.data, example.noise).gamma, solver


def design(example, optimum, solver):
    started = time.perf_counter()
    found = lmi_lqr.synthesize(example.data, example.noise, solver=solver)
    facts = {
        "error": abs(found.gamma / optimum - 1),
        "gap": 1 - (found.lower_bound or np.nan) / found.gamma,
    }
    if found.solution:
        spent, total = found.solution.details, time.perf_counter() - started
        facts = {"error": facts["error"], "iterations": found.solution.iterations}
        facts |= {"share of factorisation": spent.get("cholesky", 0.0) / total}
        facts |= {"cg steps": spent.get("cg_steps", 0)}
    return facts


def peer_design(example, optimum, solver):
    import peers

    answer = (
        peers.picos_design(example) if solver == "PICOS" else peers.cvxpy_design(example, solver)
    )
    return {"error": abs(answer.gamma / optimum - 1), "status": answer.status}


def assembly_problem(n, m, d):
    random = np.random.default_rng(0)
    root = random.normal(size=(2 * n + m, 400))
    return -root @ root.T, n, m, d


def assemble(Psi, n, m, d):
    problem = printed.theorem_2(Psi, n, m, d, make_weights(1, 1, n, m, d)).model.assemble()
    return {"nonzeros": problem.A.nnz}


def peer_assemble_cvxpy(Psi, n, m, d):
    import peers

    data = peers.cvxpy_problem(Psi, n, m, d, 1, 1)[0].get_problem_data("SCS")[0]
    return {"nonzeros": data["A"].nnz}


def peer_assemble_picos(Psi, n, m, d):
    """PICOS hands out no standard form, so this is its construction alone."""
    import peers

    peers.picos_problem(Psi, n, m, d, 1, 1)
    return {}


def parametric_model(Psi, n, m, d):
    model = sdpkit.Model()
    *_, grid = printed._upper_left(model, model.parameter("Psi", Psi), n, m, d)
    P, L, N = model.variables["P"], model.variables["L"], n + m * d
    grid += [[None] * 4 + [L, np.eye(m)], [None] * 4 + [P, None, np.eye(N)]]
    model.add_lmi(sdpkit.blocks(grid))
    printed._performance(model, P, None)
    return model


def update_problem(n, m, d):
    Psi = assembly_problem(n, m, d)[0]
    problem = parametric_model(Psi, n, m, d).assemble()
    fresh = printed.theorem_2(2 * Psi, n, m, d, make_weights(1, 1, n, m, d)).model.assemble()
    assert abs(problem.with_parameters(Psi=2 * Psi).A - fresh.A).max() < 1e-9
    return problem, 2 * Psi


def update(problem, Psi):
    return {"nonzeros": problem.with_parameters(Psi=Psi).A.nnz}


def long_record(T):
    """Two decoupled first-order loops with delay 3, as (x, u)."""
    random = np.random.default_rng(0)
    u = random.normal(size=(T + 4, 2))
    drive = np.roll(u, 3, axis=0) + 0.05 * random.normal(size=u.shape)
    return scipy.signal.lfilter([0, 1], [1, -0.9], drive, axis=0), u


def design_from_arrays(x, u):
    data = lmi_lqr.Data.from_trajectory(x, u, 3)
    found = lmi_lqr.synthesize(data, lmi_lqr.EnergyBound(0.06))
    return {"gamma": found.gamma, "seconds in the checks": found.timings["checks"]}


def write_log(path, rows, sensor_noise=0.0):
    x, u = long_record(rows - 4)
    x += sensor_noise * x.std() * np.random.default_rng(1).normal(size=x.shape)
    table = np.c_[0.1 * np.arange(rows), x + 20, u + 50]
    np.savetxt(path, table, "%.6f", ",", header="t,x1,x2,u1,u2", comments="")


def log_command(path, more=""):
    flags = f"--states x1,x2 --inputs u1,u2 --time t --offset --json {more}"
    return (["design", str(path), *flags.split()],)


def design_from_log(arguments):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        main(arguments)
    found = json.loads(output.getvalue())
    return {name: found[name] for name in ("delay", "transitions", "trusted")}


def limited_problem(sizes, share):
    """A limit on the input over the invariant ellipsoid, at `share` of what the best gain needs."""
    example = lmi_lqr.random_example(*sizes, 1000)
    free = lmi_lqr.synthesize(example.data, example.noise)
    return example, (share * np.linalg.norm(free.K, 2)) ** 2 / free.gamma, free.gamma


def limited_design(example, allowed, free_gamma):
    lmi = lmi_lqr.build_lmi(example.data, example.noise)
    grid = [[allowed * np.eye(example.data.m)], [lmi.L.T, lmi.P]]
    lmi.model.add_lmi(sdpkit.blocks(grid), name="input limit")
    solution = sdpkit.solve(lmi.model, tolerance=1e-5)
    facts = {"status": str(solution.status), "cost of the limit": solution[lmi.gamma] / free_gamma}
    return facts | {"certified": lmi.design(solution).gamma / free_gamma} | solution.details
