# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, infer_types=True
"""Loops that are slow in NumPy. Each caller has the same step on NumPy beside its call."""

from libc.math cimport isfinite
from libc.string cimport memcpy
from scipy.linalg.cython_lapack cimport dposv, dpotrf

import numpy as np


def are_definite(const double[::1] blocks, int order):
    """Whether each of these squares, end to end, has a Cholesky factor."""
    cdef Py_ssize_t size = <Py_ssize_t>order * order
    cdef double[::1] factor = np.empty(size)
    cdef int failed = 0
    with nogil:
        for block in range(blocks.shape[0] // size):
            memcpy(&factor[0], &blocks[block * size], size * sizeof(double))
            dpotrf("L", &order, &factor[0], &order, &failed)
            if failed or not isfinite(factor[size - 1]):
                failed = 1
                break
    return not failed


def fit_step(
    const Py_ssize_t[:, ::1] scales,
    const double[:, ::1] signs,
    const double[::1] weights,
    const double[::1] logs,
    int count,
    double regularisation,
):
    """The bits that minimise Σ weight·(log + Σ sign·bits[scale])², and each inner sum for them."""
    cdef Py_ssize_t i, j, row, rows = scales.shape[0]
    cdef int one = 1, failed = 0
    found, sums = np.zeros(count), np.zeros(rows)
    cdef double[::1] bits = found, totals = sums, normal = np.zeros(count * count)
    cdef double weighted
    with nogil:
        for row in range(rows):
            for i in range(4):
                weighted = weights[row] * signs[row, i]
                bits[scales[row, i]] -= weighted * logs[row]
                for j in range(4):
                    normal[scales[row, i] * count + scales[row, j]] += weighted * signs[row, j]
        for i in range(count):
            normal[i * (count + 1)] += regularisation
        dposv("L", &count, &one, &normal[0], &count, &bits[0], &count, &failed)
        for row in range(rows):
            for i in range(4):
                totals[row] += signs[row, i] * bits[scales[row, i]]
    return found, sums


def entry_products(
    const double[:, ::1] W,
    const Py_ssize_t[::1] ends,
    const Py_ssize_t[::1] rows,
    const Py_ssize_t[::1] cols,
    const double[::1] values,
):
    """tr(Fᵢ W Fⱼ W) for i ≤ j. Fᵢ is Σ value·(E + Eᵀ) over its entries, from `ends[i]` on."""
    cdef Py_ssize_t count = ends.shape[0] - 1, i, j, p, q
    found = np.zeros((count, count))
    cdef double[:, ::1] H = found
    cdef double[::1] sums = np.empty(values.shape[0])
    cdef const double* first
    cdef const double* second
    cdef double total
    with nogil:
        for i in range(count):
            for q in range(ends[i], ends[count]):
                sums[q] = 0.0
            for p in range(ends[i], ends[i + 1]):
                first, second = &W[rows[p], 0], &W[cols[p], 0]
                for q in range(ends[i], ends[count]):
                    total = first[rows[q]] * second[cols[q]] + first[cols[q]] * second[rows[q]]
                    sums[q] += values[p] * total
            for j in range(i, count):
                total = 0.0
                for q in range(ends[j], ends[j + 1]):
                    total += values[q] * sums[q]
                H[i, j] = 2.0 * total
    return found


def add_squares(double[:, ::1] H, const Py_ssize_t[:, ::1] places, const double[:, :, ::1] squares):
    """Add square k to the rows and columns `places[k]` of H."""
    cdef double* row
    with nogil:
        for k in range(places.shape[0]):
            for i in range(places.shape[1]):
                row = &H[places[k, i], 0]
                for j in range(places.shape[1]):
                    row[places[k, j]] += squares[k, i, j]
