"""A problem whose cost has become a constraint."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._support import Array, Sparse
from .dense import DenseOperator
from .operator import Operator, stacked
from .problem import ConicProblem, dense_form, origin_of, set_constant, set_origin
from .squares import layout_of
from .stacked import StackedOperator


class CappedProblem(ConicProblem):
    """Find x with b − Ax ∈ K and cᵀx ≤ `level`, as the first inequality. It keeps the terms."""

    def __init__(self, parent: ConicProblem, level: float) -> None:
        self._parent, self._row = parent, parent.cones.zero
        self.c = np.zeros(parent.c.size)
        self.cones = replace(parent.cones, nonneg=parent.cones.nonneg + 1)
        self.offset, self.maximize = 0.0, False
        set_origin(self, replace(origin_of(parent), rows=None, unweighted=None))
        stated = None if parent._stated_b is None else np.insert(parent._stated_b, self._row, level)
        set_constant(self, np.insert(parent.b, self._row, level), stated)

    @property
    def A(self) -> Sparse:
        return self._whole

    @property
    def nonzeros(self) -> int:
        return self._parent.nonzeros + int(np.count_nonzero(self._parent.c))

    @cached_property
    def _whole(self) -> Sparse:
        return self._with_row(self._parent.A, self._parent.c)

    @cached_property
    def operator(self) -> Operator:
        whole = self._parent.operator
        if not any(whole.blocks) or whole.columns is not None or whole.column_scale is not None:
            return Operator(self.A, self.cones)
        explicit = self._with_row(whole.explicit, self._parent.c)
        return replace(whole, explicit=explicit, cones=self.cones)

    @cached_property
    def _linear_map(self) -> StackedOperator:
        if dense := dense_form(self._parent):
            matrix = np.insert(dense.matrix, self._row, self._parent.c, axis=0)
            return DenseOperator(layout_of(self.cones), matrix)
        return stacked(self.operator)

    def _with_row(self, matrix: Sparse, row: Array) -> Sparse:
        old, used = sp.coo_array(matrix), row.nonzero()[0]
        rows = np.r_[old.row + (old.row >= self._row), np.full(used.size, self._row)]
        entries = np.r_[old.data, row[used]], (rows, np.r_[old.col, used])
        return sp.csc_array(entries, (self.cones.size, row.size))
