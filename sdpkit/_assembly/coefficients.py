"""Sparse matrices gathered from coordinate lists, which may be affine in parameters."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._conic import Cones, weights_at
from .._support import EPS, Array, Indices, Sparse


class Triplets(NamedTuple):
    """Entry (rows[k], cols[k]) gains values[k], times parameter number thetas[k] if given."""

    rows: Indices
    cols: Indices
    values: Array
    thetas: Indices | None = None


class Coefficients:
    """A(θ) on a fixed pattern: its stored values are `base` + `slope` θ, with svec's weights."""

    def __init__(
        self,
        parts: list[Triplets],
        shape: tuple[int, int],
        cones: Cones,
        equality_rows: int,
    ) -> None:
        self._base = _gather([part for part in parts if part.thetas is None], shape, equality_rows)
        self._slope: sp.csr_array[np.float64] | None = None
        if varying := [part for part in parts if part.thetas is not None]:
            self._add_slope(varying, cones)
        self._base.data *= weights_at(cones, self._base.indices)

    def at(self, theta: Array) -> Sparse:
        base = self._base
        if self._slope is None:
            return base
        data = base.data.copy()
        data[self._varying] += self._slope @ theta[: self._slope.shape[1]]
        return sp.csc_array((data, base.indices, base.indptr), base.shape)

    def _add_slope(self, parts: list[Triplets], cones: Cones) -> None:
        rows, cols, values, thetas = (np.concatenate(f) for f in zip(*parts, strict=True))
        base = self._base.tocoo()
        height = base.shape[0]
        data = np.r_[base.data, np.zeros(rows.size)]
        self._base = sp.csc_array(
            (data, (np.r_[base.row, rows], np.r_[base.col, cols])), base.shape
        )
        pattern = self._base.tocoo()
        keys = pattern.col.astype(np.intp) * height + pattern.row
        positions = np.searchsorted(keys, cols * height + rows)
        self._varying, local = np.unique(positions, return_inverse=True)
        shape = (self._varying.size, thetas.max(initial=-1) + 1)
        self._slope = sp.csr_array((values * weights_at(cones, rows), (local, thetas)), shape)


def _gather(parts: list[Triplets], shape: tuple[int, int], equality_rows: int) -> Sparse:
    if not parts:
        return sp.csc_array(shape, dtype=np.float64)
    index_type = np.int32 if max(shape) < 2**31 else np.int64
    rows = np.concatenate([part.rows for part in parts], dtype=index_type)
    cols = np.concatenate([part.cols for part in parts], dtype=index_type)
    values = np.concatenate([part.values for part in parts])
    matrix = sp.csc_array((values, (rows, cols)), shape)
    if equality_rows:
        # What is left of terms that cancel, as in E = Eᵀ, would otherwise be a real constraint.
        sizes = sp.csc_array((np.abs(values), (rows, cols)), shape).data
        matrix.data[(matrix.indices < equality_rows) & (np.abs(matrix.data) < 16 * EPS * sizes)] = 0
    matrix.eliminate_zeros()
    return matrix
