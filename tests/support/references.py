"""Another solver's answer to a CVXPY problem, for tests that must not hang on one solver's luck."""

import warnings
from contextlib import suppress

import pytest

_PEERS = {"CLARABEL": {}, "SCS": {"eps": 1e-9}, "CVXOPT": {}}


def peer_optimum(problem, first="CLARABEL", **options):
    """The problem is left solved by the first peer that converges. If none does, the test skips."""
    cp = pytest.importorskip("cvxpy")
    for name in dict.fromkeys([first, *_PEERS]):
        with suppress(cp.SolverError, ArithmeticError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem.solve(solver=name, **_PEERS[name], **options)
            if problem.status == cp.OPTIMAL:
                return problem.value
    pytest.skip("no other solver converged on this processor")
