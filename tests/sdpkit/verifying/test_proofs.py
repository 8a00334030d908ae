"""Proofs, checked against Riccati equations and in exact rational arithmetic."""

import json
import math
import os
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import control_lmis
import edge_lmis
import sdpkit
from sdpkit import Cones, ConicProblem, Model
from sdpkit._proving import Unproved, lower_bound, upper_bound

SAMPLE = int(os.environ.get("SDPKIT_SAMPLE", "0"))
exact = np.vectorize(Fraction, otypes=[object])


def eliminated(M):
    """Gauss–Jordan without pivoting: the pivots, up to the first that is zero, and the result."""
    M, pivots = M.copy(), []
    for k in range(len(M)):
        pivots.append(M[k, k])
        if not M[k, k]:
            break
        M[k] = M[k] / M[k, k]
        for i in set(range(len(M))) - {k}:
            M[i] = M[i] - M[i, k] * M[k]
    return pivots, M


def is_exactly_definite(vector, order):
    """At rationals on both sides of 1/√2, and so by convexity at 1/√2."""
    root = Fraction(math.isqrt(2 * 10**80), 2 * 10**40)
    whole = vector[sdpkit.backend.square_positions(order)]
    return all(
        min(eliminated(whole * np.where(np.eye(order), 1, weight))[0]) > 0
        for weight in (root, root + Fraction(1, 10**40))
    )


def test_bounds_enclose_known_optima_in_any_units():
    tight = []
    for seed in range(SAMPLE or 48):
        model, right = control_lmis.rescaled_problem(seed)
        proof = sdpkit.solve(model).prove()
        assert not (proof.is_feasible if right == "infeasible" else proof.is_infeasible), seed
        if right == "feasible":
            tight.append(proof.is_feasible and proof.bounds == (0, 0))
        elif right != "infeasible":
            low, high = proof.bounds
            assert low <= right * (1 + 1e-11) and right * (1 - 1e-11) <= high, seed
            tight += [high - low <= 1e-4 * right] if seed % 4 < 3 else []
    print(sum(tight), "of", len(tight))
    assert np.mean(tight) >= 0.95


@pytest.mark.parametrize("seed", range(6))
def test_bounds_enclose_the_exact_optimum_of_the_stored_data(seed, backend):
    A = np.random.default_rng(seed).normal(size=(3, 3)) - 3 * np.eye(3)
    problem = control_lmis.lyapunov_trace(A, np.eye(3), np.eye(3)).assemble()
    # The LMI's whole slack vanishes at the optimum.
    x = eliminated(exact(np.c_[problem.A.toarray(), problem.b]))[1][:, -1]
    low, high = map(Fraction, sdpkit.solve(problem, backend).prove().bounds)
    assert low <= exact(problem.c) @ x <= high <= low * Fraction(10001, 10000)


@pytest.mark.parametrize("seed", range(8))
def test_points_that_miss_by_a_few_ulps_are_refused(seed):
    random = np.random.default_rng(seed)
    C, order = random.normal(size=(4, 4)), 4
    A, b = -sdpkit.svec(np.eye(order))[:, None], -sdpkit.svec(C + C.T)
    problem, top = ConicProblem([1.0], A, b, Cones(psd=(order,))), np.linalg.eigvalsh(C + C.T)[-1]
    seen = set()
    for ulps in [*range(-12, 13), 100, 1000, 10000]:
        x = np.array([top + ulps * np.spacing(top)])
        holds = is_exactly_definite(exact(b) - exact(A) @ exact(x), order)
        try:
            assert upper_bound(problem, x, np.ones(1)) >= x[0] and holds
            seen.add("proved")
        except Unproved:
            seen.add("holds" if holds else "misses")
    assert {"proved", "misses"} <= seen


@pytest.mark.parametrize("kind", ["inequality", "cone", "equality", "block"])
def test_a_problem_that_is_infeasible_by_an_ulp_is_never_proved_feasible(kind):
    model = Model()
    x, t, above = model.scalar("x"), model.scalar("t"), np.nextafter(1.0, 2)
    model.add(x <= 1, t >= 0)
    model.add(
        {
            "inequality": x >= above,
            "cone": sdpkit.norm(sdpkit.vstack([above, t])) <= x,
            "equality": x - t == above,
            "block": sdpkit.blocks([[x], [above, 1.0]]) >> 0,
        }[kind]
    )
    solution = sdpkit.solve(model)
    for first in (1.0, above):
        point = np.r_[first, 0.0, first][: solution.problem.c.size]
        assert not replace(solution, status=sdpkit.Status.OPTIMAL, x=point).prove().is_feasible


def test_a_dual_point_outside_the_cone_proves_nothing():
    problem = ConicProblem([1.0], [[-1.0], [-1.0]], [0.0, -1.0], Cones(nonneg=2))
    assert 0.749 < lower_bound(problem, np.array([0.25, 0.75]), np.ones(2)) <= 0.75
    for y in ([-1e-17, 1.0], [0.0, 1 + 1e-15]):
        with pytest.raises(Unproved, match="inequality"):
            lower_bound(problem, np.array(y), np.ones(2))


def test_equalities_cones_and_a_maximum():
    model, C = Model(), np.array([[2.0, 1, 0], [1, 2, 1], [0, 1, 2]])
    X, v = model.symmetric("X", 3), model.matrix("v", 2, 1)
    model.add(X >> 0, sdpkit.trace(X) == 1, sdpkit.trace(X) == 1, sdpkit.norm(v) <= 1)
    model.maximize(sdpkit.inner(C, X) + sdpkit.sum(v) + 5)
    proof = sdpkit.solve(model).prove()
    low, high = proof.bounds
    assert proof.is_feasible and low < 7 + 2 * np.sqrt(2) < high < low + 1e-4


def test_a_log_determinant():
    model = Model()
    X = model.symmetric("X", 2)
    model.add(X << np.diag([2.0, 3]))
    model.minimize(1 - sdpkit.log_det(X))
    low, high = sdpkit.solve(model).prove().bounds
    assert low < 1 - np.log(6) < high < low + 1e-3


def test_infeasibility_is_proved_or_the_reason_given(backend):
    model = Model()
    P = model.symmetric("P", 3)
    model.add(P >> np.eye(3), sdpkit.trace(P) <= 2)
    proof = sdpkit.solve(model, backend).prove()
    assert proof.is_infeasible and not proof.is_feasible and proof.bounds == (np.inf, np.inf)
    assert sdpkit.solve(control_lmis.lyapunov(np.eye(2) + np.eye(2, k=1))).prove().is_infeasible
    # With one stable mode, every certificate is singular.
    unproved = sdpkit.solve(control_lmis.lyapunov(np.array([[0.0, 1], [1, 0]]))).prove()
    assert not unproved.is_infeasible and "not proved" in unproved.reason


def test_no_proof_is_false_at_the_edge():
    proved = 0
    for seed in range(SAMPLE or 32):
        model, is_feasible, _ = edge_lmis.edge_problem(seed)
        proof = sdpkit.solve(model).prove()
        assert not (proof.is_infeasible if is_feasible else proof.is_feasible), seed
        proved += proof.is_feasible
    assert proved >= 0.45 * (SAMPLE or 32)


def test_the_command_prints_the_proof(tmp_path, command):
    model = control_lmis.lyapunov_trace(-np.eye(2), np.eye(2), np.eye(2))
    sdpkit.write(model.assemble(), path := tmp_path / "small.dat-s")
    assert "exactly feasible" in command("sdpkit", "solve", path, "--prove")[1]
    low, high = json.loads(command("sdpkit", "solve", path, "--prove", "--json")[1])["proof"][
        "bounds"
    ]
    assert low < 1 < high < 1.0001
