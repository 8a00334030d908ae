"""Triangular factors of the Newton matrix, and the solves with them under equalities."""

from __future__ import annotations

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dgemqrt, dgeqrt, dpotrf, dtrtrs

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


class Orthogonal:
    """matrix = Q Lᵀ. L is the factor of matrixᵀ·matrix, with the digits that forming that loses."""

    def __init__(self, matrix: Array) -> None:
        self._rows, count = matrix.shape
        padded = np.zeros((self._rows + count, count), order="F")
        padded[: self._rows] = matrix
        # A ridge at the rounding level keeps the factor invertible.
        np.fill_diagonal(padded[self._rows :], 1e-15 * np.linalg.norm(matrix, axis=0) + 1e-150)
        with all_blas_threads(self._rows * count**2 >= _THREADED_FROM**3):
            self._reflectors, self._blocks, _ = dgeqrt(min(count, 48), padded, overwrite_a=1)
        self.factor = np.asfortranarray(self._reflectors[:count].T)

    def times(self, half: Array) -> Array:
        """Q·half, which is matrix·L⁻ᵀ·half without the cancellation."""
        padded = np.zeros((len(self._reflectors), 1))
        padded[: half.size, 0] = half
        return np.asarray(dgemqrt(self._reflectors, self._blocks, padded)[0][: self._rows, 0])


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
        """dx and dν. `half` is then Lᵀdx."""
        multipliers = e
        if e.size:
            self.half = half_solve(self.factor, r + (self._weights * e) @ self._E)
            multipliers = full_solve(self._schur, self.half @ self._crossed - e)
            self.half -= self._crossed @ multipliers
        else:
            self.half = half_solve(self.factor, r)
        return dtrsv(self.factor, self.half, lower=1, trans=1), multipliers
