"""Comparison signs, and what only looks like a constant or a constraint."""

import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import sdpkit
from sdpkit import Model, ModelError, blocks, trace

C = np.array([[2.0, 1], [1, 2]])


@pytest.mark.parametrize(
    "state",
    [
        lambda P: P >> C,
        lambda P: C << P,
        lambda P: -P << -C,
        lambda P: -C >> -P,
        lambda P: 0 << P - C,
        lambda P: np.float64(0) >> C - P,
        lambda P: sp.csr_array(C) << P,
        lambda P: C.tolist() << P,
        lambda P: P >= C,
        lambda P: C <= P,
        lambda P: C == P,
        lambda P: [P[0] == C[0], (P[1, 1] >= 2,)],
    ],
)
def test_each_way_to_write_a_constraint(state):
    model = Model()
    P = model.symmetric("P", 2)
    model.add(state(P))
    model.minimize(sdpkit.inner(C, P))
    np.testing.assert_allclose(sdpkit.solve(model)[P], C, atol=1e-5)


def test_an_equality_sign_reaches_the_model(backend):
    model = Model()
    X = model.symmetric("X", 2)
    model.add_lmi(X >> 0)
    constraint = model.add_equality(trace(X) == 1)
    model.maximize(sdpkit.inner(C, X))
    solution = sdpkit.solve(model, backend)
    assert solution.objective == pytest.approx(3, rel=1e-5)
    assert solution.dual(constraint).item() == pytest.approx(-3, rel=1e-4)


def test_names_lists_and_all_or_nothing():
    model = Model()
    x, X = model.scalar("x"), model.matrix("X", 2, 2)
    assert model.add(x >= 0, name="sign").name == "sign"
    assert [c.name for c in model.add((x <= k for k in (1, 2)), name="cap")] == ["cap 1", "cap 2"]
    with pytest.raises(ModelError, match="not symmetric"):
        model.add(x <= 3, X >> 0)
    assert len(model.constraints) == 3


def test_strict_inequalities():
    model = Model()
    x = model.matrix("x", 2, 1)
    signs = model.add(x >= 0, strict=True)
    assert sdpkit.solve(model)[x].min() > 0
    model.add(sdpkit.sum(x) <= 0)
    solution = sdpkit.solve(model)
    assert solution.status == "infeasible" and solution.dual(signs).shape == (2, 1)


def test_variables_still_serve_as_keys_and_members():
    model = Model()
    P, L, t = model.symmetric("P", 2), model.matrix("L", 1, 3), model.scalar("t")
    assert {P: 1, L: 2}[L] == 2 and len({P, L, P}) == 2
    assert [P, L, t].index(t) == 2 and P not in [L, None, "P"] and P != L
    assert np.sum([t, t]).shape == np.shape(t) == (1, 1)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m, P, t: m.add(0 <= t <= 1), r"model.add\(0 <= x, x <= 1\)"),
        (lambda m, P, t: bool(t == 1), "no truth value"),
        (lambda m, P, t: m.add(t == m.scalar("a") == m.scalar("b")), "cannot be chained"),
        (lambda m, P, t: m.add(C >> P >> 0), "cannot be chained"),
        (lambda m, P, t: m.add(t != 1), "bool"),
        (lambda m, P, t: m.add(True), "bool"),
        (lambda m, P, t: m.add(P), "such as A >> 0"),
        (lambda m, P, t: m.add(P >> 1), r"t \* np.eye\(2\)"),
        (lambda m, P, t: m.add(P == 1, strict=True), "cannot be strict"),
        (lambda m, P, t: m.add_lmi(P >= 0), "model.add"),
        (lambda m, P, t: m.add_equality(np.trace(C) == 1), "bool"),
        (lambda m, P, t: m.add_equality(t, False), "bool"),
        (lambda m, P, t: m.add_inequality(C >= 0), "bool"),
        (lambda m, P, t: m.add_lmi(blocks([[t], [False, t]])), "bool"),
        (lambda m, P, t: m.minimize(True * t), "bool"),
        (lambda m, P, t: m.minimize(t >= 0), "not an expression"),
        (lambda m, P, t: np.trace(C.dot(P)), "@"),
        (lambda m, P, t: np.dot(C, P), "@"),
        (lambda m, P, t: np.sum(P), "sdpkit.sum"),
        (lambda m, P, t: np.block([[P, C], [C, P]]), "sdpkit.blocks"),
        (lambda m, P, t: m.add_lmi([[t, 1], [1, t]]), "sdpkit.blocks"),
        (lambda m, P, t: m.add_lmi(np.array([[t, 1], [1, t]])), "sdpkit.blocks"),
        (lambda m, P, t: m.add_lmi(np.diag([t, t])), "sdpkit.blocks"),
        (lambda m, P, t: sdpkit.diag([t, t]), "sdpkit.vstack"),
        (lambda m, P, t: P + np.ma.masked_equal(C, 1), "masked"),
        (lambda m, P, t: m.add(P + 1j * C >> 0), "not Hermitian"),
        (lambda m, P, t: m.add(1j * t >= 0), "must be real"),
        (lambda m, P, t: m.add(m.parameter("A", np.tri(2)) @ P >> 0), "not symmetric"),
    ],
)
def test_what_would_be_another_model_is_an_error_that_says_what_to_write(mistake, message):
    model = Model()
    with pytest.raises(ModelError, match=message):
        mistake(model, model.symmetric("P", 2), model.scalar("t"))
    assert not model.constraints


@pytest.mark.parametrize("place", ["constant", "coefficient"])
def test_advice_on_a_pasted_constant_works(place):
    def solved(pasted):
        model = Model()
        t = model.scalar("t")
        model.add(t * np.eye(2) >> pasted if place == "constant" else t * pasted >> 3 * np.eye(2))
        model.minimize(t)
        return sdpkit.solve(model)

    pasted = C + 3e-8 * np.eye(2, k=1)
    with pytest.raises(ModelError, match=r"write \(C \+ C.T\) / 2") as caught:
        solved(pasted)
    assert "add_equality" not in str(caught.value)
    assert solved((pasted + pasted.T) / 2).objective == pytest.approx(3)


def test_a_loop_over_plants_assembles_once_and_keeps_its_terms(backend):
    random, model = np.random.default_rng(0), Model()
    P, A = model.symmetric("P", 3), model.parameter("A", np.zeros((3, 3)), symmetric=False)
    start = model.parameter("start", np.ones(3))
    model.add(P - A.T @ P @ A >> np.eye(3))
    model.minimize(trace(P) + sdpkit.quad_form(start, P))
    solver = sdpkit.Solver(pickle.loads(pickle.dumps(model)), backend)
    for plant, x in zip(random.normal(size=(3, 3, 3)) / 4, random.normal(size=(3, 3)), strict=True):
        exact = scipy.linalg.solve_discrete_lyapunov(plant.T, np.eye(3))
        solution = solver.solve(A=plant, start=x)
        assert solution.objective == pytest.approx(np.trace(exact) + x @ exact @ x, rel=1e-5)
        operator = solution.problem.operator
        assert len(operator.blocks[0][0].left) == 1 and not operator.explicit.nnz
