"""The constraint matrix as a linear map that keeps each LMI's term structure."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._support import Array, Indices, Sparse
from .cones import Cones, flat_size, smat, svec, triangle


@dataclass(frozen=True, eq=False)
class LmiTerms:
    """One variable's share of one block of Ax: Σₜ (Uₜ X Vₜᵀ + Vₜ Xᵀ Uₜᵀ).

    X is ``x[span][index]``, and `left` and `right` stack the Uₜ and the Vₜ along their first axis.
    A symmetric X holds its lower triangle by columns, and a full one its rows.
    """

    span: slice
    index: Indices
    symmetric: bool
    left: Array
    right: Array

    @cached_property
    def _side_by_side(self) -> Array:
        return np.hstack(tuple(self.right))

    def half_value(self, x: Array) -> Array:
        """Σₜ Uₜ X Vₜᵀ."""
        products = (self.left @ x[self.span][self.index]).transpose(1, 0, 2)
        return products.reshape(len(products), -1) @ self._side_by_side.T

    def adjoint(self, matrices: Array) -> Array:
        """The inner products of a symmetric matrix, or a stack of them, with each unknown's Fᵢ."""
        products = self.left.transpose(0, 2, 1) @ (matrices[..., None, :, :] @ self.right)
        gradient = 2.0 * products.sum(axis=-3)
        if not self.symmetric:
            return np.asarray(gradient.reshape(*matrices.shape[:-2], -1))
        rows, cols, _ = triangle(len(self.index))
        return np.asarray(gradient[..., rows, cols] + gradient[..., cols, rows] * (rows != cols))


@dataclass(frozen=True, eq=False)
class Operator:
    """A = (`explicit` + the terms of `blocks`)[:, `columns`] · diag(`column_scale`).

    `blocks` has one entry for each semidefinite block, or none at all. `columns` and
    `column_scale` come from presolve; None keeps every column as it is.
    """

    explicit: Sparse
    cones: Cones
    blocks: tuple[tuple[LmiTerms, ...], ...] = ()
    columns: Indices | None = None
    column_scale: Array | None = None

    @cached_property
    def _transposed(self) -> sp.csr_array[np.float64]:
        return self.explicit.T

    @cached_property
    def _structured(self) -> list[tuple[slice, tuple[LmiTerms, ...]]]:
        return [pair for pair in zip(self.cones.psd_rows, self.blocks, strict=False) if pair[1]]

    @cached_property
    def flat_rows(self) -> sp.csr_array[np.float64]:
        """The rows of A that come before the semidefinite blocks."""
        cones = self.cones
        rows = self.explicit[: flat_size(cones)]
        if self.columns is not None:
            rows = rows[:, self.columns]
        if self.column_scale is not None:
            rows.data *= np.repeat(self.column_scale, np.diff(rows.indptr))
        return rows.tocsr()

    def apply(self, x: Array) -> Array:
        """Ax."""
        if self.column_scale is not None:
            x = x * self.column_scale
        if self.columns is not None:
            x = np.bincount(self.columns, x, self.explicit.shape[1]).astype(float)
        result: Array = self.explicit @ x
        for rows, block in self._structured:
            half = block[0].half_value(x)
            for terms in block[1:]:
                half += terms.half_value(x)
            result[rows] += svec(half + half.T)
        return result

    def adjoint(self, y: Array) -> Array:
        """Aᵀy."""
        result: Array = self._transposed @ y
        for rows, block in self._structured:
            matrix = smat(y[rows])
            for terms in block:
                result[terms.span] += terms.adjoint(matrix)
        if self.columns is not None:
            result = result[self.columns]
        return result if self.column_scale is None else result * self.column_scale


def magnitudes(operator: Operator, power: int) -> Operator:
    """Like |A| to this power by element, except that its terms cannot cancel."""
    explicit = operator.explicit.copy()
    explicit.data = np.abs(explicit.data) ** power
    blocks = tuple(
        tuple(
            replace(t, left=np.abs(t.left) ** power, right=np.abs(t.right) ** power) for t in block
        )
        for block in operator.blocks
    )
    scale = None if operator.column_scale is None else operator.column_scale**power
    return Operator(explicit, operator.cones, blocks, operator.columns, scale)
