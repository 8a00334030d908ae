import pickle
import subprocess
import sys

import numpy as np
import pytest
import threadpoolctl

import sdpkit
from sdpkit import Cones, ConicProblem, Model
from sdpkit.backend import Claim, RawResult

C = np.array([[2.0, 1.0, 0.0], [1.0, 2.0, 1.0], [0.0, 1.0, 2.0]])


def largest_eigenvalue(matrix=C):
    model = Model()
    t = model.scalar("t")
    model.add_lmi(t * np.eye(3) - matrix, name="bound")
    model.minimize(t)
    return model


class Liar(sdpkit.Backend):
    name = "liar"

    def __init__(self, claim, x=None, y=None):
        self.raw = RawResult(claim, "trust me", x, y)

    def solve(self, problem, options):
        return self.raw


@pytest.mark.parametrize(
    "liar",
    [
        Liar(Claim.OPTIMAL, np.array([1.0]), sdpkit.svec(np.eye(3) / 3)),
        Liar(Claim.OPTIMAL, np.array([9.0]), sdpkit.svec(np.eye(3) / 3)),
        Liar(Claim.OPTIMAL, np.array([np.nan]), np.zeros(6)),
        Liar(Claim.OPTIMAL, np.array([1e300]), np.full(6, 1e300)),
        Liar(Claim.INFEASIBLE, y=sdpkit.svec(np.eye(3))),
        Liar(Claim.UNBOUNDED, x=np.array([-1.0])),
    ],
)
def test_a_backend_is_never_believed(liar):
    solution = sdpkit.solve(largest_eigenvalue(), liar, retry=False)
    assert (solution.status, solution.claim) == ("failed", liar.raw.claim)
    assert np.isnan(solution.objective)


def test_dimacs_errors_by_hand():
    liar = Liar(Claim.OPTIMAL, np.array([3.0]), sdpkit.svec(np.diag([1.0, 1.0, -0.5])))
    errors = sdpkit.solve(largest_eigenvalue(), liar, retry=False).dimacs
    assert errors == pytest.approx((0.25, 0.25, 0, (np.sqrt(2) - 1) / 3, 0, 1.5 / 7))


def test_a_large_constraint_does_not_hide_a_violated_small_one():
    problem = ConicProblem([0.0], [[1.0], [-1e-9]], [1e9, -1e-9], Cones(nonneg=2))
    liar = Liar(Claim.OPTIMAL, np.zeros(1), np.zeros(2))
    assert sdpkit.solve(problem, liar, presolve=False, retry=False).status == "failed"


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_do_not_change_the_verdict(scale, backend):
    solution = sdpkit.solve(largest_eigenvalue(scale * C), backend)
    assert solution.objective == pytest.approx(scale * (2 + np.sqrt(2)), rel=1e-5, abs=0)
    assert backend != "native" or not solution.trace.recovery
    far = ConicProblem([1.0], [[-scale], [-1.0]], [-1.0, 0.0], Cones(nonneg=2))
    assert sdpkit.solve(far, backend).objective == pytest.approx(1 / scale, rel=1e-5, abs=0)


def test_presolve_maps_primal_and_dual_back(backend):
    model, units = Model(), np.diag([1e-3, 1.0, 1e3])
    a, b, _ = model.scalar("a"), model.scalar("b"), model.matrix("unused", 2, 2)
    model.add_lmi(units @ ((a + 1e4 * b) * np.eye(3) - C) @ units, name="bound")
    model.add_equality(a - a, 0)
    model.minimize(a + 1e4 * b)
    solution = sdpkit.solve(model, backend)
    vector = np.linalg.eigh(C)[1][:, -1]
    assert solution[a + 1e4 * b] == pytest.approx(2 + np.sqrt(2), rel=1e-5)
    np.testing.assert_allclose(
        units @ solution.dual("bound") @ units, np.outer(vector, vector), atol=1e-3
    )
    assert "presolve dropped 1 dependent equalities" in solution.notes[0]


def test_an_infeasible_model_names_the_constraints_in_conflict(backend):
    model = Model()
    P, t = model.symmetric("P", 2), model.scalar("t")
    model.add_lmi(P - np.eye(2), name="large")
    model.add_inequality(t - 1, name="innocent")
    model.add_inequality(1 - sdpkit.trace(P), name="small")
    solution = sdpkit.solve(model, backend)
    assert sorted(solution.conflicting_constraints) == ["large", "small"]
    assert solution.objective == np.inf
    with pytest.raises(ValueError, match="status is infeasible"):
        solution[P]


@pytest.mark.parametrize(
    ("c", "A", "b", "cones", "status"),
    [
        ([], np.zeros((0, 0)), [], Cones(), "optimal"),
        ([0.0], np.zeros((0, 1)), [], Cones(), "optimal"),
        ([1.0], np.zeros((0, 1)), [], Cones(), "unbounded"),
        ([], np.zeros((3, 0)), [1, 0, 1], Cones(psd=(2, 0)), "optimal"),
        ([], np.zeros((3, 0)), [1, 3, 1], Cones(psd=(2,)), "infeasible"),
        ([1.0], np.zeros((1, 1)), [-1], Cones(nonneg=1), "infeasible"),
        ([1.0], np.zeros((1, 1)), [2], Cones(zero=1), "infeasible"),
        ([1.0], [[2.0]], [2], Cones(zero=1), "optimal"),
        ([1.0, 2.0], [[-1.0, -1.0]], [0], Cones(nonneg=1), "unbounded"),
    ],
)
def test_degenerate_problems(c, A, b, cones, status, backend):
    assert sdpkit.solve(ConicProblem(c, A, b, cones), backend).status == status


def parametric():
    model = Model()
    t = model.scalar("t")
    weight, bound = model.parameter("weight", np.eye(3)), model.parameter("bound", C)
    price = model.parameter("price", 1.0)
    model.add_lmi(t * weight - bound)
    model.minimize(price * t + price)
    return model.assemble()


def test_parameters_change_without_touching_the_original(backend):
    problem = parametric()
    changed = problem.with_parameters(weight=2 * np.eye(3), bound=np.diag([1.0, 8, 2]), price=3)
    assert sdpkit.solve(changed, backend).objective == pytest.approx(15, rel=1e-5)
    assert sdpkit.solve(problem, backend).objective == pytest.approx(3 + np.sqrt(2), rel=1e-5)
    assert changed._assembly is problem._assembly
    for values, message in [
        ({"nope": 1}, "no parameter 'nope'"),
        ({"bound": np.eye(2)}, "must be 3×3"),
        ({"bound": np.tri(3)}, "must be symmetric"),
        ({"price": np.nan}, "NaN"),
    ]:
        with pytest.raises(ValueError, match=message):
            problem.with_parameters(values)


def test_scs_keeps_its_factorisation_and_starts_warm():
    solver = sdpkit.Solver(parametric(), "scs")
    cold, warm = solver.solve(), solver.solve(bound=C + 1e-7 * np.eye(3))
    assert warm.details["reused_factorisation"] and warm.iterations < cold.iterations
    changed = solver.solve(weight=2 * np.eye(3))
    assert not changed.details["reused_factorisation"]
    assert changed["t"] == pytest.approx(1 + np.sqrt(0.5), rel=1e-5)


def test_bisection_finds_a_generalised_eigenvalue(backend):
    model = Model()
    P, level = model.symmetric("P", 3), model.parameter("level", 0.0)
    model.add_lmi(P - C)
    model.add_lmi(level * np.diag([1.0, 2.0, 4.0]) - P)
    found = sdpkit.bisect(model, level, 0, 10, resolution=1e-3, backend=backend)
    exact = np.linalg.eigvals(C / [1, 2, 4]).real.max()
    assert found.infeasible_at <= exact <= found.value + 1e-5 <= exact + 2e-3
    with pytest.raises(ValueError, match="feasible end"):
        sdpkit.bisect(model, "level", 0, 1, backend=backend)


def test_problems_and_solutions_pickle():
    model = largest_eigenvalue()
    problem = pickle.loads(pickle.dumps(model.assemble()))
    solution = pickle.loads(pickle.dumps(sdpkit.solve(problem)))
    assert solution[model.variables["t"]] == pytest.approx(2 + np.sqrt(2))
    assert np.trace(solution.dual(model.constraints["bound"])) == pytest.approx(1)
    assert solution.smallest_eigenvalues()["bound"] == pytest.approx(0, abs=1e-5)
    with pytest.raises(ValueError, match="not part of the problem"):
        solution[largest_eigenvalue().variables["t"]]


def test_no_global_state_is_left_changed(backend):
    import cvxopt.solvers

    def state():
        pools = {p["filepath"]: p["num_threads"] for p in threadpoolctl.threadpool_info()}
        return pools, dict(cvxopt.solvers.options), np.geterr()

    sdpkit.solve(largest_eigenvalue(), backend)
    with threadpoolctl.threadpool_limits(2):
        before = state()
        sdpkit.solve(largest_eigenvalue(), backend)
        assert state() == before


def test_importing_loads_no_solver_and_no_plotting_library():
    heavy = (
        "cvxopt",
        "scs",
        "mosek",
        "clarabel",
        "sdpap",
        "matplotlib",
        "control",
        "distributed",
        "cvxpy",
    )
    code = f"import sys, sdpkit, lmi_lqr; print([m for m in {heavy} if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_a_problem_past_the_memory_limit_is_refused():
    model = Model()
    model.add_lmi(model.symmetric("P", 400))
    with pytest.raises(sdpkit.ProblemTooLarge, match="memory limit of 8 GiB"):
        sdpkit.solve(model, "cvxopt", memory_limit=8)
    with pytest.raises(sdpkit.ProblemTooLarge, match="the variable 'huge'"):
        model.symmetric("huge", 10**6)
    with pytest.raises(sdpkit.ProblemTooLarge, match="1e-09 GiB"):
        sdpkit.solve(largest_eigenvalue(), memory_limit=1e-9)


@pytest.mark.parametrize("options", [{"tolerance": 0}, {"time_limit": -1}, {"backend": "nope"}])
def test_bad_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        sdpkit.solve(largest_eigenvalue(), **options)
