"""Sparse and lopsided LMIs from the CVXPY model to the answer. SCS is shown, but not counted."""

import pytest

import lmi_tasks
import lopsided_lmis
import sparse_lmis

SOLVERS = ["SDPKIT", "CLARABEL", "SDPA", "SCS"]
PATIENCE = 20


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("family", "size"), [*sparse_lmis.SIZES, *lopsided_lmis.SIZES])
def test_sparse_family(family, size, solver, measure, fastest_right_peer):
    group = f"{family.__module__.removesuffix('_lmis')}: {family.__name__} {size}"
    setup = lmi_tasks.sparse_problem, family.__name__, size, solver
    limit = min(PATIENCE, 1.5 * fastest_right_peer(group) + 0.5)
    facts = measure(
        group,
        solver,
        lmi_tasks.peer_sparse,
        setup,
        3,
        limit,
        fresh=False,
        may_stop=solver != "SDPKIT",
    )
    assert solver != "SDPKIT" or facts["status"] == "optimal"


@pytest.mark.parametrize(
    ("name", "size"),
    [
        *(
            (name, size)
            for name in ("platoon", "periodic_gain", "covariance_steering")
            for size in (100, 1000)
        ),
        *((f.__name__, k * size) for f, size in lopsided_lmis.SIZES[:4] for k in (1, 10)),
        ("power_flow", 30),
        ("power_flow", 300),
        ("platoon_model", 10_000),
    ],
)
def test_growth(name, size, measure):
    setup = lmi_tasks.sparse_problem, name, size, "SDPKIT"
    facts = measure(f"{name} as it grows", str(size), lmi_tasks.peer_sparse, setup, rounds=3)
    assert facts["status"] == "optimal" and facts["peak MiB"] < 2048
