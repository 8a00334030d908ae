"""The check that an LMI is symmetric for every value of its variables."""

from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from .._support import ModelError, asymmetric_entry
from .expression import Expression
from .terms import EntryTerm, Leaf, Multiplier, Term


def require_symmetric(expression: Expression, name: str) -> None:
    """Compare the expression with its transpose at a random point, one variable at a time."""
    if entry := asymmetric_entry(expression._constant):
        raise _error(expression, name, entry, "its constant part")
    if expression._mirrored:
        return
    groups: dict[tuple[Leaf, Multiplier | None], list[Term]] = defaultdict(list)
    for term in expression._terms:
        groups[term.leaf, term.multiplier].append(term)
    for (leaf, _), terms in groups.items():
        if _mirror_each_other(terms):
            continue
        numbers = np.random.default_rng(0).uniform(1.0, 2.0, leaf.size)
        value, magnitude = np.zeros((2, *expression.shape))
        for term in terms:
            term.add_value(value, numbers)
            term.absolute().add_value(magnitude, numbers)
        if entry := asymmetric_entry(value, magnitude):
            raise _error(expression, name, entry, f"its terms in {leaf.name!r}")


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


def _error(expression: Expression, name: str, entry: tuple[int, int], part: str) -> ModelError:
    ends = np.cumsum(expression._partition or expression.shape[:1])
    i, j = np.searchsorted(ends, entry, side="right") + 1
    where = f"in {part}, at entry ({entry[0] + 1},{entry[1] + 1})"
    if i != j:
        return ModelError(
            f"LMI {name!r} is not symmetric: block ({i},{j}) is not the transpose of block "
            f"({j},{i}) {where}. Correct it, or give only the lower triangle"
        )
    return ModelError(
        f"LMI {name!r} is not symmetric: block ({i},{i}) differs from its transpose {where}. "
        "To require that block E to be symmetric, add the equality model.add_equality(E, E.T) "
        "and write (E + E.T) / 2 in its place"
    )
