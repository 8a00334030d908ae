"""Solving again and many at once, beside models that are stated afresh with constants."""

import pickle

import numpy as np
import pytest
import scipy.linalg

import sdpkit

A0 = np.array([[0.5, 0.3], [0.0, 0.4]])


def lyapunov(A=A0):
    model = sdpkit.Model()
    P, A = model.symmetric("P", 2), model.parameter("A", A, symmetric=False)
    model.add(P - A.T @ P @ A >> np.eye(2), P >> 0)
    model.minimize(sdpkit.trace(P))
    return model


def exact(A):
    return np.trace(scipy.linalg.solve_discrete_lyapunov(A.T, np.eye(2)))


def every_place(given, is_parametric):
    model = sdpkit.Model()
    A, w, s, e = (
        model.parameter(name, value, symmetric=False) if is_parametric else value
        for name, value in given.items()
    )
    P, x = model.symmetric("P", 2), model.matrix("x", 2, 1)
    model.add(P - s * (A.T @ P @ A) >> A @ A.T + np.eye(2), e @ x == s * e[0, 0])
    model.add(sdpkit.kron(w.T, x) <= 5, sdpkit.multiply(A, P) >= -9, sdpkit.norm(x - w) <= 4)
    model.minimize(sdpkit.inner(A @ A.T + np.eye(2), P) + w.T @ x + s)
    return model


@pytest.mark.parametrize("seed", range(5))
def test_new_values_give_the_problem_that_constants_would(seed):
    random = np.random.default_rng(seed)

    def values(density):
        A, w, e = (0.3 * random.normal(size=shape) for shape in ((2, 2), (2, 1), (2, 2)))
        A, e = (M * (random.random((2, 2)) < density) for M in (A, e))
        return {"A": A, "w": w, "s": random.random(), "e": e}

    solver = sdpkit.Solver(every_place(values(0.5), True))
    for density in (1.0, 0.0, 0.5, 0.5, 1.0):
        again = solver.solve(given := values(density))
        afresh = sdpkit.solve(every_place(given, False))
        assert not again.trace.recovery and not afresh.trace.recovery
        assert again.status == afresh.status != "failed"
        assert again.objective == pytest.approx(afresh.objective, rel=1e-5)
        np.testing.assert_allclose(again.problem.b, afresh.problem.b, atol=1e-14)


def test_a_new_value_can_make_equalities_conflict_or_empty_a_diagonal():
    model = sdpkit.Model()
    x, a, d = model.matrix("x", 2, 1), model.parameter("a", 2.0), model.parameter("d", 1.0)
    model.add(x[0] + x[1] == 1, x[0] + a * x[1] == 2, sdpkit.blocks([[d], [x[1], 9]]) >> 0)
    solver = sdpkit.Solver(model)
    cases = {"a": 1}, {"a": 2}, {"a": 3}, {"d": 0}, {"d": 1}
    statuses = [solver.solve(case).status for case in cases]
    assert statuses == ["infeasible", "optimal", "optimal", "infeasible", "optimal"]


@pytest.mark.parametrize(("name", "jobs"), [("native", 1), ("native", 2), ("scs", 2)])
def test_many_come_back_in_order_and_a_bad_one_loses_nothing(name, jobs):
    plants = [A0 * scale for scale in np.linspace(0.1, 1.5, 30)]
    bad = [{"A": np.full((2, 2), np.nan)}, {"B": 1}, 3, {"A": [[10**400] * 2] * 2}, {"A": 3 * A0}]
    solver = sdpkit.Solver(lyapunov(), name)
    found = solver.solve_many([*bad, *({"A": A} for A in plants), {}], jobs=jobs)
    assert [one.status for one in found[:5]] == ["failed"] * 4 + ["infeasible"]
    assert "NaN" in found[0].stop_reason and "no parameter 'B'" in found[1].stop_reason
    for A, solution in zip([*plants, A0], found[5:], strict=True):
        assert np.trace(solution["P"]) == pytest.approx(exact(A), rel=1e-5)
        assert np.array_equal(solution["A"], A) and max(solution.dimacs) < 1e-5
    assert solver.solve().objective == pytest.approx(exact(A0), rel=1e-5)
    assert solver.solve_many([]) == []


def test_bad_arguments_of_many():
    solver = sdpkit.Solver(lyapunov())
    with pytest.raises(ValueError, match="one mapping for each case"):
        solver.solve_many({"A": [A0]})
    with pytest.raises(ValueError, match="jobs"):
        solver.solve_many([{}], jobs=0)


def test_the_dimacs_errors_wait_until_asked_for_and_survive_pickling():
    solution = sdpkit.solve(lyapunov())
    assert "dimacs" not in vars(solution)
    assert pickle.loads(pickle.dumps(solution)).dimacs == solution.dimacs is not None


def test_scs_keeps_its_factorisation_under_a_time_limit():
    model = sdpkit.Model()
    t, target = model.scalar("t"), model.parameter("target", np.eye(2))
    model.add(t * np.eye(2) >> target)
    model.minimize(t)
    solver = sdpkit.Solver(model, "scs", time_limit=60)
    found = [solver.solve(target=k * np.eye(2)) for k in (1, 2)]
    assert [one.details["reused_factorisation"] for one in found] == [0, 1]


def test_a_solution_is_no_endless_sequence():
    solution = sdpkit.solve(lyapunov())
    assert "P" in solution and "info" not in solution
    with pytest.raises(TypeError, match="not iterable"):
        list(solution)
