"""For the last steps of a degenerate problem, where forming H = ÃᵀÃ loses too many digits.

The QR factorisation [√w·E; Ã] = Q Lᵀ gives the factor L without H, and Ã dx as Q·(Lᵀdx).
"""

import time

import numpy as np
from scipy.linalg.lapack import dgemqrt

from .._support import Array, all_blas_threads, householder_qr
from .cholesky import THREADED_FROM
from .dense import Dense
from .scaling import ConeScaling


class Orthogonal(Dense):
    name = "qr"

    def factor(self, scaling: ConeScaling) -> None:
        self._scaling, layout, started = scaling, self._layout, time.perf_counter()
        scaled = scaling.forward_columns(self._matrix, self._scaled)
        rows, count = self._problem.shape
        padded = np.zeros((rows + count, count), order="F")
        padded[:rows] = scaled[layout.lower] * self._problem.cones.weights[:, None]
        weights = self._equality_weights((padded[layout.zero :] ** 2).sum(axis=0))
        padded[: layout.zero] *= np.sqrt(weights)[:, None]
        # A regularisation at the rounding level keeps L invertible.
        np.fill_diagonal(padded[rows:], 1e-15 * np.linalg.norm(padded, axis=0) + 1e-150)
        built = time.perf_counter()
        with all_blas_threads(rows * count**2 >= THREADED_FROM**3):
            self._reflectors, self._blocks = householder_qr(padded)
        self._use(np.asfortranarray(self._reflectors[:count].T), weights)
        self._count(["qr"], started, built)

    def scaled_apply(self, dx: Array) -> Array:
        padded = np.zeros((len(self._reflectors), 1))
        padded[: dx.size, 0] = self._half
        return self._layout.expand(
            dgemqrt(self._reflectors, self._blocks, padded)[0][: -dx.size, 0]
        )
