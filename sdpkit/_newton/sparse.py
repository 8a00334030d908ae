"""For many blocks with few unknowns each: a sparse factorisation of

    [ H + Eᵀ·diag(w)·E   Eᵀ   Gᵀ ]
    [ E                  0    0  ]
    [ G                  0   −Σ  ],

where GᵀΣG is the part of H that would fill it in: the dense rows, and the two directions in which a
second-order cone's T² differs from a multiple of I. Σ is ±1. Each equality is eliminated after its
unknowns, so no pivot is zero, and the order is found once.
"""

from __future__ import annotations

import hashlib
import math
import time
from functools import partial

import numpy as np
import scipy.sparse as sp

from .._conic import ConicProblem, StackedOperator, natural_units
from .._support import (
    Array,
    Indices,
    Kept,
    distinct,
    factor_columns,
    factored_in_order,
    fill_reducing_order,
    places_by,
    ranges,
)
from .scaling import ConeScaling
from .schur import SchurComplement
from .strategy import Strategy, equality_weights
from .sums import SparseSum

# A row with more unknowns than this is kept out of H.
_LONGEST_SPARSE_ROW = 150
# Relative to the diagonal. It makes dependent unknowns and equalities harmless.
_REGULARISATION = 1e-14


class Analysis:
    """The pattern of the matrix in its order of elimination, and the work of factoring it."""

    def __init__(self, count: int, rows: Indices, cols: Indices, equalities: slice) -> None:
        self.upper = rows <= cols
        keys = rows[self.upper] * count + cols[self.upper]
        keys, self.slots = np.unique(keys, return_inverse=True)
        self.i, self.j = i, j = np.divmod(keys, count)
        order = fill_reducing_order(count, i, j).astype(float)
        is_held = (j >= equalities.start) & (j < equalities.stop) & (i != j)
        np.maximum.at(order, j[is_held], order[i[is_held]] + 0.5)
        self.places = places_by(order)
        i, j, self.diagonal = self.places[i], self.places[j], (i == j).nonzero()[0]
        counts = np.fromiter(map(len, factor_columns(count, i, j)), float, count)
        self.nonzeros, self.operations = counts.sum() + count, counts @ counts
        off = (i != j).nonzero()[0]
        sources = np.concatenate([np.arange(i.size), off])
        whole = np.concatenate([i, j[off]]), np.concatenate([j, i[off]])
        self._pattern = sp.csc_array((sources + 1, whole), (count, count))
        self._pattern.data -= 1

    def matrix(self, values: Array) -> sp.csc_array[np.float64]:
        pattern = self._pattern
        arrays = (
            values[pattern.data],
            pattern.indices.astype(np.intc),
            pattern.indptr.astype(np.intc),
        )
        return sp.csc_array(arrays, pattern.shape)


class Augmented:
    """The entries of the matrix for any scaling, in the unknowns before presolve."""

    def __init__(self, operator: StackedOperator, kept: Kept) -> None:
        self._blocks, self._layout = SchurComplement(operator), (layout := operator.layout)
        n, self._rows = operator.unknowns, (rows := operator.flat_rows)
        lengths = np.diff(rows.indptr)
        self._owners, is_long = (
            np.arange(layout.flat).repeat(lengths),
            lengths > _LONGEST_SPARSE_ROW,
        )
        first, second = ranges(rows.indptr[self._owners], (lengths * ~is_long)[self._owners])
        first, second = first[first <= second], second[first <= second]
        self._pairs = self._owners[first], rows.data[first] * rows.data[second]
        # Each equality and each dense row has a row of its own, and each second-order cone two.
        is_bordered = is_long | (np.arange(layout.flat) < layout.zero)
        self._bordered, cones = is_bordered[self._owners].nonzero()[0], layout.soc_sizes.size
        self._in_cones = slice(rows.indptr[layout.linear], None)
        start = n + int(is_bordered.sum())
        own = start + layout.first[self._owners[self._in_cones]] - layout.linear
        self.count, border = start + 2 * cones, n - 1 + np.cumsum(is_bordered)
        signs = np.zeros(n + layout.zero), -np.ones(start - n - layout.zero + cones), np.ones(cones)
        self.signs, steps = np.concatenate(signs), np.arange(self.count)
        down, across = self.on_blocks(ConeScaling.identity(layout)).places(n)
        held, in_border = rows.indices, border[self._owners[self._bordered]]
        down = np.r_[
            down, held[first], held[self._bordered], np.tile(held[self._in_cones], 2), steps
        ]
        across = np.r_[across, held[second], in_border, own, own + cones, steps]
        equalities = slice(n, n + layout.zero)
        key = [equalities, hashlib.sha256(down).digest(), hashlib.sha256(across).digest()]
        self.analysis = kept.get(key, partial(Analysis, self.count, down, across, equalities))

    def on_blocks(self, scaling: ConeScaling) -> SparseSum:
        self._blocks.add_blocks(total := SparseSum(), scaling)
        return total

    def entries(self, blocks: Array, scaling: ConeScaling, weights: Array) -> Array:
        """The upper triangle, at the places of the analysis. `weights` is w."""
        layout, analysis, squares = self._layout, self.analysis, scaling.rows**2
        squares[: layout.zero] = weights
        scaled = self._rows.data * scaling.rows[self._owners]
        in_cones = self._owners[self._in_cones] - layout.linear
        parts = [blocks, self._pairs[1] * squares[self._pairs[0]], scaled[self._bordered]]
        parts += [scaled[self._in_cones] * one[in_cones] for one in _directions(scaling)]
        values = np.concatenate([*parts, self.signs])[analysis.upper]
        return np.bincount(analysis.slots, values).astype(float, copy=False)


def entry_estimate(operator: StackedOperator) -> float:
    """A bound on the nonzeros of H that is cheap to find."""
    layout, (rows, columns, _), n = operator.layout, operator.entries, operator.unknowns
    nodes = np.arange(layout.node_count)
    for group in layout.groups:
        nodes[group.nodes] = nodes[group.nodes][:: group.order].repeat(group.order)
    pairs = distinct(nodes[layout.first[rows]] * n + columns)
    counts = np.bincount(pairs // n, minlength=nodes.size).astype(float)
    for stack in operator.stacks:
        group = layout.groups[stack.group]
        tops = group.nodes.start + group.order * stack.members
        counts[tops] += sum(terms.size for terms in stack.variables)
    flat = counts[: layout.linear + layout.soc_sizes.size]
    flat[flat > _LONGEST_SPARSE_ROW] = np.sqrt(4 * flat[flat > _LONGEST_SPARSE_ROW])
    return float(counts @ counts)


def _directions(scaling: ConeScaling) -> tuple[Array, Array]:
    """g and h with (2uuᵀ − J)² = I + ggᵀ − hhᵀ on each second-order cone."""
    layout, tails = scaling.layout, scaling.axes.copy()
    if not tails.size:
        return tails, tails
    heads, tails[layout.soc_starts] = tails[layout.soc_starts], 0.0
    radii = np.sqrt(np.add.reduceat(tails**2, layout.soc_starts))
    tails /= np.where(radii > 0, radii, 1.0).repeat(layout.soc_sizes)
    largest, g, h = np.maximum(heads + radii, 1.0) ** 4, tails, -tails
    g[layout.soc_starts] = h[layout.soc_starts] = 1.0
    sizes = np.sqrt((largest - 1) / 2), np.sqrt((1 - 1 / largest) / 2)
    return g * sizes[0].repeat(layout.soc_sizes), h * sizes[1].repeat(layout.soc_sizes)


class SparseFactor(Strategy):
    def __init__(self, problem: ConicProblem, details: dict[str, float], matrix: Augmented) -> None:
        super().__init__(problem, details)
        self._matrix, operator = matrix, self._operator
        self.equalities = problem.operator.flat_rows[: self._layout.zero]
        self._whole = operator.flat_rows[: self._layout.zero]
        self._squares = operator.lift(natural_units(problem).columns) ** 2
        # An unknown that presolve dropped keeps its place, as a row of the identity.
        self._is_kept = np.ones(matrix.count)
        self._is_kept[: operator.unknowns] = self._squares > 0

    def factor(self, scaling: ConeScaling) -> None:
        self._scaling, matrix, analysis = scaling, self._matrix, self._matrix.analysis
        started, n, zero = time.perf_counter(), self._squares.size, self._layout.zero
        blocks, self._weights = matrix.on_blocks(scaling).values(), np.zeros(zero)
        values = matrix.entries(blocks, scaling, self._weights)
        if zero:
            diagonal_of_h = values[analysis.diagonal[:n]]
            self._weights = equality_weights(diagonal_of_h, self._whole, self._squares)
            values = matrix.entries(blocks, scaling, self._weights)
        diagonal, scale = values[analysis.diagonal[:n]], np.ones(matrix.count)
        scale[:n] = np.where(diagonal > 0, diagonal, 1 / np.maximum(self._squares, 1e-300)) ** -0.5
        scale[n : n + zero] = (self._whole.power(2) @ scale[:n] ** 2 + 1e-300) ** -0.5
        self._scale = scale * self._is_kept
        values *= self._scale[analysis.i] * self._scale[analysis.j]
        signs, built = (
            np.r_[np.ones(n), -np.ones(zero), matrix.signs[n + zero :]],
            time.perf_counter(),
        )
        values[analysis.diagonal] += _REGULARISATION * signs + 1 - self._is_kept
        self._factors = factored_in_order(analysis.matrix(values))
        self._details["newton_matrix"] += built - started
        self._details["cholesky"] += time.perf_counter() - built
        self._details["sparse_factor"] += 1

    def solve(self, r: Array, e: Array, goal: float, start: Array | None) -> tuple[Array, Array]:
        operator, places, n = self._operator, self._matrix.analysis.places, self._squares.size
        right, ordered = np.zeros(places.size), np.empty(places.size)
        right[:n], right[n : n + e.size] = operator.lift(r / self._column_squares), e
        if e.size:
            right[:n] += (self._weights * e) @ self._whole
        ordered[places] = right * self._scale
        found = self._factors.solve(ordered)[places] * self._scale
        if not math.isfinite(found.sum()):
            raise ArithmeticError("the Schur complement is singular")
        return operator.lower(found[:n]) / self._column_squares, found[n : n + e.size]

    @property
    def _column_squares(self) -> Array | float:
        scale = self._operator.column_scale
        return 1.0 if scale is None else scale**2
