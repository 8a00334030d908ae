"""One matrix variable's terms U X Vᵀ, in one block or in a stack of like blocks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from .._support import Array, Indices
from .cones import triangle


@dataclass(frozen=True, eq=False)
class LmiTerms:
    """One variable's share of one block of Ax: Σₜ (Uₜ X Vₜᵀ + Vₜ Xᵀ Uₜᵀ).

    X is ``x[span][index]``, and `left` and `right` stack the Uₜ and the Vₜ along their first axis.
    A symmetric X holds its lower triangle by columns, and a full one its rows.

    Attributes
    ----------
    span : slice
        The variable's unknowns.
    index : ndarray of int
        Each entry's place among those.
    symmetric : bool
        Whether X is symmetric.
    left : ndarray
        The Uₜ.
    right : ndarray
        The Vₜ.
    """

    span: slice
    index: Indices
    symmetric: bool
    left: Array
    right: Array

    def half_value(self, x: Array) -> Array:
        """Work out the terms without their transposes.

        Parameters
        ----------
        x : ndarray, shape (unknowns,)
            The unknowns.

        Returns
        -------
        ndarray
            Σₜ Uₜ X Vₜᵀ.
        """
        return np.asarray(stack_terms([self]).half_value(x)[0])

    def adjoint(self, matrices: Array) -> Array:
        """The inner products of a symmetric matrix, or a stack of them, with each unknown's Fᵢ.

        Parameters
        ----------
        matrices : ndarray
            A matrix of the block's order, or a stack of them.

        Returns
        -------
        ndarray
            A number for each unknown, along the last axis.
        """
        return stack_terms([self]).adjoint(matrices[..., None, :, :])


@dataclass(frozen=True, eq=False)
class StackedTerms:
    """`LmiTerms` for several blocks. The axes of `left` and `right`: block, row, term, column."""

    span: slice
    index: Indices
    symmetric: bool
    left: Array
    right: Array

    @property
    def size(self) -> int:
        return int(self.span.stop - self.span.start)

    def half_value(self, x: Array) -> Array:
        """Σₜ Uₜ X Vₜᵀ for each block."""
        count, order = self.left.shape[:2]
        products = self.left.reshape(-1, len(self.index)) @ x[self.span][self.index]
        return products.reshape(count, order, -1) @ self._right_transposed

    @cached_property
    def _right_transposed(self) -> Array:
        # NumPy multiplies stacks of small matrices much faster when they are contiguous.
        return np.ascontiguousarray(self.right.reshape(*self.right.shape[:2], -1).mT)

    def adjoint(self, blocks: Array) -> Array:
        """The inner products of the blocks with each unknown's Fᵢ, for any leading axes."""
        rows, cols = self.index.shape
        products = blocks @ self.right.reshape(*self.right.shape[:2], -1)
        left = self.left.reshape(-1, rows).T
        return self.fold(left @ products.reshape(*blocks.shape[:-3], -1, cols), 2.0)

    def fold(self, gradient: Array, factor: float = 1.0) -> Array:
        """From a gradient in the entries of X, with any leading axes, to one in its unknowns."""
        if not self.symmetric:
            return factor * gradient.reshape(*gradient.shape[:-2], -1)
        lower, halves = _folding(len(self.index), factor)
        both = (gradient + gradient.mT).reshape(*gradient.shape[:-2], -1)
        return np.asarray(both.take(lower, axis=-1) * halves)

    def columns(self) -> Array:
        """Each unknown's Fᵢ in full. The axes: block, row, column, unknown."""
        count, order, _, rows = self.left.shape
        if self.symmetric:
            a, b, _ = triangle(rows)
            left = np.concatenate([self.left[..., a], self.left[..., b] * (a != b)], axis=2)
            right = np.concatenate([self.right[..., b], self.right[..., a]], axis=2)
            half = np.einsum("kitu,kjtu->kiju", left, right)
        else:
            half = (self.left.mT[:, :, None] @ self.right[:, None]).reshape(count, order, order, -1)
        return np.asarray(half + half.transpose(0, 2, 1, 3))


@lru_cache(maxsize=32)
def _folding(order: int, factor: float) -> tuple[Indices, Array]:
    rows, cols, _ = triangle(order)
    return rows * order + cols, np.where(rows == cols, 0.5, 1.0) * factor


def stack_terms(same: Sequence[LmiTerms]) -> StackedTerms:
    left = np.array([terms.left.transpose(1, 0, 2) for terms in same])
    right = np.array([terms.right.transpose(1, 0, 2) for terms in same])
    return StackedTerms(same[0].span, same[0].index, same[0].symmetric, left, right)
