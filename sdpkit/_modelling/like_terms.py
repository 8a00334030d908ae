"""Merging like terms, so that a recursion or a long sum takes time in step with its length."""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from .._support import summed
from .terms import EntryTerm, ProductTerm, Term

# Fewer terms than this in all are left as they were written, and so are fewer that are alike.
MANY_TERMS, _MANY_ALIKE = 48, 5

_lock = threading.Lock()


class RunningSum:
    """Terms that are only ever appended to, so that each partial sum is a prefix of them."""

    def __init__(self, terms: Iterable[Term]) -> None:
        self.terms = merged(terms)
        self._room = max(2 * len(self.terms), 2 * MANY_TERMS)

    def extend(self, count: int, more: Sequence[Term]) -> bool:
        """Go on from the first `count`, unless another sum has, or it is time to merge again."""
        with _lock:
            if is_open := len(self.terms) == count and count + len(more) < self._room:
                self.terms += more
        return is_open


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
