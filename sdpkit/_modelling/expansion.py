"""Multiplying out the products with matrix parameters, once those have values."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
import scipy.sparse as sp

from .._support import Array
from .expression import Expression
from .terms import EntryTerm, Factor, Leaf, Term


def is_deferred(term: Term) -> bool:
    return term.leaf.recipe is not None and term.leaf.recipe.epigraph is None


def expanded(expression: Expression, numbers_of: Callable[[Leaf], Array]) -> Expression:
    """The same with each parameter as a constant. `numbers_of` gives a parameter's numbers."""
    return _expanded(expression, numbers_of, {})


def random_numbers() -> Callable[[Leaf], Array]:
    """A point in general position: the same numbers for a leaf each time that it is asked for."""
    random = np.random.default_rng(0)
    return cache(lambda leaf: random.uniform(1.0, 2.0, leaf.size))


def reshaped(expression: Expression, shape: tuple[int, int]) -> Expression:
    """The entries, read and written by rows."""
    terms = []
    for term in expression._terms:
        own = term.entries()
        rows, cols = np.divmod(own.rows * expression.shape[1] + own.cols, shape[1])
        terms.append(own._replace(rows=rows, cols=cols))
    return Expression(expression._constant.reshape(shape), tuple(terms))


def _expanded(
    expression: Expression, numbers_of: Callable[[Leaf], Array], known: dict[Leaf, Expression]
) -> Expression:
    constant = expression._constant.copy()
    terms: list[Term] = []
    for term in expression._terms:
        if term.multiplier:
            other, number = term.multiplier
            if term.leaf.is_parameter and not other.is_parameter:
                terms.append(_on_multiplier(term.entries(), numbers_of(term.leaf)))
                continue
            term = term.scaled(numbers_of(other)[number])._replace(multiplier=None)
        leaf = term.leaf
        if leaf.recipe is None and leaf.is_parameter:
            term.add_value(constant, numbers_of(leaf))
        elif leaf.recipe is None or leaf.recipe.epigraph:
            terms.append(term)
        else:
            if leaf not in known:
                arguments = (_expanded(part, numbers_of, known) for part in leaf.recipe.arguments)
                known[leaf] = leaf.recipe.function(*arguments)
            inner = known[leaf]
            term.add_value(constant, inner._constant.ravel())
            terms += _within(term, inner, expression.shape)
    return Expression(constant, tuple(terms), expression._mirrored, expression._partition)


def _on_multiplier(term: EntryTerm, numbers: Array) -> EntryTerm:
    assert term.multiplier is not None
    variable, number = term.multiplier
    values = term.values * numbers[term.numbers]
    return EntryTerm(variable, term.rows, term.cols, np.full(values.size, number), values)


def _within(outer: Term, inner: Expression, shape: tuple[int, int]) -> list[Term]:
    """The terms of `outer` with the terms of `inner` in place of its leaf."""
    if isinstance(outer, EntryTerm):
        places = outer.rows * shape[1] + outer.cols, outer.numbers
        mapping = sp.coo_array((outer.values, places), (shape[0] * shape[1], outer.leaf.size))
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
