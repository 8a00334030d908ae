"""The assembler: from a model's expressions to conic standard form."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from .._conic import Cones, ConicProblem, Operator, Origin, svec, triangle_position
from .._modelling import (
    Constraint,
    EntryTerm,
    Expression,
    Leaf,
    ProductTerm,
    Term,
    constant_of,
    terms_of,
)
from .._support import (
    Array,
    Indices,
    ModelError,
    Sparse,
    asymmetric_entry,
    finite_array,
    largest,
    require_memory,
    shape_text,
)
from .coefficients import Coefficients, Triplets
from .merging import Merger

_ROW_ORDER = ("equality", "inequality", "lmi")
_STRICT_MARGIN = 1e-6
_BYTES_PER_ENTRY = 48


class Assembly:
    """What does not depend on parameter values, shared by all the problems of one `assemble`."""

    def __init__(
        self,
        leaves: dict[str, Leaf],
        constraints: list[Constraint],
        objective: Expression,
        maximize: bool,
    ) -> None:
        self.leaves, self.objective, self.maximize = leaves, objective, maximize
        self.constraints = {constraint.name: constraint for constraint in constraints}
        self.unknowns = sum(leaf.size for leaf in leaves.values() if not leaf.is_parameter)
        ordered = sorted(constraints, key=lambda constraint: _ROW_ORDER.index(constraint.kind))
        starts = accumulate((constraint.size for constraint in ordered), initial=0)
        self.rows = {c.name: slice(s, s + c.size) for c, s in zip(ordered, starts, strict=False)}
        self.lmis = [c for c in ordered if c.kind == "lmi" and c.size]
        zero, nonneg = (sum(c.size for c in ordered if c.kind == kind) for kind in _ROW_ORDER[:2])
        self.cones = Cones(zero, nonneg, psd=tuple(c.expression.shape[0] for c in self.lmis))
        self._needed = [(constraint, _needed_terms(constraint)) for constraint in constraints]
        self.strict_margins = {
            i: lmi.margin or 0.0 for i, lmi in enumerate(self.lmis) if lmi.strict
        }
        self.default_margins = self._default_margins()
        self.constant = self._constant()
        self.cost = np.zeros(self.unknowns)
        self.varying_cost = []
        for term in terms_of(objective):
            if term.multiplier or term.leaf.is_parameter:
                self.varying_cost.append(term.entries())
            else:
                own = term.entries()
                np.add.at(self.cost, own.leaf.offset + own.numbers, own.values)
        self.constant_slope = None
        if parts := list(self._triplets(lambda _, term: not _has_variable(term), sign=1.0)):
            self.constant_slope = Coefficients(parts, (self.cones.size, 1), self.cones.weights, 0)
        self.full: Coefficients | None = None

    def entry_count(self) -> int:
        """An upper estimate of the nonzeros of A."""
        return sum(t.entry_count() for _, terms in self._needed for t in terms if _has_variable(t))

    def matrix(self, theta: Array, memory_limit: float | None) -> Sparse:
        if self.full is None:
            needed = _BYTES_PER_ENTRY * self.entry_count()
            require_memory(needed, "the explicit constraint matrix", memory_limit)
            self.full = self._coefficients(lambda _, term: _has_variable(term))
        return self.full.at(theta)

    def operator(self, theta: Array) -> Operator:
        blocks, merger = [], Merger()
        for lmi in self.lmis:
            terms = [
                term.scaled(theta[_position(term)]) if term.multiplier else term
                for term in terms_of(lmi.expression)
                if isinstance(term, ProductTerm) and _is_structured(lmi, term)
            ]
            blocks.append(merger.merged(terms, lmi.expression.shape[0]))
        return Operator(self._unstructured.at(theta), self.cones, tuple(blocks))

    @cached_property
    def _unstructured(self) -> Coefficients:
        return self._coefficients(lambda c, t: _has_variable(t) and not _is_structured(c, t))

    def _coefficients(self, wanted: Callable[[Constraint, Term], bool]) -> Coefficients:
        # Each constraint reads b − Ax, so its terms enter A negated.
        parts = list(self._triplets(wanted, sign=-1.0))
        shape = (self.cones.size, self.unknowns)
        return Coefficients(parts, shape, self.cones.weights, self.cones.zero)

    def _triplets(
        self, wanted: Callable[[Constraint, Term], bool], sign: float
    ) -> Iterator[Triplets]:
        for constraint, terms in self._needed:
            is_lmi, width = constraint.kind == "lmi", constraint.expression.shape[1]
            chosen = [term.entries(lower=is_lmi) for term in terms if wanted(constraint, term)]
            if not chosen:
                continue
            # Entry (i, j) lies in row down·i + across[j] of the standard form.
            down, across = 1 if is_lmi else width, np.arange(width)
            if is_lmi:
                across = triangle_position(0 * across, across, width)
            across += self.rows[constraint.name].start
            for own in chosen:
                cols, thetas = _columns_and_thetas(own)
                rows = across[own.cols] + (own.rows if down == 1 else down * own.rows)
                yield Triplets(rows, cols, sign * own.values, thetas)

    def _constant(self) -> Array:
        b = np.empty(self.cones.size)
        for name, constraint in self.constraints.items():
            constant = constant_of(constraint.expression)
            b[self.rows[name]] = svec(constant) if constraint.kind == "lmi" else constant.ravel()
        return b - self._shifts(self.strict_margins) if self.strict_margins else b

    def _shifts(self, margins: Mapping[int, float]) -> Array:
        shifts, rows = np.zeros(self.cones.size), self.cones.psd_rows
        for block, margin in margins.items():
            shifts[rows[block]] = margin * svec(np.eye(self.cones.psd[block]))
        return shifts

    def _default_margins(self) -> Array | None:
        """What b is lowered by for the strict LMIs that were given no margin."""
        blocks = [block for block, margin in self.strict_margins.items() if not margin]
        if not blocks:
            return None
        scales = [largest(constant_of(c.expression)) for c in self.constraints.values()]
        scales += [lmi.margin or 0.0 for lmi in self.lmis]
        has_parameter_term = not all(_has_variable(t) for _, terms in self._needed for t in terms)
        if any(scales) or has_parameter_term or terms_of(self.objective):
            default = _STRICT_MARGIN * min([1.0, *filter(None, scales[: len(self.constraints)])])
        else:
            default = 1.0  # homogeneous, so any solution can be scaled up to any margin
        return self._shifts(dict.fromkeys(blocks, default))


class AssembledProblem(ConicProblem):
    """A model's standard form at one value θ of its parameters."""

    def __init__(self, assembly: Assembly, theta: Array, started: float) -> None:
        self._assembly, self._theta = assembly, theta
        self.cones, self.maximize = assembly.cones, assembly.maximize
        self.b = assembly.constant
        if assembly.constant_slope is not None:
            self.b = self.b + assembly.constant_slope.at(theta).toarray().ravel()
        stated = None
        if assembly.default_margins is not None:
            stated, self.b = self.b, self.b - assembly.default_margins
        cost, self.offset = assembly.cost.copy(), constant_of(assembly.objective).item()
        for own in assembly.varying_cost:
            cols, thetas = _columns_and_thetas(own)
            if own.multiplier:
                np.add.at(cost, cols, own.values * theta[thetas])
            else:
                self.offset += float(own.values @ theta[thetas])
        self.c = -cost if self.maximize else cost
        self._built: Sparse | None = None
        self._origin = Origin(
            time.perf_counter() - started, assembly.strict_margins, assembly.rows, closure=stated
        )

    @property
    def A(self) -> Sparse:
        return self._build_matrix(None)

    @property
    def nonzeros(self) -> int:
        return self._assembly.entry_count() if self._built is None else self._built.nnz

    @cached_property
    def operator(self) -> Operator:
        return self._assembly.operator(self._theta)

    @property
    def parameters(self) -> dict[str, Array | float]:
        leaves = self._assembly.leaves.values()
        return {leaf.name: leaf_value(leaf, self._theta) for leaf in leaves if leaf.is_parameter}

    def with_parameters(
        self, values: Mapping[Any, Any] | None = None, /, **named: Any
    ) -> ConicProblem:
        started = time.perf_counter()
        theta = self._theta.copy()
        for key, value in {**(values or {}), **named}.items():
            name = getattr(key, "name", key)
            leaf = self._assembly.leaves.get(name)
            if leaf is None or not leaf.is_parameter:
                known = ", ".join(self.parameters) or "none"
                raise ModelError(f"there is no parameter {name!r}; the problem has: {known}")
            theta[leaf.span] = leaf_numbers(leaf, value)
        return AssembledProblem(self._assembly, theta, started)

    def _build_matrix(self, memory_limit: float | None) -> Sparse:
        if self._built is None:
            self._built = self._assembly.matrix(self._theta, memory_limit)
        return self._built


def assembly_of(problem: ConicProblem) -> Assembly:
    if not isinstance(problem, AssembledProblem):
        raise ValueError("this problem did not come from a model; use solution.x and .y")
    return problem._assembly


def theta_of(problem: ConicProblem) -> Array:
    """The values of all parameters, end to end."""
    return problem._theta if isinstance(problem, AssembledProblem) else np.zeros(0)


def leaf_value(leaf: Leaf, numbers: Array) -> Array | float:
    """A variable's value at x, or a parameter's at θ."""
    matrix = leaf.matrix(numbers[leaf.span])
    return matrix.item() if leaf.kind == "scalar" else matrix


def leaf_numbers(leaf: Leaf, value: Any) -> Array:
    """The numbers that give `leaf` this value."""
    what, shape = f"the value of {leaf.name!r}", leaf.index.shape
    matrix = finite_array(value, what)
    if matrix.ndim < 2 and 1 in shape and matrix.size == leaf.index.size:
        matrix = matrix.reshape(shape)
    if matrix.shape != shape:
        raise ModelError(f"{what} must be {shape_text(shape)}, not {shape_text(matrix.shape)}")
    if leaf.is_symmetric and leaf.size < leaf.index.size and asymmetric_entry(matrix):
        hint = ", or the parameter declared with symmetric=False" * leaf.is_parameter
        raise ModelError(f"{what} must be symmetric{hint}")
    if leaf.kind not in ("symmetric", "matrix") and matrix[leaf.index < 0].any():
        raise ModelError(f"{what} must be zero outside its pattern")
    numbers = np.empty(leaf.size + 1)
    numbers[leaf.index] = matrix
    return numbers[:-1]


def _needed_terms(constraint: Constraint) -> list[Term]:
    """Every term but those wholly above an LMI's diagonal, which the lower triangle implies."""
    return [
        term
        for term in terms_of(constraint.expression)
        if constraint.kind != "lmi"
        or isinstance(term, EntryTerm)
        or term.row + len(term.left) > term.col
    ]


def _has_variable(term: Term) -> bool:
    return term.multiplier is not None or not term.leaf.is_parameter


def _is_structured(constraint: Constraint, term: Term) -> bool:
    return constraint.kind == "lmi" and isinstance(term, ProductTerm) and not term.leaf.is_parameter


def _position(term: Term) -> int:
    assert term.multiplier is not None
    leaf, number = term.multiplier
    return leaf.offset + number


def _columns_and_thetas(term: EntryTerm) -> tuple[Indices, Indices | None]:
    """Which unknown and which parameter each entry is multiplied by (column 0 for no unknown)."""
    own = term.leaf.offset + term.numbers
    if term.multiplier is None:
        return (np.zeros_like(own), own) if term.leaf.is_parameter else (own, None)
    other = np.full_like(own, _position(term))
    return (other, own) if term.leaf.is_parameter else (own, other)
