"""Sparse constants, long sums and deep recursions, beside the same arithmetic on numbers."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import sdpkit
from sdpkit._modelling import terms_of
from sdpkit._modelling.terms import EntryTerm, ProductTerm


def value(model, expression, point):
    """From the assembled A and b."""
    model.add(expression >= 0)
    problem = model.assemble()
    x = np.concatenate([np.ravel(point[name]) for name in model.variables])
    return (problem.b - problem.A @ x)[-np.prod(expression.shape) :].reshape(expression.shape)


OPERATIONS = [
    lambda f, E, S: S @ E @ S.T - 2 * E.T,
    lambda f, E, S: E[3:50, ::-2] + S[3:50, ::-2],
    lambda f, E, S: f.multiply(S, E),
    lambda f, E, S: f.reshape(E, (30, 120)),
    lambda f, E, S: f.diag(f.diag(E)) + f.trace(E) * S + f.inner(S, E) * S.T,
    lambda f, E, S: f.kron(S[:9, :9], E),
    lambda f, E, S: f.blocks([[E, S], [None, E.T]]),
    lambda f, E, S: f.sum(E, 0) @ S,
]


@pytest.mark.parametrize("is_parametric", [False, True])
@pytest.mark.parametrize("operation", OPERATIONS)
def test_sparse_constants_give_what_dense_ones_do(operation, is_parametric):
    random, found = np.random.default_rng(0), []
    S, C, U = (
        sp.csr_array(sp.random(60, k, 0.05, random_state=k + n)) for n, k in enumerate((60, 60, 4))
    )
    point = {"X": random.normal(size=(4, 4)), "d": random.normal(size=60)}
    A = random.normal(size=(4, 4))
    for form in (lambda M: M, lambda M: M.toarray()):
        model = sdpkit.Model()
        X, d = model.matrix("X", 4, 4), model.matrix("d", 60, 1)
        own = model.parameter("A", A) if is_parametric else A
        E = form(U) @ (own @ X + own) @ form(U).T + form(S) @ sdpkit.diag(d) + form(C)
        found.append(value(model, operation(sdpkit, E, form(S)), point))
    np.testing.assert_allclose(*found, atol=1e-12)
    if operation is OPERATIONS[0]:
        E = U @ (A @ point["X"] + A) @ U.T + S * point["d"] + C
        np.testing.assert_allclose(found[0], operation(None, E, S), atol=1e-12)


def test_a_large_sparse_lmi_must_be_symmetric_and_finite():
    model, shift = sdpkit.Model(), sp.eye_array(5000, k=1)
    D = sdpkit.diag(model.matrix("d", 5000, 1))
    for lmi, message in [(D + shift, "constant"), (shift @ D, "'d'"), (D + np.nan * shift, "NaN")]:
        with pytest.raises(sdpkit.ModelError, match=message):
            model.add(lmi >> 0)
    model.add(shift @ D + (2 * D) @ (0.5 * shift.T) >> 0)


@pytest.mark.parametrize("is_parametric", [False, True])
def test_a_recursion_merges_its_terms(is_parametric):
    random, model = np.random.default_rng(0), sdpkit.Model()
    A, B = random.normal(size=(3, 3)), random.normal(size=(3, 2))
    x, u, S = model.matrix("x", 3, 1), model.matrix("u", 40, 2), model.matrix("S", 3, 3)
    point = {name: random.normal(size=one.shape) for name, one in model.variables.items()}
    own, (z, Z) = model.parameter("A", A) if is_parametric else A, (point["x"], point["S"])
    for k in range(40):
        x, S = x + 0.1 * (own @ x + B @ u[k, :].T), S + 0.01 * (own @ S @ own.T)
        z, Z = z + 0.1 * (A @ z + B @ point["u"][k, :, None]), Z + 0.01 * (A @ Z @ A.T)
    assert len(terms_of(x)) + len(terms_of(S)) < 300
    np.testing.assert_allclose(value(model, sdpkit.hstack([x, S]), point), np.c_[z, Z], rtol=1e-9)


@pytest.mark.parametrize("is_vector", [False, True])
def test_partial_sums_of_a_long_sum_stay_as_they_were(is_vector):
    model, sums, point = sdpkit.Model(), [0], np.random.default_rng(0).normal(size=3000)
    x = model.matrix("x", 3000, 1) if is_vector else [model.scalar(f"{k}") for k in range(3000)]
    given = {"x": point} if is_vector else dict(zip(model.variables, point, strict=True))
    for k in range(3000):
        sums.append(k * x[k] + sums[-1])
    picked = sdpkit.vstack([sums[70] - x[0], sums[70] + x[1], sums[71], sums[-1]])
    exact = np.cumsum(np.arange(3000) * point)[[69, 69, 70, -1]] + [-point[0], point[1], 0, 0]
    np.testing.assert_allclose(value(model, picked, given).ravel(), exact)


def test_thousands_of_nested_products_with_a_parameter():
    model, turn = sdpkit.Model(), np.array([[0.0, -1], [1, 0]])
    A, x = model.parameter("A", turn), model.matrix("x", 2, 1)
    end = x
    for _ in range(2001):
        end = A @ end
    model.add(end >= np.array([1.0, 2]))
    model.minimize(x[0] - x[1])
    solution = sdpkit.solve(model)
    np.testing.assert_allclose(solution[end].ravel(), [1, 2], rtol=1e-4)
    assert np.vdot(solution.gradient(A), turn) == pytest.approx(-2001 * 3, rel=1e-4)


def test_what_cannot_fit_is_too_large():
    model = sdpkit.Model()
    D = sdpkit.diag(model.matrix("d", 10**6, 1))
    with pytest.raises(sdpkit.ProblemTooLarge):
        D + 1


@pytest.mark.parametrize("form", ["columns", "rows", "euler", "sparse"])
def test_a_recursion_multiplies_each_term_once(form, monkeypatch):
    random, model, steps = np.random.default_rng(0), sdpkit.Model(), 400
    A, B = 0.3 * random.normal(size=(3, 3)), random.normal(size=(3, 1))
    u, inputs, calls = model.matrix("u", steps, 1), random.normal(size=steps), []
    for kind in (EntryTerm, ProductTerm):
        original = kind.premultiplied
        monkeypatch.setattr(kind, "premultiplied", lambda *a, f=original: calls.append(0) or f(*a))
    step = {
        "columns": lambda x, u: A @ x + B @ u,
        "rows": lambda x, u: (x.T @ A.T + u @ B.T).T,
        "euler": lambda x, u: x - 0.1 * (x - A @ x) + B @ u,
        "sparse": lambda x, u: sp.csr_array(A) @ x - B @ u,
    }[form]
    x = exact = np.ones((3, 1))
    for k in range(steps):
        x, exact = step(x, u[k]), step(exact, inputs[None, k : k + 1])
    model.add(u == inputs[:, None])
    np.testing.assert_allclose(sdpkit.solve(model)[pickle.loads(pickle.dumps(x))], exact, 1e-7)
    assert len(calls) < 6 * steps
