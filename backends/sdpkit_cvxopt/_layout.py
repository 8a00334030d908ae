"""Between sdpkit's rows and CVXOPT's: equalities apart, each block a full, unscaled square."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpkit import Cones
from sdpkit.backend import Array, Sparse, square_positions, triangle


def view(matrix: Any) -> Array:
    """A CVXOPT column as a NumPy vector that shares its memory."""
    return np.frombuffer(matrix) if len(matrix) else np.zeros(0)


class Layout:
    def __init__(self, cones: Cones) -> None:
        self.cones = cones
        self.dims = {"l": cones.nonneg, "q": list(cones.soc), "s": list(cones.psd)}
        start = cones.nonneg + sum(cones.soc)
        sources, targets = [cones.zero + np.arange(start)], [np.arange(start)]
        for rows, order in zip(cones.psd_rows, cones.psd, strict=True):
            i, j, _ = triangle(order)
            sources.append(rows.start + square_positions(order).ravel())
            targets.append(start + j * order + i)
            start += order**2
        self.sources, self.targets = np.concatenate(sources), np.concatenate(targets)
        self._weights = cones.weights[cones.zero :]
        self._padding = np.zeros(cones.zero)

    def expand(self, rows: Array) -> Array:
        """The cone part of a vector of sdpkit's, in CVXOPT's layout."""
        return (rows / self.cones.weights).take(self.sources, axis=-1)

    def compress(self, vector: Array) -> Array:
        """The reverse, with zeros for the equalities. CVXOPT keeps only lower triangles valid."""
        return np.concatenate([self._padding, vector[self.targets] * self._weights])

    def dual(self, y: Any, z: Any) -> Array:
        dual = self.compress(view(z))
        dual[: self.cones.zero] = view(y)
        return dual

    def sparse_matrices(self, matrix: Sparse) -> tuple[Any, Any]:
        """CVXOPT's G and A."""
        cone = matrix[self.cones.zero :].tocoo()
        entries = cone.data / self._weights[cone.row], (self.targets[cone.row], cone.col)
        G = sp.coo_array(entries, (self.sources.size, matrix.shape[1]))
        return _spmatrix(G), self.equalities(matrix[: self.cones.zero])

    @staticmethod
    def equalities(rows: Any) -> Any:
        return _spmatrix(rows.tocoo())


def as_function(multiply: Callable[[Array, bool], Array]) -> Callable[..., None]:
    """A product with G or Gᵀ in the form that conelp calls: y := αGx + βy."""

    def G(x: Any, y: Any, alpha: float = 1.0, beta: float = 0.0, trans: str = "N") -> None:
        product, target = multiply(view(x), trans != "N"), view(y)
        target[:] = alpha * product + beta * target if beta else alpha * product

    return G


def _spmatrix(entries: Any) -> Any:
    from cvxopt import spmatrix

    rows, cols = entries.row.tolist(), entries.col.tolist()
    return spmatrix(entries.data.tolist(), rows, cols, tuple(map(int, entries.shape)), "d")
