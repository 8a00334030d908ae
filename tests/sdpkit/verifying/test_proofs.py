"""Proofs, checked against Riccati equations and in exact rational arithmetic."""

import json
import math
import os
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import control_lmis
import edge_lmis
import sdpkit
from sdpkit import Cones, ConicProblem, Model
from sdpkit._proving import Unproved, lower_bound, prove_infeasible, upper_bound
from sdpkit._proving.enclosure import is_definite, solution_near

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


def test_the_distance_that_is_claimed_is_checked():
    d = 2.0**-40
    problem = ConicProblem(
        [0, 1.0], [[1, 1], [1, 1 + d], [0, -1]], [2, 2 + 100 * d, 0], Cones(2, 1)
    )
    solution = replace(sdpkit.solve(problem), status=sdpkit.Status.OPTIMAL, x=np.array([2.0, 0]))
    assert not solution.prove().is_feasible


def test_an_overflow_proves_nothing():
    A = np.vstack([np.eye(4), 1e308 * np.array([-1, -1, 1.5, 1.5])])
    problem = ConicProblem(np.zeros(4), A, [1, 1, 1, 1, 0], Cones(4, 1))
    with pytest.raises(Unproved, match="overflows"), np.errstate(all="ignore"):
        upper_bound(problem, np.ones(4), np.ones(4))


def test_a_lyapunov_equation():
    A, model = np.array([[0.1, -0.2, 0.2], [-0.3, 0.5, -0.1], [-0.4, 0.1, 0.4]]), Model()
    P = model.symmetric("P", 3)
    model.add(A.T @ P @ A - P == -np.eye(3), P >> 0)
    model.minimize(sdpkit.trace(P))
    proof = sdpkit.solve(model).prove()
    assert proof.is_feasible and 4.1223 < proof.bounds[0] < proof.bounds[1] < 4.1224


@pytest.mark.parametrize("conflict", [0.0, 1e-11])
def test_the_equality_of_the_positive_real_lemma(conflict):
    random, model = np.random.default_rng(0), Model()
    B, root = random.normal(size=(4, 2)), random.normal(size=(4, 4))
    known, P = root @ root.T + np.eye(4), model.symmetric("P", 4)
    model.add(P @ B == known @ B + conflict * np.eye(4, 2, 1), P >> 0.5 * np.eye(4))
    model.minimize(sdpkit.trace(P))
    solution = sdpkit.solve(model)
    proof = solution.prove()
    assert proof.is_feasible == (not conflict)
    if not conflict:
        assert "1 entries of matrix equalities" in proof.reason
        assert proof.bounds == pytest.approx([solution.objective] * 2, rel=1e-4)


def test_a_decomposed_ring_has_close_bounds():
    links, model = np.roll(np.eye(60), 1, axis=1) * np.r_[5.0, np.ones(59)], Model()
    t = model.scalar("t")
    model.add(t * np.eye(60) >> links + links.T)
    model.minimize(t)
    low, high = sdpkit.solve(model).prove().bounds
    assert low < np.linalg.eigvalsh(links + links.T)[-1] < high < low + 1e-3


def test_a_certificate_needs_the_right_sign():
    between = ConicProblem([0.0], [[1.0], [-1.0]], [1.0, 1.0], Cones(nonneg=2))
    with pytest.raises(Unproved, match="negative"):
        prove_infeasible(between, np.ones(2), np.ones(2))


def test_a_strict_lmi_is_not_proved_at_zero():
    model = Model()
    model.add(model.symmetric("P", 2) >> 0, strict=True)
    with pytest.raises(Unproved, match="definite"):
        upper_bound(model.assemble(), np.zeros(3), np.ones(3))


def test_equations_too_near_dependence_are_refused():
    """Their determinant is one ulp, so the computed inverse is no inverse."""
    M = sp.csr_array([[0.1, 0.3], [0.2, np.nextafter(0.6, 1)]])
    with pytest.raises(Unproved, match="dependent"):
        solution_near(M, np.ones(2), np.array([0.4, 0.8]), np.ones(2))


def test_the_enclosure_holds_the_exact_solution():
    found = solution_near(sp.csr_array([[3.0]]), np.array([0.3]), np.ones(1), np.ones(1))
    assert abs(Fraction(found.middle[0]) - Fraction(1, 3)) <= Fraction(found.radius[0]) < 1e-14


def test_a_singular_matrix_that_cholesky_passes_is_not_definite():
    passed = 0
    for k in range(2, 200):
        matrix = np.outer([k, 3.0], [k, 3.0]) * 7
        passed += scipy.linalg.lapack.dpotrf(matrix)[1] == 0
        assert not is_definite(matrix, np.zeros((2, 2)))
    assert passed
