"""Complex CVXPY problems have the optima and duals that CVXPY's own reduction gives."""

import numpy as np
import pytest

from references import peer_optimum

cp = pytest.importorskip("cvxpy")
import sdpkit.cvxpy  # noqa: E402, F401

RANDOM = np.random.default_rng(0)


def normal(*shape):
    return RANDOM.normal(size=shape) + 1j * RANDOM.normal(size=shape)


A, b, d, M = normal(2, 3), normal(2), normal(3), normal(3, 3)
C, S = M + M.conj().T, M @ M.conj().T + np.eye(3)
X, Z = cp.Variable((3, 3), hermitian=True), cp.Variable((3, 3), complex=True)
z, target = cp.Variable(3, complex=True), cp.Parameter(2, complex=True, value=b)
PROBLEMS = {
    "trace": (cp.real(cp.trace(C @ X)), [X >> 0, cp.trace(X) == 1, X[0, 1] == 0.1 + 0.1j]),
    "norms": (cp.norm(z - d) + cp.norm1(z) + cp.norm_inf(z), [A @ z == b]),
    "squares": (cp.sum_squares(z), [A @ z == target, cp.real(z[0]) >= 2]),
    "quadratic form": (cp.quad_form(z, S), [A @ z == b]),
    "singular value": (cp.sigma_max(Z - M) + cp.norm(Z, "fro"), [Z[0, :] == d]),
    "eigenvalue": (cp.lambda_max(X - C) + cp.norm(X, "fro"), [X << -S]),
    "nested": (cp.norm(Z, 1) + cp.sum(cp.norm(Z - M, 2, axis=0)), [cp.multiply(M, Z)[0] == d]),
    "bilinear": (cp.norm(z / (1 + 2j) - d) + cp.abs(d @ z), [cp.imag(z) <= 0.1]),
    "not Hermitian": (cp.norm(Z - M, "fro"), [Z >> 0]),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_optimum_and_the_duals(name):
    is_old_peer = cp.__version__.startswith("1.7.")
    if is_old_peer and name == "bilinear":
        pytest.skip("CVXPY 1.7's own reduction of this problem misses its optimum")
    cost, constraints = PROBLEMS[name]
    optimum = peer_optimum(cp.Problem(cp.Minimize(cost), constraints))
    duals = [constraint.dual_value for constraint in constraints]
    found = cp.Problem(cp.Minimize(cost), constraints).solve(solver="SDPKIT")
    assert found == pytest.approx(optimum, rel=1e-5)
    for constraint, dual in zip(constraints, duals, strict=True):
        if dual is not None:
            # CVXPY 1.7 gives half of the dual of a complex LMI.
            is_halved = is_old_peer and isinstance(constraint, cp.PSD) and np.iscomplexobj(dual)
            np.testing.assert_allclose(constraint.dual_value, (1 + is_halved) * dual, atol=5e-3)


def test_an_imaginary_part_of_rounding_is_no_constraint():
    r, P = cp.Variable(2), cp.Variable((2, 2), hermitian=True)
    diagonal = np.array([[1 + 1e-16j, 1], [1j, 0]]) @ r
    constraints = [P >> 0, P[0, 0] == diagonal[0], cp.abs(r) <= 1, cp.real(P[1, 1]) <= 1]
    problem = cp.Problem(cp.Maximize(cp.real(P[0, 0])), constraints)
    assert problem.solve(solver="SDPKIT") == pytest.approx(2)
