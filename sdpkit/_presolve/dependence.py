"""Finding the vectors of a set that are combinations of the others."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgetrf, dpstrf

from .._newton import full_solve
from .._support import Array, Indices, QuasiDefinite, largest

_CANDIDATE = 1e-12
_DEPENDENT = 2e-13
# A Gram matrix with a unit diagonal is clearly regular if its least eigenvalue is above this.
_CLEAR = 1e-9


class Dependence:
    """The columns of a matrix V that can be `dropped`. `combine` applies V, and `project` Vᵀ.

    A Gram matrix only proposes the `basis`, since it holds half the digits; V itself confirms it.
    `factor` is Cholesky's for the basis, with each column divided by its norm.
    """

    # Values that agree to this are consistent: the combinations are known no better.
    CONSISTENT = 1e-9

    def __init__(
        self,
        basis: Indices,
        factor: Array,
        norms: Array,
        combine: Callable[[Array], Array],
        project: Callable[[Array], Array],
    ) -> None:
        self._basis, self._factor, self._norms = basis, np.asfortranarray(factor), norms
        self._combine, self._project = combine, project
        self.dropped = np.delete(np.arange(norms.size), basis)
        # One random combination shows that all are dependent. If not, each is tried alone.
        if self.dropped.size and not self._vanishes(self.dropped):
            self.dropped = self.dropped[[self._vanishes(one) for one in self.dropped[:, None]]]

    @classmethod
    def from_gram(
        cls, upper: Array, combine: Callable[[Array], Array], project: Callable[[Array], Array]
    ) -> Dependence:
        norms = np.sqrt(np.maximum(upper.diagonal(), 0.0))
        norms[norms == 0] = 1.0
        basis, factor = _pivoted(upper / norms / norms[:, None])
        return cls(basis, factor, norms, combine, project)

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
        basis, factor = _pivoted(chosen.T @ chosen)
        return cls(order[basis], factor, norms, matrix.__matmul__, matrix.T.__matmul__)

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
            weights[basis] += full_solve(self._factor, miss[basis]) / self._norms[basis]
        return weights


def is_regular(gram: Any) -> bool:
    """Whether a sparse Gram matrix clearly shows no dependence. False if that is costly to tell.

    Two steps of inverse iteration estimate its least eigenvalue.
    """
    entries, count, norms = gram.tocoo(), gram.shape[0], np.sqrt(gram.diagonal())
    is_lower = entries.row >= entries.col
    rows, cols = entries.row[is_lower].astype(np.intp), entries.col[is_lower].astype(np.intp)
    factors = QuasiDefinite(count, rows, cols)
    if factors.operations > count**3 / 10 or not norms.all():
        return False
    values = entries.data[is_lower] / norms[rows] / norms[cols]
    try:
        factors.factor(values, np.full(count, _CANDIDATE))
    except ArithmeticError:
        return False
    once = factors.solve(np.random.default_rng(0).normal(size=count))
    return largest(factors.solve(once)) * _CLEAR < largest(once)


def _pivoted(upper: Array) -> tuple[Indices, Array]:
    if not upper.size:
        return np.zeros(0, dtype=np.intp), upper
    factor, pivots, rank, _ = dpstrf(upper.T, tol=_CANDIDATE * upper.diagonal().max(), lower=1)
    return pivots[:rank] - 1, factor[:rank, :rank]
