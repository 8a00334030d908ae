"""Presolve: drop dependent equalities and unused or dependent variables, scale, and map back."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._conic import BlockGram, ConicProblem, Operator, magnitudes
from .._support import Array, Indices, Sparse, largest, power_of_two
from ..backend import Claim, RawResult
from .dependence import null_combinations
from .scaling import Scaling

# Scaling moves the solver's stopping test away from the user's units, so mild spreads stay.
_HARMLESS_SPREAD = 2.0**13
_MOST_DENSE_EQUALITIES = 6000
_INCONSISTENT = 1e-9


class ReducedProblem(ConicProblem):
    """Some rows and columns of `parent`, scaled."""

    def __init__(self, parent: ConicProblem, rows: Indices, columns: Indices, scaling: Scaling):
        self._parent, self._rows, self._columns, self._scaling = parent, rows, columns, scaling
        self._row_scale, self._column_scale = scaling.rows[rows], scaling.columns[columns]
        self.cones = replace(parent.cones, zero=parent.cones.zero - parent.cones.size + rows.size)
        b, c = parent.b[rows] * self._row_scale, parent.c[columns] * self._column_scale
        ceiling = 1e4 if scaling.spread == 1 else 2.0
        self._b_scale, self._c_scale = _normaliser(b, ceiling), _normaliser(c, ceiling)
        self.b, self.c = b * self._b_scale, c * self._c_scale

    @property
    def A(self) -> Sparse:
        return self._selected

    @property
    def nonzeros(self) -> int:
        return self._parent.nonzeros

    @cached_property
    def _selected(self) -> Sparse:
        matrix = self._scaled_rows(self._parent.A)
        if self._columns.size < matrix.shape[1]:
            matrix = matrix[:, self._columns]
        matrix.data *= np.repeat(self._column_scale, np.diff(matrix.indptr))
        return matrix

    @cached_property
    def operator(self) -> Operator:
        whole = self._parent.operator
        if not any(whole.blocks):
            return Operator(self.A, self.cones)
        blocks = tuple(
            tuple(replace(t, left=t.left * d[:, None], right=t.right * d[:, None]) for t in block)
            for block, d in zip(whole.blocks, self._scaling.blocks, strict=True)
        )
        columns = self._columns if self._columns.size < self._parent.c.size else None
        scale = self._column_scale if (self._column_scale != 1).any() else None
        return Operator(self._scaled_rows(whole.explicit), self.cones, blocks, columns, scale)

    def _scaled_rows(self, matrix: Sparse) -> Sparse:
        scaled = matrix[self._rows] if self._rows.size < matrix.shape[0] else matrix.copy()
        scaled.data *= self._row_scale[scaled.indices]
        return scaled

    def reduce(self, x: Array, y: Array) -> tuple[Array, Array]:
        return (
            x[self._columns] / self._column_scale * self._b_scale,
            y[self._rows] / self._row_scale * self._c_scale,
        )

    def restore(self, raw: RawResult) -> RawResult:
        """Points and certificates map back alike: what was dropped is zero."""
        x = y = None
        if raw.x is not None:
            x = np.zeros(self._parent.c.size)
            x[self._columns] = raw.x * self._column_scale / self._b_scale
        if raw.y is not None:
            y = np.zeros(self._parent.b.size)
            y[self._rows] = raw.y * self._row_scale / self._c_scale
        return replace(raw, x=x, y=y)


class Presolve:
    """What can be dropped from a problem. `findings` holds any certificate met on the way."""

    def __init__(self, problem: ConicProblem, scaling: Scaling, full_rank: bool) -> None:
        self._problem, self._scaling = problem, scaling
        self.findings: list[RawResult] = []
        self._rows = self._independent_rows()
        self._columns = self._used_columns()
        if full_rank and self._columns.size:
            self._drop_dependent_columns()

    @property
    def is_badly_scaled(self) -> bool:
        return self._scaling.spread > _HARMLESS_SPREAD

    @property
    def notes(self) -> list[str]:
        rows, unknowns = self._problem.shape
        dropped = rows - self._rows.size, unknowns - self._columns.size
        text = "presolve dropped {} dependent equalities and {} unused or dependent unknowns"
        return [text.format(*dropped)] if any(dropped) else []

    def reduced(self, scaled: bool) -> ReducedProblem:
        scaling = self._scaling
        if not scaled:
            blocks = [np.ones_like(block) for block in scaling.blocks]
            scaling = Scaling(np.ones_like(scaling.rows), np.ones_like(scaling.columns), blocks)
        return ReducedProblem(self._problem, self._rows, self._columns, scaling)

    def _independent_rows(self) -> Indices:
        problem, scaling = self._problem, self._scaling
        count, keep = problem.cones.zero, np.ones(problem.cones.size, dtype=bool)
        if not count:
            return np.flatnonzero(keep)
        E = sp.csr_array(problem.operator.explicit[:count] @ sp.diags_array(scaling.columns))
        E.eliminate_zeros()
        keep[:count] = np.diff(E.indptr) > 0
        proof = np.where(keep, 0.0, -problem.b)
        # A row with an unknown to itself is independent of the rest.
        alone = np.bincount(E.indices, minlength=E.shape[1]) == 1
        suspects = np.flatnonzero(keep[:count] & (abs(E) @ alone.astype(float) == 0))
        if 1 < suspects.size <= _MOST_DENSE_EQUALITIES:
            V = E[suspects]
            dropped, weights = null_combinations((V @ V.T).toarray(), V.T.__matmul__, V.__matmul__)
            keep[suspects[dropped]] = False
            proof[suspects] = _descent(weights, problem.b[suspects])
        if largest(proof) and -proof @ problem.b > (_INCONSISTENT * largest(problem.b)) * largest(
            proof
        ):
            self.findings.append(RawResult(Claim.INFEASIBLE, "the equalities conflict", y=proof))
        return np.flatnonzero(keep)

    def _used_columns(self) -> Indices:
        problem = self._problem
        used = magnitudes(problem.operator, 1).adjoint(np.ones(problem.cones.size)) > 0
        self._note_ray(np.where(used, 0.0, -problem.c))
        return np.flatnonzero(used)

    def _drop_dependent_columns(self) -> None:
        operator = self.reduced(scaled=True).operator
        dropped, weights = null_combinations(_gram(operator), operator.apply, operator.adjoint)
        scale = self._scaling.columns[self._columns]
        ray = np.zeros(self._problem.c.size)
        ray[self._columns] = _descent(weights, self._problem.c[self._columns] * scale) * scale
        self._note_ray(ray)
        self._columns = np.delete(self._columns, dropped)

    def _note_ray(self, ray: Array) -> None:
        if ray.any():
            self.findings.append(RawResult(Claim.UNBOUNDED, "no constraint limits the cost", x=ray))


def _descent(combinations: Array, values: Array) -> Array:
    """A sum of null combinations along which `values` falls, or zero if it is constant on them."""
    slopes = combinations @ values
    slopes[np.abs(slopes) <= _INCONSISTENT * np.abs(combinations).max(axis=1) * largest(values)] = 0
    return -slopes @ combinations


def _gram(operator: Operator) -> Array:
    """The upper triangle of AᵀA."""
    cones = operator.cones
    if not any(operator.blocks):
        matrix = operator.explicit
        if matrix.nnz * 20 > matrix.shape[0] * matrix.shape[1]:
            dense = matrix.toarray()
            return np.asarray(dense.T @ dense)
        return np.asarray((matrix.T @ matrix).toarray())
    gram = BlockGram(operator).upper([np.eye(order) for order in cones.psd])
    flat = operator.flat_rows
    gram += (flat.T @ flat).toarray()
    return gram


def _normaliser(vector: Array, ceiling: float) -> float:
    size = largest(vector)
    return float(power_of_two(1.0 / size)) if 1e-300 < size < 0.5 or size > ceiling else 1.0
