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
    for name in ("cvxopt", "scs"):
        sdpkit.solve(sdpkit.ConicProblem([1], [[-1]], [0], sdpkit.Cones(psd=(1,))), name)


def run():
    started = time.perf_counter()
    facts = _job[0](*_job[1])
    return facts | {"seconds": time.perf_counter() - started}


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
        facts |= {f"share of {name}": seconds / total for name, seconds in spent.items()}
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


def bounded_real_problem(n, solver):
    random = np.random.default_rng(0)
    A, B, C = (random.normal(size=shape) for shape in ((n, n), (n, 4), (4, n)))
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
    z = np.exp(1j * np.linspace(0, np.pi, 8001))[:, None, None]
    gains = np.linalg.svd(C @ np.linalg.solve(z * np.eye(n) - A, B[None]), compute_uv=False)
    return A, B, C, gains.max() ** 2, solver


def bounded_real(A, B, C, peak, solver):
    model = sdpkit.Model()
    P, g = model.symmetric("P", len(A)), model.scalar("g")
    model.add_lmi(P)
    grid = [[P - A.T @ P @ A - C.T @ C], [-B.T @ P @ A, g * np.eye(4) - B.T @ P @ B]]
    model.add_lmi(sdpkit.blocks(grid))
    model.minimize(g)
    solution = sdpkit.solve(model, solver)
    return {"error": abs(solution.objective / peak - 1), "status": str(solution.status)}


def peer_bounded_real(A, B, C, peak, solver):
    import peers

    answer = peers.cvxpy_bounded_real(A, B, C, solver)
    return {"error": abs(answer.gamma / peak - 1), "status": answer.status}


def long_record(T):
    """Two decoupled first-order loops with delay 3, as (x, u)."""
    random = np.random.default_rng(0)
    u = random.normal(size=(T + 4, 2))
    drive = np.roll(u, 3, axis=0) + 0.05 * random.normal(size=u.shape)
    return scipy.signal.lfilter([0, 1], [1, -0.9], drive, axis=0), u


def design_from_arrays(x, u):
    data = lmi_lqr.Data.from_trajectory(x, u, 3)
    return {"gamma": lmi_lqr.synthesize(data, lmi_lqr.EnergyBound(0.06)).gamma}


def write_log(path, rows):
    x, u = long_record(rows - 4)
    table = np.c_[0.1 * np.arange(rows), x + 20, u + 50]
    np.savetxt(path, table, "%.6f", ",", header="t,x1,x2,u1,u2", comments="")


def log_command(path):
    flags = "--states x1,x2 --inputs u1,u2 --time t --offset --json"
    return (["design", str(path), *flags.split()],)


def design_from_log(arguments):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        main(arguments)
    found = json.loads(output.getvalue())
    return {"delay": found["delay"], "transitions": found["transitions"]}


def sdplib_problem(path, solver):
    return sdpkit.read(path), solver


def solve_file(problem, solver):
    solution = sdpkit.solve(problem, solver)
    return {"status": str(solution.status), "objective": f"{solution.objective:.7g}"}
