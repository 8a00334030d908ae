# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, infer_types=True, auto_pickle=False
"""L D Lᵀ of a sparse quasi-definite matrix, in a given order and without pivoting.

Columns with nearly the same rows form a panel, which is stored as a dense matrix by columns, so
that most of the work is done by matrix products (a relaxed supernodal method).
"""

from libc.math cimport fabs
from scipy.linalg.cython_blas cimport dgemm, dtrsm

import numpy as np

ctypedef Py_ssize_t index

# A panel has at most this many columns, and this many times the entries that its columns need.
cdef int WIDEST = 64
cdef double MOST_PADDING = 1.5
# Below this many operations, a loop is faster than a call to BLAS.
cdef int FEWEST_FOR_BLAS = 600


def elimination_tree(const index[::1] ends, const index[::1] earlier):
    """Each column's parent or −1, and its number of entries below the diagonal of L.

    Row k of the matrix has entries in the columns ``earlier[ends[k]:ends[k + 1]]``.
    """
    cdef index count = ends.shape[0] - 1, k, p, j
    found = np.full(count, -1, dtype=np.intp), np.zeros(count, dtype=np.intp)
    cdef index[::1] parents = found[0], heights = found[1], seen = np.empty(count, dtype=np.intp)
    for k in range(count):
        seen[k] = k
        for p in range(ends[k], ends[k + 1]):
            j = earlier[p]
            while seen[j] != k:
                if parents[j] < 0:
                    parents[j] = k
                seen[j] = k
                heights[j] += 1
                j = parents[j]
    return found


def postorder(const index[::1] parents):
    """Each column's place in an order in which a subtree is consecutive."""
    cdef index count = parents.shape[0], j, end = count
    found = np.empty(count, dtype=np.intp)
    cdef index[::1] places = found, sizes = np.ones(count, dtype=np.intp)
    cdef index[::1] free = np.empty(count, dtype=np.intp)
    for j in range(count):
        if parents[j] >= 0:
            sizes[parents[j]] += sizes[j]
    for j in reversed(range(count)):
        if parents[j] < 0:
            places[j] = end - 1
            end -= sizes[j]
        else:
            places[j] = free[parents[j]] - 1
            free[parents[j]] -= sizes[j]
        free[j] = places[j]
    return found


cdef class Ldl:
    """The pattern is given as for `elimination_tree`, with that function's results.

    Panel p has the columns from `_firsts[p]` on. Its rows start at `_row_ends[p]` in `_rows`, and
    its own come first.
    """

    cdef index[::1] _firsts, _owners, _row_ends, _rows, _starts, _targets
    cdef double[::1] _entries, _pivots, _scaled, _update
    cdef index _count, _panels

    def __init__(self, ends, earlier, parents, heights):
        self._count = len(parents)
        self._cut_into_panels(parents, heights)
        self._find_rows(ends, earlier, parents)
        widths, lengths = np.diff(self._firsts), np.diff(self._row_ends)
        self._starts = np.r_[0, np.cumsum(widths * lengths)]
        self._entries, self._pivots = np.empty(self._starts[self._panels]), np.empty(self._count)
        self._scaled, self._update = np.empty((2, WIDEST * lengths.max()))
        self._targets = np.empty(lengths.max(), dtype=np.intp)

    cdef _cut_into_panels(self, const index[::1] parents, const index[::1] heights):
        """A column joins the panel before it if it is the parent or a sibling of its last."""
        firsts, owners = np.empty((2, self._count + 1), dtype=np.intp)
        self._firsts, self._owners, self._panels = firsts, owners, 0
        cdef index j, width = 0, below
        cdef double needed = 0.0
        for j in range(self._count):
            below = -1
            if j and parents[j - 1] == j:
                below = heights[j]
            elif j and parents[j - 1] == parents[j] >= 0:
                below = heights[parents[j]] + 1
            width += 1
            needed += heights[j] + 1
            if below < 0 or width > WIDEST or width * (below + width / 2.0) > MOST_PADDING * needed:
                self._firsts[self._panels] = j
                self._panels += 1
                width, needed = 1, heights[j] + 1
            self._owners[j] = self._panels - 1
        self._firsts[self._panels] = self._count
        self._firsts = firsts[: self._panels + 1]

    cdef _find_rows(
        self, const index[::1] ends, const index[::1] earlier, const index[::1] parents
    ):
        """Row k is in each panel on the way from one of its entries up to its own panel."""
        cdef index k, p, panel, top
        cdef index[::1] seen, filled = np.zeros(self._panels, dtype=np.intp)
        for is_counting in (True, False):
            seen = np.full(self._panels, -1, dtype=np.intp)
            for k in range(self._count):
                for p in range(ends[k] - 1, ends[k + 1]):
                    panel = self._owners[k if p < ends[k] else earlier[p]]
                    while seen[panel] != k:
                        seen[panel] = k
                        if not is_counting:
                            self._rows[filled[panel]] = k
                        filled[panel] += 1
                        top = parents[self._firsts[panel + 1] - 1]
                        panel = panel if panel == self._owners[k] else self._owners[top]
            if is_counting:
                self._row_ends = np.r_[0, np.cumsum(filled)]
                self._rows = np.empty(self._row_ends[self._panels], dtype=np.intp)
                filled = np.array(self._row_ends[: self._panels])

    def places(self, const index[::1] rows, const index[::1] cols):
        """Where the entries with row ≥ col are stored."""
        found = np.empty(rows.shape[0], dtype=np.intp)
        cdef index[::1] places = found
        cdef index e, panel, start, length
        for e in range(rows.shape[0]):
            panel = self._owners[cols[e]]
            start = self._row_ends[panel]
            length = self._row_ends[panel + 1] - start
            places[e] = self._starts[panel] + (cols[e] - self._firsts[panel]) * length
            places[e] += position(&self._rows[start], 0, length, rows[e])
        return found

    def factor(self, const index[::1] places, const double[::1] values, const double[::1] floors):
        """Of the sum of `values` at `places`. A pivot has its floor's sign and least size."""
        cdef index e, panel
        with nogil:
            self._entries[:] = 0.0
            for e in range(places.shape[0]):
                self._entries[places[e]] += values[e]
            for panel in range(self._panels):
                self._factor_panel(panel, &floors[self._firsts[panel]])
                self._update_later_panels(panel)

    cdef void _factor_panel(self, index panel, const double* floors) noexcept nogil:
        """It becomes L, and `_scaled` has the rows of L D below its own."""
        cdef int width = self._firsts[panel + 1] - self._firsts[panel], i, j, k
        cdef int length = self._row_ends[panel + 1] - self._row_ends[panel], below = length - width
        cdef double* M = &self._entries[self._starts[panel]]
        cdef double* pivots = &self._pivots[self._firsts[panel]]
        cdef double one = 1.0, factor
        cdef int looped = width if width * width * below > FEWEST_FOR_BLAS else length
        cdef bint is_diagonal = True
        for j in range(width):
            factor = max(fabs(M[j * length + j]), fabs(floors[j]))
            pivots[j] = factor if floors[j] > 0 else -factor
            for k in range(j + 1, width):
                if M[j * length + k] == 0:
                    continue
                factor, is_diagonal = M[j * length + k] / pivots[j], False
                M[j * length + k] = factor
                M[k * length + k] -= factor * factor * pivots[j]
                for i in range(k + 1, looped):
                    M[k * length + i] -= factor * M[j * length + i]
        if looped < length and not is_diagonal:
            dtrsm("R", "L", "T", "U", &below, &width, &one, M, &length, M + width, &length)
        for j in range(width):
            factor = 1.0 / pivots[j]
            for i in range(below):
                self._scaled[j * below + i] = M[j * length + width + i]
                M[j * length + width + i] *= factor

    cdef void _update_later_panels(self, index panel) noexcept nogil:
        cdef int width = self._firsts[panel + 1] - self._firsts[panel], i, j, k
        cdef int length = self._row_ends[panel + 1] - self._row_ends[panel], below = length - width
        cdef int start = 0, end, tall, wide
        cdef index* rows = &self._rows[self._row_ends[panel]] + width
        cdef double* L = &self._entries[self._starts[panel]] + width
        cdef double* update = &self._update[0]
        cdef double* column
        cdef index* target_rows
        cdef double one = 1.0, zero = 0.0
        cdef index target, room, found
        while start < below:
            target, end = self._owners[rows[start]], start
            while end < below and self._owners[rows[end]] == target:
                end += 1
            tall, wide = below - start, end - start
            target_rows = &self._rows[self._row_ends[target]]
            room, found = self._row_ends[target + 1] - self._row_ends[target], -1
            for i in range(tall):
                found = position(target_rows, found + 1, room, rows[start + i])
                self._targets[i] = found
            if tall * wide * width > FEWEST_FOR_BLAS:
                dgemm(
                    "N", "T", &tall, &wide, &width, &one, L + start, &length,
                    &self._scaled[start], &below, &zero, update, &tall,
                )
            else:
                for j in range(wide):
                    for i in range(j, tall):
                        update[j * tall + i] = 0.0
                    for k in range(width):
                        for i in range(j, tall):
                            update[j * tall + i] += (
                                L[k * length + start + i] * self._scaled[k * below + start + j]
                            )
            for j in range(wide):
                column = &self._entries[self._starts[target] + self._targets[j] * room]
                for i in range(j, tall):
                    column[self._targets[i]] -= update[j * tall + i]
            start = end

    def solve(self, double[::1] x):
        """x becomes (L D Lᵀ)⁻¹x."""
        cdef index panel, first, length, i, j
        cdef index* rows
        cdef double* column
        cdef double* near = &self._update[0]
        cdef double value
        with nogil:
            for panel in range(self._panels):
                first, rows = self._firsts[panel], &self._rows[self._row_ends[panel]]
                length = self._row_ends[panel + 1] - self._row_ends[panel]
                for i in range(length):
                    near[i] = x[rows[i]]
                for j in range(self._firsts[panel + 1] - first):
                    column, value = &self._entries[self._starts[panel] + j * length], near[j]
                    for i in range(j + 1, length):
                        near[i] -= value * column[i]
                    near[j] = value / self._pivots[first + j]
                for i in range(length):
                    x[rows[i]] = near[i]
            for panel in reversed(range(self._panels)):
                first, rows = self._firsts[panel], &self._rows[self._row_ends[panel]]
                length = self._row_ends[panel + 1] - self._row_ends[panel]
                for i in range(length):
                    near[i] = x[rows[i]]
                for j in reversed(range(self._firsts[panel + 1] - first)):
                    column = &self._entries[self._starts[panel] + j * length]
                    near[j] -= dot(length - j - 1, column + j + 1, near + j + 1)
                    x[first + j] = near[j]


cdef inline double dot(index count, const double* u, const double* v) noexcept nogil:
    """In two sums, which the processor can work on at once."""
    cdef double even = 0.0, odd = u[count - 1] * v[count - 1] if count % 2 else 0.0
    for i in range(count // 2):
        even += u[2 * i] * v[2 * i]
        odd += u[2 * i + 1] * v[2 * i + 1]
    return even + odd


cdef inline index position(const index* rows, index low, index high, index row) noexcept nogil:
    """The place of `row` among sorted rows, from `low` on. It is most often `low` itself."""
    cdef index middle
    while rows[low] != row:
        middle = (low + high) // 2
        low, high = (middle, high) if rows[middle] <= row else (low, middle)
    return low
