"""The model: variables, parameters, constraints and an objective."""

from __future__ import annotations

import time
import uuid
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from .._conic import ConicProblem, square_positions
from .._modelling import (
    Constraint,
    Expression,
    Leaf,
    Parameter,
    Variable,
    as_expression,
    constant_of,
    evaluate,
    is_finite,
    leaf_of,
    leaves_of,
    partition_of,
    require_symmetric,
    smallest_eigenvalue,
    terms_of,
)
from .._support import (
    Array,
    Indices,
    ModelError,
    all_finite,
    asymmetric_entry,
    finite_array,
    positive_number,
    require_memory,
    shape_text,
    whole_number,
)
from .assembler import AssembledProblem, Assembly, leaf_numbers

_ALWAYS_FITS = 10**6
_BYTES_PER_ENTRY = 64


class Model:
    """A semidefinite program in matrix variables. ``print(model)`` lists its blocks and sizes."""

    def __init__(self) -> None:
        self._id = uuid.uuid4().hex
        self._variables: dict[str, Variable] = {}
        self._parameters: dict[str, Parameter] = {}
        self._constraints: dict[str, Constraint] = {}
        self._unknowns = 0
        self._theta: Array = np.zeros(0)
        self._objective = as_expression(0.0)
        self._maximize = False

    @property
    def variables(self) -> dict[str, Variable]:
        return dict(self._variables)

    @property
    def parameters(self) -> dict[str, Parameter]:
        return dict(self._parameters)

    @property
    def constraints(self) -> dict[str, Constraint]:
        return dict(self._constraints)

    def scalar(self, name: str) -> Variable:
        """A real number."""
        return self._variable(name, "scalar", _full_index(1, 1))

    def symmetric(self, name: str, n: int) -> Variable:
        """A symmetric n×n matrix."""
        return self._variable(name, "symmetric", square_positions(_checked_shape(name, n, n)[0]))

    def matrix(self, name: str, rows: int, cols: int) -> Variable:
        """A full matrix."""
        index = _full_index(*_checked_shape(name, rows, cols))
        return self._variable(name, "matrix", index)

    def diagonal(self, name: str, n: int) -> Variable:
        """A diagonal n×n matrix."""
        return self._variable(
            name, "diagonal", np.diag(np.arange(_checked_shape(name, n, n)[0]) + 1) - 1
        )

    def block_diagonal(self, name: str, sizes: Sequence[int]) -> Variable:
        """A matrix with symmetric blocks of these sizes along its diagonal."""
        order = sum(whole_number(n, "each size") for n in sizes)
        _checked_shape(name, order, order)
        block = np.repeat(np.arange(len(sizes)), sizes)
        return self._variable(name, "block-diagonal", _pattern_index(block[:, None] == block, True))

    def patterned(self, name: str, pattern: Any, *, symmetric: bool = False) -> Variable:
        """A matrix that is free where `pattern` is nonzero, and zero elsewhere."""
        free = finite_array(pattern, "pattern") != 0
        if free.ndim != 2 or (symmetric and not np.array_equal(free, free.T)):
            raise ModelError(f"the pattern of {name!r} must be a {'symmetric ' * symmetric}matrix")
        return self._variable(name, "patterned", _pattern_index(free, symmetric))

    def parameter(self, name: str, value: Any, *, symmetric: bool | None = None) -> Parameter:
        """A constant that `ConicProblem.with_parameters` can change without assembling again.

        It may be a constant term or multiply a scalar variable; a scalar parameter may multiply
        any variable. Unless `symmetric` says otherwise, it stays symmetric if `value` is.
        """
        self._require_new_name(name)
        array = constant_of(as_expression(finite_array(value, f"parameter {name!r}")))
        rows, cols = array.shape
        if symmetric is None:
            symmetric = rows == cols and asymmetric_entry(array) is None
        index = square_positions(rows) if symmetric else _full_index(rows, cols)
        kind = "scalar" if np.ndim(value) == 0 else "symmetric" if symmetric else "matrix"
        leaf = Leaf(name, self._id, kind, index, _count(index), self._theta.size, True)
        self._theta = np.append(self._theta, leaf_numbers(leaf, array))
        self._parameters[name] = Parameter(leaf)
        return self._parameters[name]

    def add_lmi(
        self,
        expression: Any,
        *,
        strict: bool = False,
        name: str | None = None,
        margin: float | None = None,
    ) -> Constraint:
        """Require a symmetric `expression` to be positive semidefinite, or definite if `strict`.

        A strict LMI is solved as `expression` ⪰ margin·I. The default margin is 1e-6, less where
        the model's constants are small, and 1 where it has neither constants nor an objective.
        """
        name = self._constraint_name(name, "lmi")
        lmi = self._own(expression, f"constraint {name!r}")
        if lmi.shape[0] != lmi.shape[1]:
            raise ModelError(f"LMI {name!r} must be square, not {shape_text(lmi.shape)}")
        require_symmetric(lmi, name)
        if margin is not None:
            margin = positive_number(finite_array(margin, "margin").item(), "margin")
        strict = strict or margin is not None
        self._constraints[name] = Constraint(name, "lmi", lmi, strict, margin, self._id)
        return self._constraints[name]

    def add_equality(self, lhs: Any, rhs: Any = 0.0, *, name: str | None = None) -> Constraint:
        """Require `lhs` = `rhs`, by element."""
        difference = lhs - rhs if isinstance(lhs, Expression) else -(as_expression(rhs) - lhs)
        return self._add_linear("equality", difference, name)

    def add_inequality(self, expression: Any, *, name: str | None = None) -> Constraint:
        """Require `expression` ≥ 0, by element."""
        return self._add_linear("inequality", expression, name)

    def minimize(self, objective: Any) -> None:
        """Set the objective. Without one, the model asks for any feasible point."""
        self._set_objective(objective, maximize=False)

    def maximize(self, objective: Any) -> None:
        self._set_objective(objective, maximize=True)

    def assemble(self) -> ConicProblem:
        """The model in conic standard form. Later changes to the model do not reach it."""
        started = time.perf_counter()
        assembly = Assembly(
            {name: leaf_of(named) for name, named in (self._variables | self._parameters).items()},
            list(self._constraints.values()),
            self._objective,
            self._maximize,
        )
        return AssembledProblem(assembly, self._theta, started)

    def smallest_eigenvalues(self, point: Mapping[Any, Any]) -> dict[str, float]:
        """Each constraint's smallest eigenvalue where the variables have the values in `point`.

        Keys are variables, parameters or their names. An inequality gives its smallest entry, and
        an equality minus its largest residual, so a constraint holds where its number is ≥ 0.
        """
        given = {getattr(key, "name", key): value for key, value in point.items()}
        if unknown := given.keys() - self._variables.keys() - self._parameters.keys():
            raise ModelError(f"the model has no variable or parameter {unknown.pop()!r}")

        def numbers_of(leaf: Leaf) -> Array:
            if leaf.name in given:
                return leaf_numbers(leaf, given[leaf.name])
            if leaf.is_parameter:
                return self._theta[leaf.span]
            raise ModelError(f"the point gives no value for {leaf.name!r}")

        return {
            name: smallest_eigenvalue(constraint, evaluate(constraint.expression, numbers_of))
            for name, constraint in self._constraints.items()
        }

    def summary(self) -> str:
        """The variables, parameters and constraints with their sizes, one on a line."""
        sense = "maximise" if self._maximize else "minimise"
        goal = f"{sense} {self._objective!r}" if terms_of(self._objective) else "feasibility"
        lines = [f"Model: {self._unknowns} unknowns, {len(self._constraints)} constraints, {goal}"]
        for name, named in (self._variables | self._parameters).items():
            leaf = leaf_of(named)
            role = "parameter" if leaf.is_parameter else f"variable, {leaf.size} unknowns"
            lines.append(f"  {name}: {shape_text(named.shape)} {leaf.kind} {role}")
        for name, constraint in self._constraints.items():
            expression = constraint.expression
            kind = "strict " * constraint.strict + constraint.kind.replace("lmi", "LMI")
            sizes = ", ".join(map(str, partition_of(expression)))
            layout = f", blocks {sizes}" if len(partition_of(expression)) > 1 else ""
            lines.append(f"  {name}: {shape_text(expression.shape)} {kind}{layout}")
        return "\n".join(lines)

    __str__ = summary

    def _require_new_name(self, name: str) -> None:
        if not isinstance(name, str) or not name:
            raise ModelError(f"a name must be a non-empty string, not {name!r}")
        if name in self._variables or name in self._parameters:
            raise ModelError(f"the model already has a variable or parameter named {name!r}")

    def _variable(self, name: str, kind: str, index: Indices) -> Variable:
        self._require_new_name(name)
        leaf = Leaf(name, self._id, kind, index, _count(index), self._unknowns)
        self._unknowns += leaf.size
        self._variables[name] = Variable(leaf)
        return self._variables[name]

    def _constraint_name(self, name: str | None, kind: str) -> str:
        if name in self._constraints:
            raise ModelError(f"the model already has a constraint named {name!r}")
        number = len(self._constraints) + 1
        while f"{kind} {number}" in self._constraints:
            number += 1
        return name or f"{kind} {number}"

    def _own(self, value: Any, what: str) -> Expression:
        expression = as_expression(value)
        for leaf in leaves_of(expression):
            if leaf.owner != self._id:
                raise ModelError(f"{what} uses {leaf.name!r}, which belongs to another model")
        if not (all_finite(constant_of(expression)) and all(map(is_finite, terms_of(expression)))):
            raise ModelError(f"{what} contains NaN or inf")
        return expression

    def _add_linear(
        self, kind: Literal["equality", "inequality"], value: Any, name: str | None
    ) -> Constraint:
        name = self._constraint_name(name, kind)
        expression = self._own(value, f"constraint {name!r}")
        self._constraints[name] = Constraint(name, kind, expression, _owner=self._id)
        return self._constraints[name]

    def _set_objective(self, value: Any, maximize: bool) -> None:
        objective = self._own(value, "the objective")
        if objective.shape != (1, 1):
            raise ModelError(
                f"the objective must be a scalar, not {shape_text(objective.shape)}; "
                "use sdpkit.trace or sdpkit.inner"
            )
        self._objective, self._maximize = objective, maximize


def _checked_shape(name: str, rows: int, cols: int) -> tuple[int, int]:
    shape = whole_number(rows, f"the size of {name!r}"), whole_number(cols, f"the size of {name!r}")
    if shape[0] * shape[1] > _ALWAYS_FITS:
        require_memory(_BYTES_PER_ENTRY * shape[0] * shape[1], f"the variable {name!r}")
    return shape


def _count(index: Indices) -> int:
    return int(index.max(initial=-1)) + 1


def _full_index(rows: int, cols: int) -> Indices:
    return np.arange(rows * cols).reshape(rows, cols)


def _pattern_index(free: Any, symmetric: bool) -> Indices:
    numbered = np.triu(free) if symmetric else free
    index = np.where(numbered, np.cumsum(numbered).reshape(free.shape) - 1, -1)
    return np.maximum(index, index.T) if symmetric else index
