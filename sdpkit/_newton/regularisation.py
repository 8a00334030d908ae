"""The least size of each pivot of the `Augmented` matrix. Iterative refinement undoes their effect.

As in ECOS, Clarabel and PIQP there are two rules. Both are relative here, so units do not matter.

- Static: a node that goes before its neighbours on the other side has only its diagonal entry as
  its pivot, which is zero for an equality or a free unknown. It gets √ε of its size.
- Dynamic: a pivot that has cancelled to rounding is replaced by a little more than that rounding.

A pivot whose sign is wrong by more than rounding shows that earlier errors have grown. Both rules
are then made stronger, and the matrix is factored again.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._conic import ConicProblem, MirroredMatrix, natural_units
from .._support import Array
from .augmented import Augmented
from .scaling import ConeScaling

_STATIC, _ROUNDING = 1e-8, 1e-15
# An unknown's part of a lifted block is added last, and its pivot must survive that rounding.
_BESIDE_BLOCK = 1e-12
# H's diagonal is raised by this fraction, so that rounding leaves it definite.
_LIFT = 1e-14
# A pivot with the wrong sign is a breakdown from this many times its rounding on.
_BROKEN = 1e3
# Each breakdown multiplies both rules by the first, and the static one stays up to the second.
_STRONGER, _STRONGEST = 100.0, 1e4
_MOST_FACTORISATIONS = 4


class Regularisation:
    def __init__(self, problem: ConicProblem, matrix: Augmented) -> None:
        self._problem, self._matrix = problem, matrix
        self._layout = layout = matrix.lifting.operator.layout
        self._n = n = problem.c.size
        self._on_diagonal = (matrix.rows == matrix.cols).nonzero()[0]
        self._diagonal_nodes = nodes = matrix.rows[self._on_diagonal]
        is_in_h = (matrix.signs[nodes] > 0) & (nodes < matrix.first_g)
        self._on_diagonal_of_h = self._on_diagonal[is_in_h]
        flat, defining = matrix.flat, matrix.lifting.definitions
        self._flat_squares, self._defining_squares = _squares(flat), _squares(defining)
        self._equalities = np.concatenate([n + np.arange(layout.zero), matrix.definitions])
        unknowns = np.concatenate([flat.col, defining.col]).astype(np.intp)
        rows = np.concatenate([n + flat.row.astype(np.intp), matrix.definitions[defining.row]])
        is_earlier = matrix.factors.places[unknowns] < matrix.factors.places[rows]
        self._static = np.zeros(matrix.count)
        self._static[np.where(is_earlier, unknowns, rows)] = _STATIC
        self._strength = 1.0
        self._first: tuple[Array, Array] | None = None

    def factor(self, values: Array, scaling: ConeScaling, growth: float) -> None:
        """Factor the matrix with these entries, which are changed."""
        matrix = self._matrix
        static, sizes, beside_blocks = self._parts(values, scaling, growth)
        values[self._on_diagonal_of_h] *= 1 + _LIFT
        rounding = _ROUNDING
        for _ in range(_MOST_FACTORISATIONS):
            floors = self._strength * static + rounding * sizes + beside_blocks
            worst = matrix.factors.factor(values, matrix.signs * floors, rounding, 10 * rounding)
            if worst < _BROKEN * rounding:
                return
            rounding *= _STRONGER
            self._strength = min(self._strength * _STRONGER, _STRONGEST)

    def _parts(
        self, values: Array, scaling: ConeScaling, growth: float
    ) -> tuple[Array, Array, Array]:
        """The static rule, each node's size, and the floors beside the lifted blocks.

        An unknown's size is its diagonal entry in ÃᵀÃ. The static rule takes the size at the first
        step where that is less, or it would hold back the nodes that the optimum makes large. On
        the way to a certificate μ and the multipliers grow, and the first sizes follow them.
        """
        n, matrix, equalities = self._n, self._matrix, self._equalities
        signed = np.bincount(self._diagonal_nodes, values[self._on_diagonal], matrix.count)
        diagonal = np.abs(signed, dtype=float)
        in_blocks = self._defining_squares.adjoint(diagonal[matrix.lifted])
        in_rows = self._flat_squares.adjoint(self._layout.on_cones(scaling.rows**2))
        own = diagonal[:n] + in_rows + in_blocks
        if self._first is None:
            self._first = self._first_sizes(own)
        sizes, least = np.zeros((2, matrix.count))
        least[:n], least[equalities] = self._first[0] * growth, self._first[1] / growth
        sizes[:n] = np.where(own > 0, own, least[:n])
        sizes[equalities] = self._sizes_of_equalities(sizes[:n])
        beside_blocks = np.full(matrix.count, 1e-300)
        beside_blocks[:n] += _BESIDE_BLOCK * in_blocks
        return self._static * np.minimum(sizes, least), sizes, beside_blocks

    def _first_sizes(self, own: Array) -> tuple[Array, Array]:
        """An unknown that is in no cone gets a typical size, in its natural unit."""
        natural = natural_units(self._problem).columns ** -2.0
        typical = np.median((own / natural)[own > 0]) if own.any() else 1.0
        sizes = np.where(own > 0, own, typical * natural)
        return sizes, self._sizes_of_equalities(sizes)

    def _sizes_of_equalities(self, sizes: Array) -> Array:
        """About the pivot of each, if its unknowns went before it with these pivots."""
        stated = self._flat_squares.apply(1 / sizes)[: self._layout.zero]
        return np.concatenate([stated, self._defining_squares.apply(1 / sizes)])


def _squares(matrix: Any) -> MirroredMatrix:
    """The squares of a matrix's entries, which are listed by columns."""
    ends = np.searchsorted(matrix.col, np.arange(matrix.shape[1] + 1))
    rows, none = matrix.row.astype(np.intp), np.zeros(0, dtype=np.intp)
    return MirroredMatrix(matrix.shape[0], ends, rows, matrix.data**2, none, none)
