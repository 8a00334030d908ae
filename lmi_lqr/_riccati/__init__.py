"""The Riccati route: from a plant set and weights to a certificate, in O(N³).

`game` solves the equation for one multiplier α, `search` minimises over α, and `optimum` certifies.
"""

from .optimum import (
    TOLERANCE,
    Reference,
    neutral_weights,
    reference_point,
    solve_riccati,
    stabilizing_gain,
)

__all__ = [
    "TOLERANCE",
    "Reference",
    "neutral_weights",
    "reference_point",
    "solve_riccati",
    "stabilizing_gain",
]
