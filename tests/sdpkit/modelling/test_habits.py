"""What users of papers and of YALMIP write: it works, or the error says what to write."""

import pickle
import warnings

import numpy as np
import pytest

import sdpkit
from sdpkit import ModelError
from sdpkit._modelling.of_parameters import _SLOPES

A, EYE = np.array([[0.0, 1.0], [-2.0, -1.0]]), np.eye(2)
WEIGHTS = {
    "square": lambda h: h**2,
    "quotient": lambda h: 1 / h,
    "exp": lambda h: np.exp(-h),
    "sqrt": lambda h: np.sqrt(h),
    "power": lambda h: 2**h * h**-1.5,
    "nested": lambda h: np.sqrt(1 - h**2) / (1 + np.exp(h) * h),
}


def weighted_model(weight, use, h=0.3):
    """Its optimum is weight(h) times a number."""
    model = sdpkit.Model()
    P, w = model.symmetric("P", 2), weight(model.parameter("h", h))
    if use == "factor":
        grid = [[(A.T @ P + P @ A) / w + EYE, w * 0 * P], [w * 0 * P, -EYE]]
        model.add(sdpkit.blocks(grid) << 0)
        model.minimize(sdpkit.trace(P))
        return model, 2.5
    if use == "constant":
        model.add(A.T @ P + P @ A << -w * EYE)
        model.minimize(sdpkit.trace(P))
        return model, 2.5
    model.add(P >> EYE)
    model.minimize(w * (sdpkit.sum_squares(P) + sdpkit.trace(P) + 1))
    return model, 5.0


@pytest.mark.parametrize("use", ["factor", "constant", "weight of a function"])
@pytest.mark.parametrize("name", WEIGHTS)
def test_a_function_of_a_parameter_stands_where_the_parameter_may(name, use):
    weight, step = WEIGHTS[name], 1e-6
    model, factor = weighted_model(weight, use)
    solver = sdpkit.Solver(pickle.loads(pickle.dumps(model)), tolerance=1e-8)
    for h in (0.3, 0.7, 0.5):
        solution = solver.solve(h=h)
        assert solution.objective == pytest.approx(factor * weight(h), rel=1e-6)
        slope = factor * (weight(h + step) - weight(h - step)) / (2 * step)
        assert solution.gradient("h") == pytest.approx(slope, rel=1e-3)


@pytest.mark.parametrize("name", _SLOPES)
def test_each_slope_is_a_difference_quotient(name):
    function, step = getattr(np, name), 1e-6
    point = np.array([0.7, 1.3][: function.nin])
    changes = [function(*point + one) - function(*point - one) for one in step * np.eye(point.size)]
    np.testing.assert_allclose(_SLOPES[name](*point), np.array(changes) / (2 * step), atol=1e-8)


def test_mirrored_blocks_may_each_have_their_own_function():
    model = sdpkit.Model()
    X, h = model.matrix("X", 2, 2), model.parameter("h", 0.5)
    model.add(sdpkit.blocks([[EYE, np.sqrt(1 - h) * X], [np.sqrt(1 - h) * X.T, EYE]]) >> 0)
    with pytest.raises(ModelError, match="not symmetric"):
        model.add(sdpkit.blocks([[EYE, np.sqrt(1 - h) * X], [np.sqrt(-h) * X.T, EYE]]) >> 0)


def test_a_value_outside_a_functions_domain_or_of_the_wrong_sign_is_an_error():
    solver = sdpkit.Solver(weighted_model(np.sqrt, "constant")[0])
    with pytest.raises(ModelError, match=r"sqrt\(-1\) has no finite value"):
        solver.solve(h=-1)
    solver = sdpkit.Solver(weighted_model(np.cos, "weight of a function")[0])
    with pytest.raises(ModelError, match="its weight must not be negative"):
        solver.solve(h=3)


def test_numpy_functions_of_variables_are_refused():
    x = sdpkit.Model().scalar("x")
    with pytest.raises(ModelError, match="parameters alone"):
        np.exp(x)
    with pytest.raises(ModelError, match="inv_pos"):
        1 / x


def test_entrywise_order_between_symmetric_matrices_warns():
    model = sdpkit.Model()
    P, D, X = model.symmetric("P", 2), model.diagonal("D", 2), model.matrix("X", 2, 2)
    for relation in (P >= EYE, A.T @ P + P @ A <= -EYE, EYE <= P):
        with pytest.warns(UserWarning, match=">>") as caught:
            assert model.add(relation).kind == "inequality"
        assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        model.add(D >= 0, X >= 0, P[0, 0] >= 1, P >> 0)
        model.add_inequality(P >= 0)


def test_a_star_stands_for_the_transposed_block():
    random, model = np.random.default_rng(0), sdpkit.Model()
    B, P = random.normal(size=(2, 3)), model.symmetric("P", 2)
    lower = sdpkit.blocks([[P], [B.T @ P, np.eye(3)], [None, B, EYE]])
    upper = sdpkit.blocks([[P, P @ B, 0], ["*", np.eye(3), B.T], ["*", "*", EYE]])
    starred = sdpkit.blocks([[P, "*", "*"], [B.T @ P, np.eye(3), "*"], [None, B, EYE]])
    model.add(P == A @ A.T)
    solution = sdpkit.solve(model)
    for other in (upper, starred):
        np.testing.assert_allclose(solution[other], solution[lower])
    for grid in ([[P, "*"], ["*", P]], [["*", P], ["*", P]], [[P, P], ["x", P]]):
        with pytest.raises(ModelError, match=r"\*"):
            sdpkit.blocks(grid)


def test_errors_name_the_usual_remedy():
    model = sdpkit.Model()
    P, Y, t, z = (
        model.symmetric("P", 2),
        model.matrix("Y", 2, 2),
        model.scalar("t"),
        model.matrix("z", 2, 1),
    )
    for stated, remedy in (
        (lambda: t * P, "bisect"),
        (lambda: P @ A @ Y, "change of variables"),
        (lambda: z.T @ z, "sum_squares"),
        (lambda: model.add(A @ P + P @ A << 0), "transpose missing"),
    ):
        with pytest.raises(ModelError, match=remedy):
            stated()


def test_log_det_times_a_parameter():
    model = sdpkit.Model()
    P, w = model.symmetric("P", 2), model.parameter("w", 3.0)
    model.add(P << w * EYE)
    model.maximize(w * sdpkit.log_det(P) + w**2)
    solver = sdpkit.Solver(model, tolerance=1e-8)
    for value in (3.0, 0.5):
        solution = solver.solve(w=value)
        assert solution.objective == pytest.approx(2 * value * np.log(value) + value**2, rel=1e-6)
        assert solution.gradient(w) == pytest.approx(2 * np.log(value) + 2 + 2 * value, rel=1e-4)
    with pytest.raises(ModelError, match="must not be negative"):
        solver.solve(w=-1)


def test_log_det_bounded_by_parameters():
    model = sdpkit.Model()
    P, w, least = model.symmetric("P", 2), model.parameter("w", 2.0), model.parameter("least", 1.0)
    model.add(w * sdpkit.log_det(P) >= least)
    model.minimize(sdpkit.trace(P))
    solution = sdpkit.Solver(model, tolerance=1e-8).solve(w=0.5, least=3)
    assert solution.objective == pytest.approx(2 * np.exp(3), rel=1e-6)
    assert solution.gradient(least) == pytest.approx(2 * np.exp(3), rel=1e-3)


def test_log_det_through_cvxpy_with_parameters_and_further_axes():
    cp = pytest.importorskip("cvxpy")
    from sdpkit.cvxpy import solve

    X, weights = cp.Variable((2, 3, 3)), [cp.Parameter(nonneg=True) for _ in range(2)]
    cost = sum(weights[k] * cp.log_det(X[k]) for k in range(2))
    limits = [X[k] == X[k].T for k in range(2)] + [cp.trace(X[0]) + cp.trace(X[1]) <= 9, X <= 5]
    problem = cp.Problem(cp.Maximize(cost), limits)
    for values in ([1.0, 2.0], [1.0, 1.0]):
        weights[0].value, weights[1].value = values
        sizes = 3 * np.array(values) / sum(values)
        assert solve(problem) == pytest.approx(3 * np.log(sizes) @ values, rel=1e-5)
        np.testing.assert_allclose(X.value, sizes[:, None, None] * np.eye(3), atol=1e-2)


def test_the_smallest_eigenvalues_at_a_solution():
    solver = sdpkit.Solver(model := weighted_model(np.sqrt, "constant")[0])
    solution = solver.solve(h=9.0)
    assert model.smallest_eigenvalues(solution) == solution.smallest_eigenvalues()


def test_a_masked_array_on_the_left_leaves_the_operator_to_the_expression():
    P = sdpkit.Model().symmetric("P", 2)
    assert isinstance(np.ma.array(A) + P, sdpkit.Expression)
