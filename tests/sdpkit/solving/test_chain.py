"""Each step of presolve, alone and in random chains, checked with NumPy on the stated problem."""

import numpy as np
import pytest
import scipy.sparse as sp

import sdpkit
from sdpkit import Cones, ConicProblem, smat, svec
from sdpkit._conic import natural_units
from sdpkit._presolve import (
    FOR_A_SOLVE,
    FOR_AN_ATTEMPT,
    PRESOLVE_STEPS,
    Request,
    decomposition,
    dual_form,
    equalities,
    facial_reduction,
    forms,
    presolved,
    substitution,
)
from traces import presolve_except, presolve_of, retries, stages

KINDS = ["optimal", "infeasible", "unbounded"]
STEPS = {
    "ring": "chordal_decomposition",
    "rounding": "reconcile_equalities",
    "face": "facial_reduction",
    "gram": "dual form",
    "defined": "substituted",
    "copies": "drop_dependent",
}
NOTES = {"rounding": "only by the rounding", "face": "zero on a diagonal", "copies": "dropped"}


def ring(count, weights=1.0):
    links = np.roll(np.eye(count), 1, axis=1) * weights
    return links + links.T


def add_part(model, name, random, t, p):
    """Constraints that call for one step. They bound t from below, and their cost is returned."""
    if name == "ring":
        d = model.matrix("d", count := int(random.integers(14, 22)), 1)
        C = ring(count, random.normal(size=count))
        model.add(sdpkit.diag(d) + t * np.eye(count) >> p * C + ring(count), d <= 1)
        return sdpkit.sum(d) / (2 * count)
    if name == "rounding":
        v = model.matrix("v", 2, 1)
        model.add(v[0] + v[1] == 0.3, 3 * v[0] + 3 * v[1] == 0.9 + 1e-12, v >= p - 5)
        return v[0]
    if name == "face":
        F = model.symmetric("F", 3)
        model.add(F >> 0, F[0, 0] == 0, F[1, 2] == 1 + p * p)
        return sdpkit.trace(F)
    if name == "gram":
        X, M = model.symmetric("X", 12), random.normal(size=(12, 12))
        model.add(X >> 0.1 * np.eye(12), sdpkit.inner(M, X) == 1 + p, X[0, 0] <= t + 9)
        return sdpkit.trace(X)
    if name == "defined":
        z = model.matrix("z", 2, 1)
        for number in range(6):
            D, F = model.symmetric(f"D{number}", 4), random.normal(size=(2, 4, 4))
            stated = (3 + p) * np.eye(4) + z[0] * (F[0] + F[0].T) + z[1] * (F[1] + F[1].T)
            model.add(D >> 0, 3 * D == stated)
        return z[0] + sdpkit.trace(D)
    u = model.matrix("u", 3, 1)
    model.add(u[0] + u[1] == p, 2 * u[0] + 2 * u[1] == 2 * p, sdpkit.norm(u[:2]) <= 3)
    return u[0]


def stated(seed, parts, kind="optimal"):
    random, model = np.random.default_rng(seed), sdpkit.Model()
    t, p = model.scalar("t"), model.parameter("p", 0.7)
    cost = t + sum(add_part(model, name, random, t, p) for name in parts)
    model.add(t >= -2)
    if kind == "infeasible":
        model.add(cost <= -99)
    model.minimize(cost - (2 if kind == "unbounded" else 0) * t)
    return model


def check(problem, x, y, kind):
    A, b, c, cones = problem.A.toarray(), problem.b, problem.c, problem.cones
    if kind != "infeasible":
        slack, size = b * (kind == "optimal") - A @ x, (np.abs(A) @ np.abs(x)).max()
        assert cones.margins(slack).min() > -1e-8 * size
        assert np.abs(slack[: cones.zero]).max(initial=0) < 1e-8 * size
    if kind == "unbounded":
        assert c @ x < 0
        return
    size = (np.abs(A).T @ np.abs(y)).max()
    assert np.abs(y @ A + c * (kind == "optimal")).max() < 1e-5 * size
    assert cones.margins(y).min() > -1e-12 * np.abs(y).max()
    assert b @ y < 0 if kind == "infeasible" else -b @ y == pytest.approx(c @ x, 1e-4, 1e-5)


def check_solution(model, kind, skip=()):
    solution = sdpkit.solve(model, skip=skip)
    assert solution.status == kind and not retries(solution), solution.trace
    check(solution.problem, solution.x, solution.y, kind)
    if kind == "optimal":
        solver = sdpkit.Solver(
            model, tolerance=1e-7, skip=presolve_except("reconcile_equalities", "drop_dependent")
        )
        above, below = (solver.solve(p=0.7 + step).objective for step in (0.01, -0.01))
        slopes = sorted([100 * (above - solution.objective), 100 * (solution.objective - below)])
        assert slopes[0] - 0.01 < solution.gradient("p") < slopes[1] + 0.01
    return solution


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", STEPS)
def test_each_step_alone(name, kind, eager):
    solution = check_solution(stated(0, [name], kind), kind)
    assert STEPS[name] in presolve_of(solution) and not solution.trace.recovery
    assert name not in NOTES or NOTES[name] in " ".join(solution.notes)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(10))
def test_random_chains(seed, kind, eager):
    """Any subset of the steps, on a problem that calls for several."""
    random = np.random.default_rng(seed)
    skip = [step for step in PRESOLVE_STEPS if random.random() >= 0.8]
    names = [name for name in STEPS if name != "rounding"]
    solution = check_solution(stated(seed, random.permutation(names)[:3], kind), kind, skip)
    assert set(skip).isdisjoint(stages(solution))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["gram", "defined", "copies"])
def test_the_maps_back_by_themselves(name, kind, eager):
    """No verdict or retry stands between a map and this check."""
    problem = stated(1, [name], kind).assemble()
    request = Request(units=natural_units(problem), most_for_rank=999)
    reduced = presolved({**FOR_A_SOLVE, **FOR_AN_ATTEMPT}, problem, request)
    found = sdpkit.solve(reduced.problem, presolve=False, tolerance=1e-8)
    assert any(STEPS[name] in f"{step.name}: {step.reduced.summary}" for step in reduced.applied)
    check(problem, *reduced.restore(found.x, found.y, kind == "optimal"), kind)


@pytest.mark.parametrize("name", ["gram", "defined"])
def test_a_certificate_at_any_scale_goes_back_as_one(name, eager):
    """Clarabel's are small, so that the constants of the map for points would swamp them."""
    pytest.importorskip("clarabel")
    solution = sdpkit.solve(stated(0, [name], "infeasible"), "clarabel", retry=False)
    assert solution.status == solution.claim == "infeasible"


@pytest.mark.parametrize("backend", ["native", "scs"])
@pytest.mark.parametrize("seed", range(4))
def test_solving_again_is_solving_afresh(seed, backend, eager):
    """Each parameter changes A's pattern, a face or a dependence as it goes to zero."""
    random = np.random.default_rng(seed)
    model = stated(seed, random.permutation(list(STEPS))[:2] if backend == "native" else [])
    t, w = model.variables["t"], model.matrix("w", 2, 1)
    chord, corner, slope = (model.parameter(name, 0.0) for name in ("chord", "corner", "slope"))
    far = np.zeros((16, 16))
    far[0, 8] = far[8, 0] = 1.0
    model.add(t * np.eye(16) >> ring(16) + chord * far + (chord * w[0]) * np.roll(far, 3, (0, 1)))
    model.add(sdpkit.blocks([[corner], [w[0], 1.0]]) >> 0, w[0] + slope * w[1] == 0.1 * corner)
    model.add(w[0] == 0.1 * corner, t >= w[1], w[1] >= -1)
    solver = sdpkit.Solver(model, backend, tolerance=1e-5)
    for _ in range(6):
        values = {name: random.choice([0, random.uniform(1, 3)]) for name in model.parameters}
        again = solver.solve(values)
        afresh = sdpkit.solve(solver.problem, presolve=False)
        assert again.status == "optimal" and {"stated_form", "less_presolve"}.isdisjoint(
            stages(again)
        )
        assert afresh.status != "optimal" or again.objective == pytest.approx(
            afresh.objective, 1e-4
        )


@pytest.mark.parametrize("names", [["gram", "copies"], ["defined", "face"]])
def test_what_depends_on_a_alone_is_worked_out_once(names, eager, monkeypatch):
    made = []
    for module, name in (
        (forms, "DualForm"),
        (forms, "Substitution"),
        (equalities, "DependentRows"),
        (facial_reduction, "Face"),
    ):
        original = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, f=original: made.append(f) or f(*a))
    solver = sdpkit.Solver(stated(0, names))
    solver.solve(p=0.1)
    at_first = list(made)
    assert {solver.solve(p=value).status for value in (0.2, 0.3, 0.4)} == {"optimal"}
    assert made == at_first and len(set(made)) >= 2


def largest_eigenvalue(C, strict=False):
    model = sdpkit.Model()
    t = model.scalar("t")
    model.add(t * np.eye(len(C)) >> model.parameter("C", C), name="above", strict=strict)
    model.minimize(t)
    return model


def test_the_completed_dual_of_a_ring_is_the_eigenvector():
    C = ring(60, np.r_[5.0, np.ones(59)])
    model = sdpkit.Model()
    t, scale = model.scalar("t"), model.parameter("scale", 1.0)
    model.add(t * np.eye(60) >> scale * C, name="above")
    model.minimize(t)
    solution, (values, vectors) = sdpkit.solve(model), np.linalg.eigh(C)
    assert "chordal_decomposition" in stages(solution) and not solution.trace.recovery
    Y = solution.dual("above")
    # The cost is stationary in the eigenvector, so that has only half of the cost's digits.
    np.testing.assert_allclose(Y, np.outer(vectors[:, -1], vectors[:, -1]), atol=1e-3)
    assert np.linalg.eigvalsh(Y)[0] > -1e-14
    assert solution.gradient(scale) == pytest.approx(values[-1], rel=1e-5)


def test_the_last_check_finds_a_wrong_map(eager, monkeypatch):
    problem = decomposition.Decomposition.problem

    def forgetful(split, parent):
        smaller = problem(split, parent)
        smaller.b = smaller.b * (np.arange(smaller.b.size) % 2)
        return smaller

    monkeypatch.setattr(decomposition.Decomposition, "problem", forgetful)
    solution = sdpkit.solve(largest_eigenvalue(ring(20)), retry=False)
    assert solution.status == "failed" and "misses the constraints" in solution.notes[-1]
    assert sdpkit.solve(largest_eigenvalue(ring(20))).objective == pytest.approx(2, rel=1e-5)


def test_the_last_check_finds_a_map_that_tightens(eager, monkeypatch):
    problem = decomposition.Decomposition.problem

    def doubling(split, parent):
        smaller = problem(split, parent)
        smaller.b = 2 * smaller.b
        return smaller

    monkeypatch.setattr(decomposition.Decomposition, "problem", doubling)
    solution = sdpkit.solve(largest_eigenvalue(ring(20)), retry=False)
    assert solution.status == "failed" and "objectives differ" in solution.notes[-1]


def test_a_strict_lmi_stays_strict_when_it_is_split(eager):
    model = largest_eigenvalue(ring(20), strict=True)
    model.add(model.variables["t"] <= 2)
    solution = sdpkit.solve(model)
    assert "chordal_decomposition" in stages(solution) and solution.status != "optimal"


def test_the_proofs_of_a_face_go_back_through_a_decomposition(eager):
    model = largest_eigenvalue(ring(20))
    model.add(sdpkit.blocks([[0.0], [model.scalar("z"), 1.0]]) >> 0)
    solution = sdpkit.solve(model)
    (proof,) = solution.reductions
    corner = smat(proof[solution.problem.cones.psd_rows[1]])
    assert (
        corner[0, 0] == 1
        and np.count_nonzero(proof) == 1
        and "chordal_decomposition" in stages(solution)
    )


@pytest.mark.parametrize("name", ["gram", "defined"])
def test_a_form_does_not_hide_a_conflict(name, eager):
    model = stated(0, [name])
    s = model.matrix("s", 2, 1)
    model.add(s[0] + s[1] == 1, s[0] + s[1] == 2)
    solution = sdpkit.solve(model, retry=False)
    assert (solution.status, solution.iterations) == ("infeasible", 0)


def test_substitution_takes_no_small_pivot():
    A = sp.csc_array([[1e-9, 1.0], [-1.0, 0.0], [0.0, -1.0], [-1.0, -1.0], [1.0, 1.0], [0, 1.0]])
    problem = ConicProblem([1.0, 1.0], A, [1.0, 1, 1, 1, 1, 1], Cones(1, 5))
    assert substitution.defining_rows(problem, A)[1].tolist() == [1]


def test_the_stated_form_is_tried_if_the_other_fails(eager, monkeypatch):
    monkeypatch.setattr(dual_form.DualForm, "restore", lambda *_: (None, None))
    solution = sdpkit.solve(stated(0, ["gram"]))
    assert solution.status == "optimal" and retries(solution) == ["stated_form"]


def test_a_dual_on_a_face_is_in_its_cone_or_is_said_to_be_near_one():
    problem = ConicProblem([1.0], -svec(1 - np.eye(2))[:, None], [0, 0, 1.0], Cones(psd=(2,)))
    solution = sdpkit.solve(problem)
    assert np.linalg.eigvalsh(smat(solution.y))[0] >= 0
    assert any("no solution" in note for note in solution.notes)


def test_what_is_too_large_is_left_out_and_the_answer_stays(command, tmp_path):
    model, links = sdpkit.Model(), sp.eye_array(1200, k=1)
    t = model.scalar("t")
    model.add(t * sp.eye_array(1200) >> links + links.T, name="chain")
    model.add(t >= 1, name="small")
    model.minimize(t)
    solution = sdpkit.solve(model, memory_limit=0.04)
    assert solution.status == "optimal" and solution.y is None and solution.dimacs is None
    assert set(solution.left_out) == {"y", "dimacs"} and "memory limit" in solution.prove().reason
    assert solution.dual("small") == pytest.approx(0, abs=1e-5)
    sdpkit.write(model, tmp_path / "chain.dat-s")
    flags = "--memory-limit", 0.04, "--prove"
    status, out, _ = command("sdpkit", "solve", tmp_path / "chain.dat-s", *flags)
    assert status == 0 and "optimal" in out and "left out" in out


def test_a_kept_face_follows_the_constants():
    model = sdpkit.Model()
    x, p, q = model.matrix("x", 2, 1), model.parameter("p", 0.0), model.parameter("q", 1.0)
    model.add(sdpkit.blocks([[p], [None, q], [x[0], x[1], 1.0]]) >> 0)
    model.maximize(sdpkit.sum(x))
    solver = sdpkit.Solver(model, retry=False)
    found = [solver.solve(p=p, q=q) for p, q in ((0, 1), (4, 0), (0, 0))]
    assert [one.objective for one in found] == pytest.approx([1, 2, 0], abs=1e-5)
    assert "removed 2 rows" in found[2].notes[0]
