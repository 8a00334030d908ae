"""Merging like terms, so that a recursion or a long sum takes time in step with its length."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from heapq import heappop, heappush
from typing import TypeAlias

import numpy as np

from .._support import summed
from .sparse_constant import Constant, added, from_entries, multiplied
from .terms import EntryTerm, ProductTerm, Term

# Fewer terms than this in all are left as they were written, and so are fewer that are alike.
MANY_TERMS, _MANY_ALIKE = 48, 5

_numbers = itertools.count()


class Deferred:
    """The terms of Σ weight·part, which are listed only when they are needed.

    A weight is a number or a square matrix, and a part is terms or another such sum. The weights
    are multiplied from the outside in, so each step of x = A @ x + B @ u costs one small product.
    """

    def __init__(self, *parts: tuple[Weight, Part]) -> None:
        self._parts: Sequence[tuple[Weight, Part]] = parts
        self._number: int = next(_numbers)

    def terms(self) -> tuple[Term, ...]:
        # A sum is made after its parts, so in falling numbers each meets its whole weight at once.
        waiting, found = [(-self._number, self)], list[Term]()
        weights: dict[Deferred, Weight] = {self: 1.0}
        while waiting:
            node = heappop(waiting)[1]
            outer = weights.pop(node)
            for inner, part in node._parts:
                weight = _product(outer, inner)
                if isinstance(part, tuple):
                    found += (_weighted(term, weight) for term in part)
                elif part in weights:
                    weights[part] = _sum(weights[part], weight)
                else:
                    weights[part] = weight
                    heappush(waiting, (-part._number, part))
        terms = tuple(merged(found))
        self._parts = [(1.0, terms)]
        return terms

    def __reduce__(self) -> tuple[type[Deferred], tuple[tuple[Weight, Part]]]:
        return Deferred, ((1.0, self.terms()),)


Weight: TypeAlias = float | Constant
Part: TypeAlias = Deferred | tuple[Term, ...]


def _product(outer: Weight, inner: Weight) -> Weight:
    if isinstance(inner, float):
        return outer * inner
    return inner * outer if isinstance(outer, float) else multiplied(outer, inner)


def _sum(first: Weight, second: Weight) -> Weight:
    if isinstance(first, float):
        return first + second if isinstance(second, float) else _sum(second, first)
    if isinstance(second, float):
        steps = np.arange(first.shape[0])
        second = from_entries(first.shape, steps, steps, np.full(steps.size, second))
    return added(first, second)


def _weighted(term: Term, weight: Weight) -> Term:
    if isinstance(weight, float):
        return term if weight == 1.0 else term.scaled(weight)
    return term.premultiplied(weight)


def merged(terms: Iterable[Term]) -> list[Term]:
    groups: dict[Hashable, list[Term]] = defaultdict(list)
    for term in terms:
        if isinstance(term, EntryTerm):
            groups[term.leaf, term.multiplier].append(term)
        elif len(term.left) and len(term.right):
            place = term.transposed, term.row, term.col, len(term.left), len(term.right)
            groups[term.leaf, term.multiplier, place].append(term)
    return [term for group in groups.values() for term in _merged_group(group)]


def _merged_group(terms: list[Term]) -> Sequence[Term]:
    if len(terms) < _MANY_ALIKE:
        return terms
    if products := [term for term in terms if isinstance(term, ProductTerm)]:
        flipped = _by_right([term.transpose() for term in _by_right(products)])
        first, products = products[0], [term.transpose() for term in flipped]
        (rows, cols), height, width = first.leaf_index.shape, len(first.left), len(first.right)
        # Beyond this, the factors take more room than the whole map from the leaf to the entries.
        if len(products) * (height * rows + width * cols) <= 4 * height * width * first.leaf.size:
            return products
        terms = list(products)
    # A term that is longer than all the shorter ones together waits, or each merge would sort it.
    listed, waiting = sorted((term.entries() for term in terms), key=EntryTerm.entry_count), []
    total = sum(term.values.size for term in listed)
    while len(listed) > 1 and 2 * listed[-1].values.size > total:
        waiting.append(listed.pop())
        total -= waiting[-1].values.size
    parts = zip(*(term[1:5] for term in listed), strict=True)
    *places, values = map(np.concatenate, parts)
    (down, across, numbers), values = summed(places, values)
    return [*waiting, EntryTerm(terms[0].leaf, down, across, numbers, values, terms[0].multiplier)]


def _by_right(terms: list[ProductTerm]) -> list[ProductTerm]:
    groups: dict[Hashable, list[ProductTerm]] = defaultdict(list)
    for term in terms:
        groups[term.right if isinstance(term.right, range) else term.right.tobytes()].append(term)
    joined = []
    for first, *others in groups.values():
        if others:
            left = np.zeros((len(first.left), len(first.leaf_index)))
            for term in (first, *others):
                if isinstance(term.left, range):
                    left.ravel()[term.left.start :: left.shape[1] + 1][: len(left)] += term.scale
                else:
                    left += term.scale * term.left
            first = first._replace(left=left, scale=1.0)
        joined.append(first)
    return joined
