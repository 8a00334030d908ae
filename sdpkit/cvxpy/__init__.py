"""CVXPY problems on sdpkit. Importing this registers ``problem.solve(method="sdpkit")``.

A problem that is affine throughout is translated from its expression tree, which keeps its terms
U X Vᵀ. Any other goes through CVXPY's own reduction to cones.
"""

try:
    import cvxpy
except ModuleNotFoundError as error:
    advice = 'sdpkit.cvxpy needs CVXPY: run pip install cvxpy, or install the extra "cvxpy"'
    raise ModuleNotFoundError(advice) from error

from ._solving import solve, to_conic

__all__ = ["solve", "to_conic"]

cvxpy.Problem.register_solve("sdpkit", solve)
