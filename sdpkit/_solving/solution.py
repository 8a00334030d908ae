"""A checked solution."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._assembly import (
    Assembly,
    assembly_of,
    gradient_in_theta,
    multiplier_of,
    named_gradient,
    named_value,
    theta_of,
)
from .._conic import (
    ConicProblem,
    layout_of,
    natural_units,
    reported,
    row_groups,
)
from .._modelling import (
    ComplexExpression,
    ComplexNamed,
    Constraint,
    Expression,
    Leaf,
    Parameter,
    Variable,
    as_operand,
    holders_of,
    same_model,
    smallest_eigenvalue,
    value_of,
)
from .._presolve import Decomposition
from .._support import Array, ModelError, single_blas_thread
from .._verifying import DimacsErrors, Status, dimacs_errors
from ..backend import Claim
from .attempts import Attempt
from .ledger import Ledger
from .proof import Pair, Proof, Prover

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
        Where a sparse LMI was decomposed, y is completed on first use.
    dimacs, error
        The six DIMACS errors of a point, and the worst of all the measures behind the verdict.
    backend, claim, stop_reason
        Who gave the answer, what it claimed, and why it stopped.
    notes
        What presolve dropped, and each retry or fallback.
    details
        What the backend measured. For `native`, the iterations by form of the Newton system.
    bounds
        The interval in which the optimum lies. It is (−inf, inf) if failed.
    reductions
        The proof that presolve could remove rows: vectors like y, each with Aᵀy = 0 and bᵀy = 0.
        y itself need be in the cone only on the rows that are left.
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
    bounds: tuple[float, float] = (-math.inf, math.inf)
    reductions: tuple[Array, ...] = field(default=(), repr=False)

    def __getitem__(self, key: str | Expression | ComplexExpression) -> Any:
        """A number for a scalar variable or a 1×1 expression, and a matrix otherwise."""
        if isinstance(key, str):
            if key not in self._assembly.named:
                raise KeyError(f"no variable {key!r}; there are: {', '.join(self._assembly.named)}")
            key = self._assembly.named[key]
        if isinstance(key, Variable | Parameter | ComplexNamed):
            return named_value(key, self._numbers)
        value = value_of(as_operand(key), self._numbers)
        return value.item() if value.size == 1 else value

    # Python would otherwise iterate by asking for the constants 0, 1, 2 and so on, without end.
    __iter__ = None

    def __contains__(self, name: object) -> bool:
        return name in self._assembly.named

    def dual(self, constraint: str | Constraint) -> Any:
        """A constraint's multiplier, in its shape; if infeasible, its part of the certificate."""
        known = self._assembly.constraints
        name = constraint if isinstance(constraint, str) else constraint.name
        if name not in known:
            raise KeyError(f"no constraint {name!r}; there are: {', '.join(known)}")
        if not isinstance(constraint, str) and not same_model(constraint, known[name]):
            raise ModelError(f"constraint {name!r} belongs to another model")
        return multiplier_of(self._assembly, name, self._multipliers)

    def gradient(self, parameter: str | Parameter | ComplexExpression) -> Any:
        """The derivative G of the optimal value: a change dA changes it by Re trace(GᴴdA).

        G has the parameter's shape, and is symmetric or Hermitian if that is. At a kink, where the
        solution or the dual is not unique, it is the slope of the Lagrangian at the returned pair.
        """
        name = getattr(parameter, "name", parameter)
        named = self._assembly.named.get(name) if isinstance(name, str) else None
        if named is None or not holders_of(named)[0].is_parameter:
            known = ", ".join(self.problem.parameters) or "none"
            raise ModelError(f"there is no parameter {name!r}; the problem has: {known}")
        if isinstance(parameter, Parameter | ComplexNamed):
            self._numbers(holders_of(parameter)[0])  # refuses one of another model
        return named_gradient(named, self._gradient)

    @cached_property
    def _gradient(self) -> Array:
        if self.status not in (Status.OPTIMAL, Status.INACCURATE) or self.x is None:
            raise ValueError(f"there is no optimum to differentiate: the status is {self.status}")
        if self.reductions and self.dimacs and self.dimacs.dual_cone > 1e-6:
            raise ValueError(
                "the optimum has no gradient: the feasible set has no interior, and no dual "
                "solution was found"
            )
        with single_blas_thread():
            return gradient_in_theta(self.problem, self.x, self._dual_rows)

    def smallest_eigenvalues(self) -> dict[str, float]:
        """`Model.smallest_eigenvalues` at this solution."""
        return {
            name: smallest_eigenvalue(constraint, value_of(constraint.expression, self._numbers))
            for name, constraint in self._assembly.constraints.items()
        }

    def prove(self, *, time_limit: float | None = None) -> Proof:
        """Prove feasibility and bounds, or infeasibility, with every rounding error allowed for.

        The proof is for `problem.c`, `.A` and `.b` as they are stored. It may solve once more, on
        the default backend and for up to `time_limit` seconds.
        """
        from .solver import solve  # which imports this module

        def solve_again(problem: ConicProblem, tolerance: float) -> Pair:
            found = solve(problem, tolerance=tolerance, time_limit=time_limit, retry=False)
            return (found.x, found.y) if found.status is not Status.INFEASIBLE else (None, None)

        with single_blas_thread(), np.errstate(all="ignore"):
            return Prover(self.problem, self.x, self.y, solve_again).proof(self.status)

    @property
    def conflicting_constraints(self) -> list[str]:
        """If infeasible, the names of the constraints that carry the certificate, largest first."""
        if self.status is not Status.INFEASIBLE or self.y is None:
            return []
        layout = layout_of(self.problem.cones)
        scaled = self.y / layout.compress(layout.outer(natural_units(self.problem).nodes))
        shares: dict[str, float] = defaultdict(float)
        for name, rows in row_groups(self.problem):
            shares[name] += float(np.linalg.norm(scaled[rows]))
        floor = _NEGLIGIBLE_SHARE * max(shares.values())
        return sorted((name for name in shares if shares[name] > floor), key=lambda n: -shares[n])

    @property
    def _assembly(self) -> Assembly:
        return assembly_of(self.problem)

    def _multipliers(self, rows: slice) -> Array:
        """These rows of y, for the objective as the user stated it."""
        scale = self._assembly.lowered.log_scale
        if scale and self.x is not None:
            return self._dual_rows(rows) * abs(scale / (self.problem.c @ self.x))
        return self._dual_rows(rows)

    def _dual_rows(self, rows: slice) -> Array:
        if "y" not in vars(self):
            split, y, _ = vars(self)["_parts"]
            with single_blas_thread():
                return np.asarray(split.dual(y, rows))
        if self.y is None:
            raise ValueError(f"there are no duals: the status is {self.status}")
        return self.y[rows]

    def _numbers(self, leaf: Leaf) -> Array:
        known = self._assembly.named.get(leaf.name)
        if known is None or holders_of(known)[0].owner != leaf.owner:
            raise ModelError(f"{leaf.name!r} is not part of the problem that was solved")
        if leaf.is_parameter:
            return theta_of(self.problem)[leaf.span]
        if self.x is None or self.status is Status.UNBOUNDED:
            raise ValueError(f"{leaf.name!r} has no value: the status is {self.status}")
        return self.x[leaf.span]


def solution_of(
    problem: ConicProblem,
    best: Attempt,
    reductions: tuple[Array, ...],
    split: Decomposition | None,
    ledger: Ledger,
) -> Solution:
    """With `split`, `best` and `reductions` are for the decomposed problem."""
    verdict, raw, x, y = best.verdict, best.raw, best.verdict.x, best.verdict.y
    x = x[: problem.c.size] if split and x is not None else x
    low, high = sorted(reported(problem, bound) for bound in verdict.bounds)
    objective = math.nan if verdict.status is Status.FAILED else low
    if verdict.status in (Status.OPTIMAL, Status.INACCURATE) and x is not None:
        objective = problem.objective_at(x)
    remark = verdict.remark
    if verdict.status is Status.FAILED and raw.claim in (Claim.INFEASIBLE, Claim.UNBOUNDED):
        remark = (
            f"the backend's certificate that the problem is {raw.claim} does not hold by "
            "component; at most it shows that any solution would be very large"
        )
    solution = Solution(
        status=verdict.status,
        objective=objective,
        x=x,
        y=y,
        dimacs=None,
        error=verdict.error,
        iterations=ledger.iterations,
        timings=Timings(**ledger.seconds),
        backend=best.backend,
        claim=raw.claim,
        stop_reason=raw.stop_reason,
        notes=tuple(filter(None, [*ledger.notes, remark])),
        details=dict(raw.details),
        problem=problem,
        bounds=(low, high),
        reductions=reductions,
    )
    fields = vars(solution)
    del fields["dimacs"]
    if split and y is not None:
        fields["_parts"] = split, fields.pop("y"), fields.pop("reductions")
    return solution


def refusal(problem: ConicProblem, backend: str, reason: str) -> Solution:
    """For a case that could not be solved at all."""
    return Solution(
        *(Status.FAILED, math.nan, None, None, None, math.inf, 0, Timings()),
        *(backend, Claim.UNKNOWN, reason, (reason,), {}, problem),
    )


def _dimacs(solution: Solution) -> DimacsErrors | None:
    if solution.x is None or solution.y is None:
        return None
    with single_blas_thread(), np.errstate(all="ignore"):
        return dimacs_errors(solution.problem, solution.x, solution.y)


def _work_out_on_demand(name: str, function: Callable[[Solution], Any]) -> None:
    """For a field that `solution_of` leaves out, since few read it."""
    setattr(Solution, name, lazy := cached_property(function))
    lazy.__set_name__(Solution, name)


def _reductions(solution: Solution) -> tuple[Array, ...]:
    split, _, proofs = vars(solution)["_parts"]
    return tuple(split.dual(proof, slice(0, split.whole.size), fills=False) for proof in proofs)


_work_out_on_demand("dimacs", _dimacs)
_work_out_on_demand("y", lambda solution: solution._dual_rows(slice(0, solution.problem.shape[0])))
_work_out_on_demand("reductions", _reductions)
