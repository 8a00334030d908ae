"""Small matrix helpers whose results do not depend on the units of the coordinates."""

from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf

from sdpkit._support import Array, asymmetric_entry, finite_array, shape_text


def symmetrized(matrix: Array) -> Array:
    return (matrix + matrix.T) * 0.5


def cholesky(matrix: Array) -> Array | None:
    """The lower factor, or None unless `matrix` is positive definite."""
    if not matrix.size:
        return matrix
    factor, failed = dpotrf(matrix, lower=1)
    return None if failed or not np.isfinite(factor[-1, -1]) else np.asarray(factor)


def unit_diagonal(matrix: Array) -> tuple[Array, Array]:
    """`matrix` scaled to a diagonal of ±1 or 0, and the scale of each coordinate."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale == 0] = 1.0
    return matrix / scale / scale[:, None], scale


def is_semidefinite(matrix: Array) -> bool:
    return cholesky(unit_diagonal(matrix)[0] + 1e-10 * np.eye(len(matrix))) is not None


def psd_root(matrix: Array) -> Array:
    """G with G Gᵀ = `matrix`, with a column for each positive eigenvalue."""
    scaled, scale = unit_diagonal(matrix)
    values, vectors = np.linalg.eigh(scaled)
    kept = values > 0
    root: Array = scale[:, None] * vectors[:, kept] * np.sqrt(values[kept])
    root[np.diag(matrix) == 0] = 0.0
    return root


def symmetric_root(matrix: Array) -> Array:
    """The paper's Q^½."""
    if np.count_nonzero(matrix) == np.count_nonzero(np.diag(matrix)):
        return np.sqrt(matrix)
    values, vectors = np.linalg.eigh(matrix)
    return symmetrized((vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T)


def checked_symmetric(matrix: Array, name: str) -> Array:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be a square matrix, not {shape_text(matrix.shape)}")
    if asymmetric_entry(matrix):
        raise ValueError(f"{name} must be symmetric")
    return symmetrized(matrix)


def checked_matrix(value: Any, name: str, shape: tuple[int, int]) -> Array:
    """A copy of `value`, which may be flat if `shape` is a row or a column."""
    matrix = finite_array(value, name)
    if matrix.ndim < 2 and 1 in shape and matrix.size == shape[0] * shape[1]:
        matrix = matrix.reshape(shape)
    if matrix.shape != shape:
        raise ValueError(f"{name} must be {shape_text(shape)}, not {shape_text(matrix.shape)}")
    return matrix.copy()


def checked_plant(A: Any, B: Any) -> Array:
    """[A B]."""
    A, B = np.atleast_2d(finite_array(A, "A")), finite_array(B, "B")
    n, m = len(A), B.shape[1] if B.ndim == 2 else 1
    if not n or not m:
        raise ValueError("a plant needs at least one state and one input")
    return np.hstack([checked_matrix(A, "A", (n, n)), checked_matrix(B, "B", (n, m))])


def augmented(Z: Array, delay: int) -> tuple[Array, Array]:
    """The paper's 𝒜 and ℬ for the plant Z = [A B]. Side by side they are diag(Z, I)."""
    n, k = Z.shape
    N = n + (k - n) * delay
    both = np.zeros((N, N + k - n))
    both[:n, :k] = Z
    both[n:, k:] = np.eye(N - n)
    return both[:, :N], both[:, N:]


def lyapunov_sum(A: Array, H: Array, tolerance: float = 1e-14) -> Array:
    """Σₜ (Aᵀ)ᵗ H Aᵗ for a stable A, by doubling."""
    for _ in range(60):
        H = H + A.T @ H @ A
        A = A @ A
        if not np.vdot(A, A) > tolerance:
            break
    return symmetrized(H)


def largest_eigenvalue(S: Array) -> float:
    return float(np.linalg.eigvalsh(S)[-1])
