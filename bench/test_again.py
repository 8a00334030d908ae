"""Small LMIs solved 100 times with new parameters, and 1,000 at once."""

import pytest

import families
import lmi_tasks

CONTENDERS = {"sdpkit": None, "CVXPY + sdpkit": "SDPKIT", "CVXPY + Clarabel": "CLARABEL"}
PROBLEMS = [(None, 2), (None, 4), *families.SMALL]


def _name(make, n):
    return f"{make.__name__ if make else 'predictive control'} {n}"


@pytest.mark.parametrize("name", CONTENDERS)
@pytest.mark.parametrize(("make", "n"), PROBLEMS)
def test_solving_again(make, n, name, measure):
    setup = lmi_tasks.again_problem, make, n, CONTENDERS[name]
    task = lmi_tasks.peer_again if CONTENDERS[name] else lmi_tasks.again
    facts = measure(f"again: {_name(make, n)}", name, task, setup, rounds=5, fresh=False)
    assert "right peer" in facts or facts["optimal"] == 100


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize(("make", "n"), PROBLEMS[:3])
def test_many_at_once(make, n, jobs, measure):
    setup = lmi_tasks.again_problem, make, n, None, 1000, jobs
    group = f"1,000 at once, {_name(make, n)}"
    facts = measure(group, f"{jobs} jobs", lmi_tasks.again, setup, rounds=3, fresh=False)
    assert facts["optimal"] == 1000


@pytest.mark.parametrize("name", list(CONTENDERS)[1:])
def test_a_horizon_through_cvxpy(name, measure):
    setup = lmi_tasks.horizon_problem, CONTENDERS[name]
    facts = measure("horizon: 10 steps", name, lmi_tasks.peer_again, setup, rounds=9, fresh=False)
    assert facts["optimal"] == 30
