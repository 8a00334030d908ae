"""An expression entry by entry, as a polynomial in the parameters that is affine in the unknowns.

In this form, new values of the parameters cost one product and one sum for each monomial.
"""

from __future__ import annotations

import operator
from typing import NamedTuple

import numpy as np

from .._support import Array, Indices, ranges
from .expression import Expression
from .functions import _inner, kron, multiply
from .terms import Leaf, Term, inner_first

# In `unknowns`, it marks a monomial that has none. In `factors`, it stands for the number 1.
NONE = -1


class TooManyMonomials(Exception):
    pass


class Monomials(NamedTuple):
    """Entry (rows[k], cols[k]) gains values[k]·x[unknowns[k]] times each θ[factors[k, :]]."""

    rows: Indices
    cols: Indices
    unknowns: Indices
    factors: Indices
    values: Array


class Expander:
    """It raises `TooManyMonomials` once it has made more than `budget`.

    A function of parameters alone is not expanded. It is listed in `derived`, with the place where
    its entries follow the model's own `parameters` numbers in θ.
    """

    def __init__(self, parameters: int, budget: int) -> None:
        self._next, self._budget = parameters, budget
        self.derived: dict[Leaf, int] = {}
        self._products: dict[Leaf, Monomials] = {}

    def expand(self, expression: Expression, lower: bool = False) -> Monomials:
        """With `lower`, only what lies on or below the diagonal."""
        constant = np.tril(expression._constant) if lower else expression._constant
        rows, cols = constant.nonzero()
        parts = [
            Monomials(rows, cols, np.full(rows.size, NONE), _no_factors(rows), constant[rows, cols])
        ]
        parts += [self._of_term(term, lower) for term in expression._terms]
        return joined(parts)

    def _of_term(self, term: Term, lower: bool) -> Monomials:
        self._spend(term.entry_count())
        leaf, rows, cols, numbers, values, multiplier = term.entries(lower)
        if leaf.is_parameter:
            found = Monomials(
                rows, cols, np.full(rows.size, NONE), (self._place(leaf) + numbers)[:, None], values
            )
        elif leaf.recipe is None:
            found = Monomials(rows, cols, leaf.offset + numbers, _no_factors(rows), values)
        else:
            inner = inner_first(leaf, self._products, self._product, _is_product)
            i, j = self._matches(numbers, leaf.index[inner.rows, inner.cols])
            found = Monomials(
                rows[i], cols[i], inner.unknowns[j], inner.factors[j], values[i] * inner.values[j]
            )
        if multiplier is None:
            return found
        other = np.full(found.rows.size, multiplier[0].offset + multiplier[1])
        if multiplier[0].is_parameter:
            return found._replace(factors=np.column_stack([found.factors, other]))
        return found._replace(unknowns=other)

    def _place(self, leaf: Leaf) -> int:
        if leaf.recipe is not None and leaf not in self.derived:
            self.derived[leaf], self._next = self._next, self._next + leaf.size
        return self.derived.get(leaf, leaf.offset)

    def _product(self, leaf: Leaf) -> Monomials:
        assert leaf.recipe is not None
        function, (_, second) = leaf.recipe.function, leaf.recipe.arguments
        a, b = map(self.expand, leaf.recipe.arguments)
        height, width = second.shape
        if function is operator.matmul:
            i, j = self._matches(a.cols, b.rows)
            rows, cols = a.rows[i], b.cols[j]
        elif function in (multiply, _inner):
            i, j = self._matches(a.rows * width + a.cols, b.rows * width + b.cols)
            rows, cols = (a.rows[i], a.cols[i]) if function is multiply else (0 * i, 0 * i)
        else:
            assert function in (kron, operator.mul)  # a scalar's product is a Kronecker product
            i, j = self._matches(0 * a.rows, 0 * b.rows)
            rows, cols = a.rows[i] * height + b.rows[j], a.cols[i] * width + b.cols[j]
        unknowns = np.maximum(a.unknowns[i], b.unknowns[j])
        factors = np.hstack([a.factors[i], b.factors[j]])
        self._spend(factors.size)
        return Monomials(rows, cols, unknowns, factors, a.values[i] * b.values[j])

    def _matches(self, left: Indices, right: Indices) -> tuple[Indices, Indices]:
        """All pairs (i, j) with left[i] = right[j]."""
        order = np.argsort(right, kind="stable")
        starts, ends = (np.searchsorted(right[order], left, side) for side in ("left", "right"))
        self._spend(int((ends - starts).sum()))
        i, places = ranges(starts, ends - starts)
        return i, order[places]

    def _spend(self, count: int) -> None:
        self._budget -= count
        if self._budget < 0:
            raise TooManyMonomials


def joined(parts: list[Monomials]) -> Monomials:
    rows, cols, unknowns, factors, values = zip(*parts, strict=True)
    padded, start = np.full((sum(map(len, rows)), max(one.shape[1] for one in factors)), NONE), 0
    for own in factors if padded.size else ():
        padded[start : start + len(own), : own.shape[1]] = own
        start += len(own)
    return Monomials(
        np.concatenate(rows),
        np.concatenate(cols),
        np.concatenate(unknowns),
        padded,
        np.concatenate(values),
    )


def _no_factors(rows: Indices) -> Indices:
    return np.empty((rows.size, 0), dtype=np.intp)


def _is_product(term: Term) -> bool:
    return term.leaf.recipe is not None and not term.leaf.is_parameter
