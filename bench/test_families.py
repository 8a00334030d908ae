"""Control LMIs from model to answer, beside CVXPY with each of its solvers at their defaults.

A peer is right if it is within 1e-4 of the optimum that sdpkit verified.
"""

import pytest

import families
import lmi_tasks

OURS = {"sdpkit": lmi_tasks.family, "CVXPY + sdpkit": lmi_tasks.peer_family}
PEERS = {"CVXPY + SDPA": "SDPA", "CVXPY + Clarabel": "CLARABEL", "CVXPY + SCS": "SCS"}
PATIENCE = 25
PROBLEMS = [(suite, *member) for suite, members in families.SUITES.items() for member in members]


@pytest.mark.parametrize("name", [*OURS, *PEERS])
@pytest.mark.parametrize(("suite", "family", "size"), PROBLEMS)
def test_family(suite, family, size, name, measure, fastest_right_peer):
    group = f"{suite}: {family.__name__} {size}"
    setup = lmi_tasks.family_problem, family, size, families.SEEDS[suite], PEERS.get(name)
    # A peer that is already slower than another right one cannot change the ratio.
    limit = min(PATIENCE, 1.5 * fastest_right_peer(group) + 0.5)
    task = OURS.get(name, lmi_tasks.peer_family)
    facts = measure(
        group, name, task, setup, rounds=5, time_limit=limit, fresh=False, may_stop=name in PEERS
    )
    assert name in PEERS or facts["status"] == "optimal"
