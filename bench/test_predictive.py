"""100 steps of min-max predictive control, with the state and the plant as parameters."""

import pytest

import lmi_tasks

CONTENDERS = {
    "native": lmi_tasks.predictive,
    "CVXPY + Clarabel": lmi_tasks.peer_predictive,
}


@pytest.mark.parametrize("name", CONTENDERS)
@pytest.mark.parametrize("n", [2, 4])
def test_predictive_control(n, name, measure):
    setup = lmi_tasks.predictive_problem, n, name
    facts = measure(f"predictive control, n = {n}", name, CONTENDERS[name], setup, 3, fresh=False)
    assert name != "native" or facts["optimal"] == 100
