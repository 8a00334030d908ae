"""The dual form, for a matrix variable with far more entries than constraints.

A bare row is s = b − d·u for an unknown u of its own, as in X ⪰ 0. There Aᵀy + c = 0 gives y from
the multipliers z of the other rows. So the dual is an LMI in z, and its own dual is the bare slack.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .._conic import Cones, ConicProblem, with_data
from .._support import Array, Indices, Mask, Sparse
from .step import Pair


def bare_rows(cones: Cones, A: Sparse) -> Indices:
    """Whole blocks, and single inequalities. No two have the same unknown."""
    rows, is_taken, found = sp.csr_array(A), np.zeros(A.shape[1], dtype=bool), []
    is_single = np.diff(rows.indptr) == 1
    for own in sorted(cones.psd_rows, key=lambda own: own.start - own.stop):
        unknowns = rows.indices[rows.indptr[own.start] : rows.indptr[own.stop]]
        is_new = is_single[own].all() and not is_taken[unknowns].any()
        if is_new and np.unique(unknowns).size == unknowns.size:
            is_taken[unknowns] = True
            found.append(np.arange(own.start, own.stop))
    single = cones.zero + is_single[cones.nonneg_rows].nonzero()[0]
    unknowns, first = np.unique(rows.indices[rows.indptr[single]], return_index=True)
    return np.concatenate([single[first[~is_taken[unknowns]]], *found])


class DualForm:
    """Its cones are the parent's, but for the equalities: one for each unknown that is not bare."""

    is_dual = True

    def __init__(self, parent: ConicProblem, A: Sparse, is_kept: Mask, bare: Indices) -> None:
        rows, zero, self._bare = sp.csr_array(A), parent.cones.zero, bare
        self._held, self._pivots = rows.indices[rows.indptr[bare]], rows.data[rows.indptr[bare]]
        self._free = np.delete(np.arange(A.shape[1]), self._held)
        self._others = others = np.setdiff1d(is_kept.nonzero()[0], bare, assume_unique=True)
        cones, self._shift = replace(parent.cones, zero=self._free.size), self._free.size - zero
        # Each unknown's equation of Aᵀy + c = 0 becomes a row.
        places, factors = np.r_[: self._free.size, bare + self._shift], np.ones(A.shape[1])
        factors[self._free.size :] = 1 / self._pivots
        to_rows = sp.csr_array(
            (factors, (places, np.r_[self._free, self._held])), (cones.size, A.shape[1])
        )
        signed = (others >= zero).nonzero()[0]
        own = sp.csc_array(
            (np.ones(signed.size), (others[signed] + self._shift, signed)),
            (cones.size, others.size),
        )
        self._to_rows, matrix = to_rows, to_rows @ rows[others].T - own
        self.problem = ConicProblem(np.zeros(others.size), matrix, np.zeros(cones.size), cones)
        self.note = f"presolve took the dual form, with {others.size} unknowns for {A.shape[1]}"

    def adopt(self, parent: ConicProblem) -> None:
        """Take b and c from a problem with the same A."""
        self._parent, on_bare = parent, np.zeros(self.problem.cones.size)
        on_bare[self._bare + self._shift] = parent.b[self._bare]
        c = parent.b[self._others] - on_bare @ self.problem.A
        self.problem = with_data(self.problem, c, -(self._to_rows @ parent.c))

    def restore(self, z: Array | None, w: Array | None, is_point: bool) -> Pair:
        """The parent's x and y. A ray of this form is a certificate there, and the reverse."""
        parent, zero, x, y = self._parent, self._parent.cones.zero, None, None
        if w is not None:
            x = np.empty(parent.c.size)
            x[self._free] = -w[: self._free.size]
            x[self._held] = (
                is_point * parent.b[self._bare] - w[self._bare + self._shift]
            ) / self._pivots
        if z is not None:
            y = np.zeros(parent.b.size)
            y[zero:] = (is_point * self.problem.b - self.problem.A @ z)[self._free.size :]
            y[self._others] = z
        return x, y
