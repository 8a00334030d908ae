"""A named constraint of a model."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from .._conic import triangle_size
from .complex import ComplexExpression


@dataclass(frozen=True, eq=False)
class Constraint:
    """`expression` ⪰ 0, ≥ 0 or = 0. Made by `Model`; pass it to `Solution.dual`.

    Attributes
    ----------
    name : str
        Its name in the model.
    kind : str
        "lmi", "inequality", "equality" or "soc".
    expression : Expression
        What is constrained.
    strict : bool
        Whether the inequality is strict.
    margin : float
        For a strict LMI, the least eigenvalue that it must have. None lets sdpkit choose one.
    """

    name: str
    kind: Literal["lmi", "inequality", "equality", "soc"]
    expression: Any
    strict: bool = False
    margin: float | None = None
    _owner: str = field(default="", repr=False)

    @property
    def size(self) -> int:
        """The number of rows that it takes in the standard form."""
        rows, cols = self.expression.shape
        copies = 2 if isinstance(self.expression, ComplexExpression) else 1
        return triangle_size(copies * rows) if self.kind == "lmi" else copies * rows * cols


def smallest_eigenvalue(constraint: Constraint, value: Any) -> float:
    """Not negative where the constraint holds: for an equality, minus the largest residual."""
    if not value.size:
        return float("inf")
    if constraint.kind == "lmi":
        return float(np.linalg.eigvalsh(value)[0])
    return float(value.min() if constraint.kind == "inequality" else -np.abs(value).max())


def same_model(first: Constraint, second: Constraint) -> bool:
    return first._owner == second._owner
