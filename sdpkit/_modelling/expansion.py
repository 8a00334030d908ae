"""Multiplying out the products with matrix parameters, once those have values."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._support import Array
from .expression import Expression
from .like_terms import MANY_TERMS, merged
from .of_parameters import ScalarFunction
from .sparse_constant import Constant, SparseConstant, entries_of, from_entries
from .terms import EntryTerm, Factor, Leaf, Term, inner_first


def is_deferred(term: Term) -> bool:
    return term.leaf.recipe is not None and term.leaf.recipe.epigraph is None


def expanded(
    expression: Expression,
    numbers_of: Callable[[Leaf], Array],
    known: dict[Leaf, Expression] | None = None,
) -> Expression:
    """The same with each parameter as a constant. `numbers_of` gives a parameter's numbers.

    `known` has the products that are multiplied out already, and gains those that are met.
    """
    known, stored = {} if known is None else known, expression._stored
    terms: list[Term] = []
    fixed: list[tuple[Term, Array]] = []

    def product(leaf: Leaf) -> Expression:
        assert leaf.recipe is not None
        arguments = (expanded(part, numbers_of, known) for part in leaf.recipe.arguments)
        function = leaf.recipe.function
        if isinstance(function, ScalarFunction) and isinstance(numbers_of, RandomNumbers):
            return function.anywhere(*arguments)
        found: Expression = function(*arguments)
        return found

    for term in expression._terms:
        if term.multiplier:
            other, number = term.multiplier
            if term.leaf.is_parameter and not other.is_parameter:
                terms.append(_on_multiplier(term.entries(), numbers_of(term.leaf)))
                continue
            if other.recipe:
                weight = inner_first(other, known, product, is_deferred)._constant.item()
            else:
                weight = numbers_of(other)[number]
            term = term.scaled(weight)._replace(multiplier=None)
        if is_deferred(term):
            inner = inner_first(term.leaf, known, product, is_deferred)
            fixed.append((term, inner._constant.ravel()))
            terms += _within(term, inner, expression.shape)
        elif term.leaf.is_parameter:
            fixed.append((term, numbers_of(term.leaf)))
        else:
            terms.append(term)
    terms = merged(terms) if len(terms) >= MANY_TERMS else terms
    return Expression(
        _plus(stored, fixed), tuple(terms), expression._mirrored, expression._partition
    )


def _plus(constant: Constant, fixed: list[tuple[Term, Array]]) -> Constant:
    """The constant plus each term at its numbers."""
    if not isinstance(constant, SparseConstant):
        constant = constant.copy()
        for term, numbers in fixed:
            term.add_value(constant, numbers)
        return constant
    parts = [entries_of(constant)]
    for term, numbers in fixed:
        if isinstance(term, EntryTerm):
            parts.append((term.rows, term.cols, term.values * numbers[term.numbers]))
        elif numbers.any():
            value = np.zeros((len(term.left), len(term.right)))
            term.shifted(-term.row, -term.col).add_value(value, numbers)
            rows, cols, values = entries_of(value)
            parts.append((rows + term.row, cols + term.col, values))
    return from_entries(constant.shape, *map(np.concatenate, zip(*parts, strict=True)))


class RandomNumbers:
    """A point in general position: the same numbers for a leaf each time that it is asked for."""

    def __init__(self) -> None:
        self._random, self._given = np.random.default_rng(0), dict[Leaf, Array]()

    def __call__(self, leaf: Leaf) -> Array:
        if leaf not in self._given:
            self._given[leaf] = self._random.uniform(1.0, 2.0, leaf.size)
        return self._given[leaf]


def reshaped(expression: Expression, shape: tuple[int, int]) -> Expression:
    """The entries, read and written by rows."""
    terms = []
    for term in expression._terms:
        own = term.entries()
        rows, cols = np.divmod(own.rows * expression.shape[1] + own.cols, shape[1])
        terms.append(own._replace(rows=rows, cols=cols))
    if not isinstance(expression._stored, SparseConstant):
        return Expression(expression._stored.reshape(shape), tuple(terms))
    rows, cols, values = entries_of(expression._stored)
    rows, cols = np.divmod(rows * expression.shape[1] + cols, shape[1])
    return Expression(SparseConstant(shape, rows, cols, values), tuple(terms))


def _on_multiplier(term: EntryTerm, numbers: Array) -> EntryTerm:
    assert term.multiplier is not None
    variable, number = term.multiplier
    values = term.values * numbers[term.numbers]
    return EntryTerm(variable, term.rows, term.cols, np.full(values.size, number), values)


def _within(outer: Term, inner: Expression, shape: tuple[int, int]) -> list[Term]:
    """The terms of `outer` with the terms of `inner` in place of its leaf."""
    if isinstance(outer, EntryTerm):
        size, places = (shape[0] * shape[1], outer.leaf.size), outer.rows * shape[1] + outer.cols
        mapping = from_entries(size, places, outer.numbers, outer.values)
        column = reshaped(inner, (outer.leaf.size, 1))._premultiplied(mapping)
        return list(reshaped(column, shape)._terms)
    terms, lengths = [], outer.leaf_index.shape
    for term in inner._terms:
        term = term.transpose() if outer.transposed else term
        if not isinstance(outer.left, range) or len(outer.left) < lengths[0]:
            term = _times(outer.left, term)
        if not isinstance(outer.right, range) or len(outer.right) < lengths[1]:
            term = _times(outer.right, term.transpose()).transpose()
        terms.append(term.scaled(outer.scale).shifted(outer.row, outer.col))
    return terms


def _times(factor: Factor, term: Term) -> Term:
    return term.take_rows(factor) if isinstance(factor, range) else term.premultiplied(factor)
