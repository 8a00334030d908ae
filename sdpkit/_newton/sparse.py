"""The Newton system as a sparse quasi-definite matrix, whose ordering chooses what to eliminate.

    [ H   Bᵀ ]    H is the Schur complement of the semidefinite blocks, after a `Lifting`.
    [ B  −G  ]    B has every other row of A and the lifting's equalities, and G is (TᵀT)⁻¹ there.

G is 0 on an equality and, with the rows scaled, 1 on an inequality. On a second-order cone it is
I + ggᵀ − hhᵀ, and g and h are two further columns (Domahidi, Chu and Boyd). A pivot that would be
zero is raised a little, which iterative refinement undoes.
"""

from __future__ import annotations

import math
import time
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._conic import ConicProblem, natural_units
from .._support import Array, Indices, Kept, QuasiDefinite
from .block_sizes import BlockSizes
from .lifting import Lifting
from .scaling import ConeScaling, backward_on_blocks, forward_on_blocks, turned_back
from .schur import SchurComplement
from .strategy import Strategy
from .sums import SparseSum

# The least pivot of a node that goes before its neighbours on the other side, beside its size at
# the first iteration. Any other pivot is at least the second of these, beside its own diagonal.
_REGULARISATION, _ROUNDING = 1e-8, 1e-15
# The least pivot of an unknown, beside its diagonal entry in the wide blocks' Schur complement.
_BESIDE_BLOCK = 1e-12
# H's diagonal is raised by this fraction, so that rounding leaves it definite.
_LIFT = 1e-14
_SHORT_ROW, _SHORT_COLUMN = 8, 32


class Augmented:
    """The pattern of the matrix, and its entries for any scaling.

    Its nodes are x, the flat rows, the lifting's equalities, its unknowns w, and each g and h.
    """

    def __init__(self, problem: ConicProblem, sizes: BlockSizes, kept: Kept) -> None:
        self.lifting = Lifting(problem.operator, sizes)
        self._layout = layout = self.lifting.operator.layout
        self._schur = SchurComplement(self.lifting.operator)
        self.flat = sp.coo_array(problem.operator.flat_rows.tocsc())
        n, definitions, owners = problem.c.size, self.lifting.definitions, self.lifting.owners
        top, cones = n + layout.flat, layout.soc_sizes.size
        self.definitions = top + np.arange(owners.size)
        self.lifted = self.definitions + owners.size
        self.unknowns = np.r_[:n, self.lifted]
        self.first_g = first_g = top + 2 * owners.size
        self.count = first_g + 2 * cones

        in_cones = np.arange(n + layout.linear, top)
        own_g = first_g + np.arange(cones).repeat(layout.soc_sizes)
        diagonal = np.r_[n + layout.zero : top, first_g : self.count]
        places = [
            self._places_of_h(),
            (self.flat.col, n + self.flat.row),
            (definitions.col, top + definitions.row),
            (self.definitions, self.lifted),
            (in_cones, own_g),
            (in_cones, own_g + cones),
            (diagonal, diagonal),
        ]
        self.rows = np.concatenate([rows for rows, _ in places]).astype(np.intp)
        self.cols = np.concatenate([cols for _, cols in places]).astype(np.intp)
        self.signs = -np.ones(self.count)
        self.signs[self.unknowns] = self.signs[first_g : first_g + cones] = 1.0
        self._definitions = np.r_[definitions.data, -np.ones(owners.size)]
        self._units = self.signs[diagonal]
        # A block's equalities go right before its w. The other order would invert its part of H.
        blocks = top + owners.max(initial=-1) + 1
        groups = np.r_[:top, top + owners, top + owners, blocks : blocks + 2 * cones]
        pattern = self.rows, self.cols, groups
        # Before its rows, a cone's g or h would bury the smallest eigenvalue of G in rounding.
        waits = [(np.r_[own_g, own_g + cones], np.tile(in_cones, 2)), *self._waits()]
        self.factors = kept.get(pattern, partial(QuasiDefinite, self.count, *pattern, waits))

    def entries(self, scaling: ConeScaling) -> Array:
        """The values at `rows` and `cols`."""
        self._schur.add_blocks(total := SparseSum(), scaling)
        in_h = total.values()[self._in_h] * self._scales
        in_flat_rows = self.flat.data * scaling.rows[self.flat.row]
        directions = _directions(scaling)
        return np.concatenate([in_h, in_flat_rows, self._definitions, *directions, self._units])

    def _waits(self) -> list[tuple[Indices, Indices]]:
        """A zero pivot must be raised, which costs half of the digits. Waiting mostly avoids it.

        An unknown waits for its short rows in the cones, and an equality for its unknowns.
        """
        rows, unknowns, n = self.flat.row, self.flat.col, self.flat.shape[1]
        defining = self.lifting.definitions
        is_equality = rows < self._layout.zero
        # Equalities that waited for a dense column would all go last, as one dense matrix.
        is_awaited = is_equality & (np.bincount(unknowns, is_equality)[unknowns] <= _SHORT_COLUMN)
        is_short = ~is_equality & (np.bincount(rows)[rows] <= _SHORT_ROW)
        return [
            (unknowns[is_short], n + rows[is_short]),
            (n + rows[is_awaited], unknowns[is_awaited]),
            (self.definitions[defining.row], defining.col),
            (self.lifted, self.definitions),
        ]

    def _places_of_h(self) -> tuple[Indices, Indices]:
        """The upper triangle, in the unknowns that presolve has left."""
        operator = self.lifting.operator
        self._schur.add_blocks(total := SparseSum(), ConeScaling.identity(self._layout))
        down, across = total.places(operator.unknowns)
        if operator.columns is not None:
            numbers = np.full(operator.unknowns, -1)
            numbers[operator.columns] = np.arange(operator.columns.size)
            down, across = numbers[down], numbers[across]
        self._in_h = ((down >= 0) & (down <= across)).nonzero()[0]
        down, across, scale = down[self._in_h], across[self._in_h], operator.column_scale
        self._scales = 1.0 if scale is None else scale[down] * scale[across]
        return self.unknowns[down], self.unknowns[across]


def _directions(scaling: ConeScaling) -> tuple[Array, Array]:
    """g and h with (2uuᵀ − J)⁻² = I + ggᵀ − hhᵀ on each second-order cone."""
    layout, tails = scaling.layout, scaling.axes.copy()
    if not tails.size:
        return tails, tails
    heads = tails[layout.soc_starts]
    tails[layout.soc_starts] = 0.0
    radii = np.sqrt(np.add.reduceat(tails**2, layout.soc_starts))
    tails /= np.where(radii > 0, radii, 1.0).repeat(layout.soc_sizes)
    largest = np.maximum(heads + radii, 1.0) ** 4
    g, h = -tails, tails
    g[layout.soc_starts] = h[layout.soc_starts] = 1.0
    g *= np.sqrt((largest - 1) / 2).repeat(layout.soc_sizes)
    h *= np.sqrt((1 - 1 / largest) / 2).repeat(layout.soc_sizes)
    return g, h


class SparseFactor(Strategy):
    name = "sparse"
    misses_rows = True

    def __init__(self, problem: ConicProblem, details: dict[str, float], matrix: Augmented) -> None:
        super().__init__(problem, details)
        self._matrix, self._n = matrix, (n := problem.c.size)
        self.equalities = problem.operator.flat_rows[: self._layout.zero]
        self._on_diagonal = (matrix.rows == matrix.cols).nonzero()[0]
        self._diagonal_nodes = matrix.rows[self._on_diagonal]
        is_in_h = matrix.signs[self._diagonal_nodes] > 0
        self._on_diagonal_of_h = self._on_diagonal[
            is_in_h & (self._diagonal_nodes < matrix.first_g)
        ]
        flat, defining = matrix.flat, matrix.lifting.definitions
        self._flat_squares, self._defining_squares = _Squares(flat), _Squares(defining)
        self._zeros = np.concatenate([n + np.arange(self._layout.zero), matrix.definitions])
        unknowns = np.concatenate([flat.col, defining.col]).astype(np.intp)
        others = np.concatenate([n + flat.row.astype(np.intp), matrix.definitions[defining.row]])
        is_earlier = matrix.factors.places[unknowns] < matrix.factors.places[others]
        is_cone = (others >= n + self._layout.zero) & (others < n + self._layout.flat)
        self._goes_first = np.zeros(matrix.count, dtype=bool)
        self._goes_first[np.where(is_earlier, unknowns, others)] = True
        self._has_pivot = np.zeros(matrix.count, dtype=bool)
        self._has_pivot[unknowns[~is_earlier & is_cone]] = True
        self._has_pivot[others[is_earlier]] = True
        self._first_sizes: Array | None = None

    @property
    def description(self) -> str:
        return "sparse with lifting" if self._matrix.lifted.size else self.name

    def factor(self, scaling: ConeScaling) -> None:
        self._scaling, started = scaling, time.perf_counter()
        values = self._matrix.entries(scaling)
        floors, built = self._floors(values), time.perf_counter()
        values[self._on_diagonal_of_h] *= 1 + _LIFT
        self._matrix.factors.factor(values, self._matrix.signs * floors)
        self._details["newton_matrix"] += built - started
        self._details["cholesky"] += time.perf_counter() - built
        self._details["sparse_factor"] += 1

    def solve(self, r: Array, e: Array, goal: float, start: Array | None) -> tuple[Array, Array]:
        right, n = np.zeros(self._matrix.count), self._n
        right[:n], right[n : n + e.size] = r, e
        return self._unknowns_for(right), self._found[n : n + e.size]

    def solve_rows(
        self, r: Array, q: Array, goal: float, start: Array | None
    ) -> tuple[Array, Array]:
        """q enters at its own rows and at w, which spares the product with Aᵀ."""
        matrix = self._matrix
        n = self._n
        zero = self._layout.zero
        flat = self._layout.flat
        right = np.zeros(matrix.count)
        from_blocks = matrix.lifting.operator.adjoint(backward_on_blocks(self._scaling, q))
        right[:n], right[matrix.lifted] = r - from_blocks[:n], -from_blocks[n:]
        right[n : n + flat] = -turned_back(self._scaling, q[:flat])
        right[n : n + zero] = q[:zero]
        dx = self._unknowns_for(right)
        v = self.scaled_apply(dx)
        v[flat:] += q[flat:]
        return dx, v

    def scaled_apply(self, dx: Array) -> Array:
        """From the last solve's w and multipliers. A product would magnify the rounding in dx."""
        matrix, flat = self._matrix, self._layout.flat
        in_blocks = matrix.lifting.operator.apply(self._found[matrix.unknowns])
        image = forward_on_blocks(self._scaling, in_blocks)
        image[:flat] = turned_back(self._scaling, self._found[self._n : self._n + flat])
        return image

    def _unknowns_for(self, right: Array) -> Array:
        self._found = self._matrix.factors.solve(right)
        if not math.isfinite(self._found.sum()):
            raise ArithmeticError("the Schur complement is singular")
        return self._found[: self._n]

    def _floors(self, values: Array) -> Array:
        """The least size of each pivot."""
        n, matrix, zeros = self._n, self._matrix, self._zeros
        signed = np.bincount(self._diagonal_nodes, values[self._on_diagonal], matrix.count)
        diagonal = np.abs(signed, dtype=float)
        in_wide_blocks = self._defining_squares.by_unknown(diagonal[matrix.lifted])
        in_rows = self._flat_squares.by_unknown(self._layout.on_cones(self._scaling.rows**2))
        # About the diagonal of the whole Schur complement.
        sizes = diagonal[:n] + in_rows + in_wide_blocks
        if self._first_sizes is None:
            natural = natural_units(self._problem).columns ** -2.0
            typical = np.median((sizes / natural)[sizes > 0]) if sizes.any() else 1.0
            self._first_sizes = np.where(sizes > 0, sizes, typical * natural)
            self._first_of_zeros = self._sizes_of_zeros(self._first_sizes)
        sizes = np.where(sizes > 0, sizes, self._first_sizes)
        floors = _ROUNDING * diagonal + 1e-300
        raised = _REGULARISATION * np.minimum(sizes, self._first_sizes)
        floors[:n] += np.where(
            self._has_pivot[:n], 0.0, raised * self._goes_first[:n] + _ROUNDING * sizes
        )
        # The equalities of a lifting have a part 1/pivot, whose rounding must not hide the rest.
        floors[:n] += _BESIDE_BLOCK * in_wide_blocks
        first, now = self._first_of_zeros, self._sizes_of_zeros(sizes)
        first = np.where(self._has_pivot[zeros], np.minimum(first, now), first)
        floors[zeros] += np.where(self._goes_first[zeros], _REGULARISATION * first, _ROUNDING * now)
        return floors

    def _sizes_of_zeros(self, sizes: Array) -> Array:
        """About the pivot of each equality, if its unknowns went before it with these pivots."""
        stated = self._flat_squares.by_row(1 / sizes)[: self._layout.zero]
        return np.concatenate([stated, self._defining_squares.by_row(1 / sizes)])


class _Squares:
    """Weighted sums of the squares of a matrix's entries, which are listed by columns."""

    def __init__(self, matrix: Any) -> None:
        ends = np.searchsorted(matrix.col, np.arange(matrix.shape[1] + 1)).astype(matrix.row.dtype)
        squares = sp.csc_array((matrix.data**2, matrix.row, ends), matrix.shape)
        self._squares, self._transposed = squares, squares.T

    def by_row(self, weights: Array) -> Array:
        return _product(self._squares, weights)

    def by_unknown(self, weights: Array) -> Array:
        return _product(self._transposed, weights)


def _product(matrix: Any, vector: Array) -> Array:
    return np.asarray(matrix @ vector) if matrix.data.size else np.zeros(matrix.shape[0])
