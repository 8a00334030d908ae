"""The Newton system as a sparse quasi-definite matrix, whose ordering chooses what to eliminate.

    [ H   Bᵀ ]    H is the Schur complement of the semidefinite blocks, after a `Lifting`.
    [ B  −G  ]    B has every other row of A and the lifting's equalities, and G is (TᵀT)⁻¹ there.

G is 0 on an equality and, with the rows scaled, 1 on an inequality. On a second-order cone it is
I + ggᵀ − hhᵀ, and g and h are two further columns (Domahidi, Chu and Boyd). A pivot that would be
zero is raised a little, which iterative refinement undoes.
"""

from __future__ import annotations

import hashlib
import math
import time
from functools import partial

import numpy as np
import scipy.sparse as sp

from .._conic import ConicProblem, natural_units
from .._support import Array, Indices, Kept, QuasiDefinite
from .block_sizes import BlockSizes
from .lifting import Lifting
from .scaling import ConeScaling, turned_back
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
        self._flat = sp.coo_array(problem.operator.flat_rows.tocsc())
        n, definitions, owners = problem.c.size, self.lifting.definitions, self.lifting.owners
        top, cones = n + layout.flat, layout.soc_sizes.size
        self.definitions = top + np.arange(owners.size)
        self.lifted = self.definitions + owners.size
        self.unknowns = np.r_[:n, self.lifted]
        first_g = top + 2 * owners.size
        self.count = first_g + 2 * cones

        in_cones = np.arange(n + layout.linear, top)
        own_g = first_g + np.arange(cones).repeat(layout.soc_sizes)
        diagonal = np.r_[n + layout.zero : top, first_g : self.count]
        places = [
            self._places_of_h(),
            (self._flat.col, n + self._flat.row),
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
        self.b_entries = np.r_[self._flat.data, definitions.data]
        self._units = self.signs[diagonal]
        # A block's equalities go right before its w. The other order would invert its part of H.
        blocks = top + owners.max(initial=-1) + 1
        groups = np.r_[:top, top + owners, top + owners, blocks : blocks + 2 * cones]
        pattern = self.rows, self.cols, groups
        key = [hashlib.sha256(part.tobytes()).digest() for part in pattern]
        # Before its rows, a cone's g or h would bury the smallest eigenvalue of G in rounding.
        waits = [(np.r_[own_g, own_g + cones], np.tile(in_cones, 2)), *self._waits()]
        self.factors = kept.get(key, partial(QuasiDefinite, self.count, *pattern, waits))

    def entries(self, scaling: ConeScaling) -> Array:
        """The values at `rows` and `cols`."""
        self._schur.add_blocks(total := SparseSum(), scaling)
        in_h = total.values()[self._in_h] * self._scales
        in_flat_rows = self._flat.data * scaling.rows[self._flat.row]
        directions = _directions(scaling)
        return np.concatenate([in_h, in_flat_rows, self._definitions, *directions, self._units])

    def _waits(self) -> list[tuple[Indices, Indices]]:
        """A zero pivot must be raised, which costs half of the digits. Waiting mostly avoids it.

        An unknown waits for its short rows in the cones, and an equality for its unknowns.
        """
        rows, unknowns, n = self._flat.row, self._flat.col, self._flat.shape[1]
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
    misses_rows = True

    def __init__(self, problem: ConicProblem, details: dict[str, float], matrix: Augmented) -> None:
        super().__init__(problem, details)
        self._matrix, self._n = matrix, (n := problem.c.size)
        self.equalities = problem.operator.flat_rows[: self._layout.zero]
        rows, cols, places = matrix.rows, matrix.cols, matrix.factors.places
        self._on_diagonal = (rows == cols).nonzero()[0]
        self._on_diagonal_of_h = self._on_diagonal[
            np.isin(rows[self._on_diagonal], matrix.unknowns)
        ]
        in_b = ((rows < n) & (matrix.signs[cols] < 0)).nonzero()[0]
        unknowns, others = rows[in_b], cols[in_b]
        self._squares = sp.csr_array((matrix.b_entries**2, (others, unknowns)), (matrix.count, n))
        self._squares_by_unknown = self._squares.T
        self._zeros = np.r_[n : n + self._layout.zero, matrix.definitions]
        self._goes_first = np.zeros(matrix.count, dtype=bool)
        is_earlier = places[unknowns] < places[others]
        self._goes_first[np.where(is_earlier, unknowns, others)] = True
        self._has_pivot = np.zeros(matrix.count, dtype=bool)
        self._has_pivot[unknowns[~is_earlier & ~np.isin(others, self._zeros)]] = True
        self._has_pivot[others[is_earlier]] = True
        self._first_sizes: Array | None = None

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
        self._found = found = self._matrix.factors.solve(right)
        if not math.isfinite(found.sum()):
            raise ArithmeticError("the Schur complement is singular")
        return found[:n], found[n : n + e.size]

    def scaled_apply(self, dx: Array) -> Array:
        """From the last solve's w and multipliers. A product would magnify the rounding in dx."""
        matrix, flat = self._matrix, self._layout.flat
        image = self._scaling.forward(matrix.lifting.operator.apply(self._found[matrix.unknowns]))
        image[:flat] = turned_back(self._scaling, self._found[self._n : self._n + flat])
        return image

    def _floors(self, values: Array) -> Array:
        """The least size of each pivot."""
        n, matrix, count = self._n, self._matrix, self._matrix.count
        own = matrix.rows[self._on_diagonal]
        diagonal = np.abs(np.bincount(own, values[self._on_diagonal], count))
        inverses = 1 / np.where(diagonal > 0, diagonal, np.inf)
        inverses[n : n + self._layout.flat] *= self._scaling.rows**2
        inverses[matrix.definitions] = diagonal[matrix.lifted]
        # About the diagonal of the whole Schur complement.
        sizes = diagonal[:n] + self._squares_by_unknown @ inverses
        if self._first_sizes is None:
            natural = natural_units(self._problem).columns ** -2.0
            typical = np.median((sizes / natural)[sizes > 0]) if sizes.any() else 1.0
            self._first_sizes = np.where(sizes > 0, sizes, typical * natural)
            self._first_of_rows = self._squares @ (1 / self._first_sizes)
        sizes = np.where(sizes > 0, sizes, self._first_sizes)
        floors = _ROUNDING * diagonal + 1e-300
        raised = _REGULARISATION * np.minimum(sizes, self._first_sizes)
        floors[:n] += np.where(
            self._has_pivot[:n], 0.0, raised * self._goes_first[:n] + _ROUNDING * sizes
        )
        # The equalities of a lifting have a part 1/pivot, whose rounding must not hide the rest.
        in_blocks = np.zeros(count)
        in_blocks[matrix.definitions] = inverses[matrix.definitions]
        floors[:n] += _BESIDE_BLOCK * (self._squares_by_unknown @ in_blocks)
        first, now = self._first_of_rows, self._squares @ (1 / sizes)
        first = np.where(self._has_pivot, np.minimum(first, now), first)
        of_rows = np.where(self._goes_first, _REGULARISATION * first, _ROUNDING * now)
        floors[self._zeros] += of_rows[self._zeros]
        return floors
