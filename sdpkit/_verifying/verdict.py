"""What a check can conclude."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import StrEnum

from .._support import Array


class Status(StrEnum):
    """sdpkit's verdict."""

    OPTIMAL = "optimal"
    """The point is feasible, and its objective right relative to itself, within the tolerance."""
    INACCURATE = "inaccurate"
    """The same within the square root of the tolerance, and within 2% in any case."""
    INFEASIBLE = "infeasible"
    """A certificate that holds by component shows that no point satisfies the constraints."""
    UNBOUNDED = "unbounded"
    """There is a feasible point, and a checked ray along which the objective improves."""
    FAILED = "failed"
    """Nothing that the backend returned passed a check."""


@dataclass(frozen=True)
class Verdict:
    """`error` is the worst of the measures that decided `status`. `bounds` are on cᵀx."""

    status: Status
    error: float = math.inf
    x: Array | None = None
    y: Array | None = None
    bounds: tuple[float, float] = (-math.inf, math.inf)
    remark: str = ""

    @property
    def is_final(self) -> bool:
        return self.status not in (Status.INACCURATE, Status.FAILED)

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """Lower is better."""
        return not self.is_final, self.status is Status.FAILED, self.error
