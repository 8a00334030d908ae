import numpy as np
import pytest
import scipy.sparse as sp

import sdpkit

CONES = {
    "nonneg": (sdpkit.Cones(nonneg=1), [1.0], [-1.0]),
    "soc": (sdpkit.Cones(soc=(2,)), [1.0, 0.5], [0.5, 1.0]),
    "psd": (sdpkit.Cones(psd=(2,)), [1.0, 0.5, 1.0], [0.5, 1.0, 0.5]),
}


@pytest.mark.parametrize("solver", ["native", "cvxopt", "scs"])
@pytest.mark.parametrize("size", [1.7e308, 1e301, 1e-200, 1e-319])
@pytest.mark.parametrize("cone", CONES)
def test_no_unknowns_and_an_extreme_constant(cone, size, solver):
    cones, inside, outside = CONES[cone]

    def status(b):
        problem = sdpkit.ConicProblem([], np.zeros((len(b), 0)), size * np.array(b), cones)
        return sdpkit.solve(problem, solver).status

    assert status(inside) in ("optimal", "failed")
    assert status(outside) in ("infeasible", "failed")
    assert status(-np.array(inside)) in ("infeasible", "failed")


@pytest.mark.parametrize("size", [1e301, 1e-319])
def test_a_constant_inequality_is_decided_at_any_size(size):
    for b, status in ((size, "optimal"), (-size, "infeasible")):
        problem = sdpkit.ConicProblem([], np.zeros((1, 0)), [b], sdpkit.Cones(nonneg=1))
        assert sdpkit.solve(problem).status == status


@pytest.mark.parametrize("index", [-1, 2, 10**9])
@pytest.mark.parametrize(("kind", "axis"), [(sp.csc_array, "row"), (sp.csr_matrix, "column")])
def test_a_sparse_index_out_of_range_is_refused(kind, axis, index):
    bad = kind(([1.0, 1.0], [0, index], [0, 1, 2]), shape=(2, 2))
    message = f"has the {axis} index {index}, outside 0 to 1"
    with pytest.raises(ValueError, match=f"A {message}"):
        sdpkit.ConicProblem([1, 1], bad, [1, 1], sdpkit.Cones(nonneg=2))
    with pytest.raises(ValueError, match=f"b {message}"):
        sdpkit.ConicProblem([1], np.ones((4, 1)), bad, sdpkit.Cones(nonneg=4))
    model = sdpkit.Model()
    for use in (lambda: model.symmetric("P", 2) @ bad, lambda: model.parameter("A", bad)):
        with pytest.raises(ValueError, match=message):
            use()


def test_index_pointers_that_fall_are_refused():
    bad = sp.csc_array(([1.0, 1.0], [0, 1], [0, 5, 2]), shape=(2, 2))
    with pytest.raises(ValueError, match="index pointers of A"):
        sdpkit.ConicProblem([1, 1], bad, [1, 1], sdpkit.Cones(nonneg=2))
