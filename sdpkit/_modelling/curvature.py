"""Whether convex and concave functions enter an expression with the signs that keep it convex."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._support import Array, ModelError, largest
from .expression import Expression, numbers_with_recipes
from .terms import Leaf, Multiplier, Term

CONVEX, CONCAVE = 1, -1


class SignRule(NamedTuple):
    """The parameter's number, times `sign`, must not be negative."""

    parameter: Leaf
    number: int
    sign: float
    message: str


def has_curvature(term: Term) -> bool:
    return term.leaf.recipe is not None and term.leaf.recipe.epigraph is not None


def coefficients(expression: Expression) -> dict[tuple[Leaf, Multiplier | None], Array]:
    """The matrix that multiplies each convex or concave function, with its parameter if any."""
    found: dict[tuple[Leaf, Multiplier | None], Array] = defaultdict(
        lambda: np.zeros(expression.shape)
    )
    for term in filter(has_curvature, expression._terms):
        term.add_value(found[term.leaf, term.multiplier], np.ones(1))
    return {key: matrix for key, matrix in found.items() if matrix.any()}


def require_curvature(
    expression: Expression, wanted: int, what: str, as_matrix: bool = False
) -> list[SignRule]:
    """`wanted` is 0 for affine. With `as_matrix`, convexity is in the semidefinite order.

    Returns what the parameters must satisfy for it to hold.
    """
    rules = []
    for (leaf, multiplier), matrix in coefficients(expression).items():
        assert leaf.recipe is not None
        values = np.linalg.eigvalsh(matrix).astype(float) if as_matrix else matrix
        values = values * (wanted * leaf.recipe.curvature) / largest(values)
        shape, bound = (
            ("convex", "above") if leaf.recipe.curvature == CONVEX else ("concave", "below")
        )
        message = (
            f"{what} is not convex: {leaf.name} is {shape}, so it can only be bounded from {bound}"
            f" or {'minimised' if shape == 'convex' else 'maximised'}"
        )
        signs = [sign for sign in (1.0, -1.0) if wanted and (sign * values).min() >= -1e-12]
        if multiplier and signs:
            weight = "its weight" if multiplier[0].recipe else repr(multiplier[0].name)
            needs = f"{weight} must not be {'negative' if signs[0] > 0 else 'positive'}"
            rules.append(SignRule(*multiplier, signs[0], f"{message}; so {needs}"))
        elif 1.0 not in signs:
            raise ModelError(message)
    return rules


def require_increasing_norm(vector: Expression, name: str) -> None:
    """A norm grows with an entry only where that is not negative."""
    found = coefficients(vector)
    if not found:
        return
    is_curved = np.any([matrix != 0 for matrix in found.values()], axis=0)
    holds = (vector._constant[is_curved] >= 0).all()
    for (leaf, multiplier), matrix in found.items():
        holds &= (
            bool(leaf.recipe and leaf.recipe.is_nonnegative)
            and not multiplier
            and matrix.min() >= 0
        )
    for own in (term.entries() for term in vector._terms if not has_curvature(term)):
        holds &= not is_curved[own.rows, own.cols].any()
    if not holds:
        raise ModelError(
            f"{name} of {next(iter(found))[0].name} is not convex, unless that entry is a sum of "
            "norms and squares with constant positive weights"
        )


def require_signs(rules: Iterable[SignRule], theta: Array) -> None:
    for parameter, number, sign, message in rules:
        if sign * numbers_with_recipes(lambda leaf: theta[leaf.span])(parameter)[number] < 0:
            raise ModelError(message)
