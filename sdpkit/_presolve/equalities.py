"""Equalities Ex = e that depend on the others, and whether their constants agree.

A dependent row is Σ wᵢEᵢ over a basis of rows, so its constant must be Σ wᵢeᵢ. If it misses that
only by rounding, it is given that value. Otherwise the combination is a Farkas certificate.
"""

from __future__ import annotations

import weakref
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from .._conic import (
    ConicProblem,
    SquareLayout,
    dense_form,
    linear_map,
    natural_units,
    origin_of,
    set_origin,
    with_constant,
)
from .._support import EPS, Array, Indices, Mask, largest
from .dependence import Dependence

_MOST_DENSE_EQUALITIES = 6000
# The rounding error of a constant that was computed by a few matrix products.
_ROUNDING = 64 * EPS
_BALANCING_SWEEPS = 100


def equality_rows(problem: ConicProblem) -> Any:
    """E: dense if the problem is small, and else sparse."""
    dense = dense_form(problem)
    return (dense[1] if dense else problem.operator.flat_rows)[: problem.cones.zero]


class DependentRows:
    """`is_kept` marks a basis of the equalities. It depends on the operator alone."""

    def __init__(self, problem: ConicProblem) -> None:
        E = sp.csr_array(equality_rows(problem), copy=True)
        E.data = E.data * natural_units(problem).columns[E.indices]
        E.eliminate_zeros()
        self.is_kept: Mask = np.diff(E.indptr) > 0
        # A row with an unknown to itself is independent of the rest.
        is_alone = (np.bincount(E.indices, minlength=E.shape[1]) == 1)[E.indices]
        is_suspect = self.is_kept.copy()
        is_suspect[np.arange(E.shape[0]).repeat(np.diff(E.indptr))[is_alone]] = False
        self._suspects, self._dependence = is_suspect.nonzero()[0], None
        if 1 < self._suspects.size <= _MOST_DENSE_EQUALITIES:
            V = E[self._suspects]
            V = V.toarray() if V.nnz * 20 > V.shape[0] * V.shape[1] else V
            gram = V @ V.T
            gram = gram.toarray() if sp.issparse(gram) else gram
            self._dependence = Dependence.from_gram(gram, V.T.__matmul__, V.__matmul__)
            self.is_kept[self._suspects[self._dependence.dropped]] = False

    def misses(self, e: Array) -> tuple[Array, Array]:
        """How far each constant is from what the basis implies, and the size of the two."""
        misses, sizes = np.where(self.is_kept, 0.0, e), np.abs(e)
        if self._dependence is not None:
            dropped = self._suspects[self._dependence.dropped]
            misses[dropped], sizes[dropped] = self._dependence.misses(e[self._suspects])
        return misses, sizes

    def certificate(self, e: Array) -> Array:
        """A y with Eᵀy = 0 and eᵀy < 0; zero if there is none."""
        y = np.where(self.is_kept, 0.0, -e)
        y[self._suspects] = 0.0
        if self._dependence is not None and not y.any():
            y[self._suspects] = self._dependence.descent(e[self._suspects])
        return y


_last: WeakKeyDictionary[SquareLayout, tuple[object, DependentRows]] = WeakKeyDictionary()


def dependent_rows(problem: ConicProblem) -> DependentRows:
    """Worked out again only if E differs from that of the last problem with this layout."""
    operator = linear_map(problem)
    key = equality_rows(problem).tobytes() if dense_form(problem) else weakref.ref(operator)
    last = _last.get(operator.layout)
    if last is None or last[0] != key:
        _last[operator.layout] = last = key, DependentRows(problem)
    return last[1]


def reconciled(problem: ConicProblem) -> tuple[ConicProblem, int]:
    """The problem without the conflicts that are only rounding, and how many there were."""
    zero, origin = problem.cones.zero, origin_of(problem)
    if not zero or (rows := dependent_rows(problem)).is_kept.all():
        return problem, 0
    misses, sizes = rows.misses(problem.b[:zero])
    allowed = Dependence.CONSISTENT * sizes
    is_noticeable, is_conflict = np.abs(misses) > _ROUNDING * sizes, np.abs(misses) > allowed
    for own in origin.equalities:
        if is_conflict[own].any():
            allowed[own] += _ROUNDING * _entry_scales(problem.b, own)
    is_mended = is_noticeable & (np.abs(misses) <= allowed)
    if not is_mended.any():
        return problem, 0
    change = np.r_[misses * is_mended, np.zeros(problem.b.size - zero)]
    mended = with_constant(problem, problem.b - change)
    if origin.b_without_margins is not None:
        set_origin(mended, replace(origin, b_without_margins=origin.b_without_margins - change))
    return mended, int(is_mended.sum())


def _entry_scales(b: Array, rows: Indices) -> Array:
    """The size that each entry of a constant would have, judged by its row and its column.

    Sinkhorn's balancing finds these whatever the units of the rows and columns. The entries of a
    vector have nothing to be judged by but its largest.
    """
    size = largest(b[rows]) or 1.0
    squares = ((b[rows] / size) ** 2).sum(axis=0)
    if 1 in squares.shape:
        return np.full(squares.shape, size * np.sqrt(squares.max()))
    across = np.ones(squares.shape[1])
    for _ in range(_BALANCING_SWEEPS):
        down = (squares / np.where(across > 0, across, 1.0)).mean(axis=1)
        across = (squares / np.where(down > 0, down, 1.0)[:, None]).mean(axis=0)
    return np.asarray(size * np.sqrt(np.minimum(np.outer(down, across), squares.max())))
