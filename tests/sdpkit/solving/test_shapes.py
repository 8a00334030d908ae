"""The sparse Newton system and the other ways to the last digits, on shapes of every kind."""

import numpy as np
import pytest
import scipy.sparse as sp

import sdpkit
from problems import SHARED
from sdpkit._newton.choice import Choice
from sdpkit._newton.sparse import Augmented, SparseFactor
from sdpkit._support import QuasiDefinite, quasi_definite

cp = pytest.importorskip("cvxpy")
import sdpkit.cvxpy  # noqa: E402
from random_shapes import random_problem  # noqa: E402


@pytest.fixture
def only_sparse(monkeypatch):
    def first(choice, _):
        matrix = Augmented(choice._problem, choice._costs.blocks, choice._analysis)
        return SparseFactor(choice._problem, choice._details, matrix)

    monkeypatch.setattr(Choice, "first", first)
    monkeypatch.setattr(Choice, "after", lambda *_: None)


def solved(problem):
    problem.solve(solver="SDPKIT")
    assert problem.status == "optimal"
    return problem.solver_stats.extra_stats


@pytest.mark.parametrize("is_compiled", [True, False])
@pytest.mark.parametrize("seed", range(12))
def test_the_factors_solve_a_quasi_definite_system(seed, is_compiled, monkeypatch):
    if not is_compiled:
        monkeypatch.setattr(quasi_definite, "_LDL", None)
    random = np.random.default_rng(seed)
    n, m = random.integers(1, 200, 2)
    B = random.normal(size=(m, n)) * (random.random((m, n)) < 10 ** random.uniform(-2.5, 0))
    B[0] = random.normal(size=n)
    K = np.block([[np.diag(random.uniform(1, 2, n)), B.T], [B, -np.eye(m)]])
    upper = sp.coo_array(np.triu(K))
    rows, cols = upper.row.astype(np.intp), upper.col.astype(np.intp)
    waits = [(random.integers(0, n + m, 5), random.integers(0, n + m, 5)) for _ in range(2)]
    factors = QuasiDefinite(n + m, rows, cols, np.arange(n + m), waits)
    factors.factor(upper.data, 1e-300 * np.sign(K.diagonal()))
    right = random.normal(size=n + m)
    np.testing.assert_allclose(factors.solve(right), np.linalg.solve(K, right), atol=1e-9)


@pytest.mark.parametrize("seed", range(30))
def test_a_random_shape_has_clarabels_optimum(seed):
    ours, theirs = random_problem(seed, 0.1), random_problem(seed, 0.1)
    solved(ours)
    assert ours.value == pytest.approx(theirs.solve(solver="CLARABEL"), rel=2e-5)


# These have free unknowns in long cones, a cone that shares no unknown, and equalities that all
# hold one unknown. Each stalls if the order of elimination is chosen for sparsity alone.
@pytest.mark.parametrize("seed", [20, 30, 35])
def test_the_sparse_system_keeps_the_last_digits(seed, only_sparse):
    solution = sdpkit.solve(sdpkit.cvxpy.to_conic(random_problem(seed)), retry=False)
    assert (solution.status, solution.stop_reason) == ("optimal", "reached the tolerance")


@pytest.mark.parametrize("rank", [6, 3])
def test_a_block_with_many_unknowns_is_lifted(rank):
    """With a rank under 6, the block's rows depend on each other."""
    random, count = np.random.default_rng(0), 900
    rows = random.normal(size=(count, rank)) @ random.normal(size=(rank, 6))
    outer_products = (rows[:, :, None] * rows[:, None]).reshape(count, -1)
    weights, least = cp.Variable(count, nonneg=True), cp.Variable()
    information = cp.reshape(outer_products.T @ weights, (6, 6), "C")
    bound = least * rows.T @ rows / count - 0.1 * np.eye(6)
    problem = cp.Problem(cp.Maximize(least), [information >> bound, cp.sum(weights) == 1])
    solution, ours = solved(problem), problem.value
    assert solution.details["sparse_factor"] == solution.iterations
    assert ours == pytest.approx(problem.solve(solver="CLARABEL"), rel=1e-5)


def test_a_sparse_hermitian_variable_takes_the_dual_form_and_is_split():
    """On a path the phases can all be matched, so the optimum is twice the sum of the moduli."""
    n, random = 40, np.random.default_rng(0)
    links = random.normal(size=n - 1) + 1j * random.normal(size=n - 1)
    X, C = cp.Variable((n, n), hermitian=True), np.diag(links, 1) + np.diag(links.conj(), -1)
    problem = cp.Problem(cp.Maximize(cp.real(cp.trace(C @ X))), [X >> 0, cp.diag(X) == 1])
    notes = " ".join(solved(problem).notes)
    assert "dual form" in notes and "split" in notes
    assert problem.value == pytest.approx(2 * np.abs(links).sum(), rel=1e-6)
    assert np.linalg.eigvalsh(X.value)[0] > -1e-7


def test_a_few_degenerate_directions_need_no_dense_qr():
    if not (path := SHARED / "sdplib-hard" / "qap8.dat-s").exists():
        pytest.skip("the shared data are absent")
    solution = sdpkit.solve(sdpkit.read(path))
    assert solution.status == "optimal" and solution.objective == pytest.approx(-757, abs=0.5)
    assert solution.details["deflated"] and "qr" not in solution.details
