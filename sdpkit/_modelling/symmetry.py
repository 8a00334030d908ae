"""The check that an LMI is symmetric for every value of its variables."""

from collections import defaultdict
from collections.abc import Hashable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._support import Array, ModelError, asymmetric_among, asymmetric_entry, largest
from .blocks import real_form
from .complex import ComplexExpression
from .expansion import RandomNumbers, expanded, is_deferred
from .expression import Expression
from .sparse_constant import asymmetry_of
from .terms import EntryTerm, Leaf, Multiplier, Term

# An asymmetry this small comes from constants that were rounded, as when they are pasted.
_SLIGHT = 1e-3


def require_symmetric(matrix: Expression | ComplexExpression, name: str) -> None:
    """`name` says what the matrix is, as in "LMI 'main'"."""
    if isinstance(matrix, Expression):
        if found := _asymmetry(matrix):
            raise _error(matrix, name, found)
    elif found := _asymmetry(real_form(matrix)):
        i, j = (place % matrix.shape[0] + 1 for place in found.entry)
        raise ModelError(
            f"{name} is not Hermitian in {found.part}, at entry ({i},{j}). Use .H where a real "
            "LMI has .T, or write sdpkit.sym(E) for the Hermitian part of E"
        )


def is_symmetric(expression: Expression) -> bool:
    return _asymmetry(expression) is None


class _Asymmetry(NamedTuple):
    """`is_in_data` where no equality between the variables could be meant."""

    entry: tuple[int, int]
    part: str
    is_in_data: bool


def _asymmetry(expression: Expression) -> _Asymmetry | None:
    """Compare the expression with its transpose at a random point, one variable at a time."""
    if not expression._mirrored and any(map(is_deferred, expression._terms)):
        expression = expanded(expression, RandomNumbers())
    if entry := asymmetry_of(expression._stored):
        return _Asymmetry(entry, "its constant part", True)
    if expression._mirrored:
        return None
    groups: dict[tuple[Leaf, Multiplier | None], list[Term]] = defaultdict(list)
    for term in expression._terms:
        groups[term.leaf, term.multiplier].append(term)
    for (leaf, _), terms in groups.items():
        if _mirror_each_other(terms):
            continue
        numbers = _general_position(leaf.size)
        entry, is_slight = _asymmetric_sum(terms, numbers, expression.shape)
        if entry:
            is_in_data = is_slight or leaf.size == 1 or leaf.is_parameter
            return _Asymmetry(entry, f"its terms in {leaf.name!r}", is_in_data)
    return None


@lru_cache(maxsize=16)
def _general_position(size: int) -> Array:
    return np.random.default_rng(0).uniform(1.0, 2.0, size)


def _asymmetric_sum(
    terms: list[Term], numbers: Array, shape: tuple[int, int]
) -> tuple[tuple[int, int] | None, bool]:
    """An entry at which the terms' sum is not symmetric, and whether it is only slightly so."""
    if shape[0] > 100 and 8 * sum(term.entry_count() for term in terms) < shape[0] ** 2:
        parts = zip(*(term.entries()[1:5] for term in terms), strict=True)
        rows, cols, used, values = map(np.concatenate, parts)
        values = values * numbers[used]
        entry = asymmetric_among(rows, cols, values, np.abs(values))
        return entry, bool(entry) and not asymmetric_among(rows, cols, values, 1e8 * np.abs(values))
    value, magnitude = np.zeros((2, *shape))
    for term in terms:
        term.add_value(value, numbers)
        term.absolute().add_value(magnitude, numbers)
    entry = asymmetric_entry(value, magnitude)
    return entry, bool(entry) and largest(value - value.T) < _SLIGHT * largest(magnitude)


def _mirror_each_other(terms: list[Term]) -> bool:
    """Whether the terms are their own transposes, factor for factor, as in AᵀP + PA."""
    balance: dict[Hashable, float] = defaultdict(float)
    for term in terms:
        if isinstance(term, EntryTerm):
            balance[_entry_key(term)] += 1.0
            balance[_entry_key(term.transpose())] -= 1.0
            continue
        left, right = (f if isinstance(f, range) else f.tobytes() for f in (term.left, term.right))
        flipped = not (term.transposed or term.leaf.is_symmetric)
        balance[left, right, term.row, term.col, term.transposed, term.scale] += 1.0
        balance[right, left, term.col, term.row, flipped, term.scale] -= 1.0
    return not any(balance.values())


def _entry_key(term: EntryTerm) -> tuple[bytes, ...]:
    return tuple(part.tobytes() for part in term[1:5])


def _error(expression: Expression, name: str, found: _Asymmetry) -> ModelError:
    ends = np.cumsum(expression._partition or expression.shape[:1])
    i, j = np.searchsorted(ends, found.entry, side="right") + 1
    where = f"in {found.part}, at entry ({found.entry[0] + 1},{found.entry[1] + 1})"
    if i != j:
        return ModelError(
            f"{name} is not symmetric: block ({i},{j}) is not the transpose of block "
            f"({j},{i}) {where}. Correct it, or give only the lower triangle"
        )
    advice = (
        "If a constant C there is meant to be symmetric, write (C + C.T) / 2 in its place; "
        "sdpkit.sym(E) is the symmetric part of any expression E"
        if found.is_in_data
        else "Is a transpose missing, as in A @ P + P @ A for A.T @ P + P @ A? "
        "To require that block E to be symmetric, add the equality "
        "model.add_equality(E, E.T) and write (E + E.T) / 2 in its place"
    )
    return ModelError(
        f"{name} is not symmetric: block ({i},{i}) differs from its transpose {where}. {advice}"
    )
