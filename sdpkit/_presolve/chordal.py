"""Chordal decomposition: a sparse block as a sum of small ones, one on each clique.

S ⪰ 0 exactly if S = Σ Sₖ with each Sₖ ⪰ 0 on its clique (Agler and others). Each entry of S goes to
one clique, and where a clique overlaps its parent, new unknowns move any amount between the two.
They cancel exactly in the sum, so a verdict on the small blocks is one on S. The dual gives Y on
the cliques, and can be completed to a semidefinite matrix (Grone and others).
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import pinvh

from .._conic import (
    Cones,
    ConicProblem,
    Origin,
    block_entries,
    build_matrix,
    flat_size,
    origin_of,
    own_margin_entries,
    set_constant,
    set_origin,
    smat,
    stated_entries,
    svec,
    triangle,
    triangle_position,
)
from .._support import Array, Indices, ranges, require_memory
from .cliques import Clique, block_seconds, clique_tree

_LEAST_ORDER = 60
# The seconds to build and look at one entry of A, beside those of one iteration.
_ENTRY_SECONDS = 1e-7
# Up to this order, a block with a zero on its diagonal is left whole, for facial reduction.
_MOST_FOR_FACES = 2000


class SplitBlock:
    """Where the entries of one block go. Its cliques' rows begin at `start`."""

    def __init__(self, order: int, cliques: list[Clique], start: int) -> None:
        self.order, self.cliques = order, cliques
        self.orders = np.array([len(one.own) + len(one.shared) for one in cliques])
        self.starts = start + np.cumsum(np.r_[0, self.orders * (self.orders + 1) // 2])
        nodes = np.array([node for one in cliques for node in (*one.own, *one.shared)])
        numbers, local = ranges(np.zeros_like(self.orders), self.orders)
        by_key = np.argsort(keys := numbers * order + nodes)
        self._keys, self._local = keys[by_key], local[by_key]
        self._owners = np.full(order, -1)
        np.maximum.at(self._owners, nodes, numbers)
        self.most_copies = int(np.bincount(nodes).max())

    def rows(self, i: Indices, j: Indices, cliques: Indices | None = None) -> Indices:
        """The rows of these entries in the given cliques, or else in those that own them."""
        own = np.minimum(self._owners[i], self._owners[j]) if cliques is None else cliques
        a, b = (self._local[np.searchsorted(self._keys, own * self.order + one)] for one in (i, j))
        places = triangle_position(np.maximum(a, b), np.minimum(a, b), self.orders[own])
        return np.asarray(self.starts[own] + places)

    def overlaps(self) -> tuple[Indices, Indices]:
        """For each entry that a clique shares with its parent, its row in either."""
        parts = []
        for number, (_, shared, parent) in enumerate(self.cliques):
            i, j = (np.array(shared, dtype=np.intp)[side] for side in triangle(len(shared))[:2])
            parts.append((i, j, np.full(i.size, number), np.full(i.size, parent)))
        i, j, children, parents = map(np.concatenate, zip(*parts, strict=True))
        return self.rows(i, j, children), self.rows(i, j, parents)

    def completed(self, y: Array, fills: bool) -> Array:
        """From the root on, each clique's own rows follow from its shared ones by regression."""
        require_memory(40.0 * self.order**2, f"the whole dual of a block of order {self.order}")
        sequence = np.array([node for one in reversed(self.cliques) for node in one.own])
        places, Y, done = np.argsort(sequence), np.zeros((self.order,) * 2), 0
        for number, (own, shared, _) in reversed(list(enumerate(self.cliques))):
            block, k = smat(y[self.starts[number] : self.starts[number + 1]]), len(own)
            new, old = slice(done, done + k), places[shared]
            if shared and fills:
                Y[new, :done] = _regression(block, Y[np.ix_(old, old)]) @ Y[old, :done]
            Y[new, old], Y[new, new] = block[:k, k:], block[:k, :k]
            Y[:done, new], done = Y[new, :done].T, done + k
        return svec(Y[np.ix_(places, places)])


def _regression(block: Array, shared: Array) -> Array:
    """Y₁₂Y₂₂⁻¹, with Y₂₂ raised by what the clique and its parent disagree on."""
    k, roots = len(block) - len(shared), np.sqrt(np.abs(shared.diagonal()))
    scale = 1 / np.where(roots > 0, roots, np.inf)
    shift = np.linalg.norm((block[k:, k:] - shared) * scale * scale[:, None]) + 1e-14
    inverse = pinvh(shared * scale * scale[:, None] + shift * np.eye(len(shared)))
    return np.asarray((block[:k, k:] * scale) @ inverse * scale)


class Decomposition:
    """The map from the rows of `whole` to those of `cones`. It depends on the pattern alone."""

    def __init__(self, whole: Cones, trees: dict[int, list[Clique]]) -> None:
        self.whole, self.split = whole, dict[int, SplitBlock]()
        self.blocks: list[range] = []
        orders: list[int] = []
        self._starts = [0, flat_size(whole)]
        for block, (order, rows) in enumerate(zip(whole.psd, whole.psd_rows, strict=True)):
            own, end = [order], self._starts[-1] + rows.stop - rows.start
            if block in trees:
                self.split[block] = split = SplitBlock(order, trees[block], self._starts[-1])
                own, end = split.orders.tolist(), int(split.starts[-1])
            self.blocks.append(range(len(orders), len(orders) + len(own)))
            orders += own
            self._starts.append(end)
        self.cones = replace(whole, psd=tuple(orders))
        self._old_starts = np.array([0, *(rows.start for rows in whole.psd_rows), whole.size])

    @property
    def note(self) -> str:
        orders = np.concatenate([split.orders for split in self.split.values()])
        whole = ", ".join(str(split.order) for split in self.split.values())
        return (
            f"presolve split sparse LMIs of order {whole} by chordal decomposition, into "
            f"{orders.size} of order at most {orders.max()}"
        )

    def rows(self, old: Indices) -> Indices:
        blocks, i, j = block_entries(self.whole, old)
        new: Indices = old + (self._starts - self._old_starts)[blocks + 1]
        for block, split in self.split.items():
            own = (blocks == block).nonzero()[0]
            new[own] = split.rows(i[own], j[own])
        return new

    def problem(self, parent: ConicProblem) -> ConicProblem:
        A, size, origin = parent.A, self.cones.size, origin_of(parent)
        moved = sp.csc_array((A.data, self.rows(A.indices), A.indptr), (size, A.shape[1]))
        c = np.concatenate([parent.c, np.zeros(self._overlaps.shape[1])])
        b, margins = (
            np.bincount(self.rows(rows), values, size).astype(float)
            for rows, values in (stated_entries(parent), own_margin_entries(parent))
        )
        problem = ConicProblem(
            *(c, sp.hstack([moved, self._overlaps], format="csc"), b, self.cones),
            offset=parent.offset,
            maximize=parent.maximize,
        )
        set_constant(problem, b + margins, b if origin.own_margin else None)
        strict = {
            part: margin / (self.split[block].most_copies if block in self.split else 1)
            for block, margin in origin.strict_margins.items()
            for part in self.blocks[block]
        }
        set_origin(problem, Origin(origin.assembly_time, strict, equalities=origin.equalities))
        return problem

    def dual(self, y: Array, wanted: slice, fills: bool = True) -> Array:
        """These rows of the whole y. Without `fills`, it is zero outside the cliques."""
        first = max(int(np.searchsorted(self._old_starts, wanted.start, "right")) - 1, 0)
        parts = [np.zeros(0)]
        for part in range(first, int(np.searchsorted(self._old_starts, wanted.stop))):
            split, own = self.split.get(part - 1), slice(*self._starts[part : part + 2])
            parts.append(split.completed(y, fills) if split else y[own])
        start = wanted.start - self._old_starts[first]
        return np.concatenate(parts)[start : start + wanted.stop - wanted.start]

    @cached_property
    def _overlaps(self) -> Any:
        pairs = zip(*(split.overlaps() for split in self.split.values()), strict=True)
        rows = np.column_stack([np.concatenate(side) for side in pairs])
        arrays = np.tile([1.0, -1.0], len(rows)), rows.ravel(), 2 * np.arange(len(rows) + 1)
        return sp.csc_array(arrays, (self.cones.size, len(rows)))


def find_decomposition(
    problem: ConicProblem, memory_limit: float | None, workspace: dict[str, Any]
) -> Decomposition | None:
    """None if every block is best left whole. The last one is kept while the pattern holds."""
    cones = problem.cones
    if max(cones.psd, default=0) < _LEAST_ORDER:
        return None
    if problem.nonzeros * _ENTRY_SECONDS > sum(block_seconds(order, 0) for order in cones.psd):
        return None
    A, (constants, values) = build_matrix(problem, memory_limit), stated_entries(problem)
    rows = np.concatenate([A.indices, constants[values != 0]])
    unknowns = np.arange(A.shape[1]).repeat(np.diff(A.indptr))
    if not np.array_equal(rows, workspace.get("pattern", ())):
        unknowns, trees = np.pad(unknowns, (0, rows.size - A.nnz), constant_values=-1), {}
        blocks, i, j = block_entries(cones, rows)
        for block, order in enumerate(cones.psd):
            own = (blocks == block).nonzero()[0] if order >= _LEAST_ORDER else rows[:0]
            is_whole = np.unique(i[own][i[own] == j[own]]).size == order
            if (is_whole or order > _MOST_FOR_FACES) and own.size:
                trees[block] = clique_tree(order, i[own], j[own], unknowns[own])
        found = {block: tree for block, tree in trees.items() if tree}
        workspace.update(pattern=rows, decomposition=Decomposition(cones, found) if found else None)
    decomposition: Decomposition | None = workspace.get("decomposition")
    return decomposition
