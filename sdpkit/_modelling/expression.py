"""Affine matrix expressions and their operators."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._support import Array, ModelError, all_finite, asymmetric_entry, shape_text
from .constants import constant_matrix, is_complex
from .operand import Operand
from .terms import EntryTerm, Leaf, Picked, Recipe, Term, is_finite, leaf_term


class Expression(Operand):
    """A real matrix in the variables of one model. Expressions are immutable.

    They support ``+``, ``-``, ``.T``, slices, ``@`` with a constant or a parameter on either side,
    and ``*`` and ``/`` where one side is a scalar. As in NumPy, a scalar that is added goes to
    every entry. ``>>``, ``<<``, ``>=``, ``<=`` and ``==`` give a `Relation`.
    """

    def __init__(
        self,
        constant: Array,
        terms: tuple[Term, ...] = (),
        mirrored: bool = False,
        partition: tuple[int, ...] = (),
    ) -> None:
        self._constant = constant
        self._terms = terms
        # True where the terms are symmetric by construction, which spares the numerical check.
        self._mirrored = mirrored or not terms or constant.shape == (1, 1)
        # The sizes of the block rows, so that an error can name a block.
        self._partition = partition

    @property
    def shape(self) -> tuple[int, int]:
        rows, cols = self._constant.shape
        return rows, cols

    @property
    def T(self) -> Expression:
        terms = tuple([term.transpose() for term in self._terms])
        return Expression(self._constant.T, terms, self._mirrored and _is_square(self))

    @property
    def H(self) -> Expression:
        return self.T

    @property
    def real(self) -> Expression:
        return self

    @property
    def imag(self) -> Expression:
        return Expression(np.zeros(self.shape))

    def conj(self) -> Expression:
        return self

    def __repr__(self) -> str:
        names = ", ".join(dict.fromkeys(leaf.name for leaf in self._leaves() if not leaf.recipe))
        return f"<{shape_text(self.shape)} expression in {names or 'no variables'}>"

    def __add__(self, other: Any) -> Any:
        if not isinstance(other, Expression) and _needs_complex(other):
            return self._as_complex() + other
        left, right = _broadcast(self, other)
        _require_one_model(left, right)
        return Expression(
            left._constant + right._constant,
            left._terms + right._terms,
            left._mirrored and right._mirrored,
            left._partition or right._partition,
        )

    __radd__ = __add__

    def __neg__(self) -> Expression:
        return self._scaled(-1.0)

    def __pos__(self) -> Expression:
        return self

    def __sub__(self, other: Any) -> Any:
        if not isinstance(other, Expression) and _needs_complex(other):
            return self._as_complex() - other
        left, right = _broadcast(self, other)
        return left + -right

    def __rsub__(self, other: Any) -> Any:
        return (-self).__add__(other)

    def __mul__(self, other: Any) -> Any:
        if type(other) in (int, float):
            return self._scaled(other)
        if _needs_complex(other):
            return self._as_complex() * other
        factor = as_expression(other, is_factor=True)
        if factor._terms and self._terms and (1, 1) in (self.shape, factor.shape):
            shape = factor.shape if self.shape == (1, 1) else self.shape
            return _times_parameter(self, factor, operator.mul, shape)
        varying, fixed = (self, factor) if self._terms else (factor, self)
        if fixed.shape == (1, 1):
            return varying._scaled(fixed._constant.item())
        if varying.shape == (1, 1):
            return varying._spread(fixed._constant)
        raise ModelError(
            f"* needs a scalar on one side, not {shape_text(self.shape)} and "
            f"{shape_text(factor.shape)}; use @ for a matrix product, or sdpkit.multiply"
        )

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Any:
        if _needs_complex(other):
            return self._as_complex() / other
        divisor = as_expression(other)
        if divisor._terms or divisor.shape != (1, 1) or divisor._constant.item() == 0:
            raise ModelError("an expression can only be divided by a nonzero number")
        return self._scaled(1.0 / divisor._constant.item())

    def __pow__(self, power: Any) -> Any:
        if power != 2 or self.shape != (1, 1):
            raise ModelError("only a scalar can be squared; see sdpkit.sum_squares and quad_form")
        return Operand._squared(self)

    def __matmul__(self, other: Any) -> Any:
        if _needs_complex(other):
            return self._as_complex() @ other
        return _product(self, as_expression(other, is_factor=True))

    def __rmatmul__(self, other: Any) -> Any:
        if _needs_complex(other):
            return self._as_complex().__rmatmul__(other)
        if sp.issparse(other) and all(isinstance(term, EntryTerm) for term in self._terms):
            _require_product_shapes(other.shape, self.shape)
            return self._premultiplied(other.astype(float))
        factor = as_expression(other, is_factor=True)
        return _product(factor.T if np.ndim(other) == 1 else factor, self)

    def __getitem__(self, key: Any) -> Expression:
        """Rows and columns by number, slice or list. The result is always a matrix."""
        if not isinstance(key, tuple):
            key = (slice(None), key) if self.shape[0] == 1 else (key, slice(None))
        if len(key) != 2:
            raise IndexError(f"an expression has two axes, but {len(key)} were indexed")
        height, width = self._constant.shape
        rows, cols = _picked(key[0], height), _picked(key[1], width)
        terms = self._terms if len(rows) and len(cols) else ()
        terms = tuple([t.take_rows(rows).transpose().take_rows(cols).transpose() for t in terms])
        if isinstance(rows, range) and isinstance(cols, range):
            constant = self._constant[rows.start : rows.stop, cols.start : cols.stop]
            return Expression(constant, terms, self._mirrored and height == width and rows == cols)
        if all(isinstance(part, list | np.ndarray) and np.ndim(part) == 1 for part in key):
            raise IndexError("two index lists are ambiguous; write X[np.ix_(rows, cols)]")
        return Expression(
            self._constant[np.ix_(np.asarray(rows, int), np.asarray(cols, int))], terms
        )

    def _as_complex(self) -> Any:
        return Operand._complex(self, self.imag)

    def _leaves(self) -> Iterator[Leaf]:
        """Every leaf, and those within each recipe."""
        for term in self._terms:
            for leaf in (term.leaf, term.multiplier[0]) if term.multiplier else (term.leaf,):
                yield leaf
                for argument in leaf.recipe.arguments if leaf.recipe else ():
                    yield from argument._leaves()

    def _evaluate(self, numbers_of: Callable[[Leaf], Array]) -> Array:
        numbers = numbers_with_recipes(numbers_of)
        total = self._constant.copy()
        for term in self._terms:
            if term.multiplier:
                leaf, number = term.multiplier
                term = term.scaled(numbers(leaf)[number])
            term.add_value(total, numbers(term.leaf))
        return total

    def _scaled(self, factor: float) -> Expression:
        terms = tuple([term.scaled(factor) for term in self._terms])
        # 0·inf would warn here; NaN is reported later, with the constraint's name.
        constant = self._constant * (factor if math.isfinite(factor) else math.nan)
        return Expression(constant, terms, self._mirrored, self._partition)

    def _premultiplied(self, matrix: Any) -> Expression:
        terms = tuple([term.premultiplied(matrix) for term in self._terms])
        if np.count_nonzero(self._constant):
            with np.errstate(invalid="ignore"):
                return Expression(matrix @ self._constant, terms)
        return Expression(np.zeros((matrix.shape[0], self.shape[1])), terms)

    def _spread(self, matrix: Array) -> Expression:
        """This 1×1 expression times a constant matrix."""
        rows, cols = matrix.nonzero()
        values = matrix[rows, cols]
        terms = []
        for term in self._terms:
            leaf, _, _, numbers, weights, multiplier = term.entries()
            down, across = rows, cols
            if numbers.size != 1:
                down, across = np.tile(rows, numbers.size), np.tile(cols, numbers.size)
            products = (weights[:, None] * values).ravel()
            numbers = numbers.repeat(rows.size)
            terms.append(EntryTerm(leaf, down, across, numbers, products, multiplier))
        offset = self._constant.item()
        constant = offset * matrix if offset else np.zeros(matrix.shape)
        is_symmetric = len(matrix) == matrix.shape[1] and not asymmetric_entry(matrix)
        return Expression(constant, tuple(terms), is_symmetric)


class _Named(Expression):
    def __init__(self, leaf: Leaf) -> None:
        terms = (leaf_term(leaf),) if leaf.size else ()
        super().__init__(np.zeros(leaf.index.shape), terms, leaf.is_symmetric)
        self._leaf = leaf

    @property
    def name(self) -> str:
        return self._leaf.name

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}: {shape_text(self.shape)} {self._leaf.kind}>"


class Variable(_Named):
    """An unknown, made by one of the methods of `Model`."""


class Parameter(_Named):
    """A named constant that can change after assembly, made by `Model.parameter`."""


def numbers_with_recipes(numbers_of: Callable[[Leaf], Array]) -> Callable[[Leaf], Array]:
    """`numbers_of`, extended to the leaves that are functions of others."""

    def numbers(leaf: Leaf) -> Array:
        if leaf.recipe is None:
            return numbers_of(leaf)
        values = (Expression(part._evaluate(numbers_of)) for part in leaf.recipe.arguments)
        return as_expression(leaf.recipe.function(*values))._constant.ravel()

    return numbers


def as_expression(value: Any, is_factor: bool = False) -> Expression:
    """`value` as a real expression. A number becomes 1×1, and a vector a column."""
    if isinstance(value, Expression):
        return value
    if isinstance(value, Operand):
        raise ModelError(f"{value!r} is complex where a real expression is needed; take its .real")
    return Expression(constant_matrix(value, is_factor))


def from_recipe(name: str, recipe: Recipe, shape: tuple[int, int]) -> Expression:
    """The expression that stands for a function of others, at least one of which has terms."""
    _require_one_model(*recipe.arguments)
    leaves = [leaf for argument in recipe.arguments for leaf in argument._leaves()]
    is_parameter = recipe.epigraph is None and all(leaf.is_parameter for leaf in leaves)
    index = np.arange(shape[0] * shape[1]).reshape(shape)
    leaf = Leaf(name, leaves[0].owner, "matrix", index, index.size, -1, is_parameter, recipe)
    return Expression(np.zeros(shape), (leaf_term(leaf),) if index.size else ())


def deferred_product(
    function: Callable[[Expression, Expression], Expression],
    left: Expression,
    right: Expression,
    shape: tuple[int, int],
) -> Expression:
    """A bilinear function with only parameters on one side, expanded once they have values."""
    _require_one_model(left, right)
    if all(any(not leaf.is_parameter for leaf in side._leaves()) for side in (left, right)):
        raise ModelError(
            f"the product of {left!r} and {right!r} is not affine: both hold variables"
        )
    for term in left._terms + right._terms:
        if term.leaf.recipe and term.leaf.recipe.epigraph:
            raise ModelError(
                f"{term.leaf.name} can be multiplied by a scalar parameter, and no other"
            )
    return from_recipe("product", Recipe(function, (left, right)), shape)


def _needs_complex(other: Any) -> bool:
    if type(other) is np.ndarray:
        return bool(other.dtype.kind == "c")
    return not isinstance(other, Expression) and (isinstance(other, Operand) or is_complex(other))


def _require_one_model(*expressions: Expression) -> None:
    leaves = [expression._terms[0].leaf for expression in expressions if expression._terms]
    for leaf in leaves[1:]:
        if leaf.owner != leaves[0].owner:
            raise ModelError(
                f"{leaves[0].name!r} and {leaf.name!r} belong to different models, "
                "and cannot be in one expression"
            )


def _is_square(expression: Expression) -> bool:
    return expression.shape[0] == expression.shape[1]


def _picked(key: Any, length: int) -> Picked:
    if isinstance(key, slice) and key.step is None:
        return range(length)[key]
    if isinstance(key, int):
        start = range(length)[key]
        return range(start, start + 1)
    return np.ravel(np.arange(length)[key])


def _broadcast(left: Expression, other: Any) -> tuple[Expression, Expression]:
    right = as_expression(other)
    if left.shape == right.shape:
        return left, right
    if right.shape == (1, 1):
        return left, right._spread(np.ones(left.shape))
    if not isinstance(other, Expression) and np.ndim(other) == 1 and right.T.shape == left.shape:
        return left, right.T
    if left.shape == (1, 1):
        return left._spread(np.ones(right.shape)), right
    raise ModelError(f"cannot add shapes {shape_text(left.shape)} and {shape_text(right.shape)}")


def _require_product_shapes(left: tuple[int, ...], right: tuple[int, ...]) -> None:
    if left[-1] != right[0]:
        raise ModelError(f"cannot multiply shapes {shape_text(left)} and {shape_text(right)}")


def _product(left: Expression, right: Expression) -> Expression:
    _require_product_shapes(left.shape, right.shape)
    if not left._terms:
        return right._premultiplied(left._constant)
    if not right._terms:
        return left.T._premultiplied(right._constant.T).T
    return _times_parameter(left, right, operator.matmul, (left.shape[0], right.shape[1]))


def _times_parameter(
    left: Expression,
    right: Expression,
    function: Callable[[Expression, Expression], Expression],
    shape: tuple[int, int],
) -> Expression:
    """With variables on one side, parameters on the other, and one side 1×1, A is affine in θ."""
    _require_one_model(left, right)
    kinds = [{term.leaf.is_parameter for term in side._terms} for side in (left, right)]
    is_plain = not any(
        term.multiplier or (term.leaf.recipe and not term.leaf.recipe.epigraph)
        for term in left._terms + right._terms
    )
    # A convex function stays the term's own leaf, where its sign can be checked.
    scalars = [
        side
        for side in (left, right)
        if side.shape == (1, 1) and not any(term.leaf.recipe for term in side._terms)
    ]
    if kinds[0] & kinds[1] or not scalars or not is_plain:
        return deferred_product(function, left, right, shape)
    scalar = min(scalars, key=lambda side: sum(term.entry_count() for term in side._terms))
    matrix = right if scalar is left else left
    terms = [
        term.scaled(value)._replace(multiplier=(own.leaf, int(number)))
        for own in (term.entries() for term in scalar._terms)
        for number, value in zip(own.numbers, own.values, strict=True)
        for term in matrix._terms
    ]
    if offset := scalar._constant.item():
        terms += matrix._scaled(offset)._terms
    bilinear = Expression(np.zeros(matrix.shape), tuple(terms), matrix._mirrored)
    product: Expression = bilinear + scalar._spread(matrix._constant)
    return product


# What later stages may see of an expression.


def constant_of(expression: Expression) -> Array:
    return expression._constant


def terms_of(expression: Expression) -> tuple[Term, ...]:
    return expression._terms


def partition_of(expression: Expression) -> tuple[int, ...]:
    return expression._partition


def leaves_of(expression: Expression) -> Iterator[Leaf]:
    return expression._leaves()


def leaf_of(named: Variable | Parameter) -> Leaf:
    return named._leaf


def evaluate(expression: Expression, numbers_of: Callable[[Leaf], Array]) -> Array:
    return expression._evaluate(numbers_of)


def is_finite_throughout(expression: Expression) -> bool:
    terms = expression._terms
    inner = [part for term in terms if term.leaf.recipe for part in term.leaf.recipe.arguments]
    own = all_finite(expression._constant) and all(map(is_finite, terms))
    return own and all(map(is_finite_throughout, inner))
