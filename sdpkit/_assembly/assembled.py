"""A model's standard form at one value θ of its parameters."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from .._conic import ConicProblem, Operator, Origin, StackedOperator, smat, stacked
from .._modelling import (
    Constraint,
    Expression,
    Leaf,
    constant_of,
    expanded,
    holders_of,
    require_signs,
    terms_of,
    value_of,
)
from .._support import Array, Indices, ModelError, Sparse
from .assembler import Assembly, Placed
from .leaves import named_numbers, named_value


class AssembledProblem(ConicProblem):
    """With `is_again`, it is worth making the small form at once, and taking all data from that."""

    def __init__(
        self, assembly: Assembly, theta: Array, started: float, is_again: bool = False
    ) -> None:
        require_signs(assembly.sign_rules, theta)
        self._adopt(assembly, theta, 0.0)
        if is_again and assembly.small_form:
            vars(self)["_linear_map"], b, cost, self.offset = assembly.small_form.at(
                theta, self._numbers
            )
            b[assembly.given_margins[0]] += assembly.given_margins[1]
            vars(self)["_stated_b" if assembly.own_margin else "b"] = b
        else:
            cost, self.offset = self._objective()
            self._products  # noqa: B018  (a value that a product refuses is an error now)
        self.c = -cost if self.maximize else cost
        vars(self._origin)["assembly_time"] = time.perf_counter() - started

    def _adopt(self, assembly: Assembly, theta: Array, seconds: float) -> None:
        self._assembly, self._theta, strict = assembly, theta, assembly.strict_margins
        self.cones, self.maximize = assembly.cones, assembly.lowered.maximize
        self._built: Sparse | None = None
        self._origin = Origin(
            seconds, strict, assembly.row_groups, None, assembly.own_margin, assembly.equalities
        )

    def _objective(self) -> tuple[Array, float]:
        objective = expanded(self._assembly.lowered.objective, self._numbers)
        cost = np.zeros(self._assembly.unknowns)
        for own in (term.entries() for term in terms_of(objective)):
            np.add.at(cost, own.leaf.offset + own.numbers, own.values)
        return cost, constant_of(objective).item()

    def _constant_entries(self) -> tuple[Indices, Array]:
        if "b" in vars(self):
            return super()._constant_entries()
        assembly = self._assembly
        parts = [assembly.constant, assembly.given_margins]
        if assembly.constant_slope is not None:
            column = assembly.constant_slope.at(self._theta)
            parts.append((column.indices, column.data))
        if self._products:
            parts.append(assembly.laid_out(self._products))
        rows, values = map(np.concatenate, zip(*parts, strict=True))
        return rows, values

    @cached_property
    def _products(self) -> list[tuple[Constraint, Expression]]:
        known: dict[Leaf, Expression] = {}
        return [(c, expanded(part, self._numbers, known)) for c, part in self._assembly.deferred]

    @property
    def _extra(self) -> Placed:
        return [(c, list(terms_of(part))) for c, part in self._products]

    @cached_property
    def _linear_map(self) -> StackedOperator:
        small = self._assembly.small_form
        return small.at(self._theta, self._numbers)[0] if small else stacked(self.operator)

    @property
    def A(self) -> Sparse:
        return self._build_matrix(None)

    @property
    def nonzeros(self) -> int:
        return self._assembly.entry_count(self._extra) if self._built is None else self._built.nnz

    @cached_property
    def operator(self) -> Operator:
        if not self._assembly.structured:
            return Operator(self.A, self.cones)
        return self._assembly.operator(self._theta, self._extra)

    @property
    def parameters(self) -> dict[str, Array | float]:
        return {
            name: named_value(named, self._numbers)
            for name, named in self._assembly.named.items()
            if holders_of(named)[0].is_parameter
        }

    def with_parameters(
        self, values: Mapping[Any, Any] | None = None, /, **named: Any
    ) -> ConicProblem:
        started = time.perf_counter()
        theta = self._theta.copy()
        for key, value in {**(values or {}), **named}.items():
            name = getattr(key, "name", key)
            parameter = self._assembly.named.get(name)
            if parameter is None or not holders_of(parameter)[0].is_parameter:
                known = ", ".join(self.parameters) or "none"
                raise ModelError(f"there is no parameter {name!r}; the problem has: {known}")
            for leaf, numbers in named_numbers(parameter, value).items():
                theta[leaf.span] = numbers
        return AssembledProblem(self._assembly, theta, started, is_again=True)

    @property
    def _logarithm(self) -> tuple[float, float] | None:
        """The scale and the offset of an objective that is a log-determinant."""
        if (parts := self._assembly.lowered.logarithm) is None:
            return None
        scale, offset = (value_of(part, self._numbers).item() for part in parts)
        return scale, offset

    def _reported(self, cost: float) -> float:
        if self._logarithm is None:
            return super()._reported(cost)
        scale, offset = self._logarithm
        return offset + (scale and scale * (math.log(-cost) if cost < 0 else -math.inf))

    def _cost_for(self, objective: float) -> float:
        if self._logarithm is None:
            return super()._cost_for(objective)
        scale, offset = self._logarithm
        return -math.exp((objective - offset) / scale) if scale else 0.0

    def _numbers(self, parameter: Leaf) -> Array:
        return self._theta[parameter.span]

    def _build_matrix(self, memory_limit: float | None) -> Sparse:
        if self._built is None:
            self._built = self._assembly.matrix(self._theta, self._extra, memory_limit)
        return self._built


def packed(problem: ConicProblem) -> Any:
    """What another process needs to have the problem, if it has one of the same assembly."""
    if not isinstance(problem, AssembledProblem):
        return None
    return problem._theta, problem._origin.assembly_time, problem.c, problem.offset


def unpacked(numbers: Any, sibling: ConicProblem) -> ConicProblem:
    if not isinstance(sibling, AssembledProblem):
        return sibling
    problem = object.__new__(AssembledProblem)
    theta, seconds, problem.c, problem.offset = numbers
    problem._adopt(sibling._assembly, theta, seconds)
    return problem


def assembly_if_any(problem: ConicProblem) -> Assembly | None:
    return problem._assembly if isinstance(problem, AssembledProblem) else None


def assembly_of(problem: ConicProblem) -> Assembly:
    if not isinstance(problem, AssembledProblem):
        raise ValueError("this problem did not come from a model; use solution.x and .y")
    return problem._assembly


def objective_slope(problem: ConicProblem, x: Array) -> float:
    """That of the logarithm, where the objective is the mean t = −cᵀx of eigenvalues. Else 1."""
    logarithm = problem._logarithm if isinstance(problem, AssembledProblem) else None
    return 1.0 if logarithm is None else logarithm[0] / -float(problem.c @ x)


def theta_of(problem: ConicProblem) -> Array:
    """The values of all parameters, end to end."""
    return problem._theta if isinstance(problem, AssembledProblem) else np.zeros(0)


def multiplier_of(assembly: Assembly, name: str, y: Callable[[slice], Array]) -> Any:
    """A constraint's part of y, in its shape. Of a complex one, Z with Re tr(ZᴴE) its product."""
    stated = assembly.constraints[name]
    part = np.concatenate([np.zeros(0), *(y(assembly.rows[c]) for c in assembly.lowered.own[name])])
    (rows, cols), is_real = stated.expression.shape, isinstance(stated.expression, Expression)
    if stated.kind != "lmi":
        return (
            part.reshape(rows, cols)
            if is_real
            else np.tensordot([1, 1j], part.reshape(2, rows, cols), 1)
        )
    Y = smat(part)
    return (
        Y
        if is_real
        else Y[:rows, :rows] + Y[rows:, rows:] + 1j * (Y[rows:, :rows] - Y[:rows, rows:])
    )
