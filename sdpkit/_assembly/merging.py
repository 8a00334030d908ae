"""Merging an LMI's terms by shared factor. The Newton system costs the square of their number."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Hashable
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from .._conic import LmiTerms
from .._modelling import Factor, Leaf, ProductTerm
from .._support import Array


class _Side:
    """A factor with as many rows as the LMI. Multiples of one factor share a `key`."""

    __slots__ = ("key", "matrix", "pivot")

    def __init__(self, matrix: Array) -> None:
        entries = matrix.ravel()
        self.matrix, self.pivot = matrix, entries.item(np.abs(entries).argmax())
        self.key = (entries / (self.pivot or 1.0) + 0.0).tobytes()


class _Pair(NamedTuple):
    """scale · left X rightᵀ."""

    left: _Side
    right: _Side
    scale: float

    def flipped(self) -> _Pair:
        return _Pair(self.right, self.left, self.scale)


class Merger:
    """Serves all the LMIs of a problem, which share most of their rows of the identity."""

    def __init__(self) -> None:
        self._identities: dict[Hashable, _Side] = {}

    def merged(self, terms: list[ProductTerm], order: int) -> tuple[LmiTerms, ...]:
        """A symmetric sum of `terms` as −Σ (U X Vᵀ + V Xᵀ Uᵀ), with few terms for each variable."""
        sides: dict[Hashable, _Side] = {}
        by_leaf: dict[Leaf, dict[tuple[_Side, _Side], float]] = defaultdict(dict)
        for leaf, left, right, transposed, row, col, scale, _ in terms:
            # A symmetric sum equals half of itself plus its transpose, so any term may be flipped.
            if transposed:
                left, right, row, col = right, left, col, row
            if not (len(left) and len(right)):
                continue
            height, width = leaf.index.shape
            both = (
                self._side(left, row, (order, height), sides),
                self._side(right, col, (order, width), sides),
            )
            scales = by_leaf[leaf]
            scales[both] = scales.get(both, 0.0) - 0.5 * scale
        merged = []
        for leaf, scales in by_leaf.items():
            symmetric = leaf.kind == "symmetric"
            pairs = [
                _Pair(u, v, scale)
                for (u, v), scale in scales.items()
                if u.pivot and v.pivot and scale
            ]
            if factors := _merge(pairs, symmetric):
                lefts, rights = zip(*factors, strict=True)
                merged.append(
                    LmiTerms(leaf.span, leaf.index, symmetric, np.array(lefts), np.array(rights))
                )
        return tuple(merged)

    def _side(
        self, factor: Factor, start: int, shape: tuple[int, int], sides: dict[Hashable, _Side]
    ) -> _Side:
        known = self._identities if isinstance(factor, range) else sides
        key = (factor, start, shape) if isinstance(factor, range) else (id(factor), start)
        if key not in known:
            padded = np.zeros(shape)
            rows = (
                np.eye(len(factor), shape[1], factor.start) if isinstance(factor, range) else factor
            )
            padded[start : start + len(factor)] = rows
            known[key] = _Side(padded)
        return known[key]


def _merge(pairs: list[_Pair], symmetric: bool) -> list[tuple[Array, Array]]:
    if len(pairs) < 2:
        return [(left.matrix * scale, right.matrix) for left, right, scale in pairs]
    found = _paired_squares(_by_commonest(pairs)) if symmetric else []
    if len(found) == 1:
        return found
    # Without flips first: they would stop a variable's slices from joining up again.
    joined = [pair.flipped() for pair in _by_right([pair.flipped() for pair in _by_right(pairs)])]
    if not symmetric:
        return [(left.matrix * scale, right.matrix) for left, right, scale in joined]
    return (
        found
        if len(joined) == len(pairs)
        else min(_paired_squares(_by_commonest(joined)), found, key=len)
    )


def _by_right(pairs: list[_Pair]) -> list[_Pair]:
    groups: dict[bytes, list[_Pair]] = defaultdict(list)
    for pair in pairs:
        groups[pair.right.key].append(pair)
    joined = []
    for first, *others in groups.values():
        if others:
            total = first.left.matrix * first.scale
            for left, right, scale in others:
                total += left.matrix * (scale * right.pivot / first.right.pivot)
            first = _Pair(_Side(total), first.right, 1.0)
        if first.left.pivot:
            joined.append(first)
    return joined


def _by_commonest(pairs: list[_Pair]) -> list[_Pair]:
    """For a symmetric variable: turn each pair so that its commoner factor is on the right."""
    counts = Counter(
        [key for left, right, _ in pairs for key in dict.fromkeys((left.key, right.key))]
    )
    rank = {key: place for place, (key, _) in enumerate(counts.most_common())}
    return _by_right([p.flipped() if rank[p.left.key] < rank[p.right.key] else p for p in pairs])


def _paired_squares(pairs: list[_Pair]) -> list[tuple[Array, Array]]:
    """E X Eᵀ − F X Fᵀ is the symmetric part of the one term (E + F) X (E − F)ᵀ."""
    others: list[tuple[Array, Array]] = []
    squares: dict[bool, list[Array]] = {True: [], False: []}
    for left, right, scale in pairs:
        if left.key == right.key:
            ratio = scale * left.pivot / right.pivot
            squares[ratio > 0].append(right.matrix * math.sqrt(abs(ratio)))
        else:
            others.append((left.matrix * scale, right.matrix))
    for plus, minus in zip_longest(squares[True], squares[False], fillvalue=np.zeros(1)):
        others.append((plus + minus, plus - minus))
    return others
