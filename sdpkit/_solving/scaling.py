"""Equilibration that keeps the cone: a diagonal congruence for each block, in powers of two."""

from dataclasses import dataclass

import numpy as np

from .._conic import Operator, flat_size, magnitudes, square_positions, triangle
from .._support import Array, power_of_two

_SWEEPS = 6


@dataclass(frozen=True)
class Scaling:
    """diag(rows) · A · diag(columns). Block k is scaled by D·D, with D = diag(blocks[k])."""

    rows: Array
    columns: Array
    blocks: list[Array]

    @property
    def spread(self) -> float:
        """How far the scaling is from none at all."""
        factors = np.r_[1.0, self.rows], np.r_[1.0, self.columns]
        return float(max(part.max() / part.min() for part in factors))


def equilibrate(operator: Operator, unknowns: int) -> Scaling:
    """Ruiz's iteration on the norms of rows and columns, which needs no explicit matrix."""
    cones = operator.cones
    with np.errstate(over="ignore", invalid="ignore"):
        squares = magnitudes(operator, 2)
        flat = np.ones(flat_size(cones))
        blocks = [np.ones(order) for order in cones.psd]
        rows, columns = np.ones(cones.size), np.ones(unknowns)
        for sweep in range(_SWEEPS):
            row_squares = squares.apply(columns**2) * rows**2
            for part in cones.soc_rows:
                row_squares[part] = row_squares[part].max()
            flat *= _step(row_squares[: flat.size], 0.5)
            for block, part in zip(blocks, cones.psd_rows, strict=True):
                block *= _step(row_squares[part][square_positions(block.size)].max(axis=1), 0.25)
            rows = _all_rows(flat, blocks)
            step = _step(squares.adjoint(rows**2) * columns**2, 0.5)
            columns *= step
            if sweep and step.max(initial=0.0) < 3 * step.min(initial=np.inf):
                break
    blocks = [power_of_two(block) for block in blocks]
    return Scaling(_all_rows(power_of_two(flat), blocks), power_of_two(columns), blocks)


def _step(squares: Array, power: float) -> Array:
    return np.where((squares > 0) & np.isfinite(squares), squares, 1.0) ** -power


def _all_rows(flat: Array, blocks: list[Array]) -> Array:
    products = (block[triangle(block.size)[0]] * block[triangle(block.size)[1]] for block in blocks)
    return np.concatenate([flat, *products])
