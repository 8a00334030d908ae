"""From data to a certified gain, beside peers that get the LMI as printed and certify nothing."""

import pytest

import tasks

OURS = ["native", "cvxopt", "riccati"]
PEERS = {
    "SDPA": "CVXPY + SDPA",
    "CVXOPT": "CVXPY + CVXOPT",
    "CLARABEL": "CVXPY + Clarabel",
    "SCS": "CVXPY + SCS",
    "PICOS": "PICOS + CVXOPT",
}
PATIENCE = 20
# Beyond these sizes the peers fail, or take minutes.
LARGEST = dict.fromkeys(PEERS, 20) | {"SDPA": 60}
RUNS = [(N, s) for N in tasks.SIZES for s in [*OURS, *PEERS] if N <= LARGEST.get(s, N)]


@pytest.mark.parametrize(("N", "solver"), RUNS)
def test_design(N, solver, measure):
    group, setup = f"design, N = {N}", (tasks.design_problem, tasks.SIZES[N], solver)
    rounds = {6: 15, 20: 5, 40: 3, 60: 3, 100: 1}[N]
    if solver in OURS:
        facts = measure(group, solver, tasks.design, setup, 15 if solver == "riccati" else rounds)
        assert facts["error"] < 1e-4
    else:
        is_quick = solver == "SDPA" or (N == 6 and solver != "SCS")
        limit = 600 if solver == "SDPA" else PATIENCE
        facts = measure(
            group,
            PEERS[solver],
            tasks.peer_design,
            setup,
            rounds if is_quick else 1,
            limit,
            may_stop=True,
        )
        assert "status" in facts


@pytest.mark.parametrize("N", [100, 200, 300])
def test_growth_without_the_newton_matrix(N, measure):
    setup = tasks.design_problem, (2 * N // 5, N // 10, 6), "native", 10 * N
    facts = measure("the LMI as N grows", f"N = {N}", tasks.design, setup)
    assert facts["error"] < 1e-4 and facts["peak MiB"] < 1536


def test_a_binding_input_limit(measure):
    setup = tasks.limited_problem, tasks.SIZES[100], 0.5
    facts = measure("an input limit, N = 100", "native", tasks.limited_design, setup)
    assert facts["status"] == "optimal" and facts["cost of the limit"] > 1.001
