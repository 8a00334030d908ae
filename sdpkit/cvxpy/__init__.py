"""CVXPY problems on sdpkit. Importing this adds ``solver="SDPKIT"`` and ``method="sdpkit"``.

A problem is translated from its expression tree, which keeps its terms U X Vᵀ. What the tree cannot
state goes through CVXPY's own reduction to cones.
"""

try:
    import cvxpy
except ModuleNotFoundError as error:
    advice = 'sdpkit.cvxpy needs CVXPY: run pip install cvxpy, or install the extra "cvxpy"'
    raise ModuleNotFoundError(advice) from error

from ._internals import register
from ._routing import everywhere, routed
from ._solver import SDPKIT
from ._solving import solve, to_conic

__all__ = ["SDPKIT", "everywhere", "solve", "to_conic"]

cvxpy.Problem.register_solve("sdpkit", solve)
register(SDPKIT(), routed)
