"""The Newton matrix Hᵢⱼ = Σ over blocks of tr(Fᵢ W Fⱼ W), without forming any dense Fᵢ.

Matrix variables go through Kronecker products of their factors, in O(N⁴). Other unknowns go
through the sparsity of their own Fᵢ.
"""

import numpy as np
import scipy.sparse as sp

from .._support import Array, Indices, Sparse
from .cones import triangle
from .operator import LmiTerms, Operator

# Work is cut into pieces of about this many numbers, to stay in cache and bound memory.
_CHUNK = 1 << 18


class BlockGram:
    """The Newton matrix of the semidefinite blocks of an operator, for any scaling."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        cones = operator.cones
        rows = operator.explicit.tocsr()
        self._terms = operator.blocks or ((),) * len(cones.psd)
        self._sparse = [
            _SparseBlock(rows[part].tocsc(), order, bool(terms))
            for part, order, terms in zip(cones.psd_rows, cones.psd, self._terms, strict=True)
        ]
        self._matrix = np.empty((rows.shape[1],) * 2)

    def upper(self, scalings: list[Array]) -> Array:
        """H for one symmetric W per block. Its upper triangle is valid until the next call."""
        H = self._matrix
        H.fill(0.0)
        products: dict[tuple[int, int], list[tuple[LmiTerms, LmiTerms, Array]]] = {}
        for W, block, sparse in zip(scalings, self._terms, self._sparse, strict=True):
            sparse.add_to(H, W, block)
            stacked = [np.hstack([*terms.left, *terms.right]) for terms in block]
            for second, factors in zip(block, stacked, strict=True):
                scaled = W @ factors
                for first, others in zip(block, stacked, strict=True):
                    if first.span.start <= second.span.start:
                        pair = products.setdefault((first.span.start, second.span.start), [])
                        pair.append((first, second, others.T @ scaled))
        for pair in products.values():
            _add_kronecker_sum(H, pair)
        columns, scale = self._operator.columns, self._operator.column_scale
        if columns is not None:
            H = H[np.ix_(columns, columns)]
        if scale is not None:
            H *= scale
            H *= scale[:, None]
        return H


def _add_kronecker_sum(H: Array, pair: list[tuple[LmiTerms, LmiTerms, Array]]) -> None:
    """Add the part of H between two variables X and Y, summed over the blocks that hold both.

    Between X[a,b] and Y[c,d] it is 2 Σ (UᵀWU′)[a,c] (VᵀWV′)[b,d] + (UᵀWV′)[a,d] (VᵀWU′)[b,c].
    """
    first, second, _ = pair[0]
    uu, uv, vu, vv = (
        np.concatenate(part) for part in zip(*(_quadrants(*one) for one in pair), strict=True)
    )
    # Row (a,b) of H is the matrix Σₖ L[k,a]ᵀ R[k,b], plus the transpose of a second such sum.
    direct, crossed = (uu, vv), (uv, vu)
    if first.symmetric:
        direct, crossed = (
            (np.concatenate([uu, vu]), np.concatenate([vv, uv])),
            (np.concatenate([uv, vv]), np.concatenate([vu, uu])),
        )
    target = H[first.span, second.span]
    if second.symmetric:
        left, right = (np.concatenate(side) for side in zip(direct, crossed, strict=True))
        _add_symmetric_columns(target, first, left, 2.0 * right, same=first.span == second.span)
        return
    rows, cols = _entries(first)
    halved = np.where(rows == cols, 1.0, 2.0) if first.symmetric else np.full(rows.size, 2.0)
    step = max(1, _CHUNK // second.index.size)
    for start in range(0, rows.size, step):
        part = slice(start, start + step)
        a, b = rows[part], cols[part]
        left = np.concatenate([direct[0][:, a], crossed[1][:, b]]).transpose(1, 2, 0)
        right = np.concatenate([direct[1][:, b], crossed[0][:, a]]).transpose(1, 0, 2)
        target[part] += (left @ (right * halved[part, None, None])).reshape(a.size, -1)


def _add_symmetric_columns(
    target: Array, first: LmiTerms, left: Array, right: Array, same: bool
) -> None:
    rows, cols = _entries(first)
    order = left.shape[2]
    left, right = left.transpose(1, 2, 0), right.transpose(1, 0, 2)
    c, d, _ = triangle(order)
    start = 0
    while start < rows.size:
        # Above the diagonal of H, a row in column b of X meets only columns b and later.
        corner = int(cols[start]) if same else 0
        size = order - corner
        skipped = c.size - size * (size + 1) // 2
        part = slice(start, start + max(1, _CHUNK // 4 // size**2))
        a, b = rows[part], cols[part]
        products = (left[a, corner:] @ right[b, :, corner:]).reshape(a.size, -1)
        i, j = c[skipped:] - corner, d[skipped:] - corner
        values = products.take(i * size + j, axis=1)
        values += products.take(j * size + i, axis=1)
        values[:, i == j] *= 0.5
        if first.symmetric:
            values[a == b] *= 0.5
        target[part, skipped:] += values
        start = part.stop


def _entries(terms: LmiTerms) -> tuple[Indices, Indices]:
    """The row and column of X that each unknown stands for."""
    if terms.symmetric:
        return triangle(len(terms.index))[:2]
    return np.divmod(np.arange(terms.index.size), terms.index.shape[1])


def _quadrants(first: LmiTerms, second: LmiTerms, gram: Array) -> list[Array]:
    """UᵀWU′, UᵀWV′, VᵀWU′ and VᵀWV′, each stacked over all pairs of terms."""
    s, t = len(first.left), len(second.left)
    top, near = s * first.index.shape[0], t * second.index.shape[0]
    parts = gram[:top, :near], gram[:top, near:], gram[top:, :near], gram[top:, near:]
    return [
        part.reshape(s, len(part) // s, t, -1)
        .transpose(0, 2, 1, 3)
        .reshape(s * t, len(part) // s, -1)
        for part in parts
    ]


class _SparseBlock:
    """The unknowns that enter one block through explicit entries.

    Those with few entries are "light": their part of H needs only entries of W. For the others,
    W Fᵢ W is formed from the rows of W that Fᵢ touches.
    """

    def __init__(self, matrix: Sparse, order: int, has_terms: bool) -> None:
        counts = np.diff(matrix.indptr)
        used = np.flatnonzero(counts)
        is_light = (counts[used] * 4 <= order) & (not has_terms)
        if np.unique(matrix[:, used[is_light]].indices).size ** 2 > is_light.sum() * order**2:
            is_light[:] = False
        self._order, self._used, self._light = order, used, used[is_light]
        self._used_rows = matrix[:, used].T
        self._is_light = is_light
        light_rows = self._used_rows[np.flatnonzero(is_light)]
        self._positions = np.unique(light_rows.indices)
        weights = triangle(order)[2][self._positions]
        self._light_rows = light_rows[:, self._positions] @ sp.diags_array(weights)
        self._batches = _batches(matrix, used[~is_light], order)

    def add_to(self, H: Array, W: Array, block: tuple[LmiTerms, ...]) -> None:
        rows, cols, weights = triangle(self._order)
        if self._light.size:
            self._add_light(H, W, rows[self._positions], cols[self._positions])
        for columns, support, compact in self._batches:
            near = W[support]
            scaled = near.transpose(0, 2, 1) @ (compact @ near)
            values = self._used_rows @ (scaled[:, rows, cols] * weights).T
            H[self._used[:, None], columns] += values
            H[columns[:, None], self._light] += values[self._is_light].T
            for terms in block:
                crossed = terms.adjoint(scaled)
                H[columns, terms.span] += crossed
                H[terms.span, columns] += crossed.T

    def _add_light(self, H: Array, W: Array, i: Indices, j: Indices) -> None:
        step = max(1, 4 * _CHUNK // i.size)
        half = np.empty((self._light.size, i.size))
        top, bottom = W[i], W[j]
        for start in range(0, i.size, step):
            part = slice(start, start + step)
            kernel = top[:, i[part]] * bottom[:, j[part]] + top[:, j[part]] * bottom[:, i[part]]
            half[:, part] = self._light_rows @ kernel
        H[self._light[:, None], self._light] += 0.5 * (self._light_rows @ half.T)


def _batches(matrix: Sparse, columns: Indices, order: int) -> list[tuple[Indices, Indices, Array]]:
    """Each Fᵢ on the rows that it touches, in stacks of similar size."""
    rows, cols, weights = triangle(order)
    entries = matrix[:, columns].tocoo()
    owner, i, j = entries.col, rows[entries.row], cols[entries.row]
    values = entries.data / weights[entries.row]
    touched = np.zeros((columns.size, order), dtype=bool)
    touched[owner, i] = touched[owner, j] = True
    local = np.cumsum(touched, axis=1) - 1
    by_size = np.argsort(touched.sum(axis=1), kind="stable")
    place = np.argsort(by_size)
    step = max(1, _CHUNK // order**2)
    batches = []
    for start in range(0, columns.size, step):
        members = by_size[start : start + step]
        size = int(touched[members[-1]].sum())
        support = np.argsort(~touched[members], axis=1, kind="stable")[:, :size]
        own = np.flatnonzero(place[owner] // step == start // step)
        k, a, b = place[owner[own]] - start, local[owner[own], i[own]], local[owner[own], j[own]]
        compact = np.zeros((members.size, size, size))
        compact[k, a, b] = compact[k, b, a] = values[own]
        batches.append((columns[members], support, compact))
    return batches
