"""A named constraint of a model."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from .._conic import triangle_size
from .._support import Array
from .expression import Expression


@dataclass(frozen=True, eq=False)
class Constraint:
    """`expression` ⪰ 0, ≥ 0 or = 0. Made by `Model`; pass it to `Solution.dual`."""

    name: str
    kind: Literal["lmi", "inequality", "equality"]
    expression: Expression
    strict: bool = False
    margin: float | None = None
    _owner: str = field(default="", repr=False)

    @property
    def size(self) -> int:
        """The number of rows that it takes in the standard form."""
        rows, cols = self.expression.shape
        return triangle_size(rows) if self.kind == "lmi" else rows * cols


def smallest_eigenvalue(constraint: Constraint, value: Array) -> float:
    """Not negative where the constraint holds: for an equality, minus the largest residual."""
    if not value.size:
        return float("inf")
    if constraint.kind == "lmi":
        return float(np.linalg.eigvalsh(value)[0])
    return float(value.min() if constraint.kind == "inequality" else -np.abs(value).max())


def same_model(first: Constraint, second: Constraint) -> bool:
    return first._owner == second._owner
