"""The Riccati route: from a plant set and weights to a certificate, in O(N³).

`game` solves the equation for one multiplier α, `search` minimises over α, and `optimum` certifies.
"""

from .optimum import (
    TOLERANCE,
    Reference,
    lq_regulator,
    neutral_weights,
    reference_point,
    rough_optimum,
    solve_riccati,
    stabilizing_gain,
)

__all__ = [
    "TOLERANCE",
    "Reference",
    "lq_regulator",
    "neutral_weights",
    "reference_point",
    "rough_optimum",
    "solve_riccati",
    "stabilizing_gain",
]
