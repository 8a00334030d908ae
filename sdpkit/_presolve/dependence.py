"""Finding the vectors of a set that are combinations of the others."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dgetrf, dpstrf

from .._newton import full_solve
from .._support import EPS, Array, Indices, QuasiDefinite, check_time, require_memory

_CANDIDATE = 1e-12
_DEPENDENT = 2e-13
_FEW_ROWS = 300
# Without pivoting, rounding leaves more of a pivot that should be 0. Such a pivot becomes the
# second of these, which takes its row out of all later ones.
_SPARSE_CANDIDATE, _LEFT_OUT = 1e-10, 1e100


class Dependence:
    """The columns of a matrix V that can be `dropped`. `combine` applies V, and `project` Vᵀ.

    A Gram matrix only proposes the `basis`, since it holds half the digits; V itself confirms it.
    `solve` applies the inverse of the basis's Gram matrix, with each column divided by its norm.
    """

    # Values that agree to this are consistent: the combinations are known no better.
    CONSISTENT = 1e-9

    def __init__(
        self,
        basis: Indices,
        solve: Callable[[Array], Array],
        norms: Array,
        combine: Callable[[Array], Array],
        project: Callable[[Array], Array],
    ) -> None:
        self._basis, self._solve, self._norms = basis, solve, norms
        self._combine, self._project = combine, project
        self.dropped = np.delete(np.arange(norms.size), basis)
        self.dropped = self._confirmed(self.dropped)

    @classmethod
    def from_gram(
        cls, upper: Array, combine: Callable[[Array], Array], project: Callable[[Array], Array]
    ) -> Dependence:
        norms = np.sqrt(np.maximum(upper.diagonal(), 0.0))
        norms[norms == 0] = 1.0
        return cls(*_pivoted(upper / norms / norms[:, None]), norms, combine, project)

    @classmethod
    def from_sparse_rows(cls, rows: Any) -> Dependence:
        """For the rows of a sparse matrix. One whose pivot cancels is left out of the factors."""
        gram = sp.coo_array(sp.tril(rows @ rows.T))
        norms, count = np.sqrt(gram.diagonal()), rows.shape[0]
        norms[norms == 0] = 1.0
        down, across = gram.row.astype(np.intp), gram.col.astype(np.intp)
        factors = QuasiDefinite(count, down, across)
        require_memory(factors.bytes, "looking for dependent equalities")
        values = gram.data / norms[down] / norms[across]
        factors.factor(values, np.full(count, EPS), _SPARSE_CANDIDATE, _LEFT_OUT)
        basis = ((factors.pivots > _SPARSE_CANDIDATE) & (factors.pivots < 2)).nonzero()[0]

        def solve(right: Array) -> Array:
            whole = np.zeros(count)
            whole[basis] = right
            return factors.solve(whole)[basis]

        return cls(basis, solve, norms, rows.T.__matmul__, rows.__matmul__)

    @classmethod
    def from_wide(cls, matrix: Array) -> Dependence:
        """In a time that is linear in the number of columns."""
        norms = np.linalg.norm(matrix, axis=0)
        norms[norms == 0] = 1.0
        unit = matrix / norms
        rows = unit[_pivoted(unit @ unit.T)[0]]
        order = np.arange(norms.size)
        for i, j in enumerate(dgetrf(rows.T)[1].tolist() if len(rows) else []):
            order[i], order[j] = order[j], order[i]
        chosen = unit[:, order[: len(rows)]]
        basis, solve = _pivoted(chosen.T @ chosen)
        return cls(order[basis], solve, norms, matrix.__matmul__, matrix.T.__matmul__)

    def misses(self, values: Array) -> tuple[Array, Array]:
        """For each dropped column: its value less its combination's, and the size of those."""
        image = self._combine(self._fitted(np.zeros(values.size), values))
        sizes = np.abs(values) + self._norms * np.linalg.norm(image)
        return (values - self._project(image))[self.dropped], sizes[self.dropped]

    def terms(self, values: Array, column: int) -> float:
        """Σ|weight·value| over the combination that makes a dropped column vanish."""
        weights = np.zeros(values.size)
        weights[column] = 1.0
        return float(np.abs(self._fitted(weights, 0.0)) @ np.abs(values))

    def descent(self, values: Array) -> Array:
        """A combination that vanishes and along which `values` falls; zero if there is none."""
        weights, dropped = np.zeros(values.size), self.dropped
        if not dropped.size:
            return weights
        slopes, sizes = self.misses(values)
        slopes[np.abs(slopes) <= self.CONSISTENT * sizes] = 0.0
        weights[dropped] = -slopes / self._norms[dropped] ** 2
        return self._fitted(weights, 0.0) if slopes.any() else weights

    def _confirmed(self, columns: Indices) -> Indices:
        """One random combination shows that all are dependent. If not, each half is tried."""
        check_time()
        if not columns.size or self._vanishes(columns):
            return columns
        if columns.size == 1:
            return columns[:0]
        return np.concatenate([self._confirmed(half) for half in np.array_split(columns, 2)])

    def _vanishes(self, columns: Indices) -> bool:
        weights = np.zeros(self._norms.size)
        weights[columns] = (
            np.random.default_rng(0).uniform(1, 2, columns.size) / self._norms[columns]
        )
        return bool(np.linalg.norm(self._combine(self._fitted(weights, 0.0))) <= _DEPENDENT)

    def _fitted(self, weights: Array, target: Array | float) -> Array:
        """Change the weights of the basis so that VᵀV·weights = `target` there."""
        weights, basis = weights.copy(), self._basis
        for _ in range(3 if basis.size else 0):
            miss = (target - self._project(self._combine(weights))) / self._norms
            weights[basis] += self._solve(miss[basis]) / self._norms[basis]
        return weights


def has_sparse_gram(rows: Any) -> bool:
    """Whether the products of these rows with each other are many, and mostly zero."""
    holders = np.bincount(rows.indices).astype(float)
    return bool(rows.shape[0] > _FEW_ROWS and holders @ holders < rows.shape[0] ** 2)


def _pivoted(upper: Array) -> tuple[Indices, Callable[[Array], Array]]:
    """A basis by Cholesky's method with pivoting, and the solve with its factor."""
    if not upper.size:
        return np.zeros(0, dtype=np.intp), np.array
    factor, pivots, rank, _ = dpstrf(upper.T, tol=_CANDIDATE * upper.diagonal().max(), lower=1)
    return pivots[:rank] - 1, partial(full_solve, np.asfortranarray(factor[:rank, :rank]))
