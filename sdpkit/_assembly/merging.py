"""Merging an LMI's terms by shared factor. The Newton system costs the square of their number."""

from collections import Counter, defaultdict
from itertools import zip_longest

import numpy as np

from .._conic import LmiTerms
from .._modelling import Leaf, ProductTerm
from .._support import Array

Pair = tuple[Array, Array]


def merged_terms(terms: list[ProductTerm], order: int) -> tuple[LmiTerms, ...]:
    """A symmetric sum of `terms` as −Σ (U X Vᵀ + V Xᵀ Uᵀ), with few terms for each variable."""
    by_leaf: dict[Leaf, list[Pair]] = defaultdict(list)
    for term in terms:
        # A symmetric sum equals half of itself plus its transpose, so any term may be flipped.
        term = term.transpose() if term.transposed else term
        left, right = term.dense_factors()
        left = _padded(left * (-0.5 * term.scale), term.row, order)
        by_leaf[term.leaf].append((left, _padded(right, term.col, order)))
    merged = []
    for leaf, pairs in by_leaf.items():
        symmetric = leaf.kind == "symmetric"
        if pairs := _merge([pair for pair in pairs if pair[0].any() and pair[1].any()], symmetric):
            left, right = (np.array(side) for side in zip(*pairs, strict=True))
            merged.append(LmiTerms(leaf.span, leaf.index, symmetric, left, right))
    return tuple(merged)


def _padded(factor: Array, start: int, order: int) -> Array:
    padded = np.zeros((order, factor.shape[1]))
    padded[start : start + len(factor)] = factor
    return padded


def _merge(pairs: list[Pair], symmetric: bool) -> list[Pair]:
    if len(pairs) < 2:
        return pairs
    # Without flips first: they would stop a variable's slices from joining up again.
    candidates = [_flipped(_by_right(_flipped(_by_right(pairs))))]
    if symmetric:
        candidates = [_paired_squares(_by_commonest(one)) for one in (candidates[0], pairs)]
    return min(candidates, key=len)


def _flipped(pairs: list[Pair]) -> list[Pair]:
    return [(right, left) for left, right in pairs]


def _direction(factor: Array) -> tuple[bytes, float]:
    """A key that multiples of one factor share, and which multiple this is."""
    pivot = float(factor.flat[np.abs(factor).argmax()]) or 1.0
    return (factor / pivot + 0.0).tobytes(), pivot


def _by_right(pairs: list[Pair]) -> list[Pair]:
    groups: dict[bytes, tuple[Array, Array, float]] = {}
    for left, right in pairs:
        key, pivot = _direction(right)
        if key in groups:
            total, shared, shared_pivot = groups[key]
            groups[key] = total + left * (pivot / shared_pivot), shared, shared_pivot
        else:
            groups[key] = left, right, pivot
    return [(left, right) for left, right, _ in groups.values() if left.any()]


def _by_commonest(pairs: list[Pair]) -> list[Pair]:
    """For a symmetric variable: turn each pair so that its commoner factor is on the right."""
    keys = [(_direction(left)[0], _direction(right)[0]) for left, right in pairs]
    counts = Counter(key for both in keys for key in set(both))
    rank = {key: place for place, (key, _) in enumerate(counts.most_common())}
    turned = [
        (right, left) if rank[left_key] < rank[right_key] else (left, right)
        for (left, right), (left_key, right_key) in zip(pairs, keys, strict=True)
    ]
    return _by_right(turned)


def _paired_squares(pairs: list[Pair]) -> list[Pair]:
    """E X Eᵀ − F X Fᵀ is the symmetric part of the one term (E + F) X (E − F)ᵀ."""
    others: list[Pair] = []
    squares: dict[bool, list[Array]] = {True: [], False: []}
    for left, right in pairs:
        (left_key, left_pivot), (right_key, right_pivot) = _direction(left), _direction(right)
        ratio = left_pivot / right_pivot
        if left_key == right_key:
            squares[ratio > 0].append(right * np.sqrt(abs(ratio)))
        else:
            others.append((left, right))
    for plus, minus in zip_longest(squares[True], squares[False], fillvalue=np.zeros(1)):
        others.append((plus + minus, plus - minus))
    return others
