"""A checked solution."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._assembly import Assembly, assembly_of, leaf_value, theta_of
from .._conic import ConicProblem, row_groups, smat
from .._modelling import (
    Constraint,
    Expression,
    Leaf,
    Parameter,
    Variable,
    evaluate,
    leaf_of,
    same_model,
    smallest_eigenvalue,
)
from .._support import Array, ModelError
from ..backend import Claim
from .scaling import equilibrate
from .verification import DimacsErrors, Status

# The share of a certificate below which a constraint is taken to have no part in it.
_NEGLIGIBLE_SHARE = 1e-5


@dataclass(frozen=True)
class Timings:
    """Seconds by phase, summed over all attempts."""

    assembly: float = 0.0
    presolve: float = 0.0
    conversion: float = 0.0
    solve: float = 0.0
    verification: float = 0.0

    @property
    def total(self) -> float:
        return self.assembly + self.presolve + self.conversion + self.solve + self.verification


@dataclass(frozen=True, eq=False)
class Solution:
    """sdpkit's verdict on a solve, beside what the backend claimed.

    ``solution[P]`` or ``solution["P"]`` is a variable's value; any expression works as a key.

    Attributes
    ----------
    status
        The verdict, from recomputed residuals or a checked certificate.
    objective
        As the model states it. It is ±inf if infeasible or unbounded, and NaN if failed.
    x, y
        The primal and dual vectors. If infeasible, y is the certificate, with bᵀy = −1; if
        unbounded, x is the ray, with cᵀx = −1; if failed, they are the last iterate, if any.
    dimacs, error
        The six DIMACS errors of a point, and the worst of all the measures behind the verdict.
    backend, claim, stop_reason
        Who gave the answer, what it claimed, and why it stopped.
    notes
        What presolve dropped, and each retry or fallback.
    """

    status: Status
    objective: float
    x: Array | None = field(repr=False)
    y: Array | None = field(repr=False)
    dimacs: DimacsErrors | None = field(repr=False)
    error: float
    iterations: int
    timings: Timings = field(repr=False)
    backend: str
    claim: Claim
    stop_reason: str
    notes: tuple[str, ...]
    details: dict[str, float] = field(repr=False)
    problem: ConicProblem = field(repr=False)

    def __getitem__(self, key: str | Expression) -> Any:
        """A float for a scalar variable or a 1×1 expression, and a matrix otherwise."""
        if isinstance(key, str):
            if key not in self._assembly.leaves:
                raise KeyError(
                    f"no variable {key!r}; there are: {', '.join(self._assembly.leaves)}"
                )
            leaf = self._assembly.leaves[key]
            return leaf_value(leaf, self._numbers(leaf))
        if isinstance(key, Variable | Parameter):
            return leaf_value(leaf_of(key), self._numbers(leaf_of(key)))
        value = self._evaluate(key)
        return value.item() if value.size == 1 else value

    def dual(self, constraint: str | Constraint) -> Array:
        """A constraint's multiplier, in its shape; if infeasible, its part of the certificate."""
        known = self._assembly.constraints
        name = constraint if isinstance(constraint, str) else constraint.name
        if name not in known:
            raise KeyError(f"no constraint {name!r}; there are: {', '.join(known)}")
        if not isinstance(constraint, str) and not same_model(constraint, known[name]):
            raise ModelError(f"constraint {name!r} belongs to another model")
        if self.y is None:
            raise ValueError(f"there are no duals: the status is {self.status}")
        part = self.y[self._assembly.rows[name]]
        return (
            smat(part) if known[name].kind == "lmi" else part.reshape(known[name].expression.shape)
        )

    def smallest_eigenvalues(self) -> dict[str, float]:
        """`Model.smallest_eigenvalues` at this solution."""
        return {
            name: smallest_eigenvalue(constraint, self._evaluate(constraint.expression))
            for name, constraint in self._assembly.constraints.items()
        }

    @property
    def conflicting_constraints(self) -> list[str]:
        """If infeasible, the names of the constraints that carry the certificate, largest first."""
        if self.status is not Status.INFEASIBLE or self.y is None:
            return []
        scaled = self.y / equilibrate(self.problem.operator, self.problem.c.size).rows
        groups = row_groups(self.problem)
        shares = {name: float(np.linalg.norm(scaled[rows])) for name, rows in groups.items()}
        floor = _NEGLIGIBLE_SHARE * max(shares.values())
        return sorted((name for name in shares if shares[name] > floor), key=lambda n: -shares[n])

    @property
    def _assembly(self) -> Assembly:
        return assembly_of(self.problem)

    def _evaluate(self, expression: Expression) -> Array:
        return evaluate(expression, lambda leaf: self._numbers(leaf)[leaf.span])

    def _numbers(self, leaf: Leaf) -> Array:
        known = self._assembly.leaves.get(leaf.name)
        if known is None or known.owner != leaf.owner:
            raise ModelError(f"{leaf.name!r} is not part of the problem that was solved")
        if leaf.is_parameter:
            return theta_of(self.problem)
        if self.x is None or self.status is Status.UNBOUNDED:
            raise ValueError(f"{leaf.name!r} has no value: the status is {self.status}")
        return self.x


def reported_objective(problem: ConicProblem, status: Status, x: Array | None) -> float:
    if status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return math.inf if (status is Status.INFEASIBLE) != problem.maximize else -math.inf
    return math.nan if status is Status.FAILED or x is None else problem.objective_at(x)
