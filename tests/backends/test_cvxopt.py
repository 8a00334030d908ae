import numpy as np
import pytest

import sdpkit
from sdpkit.backend import BlockGram, Claim, Options, RawResult
from sdpkit_cvxopt import Cvxopt, _monitor


def mixed_model(seed, n=5):
    """Every kind of variable and term, in two LMIs, with an equality and inequalities."""
    random, model = np.random.default_rng(seed), sdpkit.Model()
    L, P, t = model.matrix("L", 2, n), model.symmetric("P", n), model.scalar("t")
    S, G, D = model.symmetric("S", 3), model.matrix("G", 3, n), model.diagonal("D", n)
    A, B, C = (random.normal(size=(n, k)) / (2 * np.sqrt(n)) for k in (n, 2, 3))
    closed = A @ P + B @ L + C @ G
    grid = [[P + D], [closed, P + C @ S @ C.T], [G[:, ::-1], None, t * np.eye(3) - S]]
    model.add_lmi(sdpkit.blocks(grid) - np.eye(2 * n + 3))
    model.add_lmi(sdpkit.blocks([[t * np.eye(2)], [L.T, 9 * np.eye(n) - P]]))
    model.add_lmi(S)
    model.add_equality(sdpkit.trace(D), 1.0)
    model.add_inequality(sdpkit.diag(D))
    model.minimize(t)
    return model


def sparse_problem(seed):
    """Columns with one entry beside dense ones."""
    random, cones = np.random.default_rng(seed), sdpkit.Cones(psd=(12, 1, 5))
    A = random.normal(size=(cones.size, 30)) * (
        random.random((cones.size, 30)) < np.r_[[0.02] * 25, [0.8] * 5]
    )
    return sdpkit.ConicProblem(np.zeros(30), A, np.zeros(cones.size), cones)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("make", [lambda seed: mixed_model(seed).assemble(), sparse_problem])
def test_newton_matrix_equals_its_definition(make, seed):
    problem, random = make(seed), np.random.default_rng(seed)
    roots = [random.normal(size=(order, order)) for order in problem.cones.psd]
    A, expected = problem.A.toarray(), 0
    for rows, root in zip(problem.cones.psd_rows, roots, strict=True):
        scaled = np.array([(root.T @ sdpkit.smat(f) @ root).ravel() for f in A[rows].T])
        expected += scaled @ scaled.T
    found = BlockGram(problem.operator).upper([root @ root.T for root in roots])
    np.testing.assert_allclose(np.triu(found), np.triu(expected), atol=1e-12 * expected.max())


@pytest.mark.parametrize("seed", range(4))
def test_tuned_path_agrees_with_native(seed):
    problem = mixed_model(seed, n=8).assemble()
    tuned, native = (sdpkit.solve(problem, name, retry=False) for name in ("cvxopt", "native"))
    assert (tuned.status, tuned.backend) == ("optimal", "cvxopt")
    assert tuned.objective == pytest.approx(native.objective, rel=1e-5)


def test_tuned_path_never_builds_the_explicit_matrix():
    problem = mixed_model(0, n=16).assemble()
    assert sdpkit.solve(problem, "cvxopt").status == "optimal"
    assert problem._built is None


def test_the_fallback_to_stock_is_recorded():
    class Broken(Cvxopt):
        def solve(self, problem, options):
            return RawResult(Claim.UNKNOWN, "gave up")

    solution = sdpkit.solve(mixed_model(0), Broken())
    assert (solution.status, solution.backend) == ("optimal", "cvxopt-stock")
    assert ("fallback", "cvxopt-stock") in [(e.stage, e.backend) for e in solution.trace]


def test_the_monitor_sees_the_iterate_and_is_not_needed(monkeypatch):
    problem, options = mixed_model(0).assemble(), Options(1e-6, certificate_tolerance=1e-7)
    watched = Cvxopt().solve(problem, options)
    assert watched.stop_reason == "reached the tolerance"
    monkeypatch.setattr(_monitor, "_NAMES", {"renamed"})
    blind = Cvxopt().solve(problem, options)
    assert problem.c @ blind.x == pytest.approx(problem.c @ watched.x, rel=1e-4)


def test_a_degenerate_lmi_is_optimal_without_a_second_solve():
    """CVXOPT closes the gap here, but leaves a dual residual."""
    random, model = np.random.default_rng(0), sdpkit.Model()
    A, B, C = (random.normal(size=shape) for shape in ((24, 24), (24, 4), (4, 24)))
    A *= 0.95 / np.abs(np.linalg.eigvals(A)).max()
    P, g = model.symmetric("P", 24), model.scalar("g")
    grid = [[P - A.T @ P @ A - C.T @ C], [-B.T @ P @ A, g * np.eye(4) - B.T @ P @ B]]
    model.add_lmi(sdpkit.blocks(grid))
    model.minimize(g)
    solution = sdpkit.solve(model, "cvxopt")
    z = np.exp(1j * np.linspace(0, np.pi, 20001))[:, None, None]
    peak = np.linalg.svd(C @ np.linalg.solve(z * np.eye(24) - A, B[None]), compute_uv=False).max()
    assert solution.status == "optimal" and solution.trace.attempts == 1
    assert solution.objective == pytest.approx(peak**2, rel=1e-5)
    assert len(solution.problem.operator.blocks[0][0].left) == 1
