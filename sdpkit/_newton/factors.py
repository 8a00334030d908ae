"""Triangular factors of the Newton matrix, and the solves with them under equalities."""

from __future__ import annotations

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dgeqrt, dpotrf, dtrtrs

from .._support import Array, all_blas_threads

_THREADED_FROM = 900
# Relative additions to the diagonal, for when rounding has made a matrix indefinite.
SHIFTS = (0.0, 1e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2)


def cholesky(upper: Array, shift: float = 0.0) -> Array | None:
    """The lower factor of a matrix given by its upper triangle, which is overwritten."""
    if shift:
        diagonal = np.einsum("ii->i", upper)
        diagonal += shift * np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)
    with all_blas_threads(len(upper) >= _THREADED_FROM):
        factor, failed = dpotrf(upper.T, lower=1, clean=0, overwrite_a=1)
    return None if failed or not np.isfinite(factor[-1, -1]) else factor


def shifted_cholesky(matrix: Array) -> Array:
    for shift in SHIFTS:
        if (factor := cholesky(matrix.copy(), shift)) is not None:
            return factor
    raise ArithmeticError("the Newton matrix is singular")


def qr_factor(matrix: Array) -> Array:
    """The lower factor of matrixᵀ·matrix, with the digits that forming that would lose."""
    rows, count = matrix.shape
    padded = np.zeros((rows + count, count), order="F")
    padded[:rows] = matrix
    # A ridge at the rounding level keeps the factor invertible.
    np.fill_diagonal(padded[rows:], 1e-15 * np.linalg.norm(matrix, axis=0) + 1e-150)
    with all_blas_threads(rows * count**2 >= _THREADED_FROM**3):
        reflectors = dgeqrt(min(count, 48), padded, overwrite_a=1)[0]
    return np.asfortranarray(reflectors[:count].T)


def half_solve(factor: Array, vector: Array) -> Array:
    return np.asarray(dtrsv(factor, vector, lower=1))


def full_solve(factor: Array, vector: Array) -> Array:
    return np.asarray(dtrsv(factor, dtrsv(factor, vector, lower=1), lower=1, trans=1))


class Factored:
    """Solves H dx + Eᵀdν = r and E dx = e, given L Lᵀ = H + Eᵀ·diag(`weights`)·E.

    The addition changes no solution, and makes the matrix definite where only equalities fix x.
    """

    def __init__(self, factor: Array, E: Array, weights: Array) -> None:
        self.factor, self._E, self._weights = factor, E, weights
        if len(E):
            self._crossed = dtrtrs(factor, E.T, lower=1)[0]
            schur = self._crossed.T @ self._crossed
            self._schur = shifted_cholesky(schur)
            self.least_equality_pivot = float(
                (self._schur.diagonal() ** 2 / schur.diagonal()).min()
            )
        else:
            self.least_equality_pivot = 1.0

    def solve(self, r: Array, e: Array) -> tuple[Array, Array]:
        if not e.size:
            return full_solve(self.factor, r), e
        half = half_solve(self.factor, r + (self._weights * e) @ self._E)
        multipliers = full_solve(self._schur, half @ self._crossed - e)
        return dtrsv(self.factor, half - self._crossed @ multipliers, lower=1, trans=1), multipliers
