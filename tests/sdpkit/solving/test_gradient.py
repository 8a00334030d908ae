"""Gradients of the optimal value, beside closed forms and central differences."""

import numpy as np
import pytest
import scipy.linalg

import sdpkit
from sdpkit import blocks, inner, trace


def products(model, random, new):
    A, Q = new("A", 0.3 * random.normal(size=(3, 3))), new("Q", np.diag([1.0, 2, 3]) + 0.2)
    s, w, P = new("s", 0.8), new("w", random.normal(size=(3, 1))), model.symmetric("P", 3)
    model.add(P - s * (A.T @ P @ A) >> Q + s * s * np.eye(3))
    model.minimize(inner(A @ A.T + Q, P) + w.T @ P @ w + s * trace(P) + 2 * s)


def by_element(model, random, new):
    M, e = new("M", random.normal(size=(2, 3))), new("e", 1 + random.random((2, 1)))
    x, X, k = (
        model.matrix("x", 2, 1),
        model.matrix("X", 2, 3),
        new("k", 0.3 * random.normal(size=(1, 2))),
    )
    model.add(e.T @ x == 1, X[:, :1] >= e + 3, sdpkit.norm(sdpkit.kron(k, x), "fro") <= 9)
    misses = sdpkit.multiply(M, X) - x @ np.ones((1, 3)), X - M, sdpkit.kron(x, k) - 1
    model.maximize(-sum(map(sdpkit.sum_squares, misses)) - new("g", 2.0) * sdpkit.norm(x - e))


def weighted(model, random, new):
    W, r = new("W", np.diag([1.0, 2]) + 0.3), new("r", random.normal(size=(2, 1)))
    x = model.matrix("x", 2, 1)
    model.add(sdpkit.quad_form(x - r - 4, W) <= 1)
    model.minimize(3 * sdpkit.quad_form(x, W))


def complex_plant(model, random, new):
    A = new("A", 0.2 * (random.normal(size=(2, 2)) + 1j * random.normal(size=(2, 2))))
    H, P = new("H", np.array([[2, 0.5j], [-0.5j, 1]])), model.hermitian("P", 2)
    model.add(P - A.H @ P @ A >> H)
    model.minimize(inner(H, P).real)


def ellipsoid(model, random, new):
    A, b = new("A", 0.5 * random.normal(size=(2, 2))), new("b", 1 + random.random((2, 1)))
    E = model.symmetric("E", 2)
    model.add(sdpkit.diag(E) <= b, trace(A @ E @ A.T) <= 0.1)
    model.minimize(-2 * sdpkit.log_det(E + 0.01 * A @ A.T))


def volume_bound(model, random, new):
    C, E = new("C", np.eye(2) + 0.3), model.symmetric("E", 2)
    model.add(sdpkit.log_det(E) >= 1, blocks([[E], [0.1 * C, C]]) >> 0)
    model.maximize(-inner(C, E))


@pytest.mark.parametrize(("seed", "name"), [(0, "native"), (1, "native"), (2, "cvxopt")])
@pytest.mark.parametrize(
    "state", [products, by_element, weighted, complex_plant, ellipsoid, volume_bound]
)
def test_central_differences(state, seed, name):
    random, model = np.random.default_rng(seed), sdpkit.Model()
    state(model, random, model.parameter)
    solution, exact = sdpkit.solve(model, name), sdpkit.Solver(model, tolerance=1e-9)
    assert name != "native" or not solution.trace.recovery
    for key, value in solution.problem.parameters.items():
        G, step = solution.gradient(key), random.normal(size=np.shape(value))
        step = step + 1j * random.normal(size=step.shape) if np.iscomplexobj(value) else step
        if np.shape(value) == np.shape(value)[::-1] and np.array_equal(value, np.conj(value).T):
            step = step + np.conj(step).T
            np.testing.assert_allclose(G, np.conj(G).T)
        high, low = exact.solve_many([{key: value + h * step} for h in (1e-4, -1e-4)], jobs=1)
        scale = np.linalg.norm(G) * np.linalg.norm(step)
        assert np.shape(G) == np.shape(value)
        assert np.vdot(G, step).real == pytest.approx(
            (high.objective - low.objective) / 2e-4, abs=1e-3 * scale + 1e-5
        )


def test_the_closed_form_of_a_lyapunov_cost():
    A, model = np.array([[0.5, 0.4], [-0.2, 0.7]]), sdpkit.Model()
    P, plant = model.symmetric("P", 2), model.parameter("A", A)
    model.add(P - plant.T @ P @ plant >> np.eye(2))
    model.minimize(trace(P))
    left, right = (scipy.linalg.solve_discrete_lyapunov(M, np.eye(2)) for M in (A.T, A))
    np.testing.assert_allclose(sdpkit.solve(model).gradient(plant), 2 * left @ A @ right, rtol=1e-5)


def test_a_singular_weight_and_a_kink():
    model = sdpkit.Model()
    x, t, a = model.matrix("x", 2, 1), model.scalar("t"), model.parameter("a", 0.0)
    model.add(x == np.array([1.0, 2]), t >= a, t >= -a)
    model.minimize(sdpkit.quad_form(x, model.parameter("W", np.diag([1.0, 0]))) + t)
    solution = sdpkit.solve(model)
    np.testing.assert_allclose(solution.gradient("W"), [[1, 2], [2, 4]], rtol=1e-3)
    assert -1 <= solution.gradient(a) <= 1


def test_refusals_give_the_cause():
    model = sdpkit.Model()
    t, a = model.scalar("t"), model.parameter("a", 1.0)
    model.add(blocks([[a], [t, 1.0]]) >> 0)
    model.minimize(t)
    solver = sdpkit.Solver(model)
    with pytest.raises(sdpkit.ModelError, match="no parameter 't'"):
        solver.solve().gradient(t)
    with pytest.raises(sdpkit.ModelError, match="not part of"):
        solver.solve().gradient(sdpkit.Model().parameter("a", 1.0))
    with pytest.raises(ValueError, match="the status is infeasible"):
        solver.solve(a=-1).gradient(a)
    with pytest.raises(ValueError, match="no interior"):
        solver.solve(a=0).gradient(a)  # the optimum is −√a


@pytest.mark.parametrize("function", [lambda x: x**2, sdpkit.norm, sdpkit.lambda_max])
def test_a_function_whose_weight_is_zero_counts_at_its_value(function):
    model = sdpkit.Model()
    x, a = model.scalar("x"), model.parameter("a", 0.0)
    model.minimize(a * function(x) + sdpkit.norm(x - 1))
    assert sdpkit.solve(model).gradient(a) == pytest.approx(1, abs=1e-4)
