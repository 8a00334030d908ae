"""Each convex function as cones: the constraints that say that it is at most, or at least, t."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, NoReturn, Protocol

import numpy as np

from .._support import ModelError
from .blocks import blocks, hstack, vstack
from .expression import Expression
from .functions import diag, reshape, sum, trace

LOG_DET = "log_det"


class Auxiliary(Protocol):
    """Makes variables and constraints that the user does not see.

    Each row of an expression of the kind "soc" is one second-order cone.
    """

    def matrix(self, rows: int, cols: int) -> Expression: ...
    def symmetric(self, order: int) -> Expression: ...
    def triangular(self, order: int) -> Expression: ...
    def require(
        self, kind: Literal["lmi", "inequality", "soc"], expression: Expression
    ) -> None: ...


def length(new: Auxiliary, t: Expression, vector: Expression) -> None:
    new.require("soc", vstack([t, vector]).T)


def squared_length(new: Auxiliary, t: Expression, vector: Expression) -> None:
    """‖v‖² ≤ t·1, as a rotated cone. The solve trades its two factors against each other."""
    new.require("soc", vstack([t + 1.0, t - 1.0, 2 * vector]).T)


def reciprocal(new: Auxiliary, t: Expression, scalar: Expression) -> None:
    new.require("lmi", blocks([[t], [np.ones((1, 1)), scalar]]))


def sums_of_moduli(new: Auxiliary, t: Expression, *pieces: Expression, axis: int) -> None:
    """`pieces` is a real matrix, or the two parts of a complex one."""
    (rows, cols), is_alone = pieces[0].shape, pieces[0].shape[axis] == 1
    moduli = t * np.ones((rows, cols)) if is_alone else new.matrix(rows, cols)
    if len(pieces) == 1:
        new.require("inequality", vstack([moduli - pieces[0], moduli + pieces[0]]))
    else:
        new.require("soc", hstack([reshape(part, (-1, 1)) for part in (moduli, *pieces)]))
    if not is_alone:
        new.require("inequality", t - sum(moduli, axis))


def largest_singular_value(new: Auxiliary, t: Expression, matrix: Expression) -> None:
    rows, cols = matrix.shape
    new.require("lmi", blocks([[t * np.eye(cols)], [matrix, t * np.eye(rows)]]))


def sum_of_singular_values(new: Auxiliary, t: Expression, matrix: Expression) -> None:
    left, right = map(new.symmetric, matrix.shape)
    new.require("lmi", blocks([[right], [matrix, left]]))
    new.require("inequality", 2 * t - trace(left) - trace(right))


def above_eigenvalues(new: Auxiliary, t: Expression, matrix: Expression) -> None:
    new.require("lmi", t * np.eye(matrix.shape[0]) - matrix)


def below_eigenvalues(new: Auxiliary, t: Expression, matrix: Expression) -> None:
    new.require("lmi", matrix - t * np.eye(matrix.shape[0]))


def needs_exponential_cone(*_: Any) -> NoReturn:
    raise ModelError(
        "log_det here would need the exponential cone, which sdpkit does not have. It can be "
        "maximised, or bounded below: alone, or in a sum of log_det with simple weights"
    )


def below_root_of_determinants(
    new: Auxiliary, t: Expression, matrices: Sequence[tuple[Expression, int]]
) -> None:
    """t is at most the geometric mean of all eigenvalues, with each matrix counted so many times.

    det P ≥ Π Zᵢᵢ if [[P, Z], [Zᵀ, diag Z]] ⪰ 0 for a triangular Z, and the mean of those is a tree
    of 2×2 blocks (Ben-Tal and Nemirovski).
    """
    level = []
    for matrix, count in matrices:
        Z = new.triangular(matrix.shape[0])
        diagonal = diag(Z)
        new.require("lmi", blocks([[matrix], [Z.T, diag(diagonal)]]))
        level += [diagonal[i, 0] for i in range(matrix.shape[0])] * count
    level += [t] * (max(2, 1 << (len(level) - 1).bit_length()) - len(level))
    while len(level) > 1:
        pairs, level = list(zip(level[::2], level[1::2], strict=True)), []
        for first, second in pairs:
            if first is second and len(pairs) > 1:
                level.append(first)
                continue
            level.append(new.matrix(1, 1))
            new.require("lmi", blocks([[first], [level[-1], second]]))
    new.require("inequality", level[0] - t)
