"""Linear functions of expressions."""

from typing import Any

import numpy as np

from .._support import Array, ModelError, shape_text
from .expression import Expression, as_expression
from .terms import EntryTerm, Term


def sym(expression: Any) -> Expression:
    """The symmetric part, (E + Eᵀ)/2."""
    square = _square(expression, "sym")
    half = (square + square.T) * 0.5
    return Expression(half._constant, half._terms, True, square._partition)


def trace(expression: Any) -> Expression:
    """The sum of the diagonal."""
    square = _square(expression, "trace")
    return inner(np.eye(square.shape[0]), square)


def inner(left: Any, right: Any) -> Expression:
    """The inner product trace(leftᵀ right), where one side is constant."""
    fixed, varying = _constant_first(left, right, "inner")
    if fixed.shape != varying.shape:
        raise ModelError(
            f"inner needs equal shapes, not {shape_text(fixed.shape)} "
            f"and {shape_text(varying.shape)}"
        )
    weights = fixed._constant
    terms = tuple(_weighted_sum(term, weights) for term in varying._terms)
    return Expression(np.array([[np.vdot(weights, varying._constant)]]), terms)


def diag(expression: Any) -> Expression:
    """The diagonal of a square matrix as a column, or a vector as a diagonal matrix."""
    source = as_expression(expression)
    terms = []
    if 1 in source.shape:
        for own in (term.entries() for term in source._terms):
            terms.append(own._replace(rows=own.rows + own.cols, cols=own.rows + own.cols))
        return Expression(np.diag(source._constant.ravel()), tuple(terms), True)
    for own in (term.entries() for term in _square(source, "diag")._terms):
        own = own.select(np.flatnonzero(own.rows == own.cols))
        terms.append(own._replace(cols=np.zeros_like(own.cols)))
    return Expression(np.diag(source._constant)[:, None], tuple(terms))


def kron(left: Any, right: Any) -> Expression:
    """The Kronecker product, where one side is constant."""
    left, right = as_expression(left), as_expression(right)
    fixed, varying = _constant_first(left, right, "kron")
    rows, cols = np.nonzero(fixed._constant)
    values = fixed._constant[rows, cols]
    height, width = right.shape
    terms: list[Term] = []
    if fixed is left and rows.size <= _MOST_KRON_COPIES:
        # A few shifted copies keep the term structure that the Newton system exploits.
        for i, j, value in zip(rows.tolist(), cols.tolist(), values.tolist(), strict=True):
            terms += [t.scaled(value).shifted(i * height, j * width) for t in varying._terms]
    else:
        for own in (term.entries() for term in varying._terms):
            if fixed is left:
                down, across = own.rows[:, None] + rows * height, own.cols[:, None] + cols * width
            else:
                down, across = own.rows[:, None] * height + rows, own.cols[:, None] * width + cols
            numbers, products = np.repeat(own.numbers, rows.size), np.outer(own.values, values)
            terms.append(
                EntryTerm(
                    own.leaf,
                    down.ravel(),
                    across.ravel(),
                    numbers,
                    products.ravel(),
                    own.multiplier,
                )
            )
    return Expression(np.kron(left._constant, right._constant).astype(float), tuple(terms))


_MOST_KRON_COPIES = 16


def _weighted_sum(term: Term, weights: Array) -> EntryTerm:
    if isinstance(term, EntryTerm):
        numbers, values = term.numbers, term.values * weights[term.rows, term.cols]
    else:
        left, right = term.dense_factors()
        height, width = len(left), len(right)
        part = weights[term.row : term.row + height, term.col : term.col + width] * term.scale
        numbers, values = term.leaf_index.ravel(), (left.T @ part @ right).ravel()
    totals = np.bincount(numbers, values, term.leaf.size).astype(float)
    used = np.flatnonzero(totals)
    origin = np.zeros_like(used)
    return EntryTerm(term.leaf, origin, origin, used, totals[used], term.multiplier)


def _square(value: Any, function: str) -> Expression:
    expression = as_expression(value)
    if expression.shape[0] != expression.shape[1]:
        raise ModelError(f"{function} needs a square matrix, not {shape_text(expression.shape)}")
    return expression


def _constant_first(left: Any, right: Any, function: str) -> tuple[Expression, Expression]:
    left, right = as_expression(left), as_expression(right)
    if left._terms and right._terms:
        raise ModelError(
            f"{function} of {left!r} and {right!r} is not affine: one must be constant"
        )
    return (right, left) if left._terms else (left, right)
