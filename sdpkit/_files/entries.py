"""The entries of b − Ax as a reader meets them."""

from array import array

import numpy as np
import scipy.sparse as sp

from .._conic import (
    Cones,
    ConicProblem,
    Origin,
    from_unweighted,
    set_origin,
    triangle_position,
    weights_at,
)
from .._support import Array, Indices, Sparse
from .digits import exactly_weighted
from .lines import Lines

CONSTANT = -1


class Entries:
    """Coefficients of b − Ax by row and unknown, without svec's √2."""

    def __init__(self, lines: Lines) -> None:
        self._lines = lines
        self._rows, self._cols, self._numbers = array("q"), array("q"), array("q")
        self._values = array("d")
        self._long: list[tuple[int, int, float]] = []

    def add(self, row: int, col: int, word: str, factor: float = 1.0) -> None:
        self._values.append(factor * self._lines.real(word, "the value"))
        self._rows.append(row)
        self._cols.append(col)
        self._numbers.append(self._lines.number)
        if (weighted := exactly_weighted(word)) is not None:
            self._long.append((row, col, factor * weighted))

    def add_lines(self, rows: Indices, cols: Indices, values: Array) -> None:
        """An entry for each of the lines that come next."""
        numbers = self._lines.number + 1 + np.arange(rows.size)
        for listed, added in ((self._rows, rows), (self._cols, cols), (self._numbers, numbers)):
            listed.frombytes(added.astype(np.int64).tobytes())
        self._values.frombytes(values.tobytes())

    def table(self, shape: tuple[int, int]) -> Sparse:
        """[b, −A]. An entry may be repeated, as from the other triangle, only with its value."""
        rows, cols, values = map(np.array, (self._rows, self._cols, self._values))
        order = np.lexsort((cols, rows))
        rows, cols, values = rows[order], cols[order], values[order]
        repeats = np.flatnonzero((np.diff(rows) == 0) & (np.diff(cols) == 0))
        for k in repeats[values[repeats] != values[repeats + 1]][:1]:
            first, second = (self._numbers[order[k + step]] for step in (0, 1))
            raise self._lines.error(f"this entry has another value on line {first}", second)
        rows, cols, values = (np.delete(part, repeats) for part in (rows, cols, values))
        return sp.csc_array((values, (rows, cols + 1)), (shape[0], shape[1] + 1))

    def problem(
        self,
        table: Sparse,
        c: "np.ndarray[tuple[int], np.dtype[np.float64]]",
        cones: Cones,
        offset: float,
        maximize: bool,
        shift: int = 0,
    ) -> ConicProblem:
        """The problem of `table`, whose blocks lie `shift` rows below where they were added."""
        columns = sp.csc_array(table)
        columns.eliminate_zeros()
        A, b = -columns[:, 1:], columns[:, [0]]
        try:
            problem = from_unweighted(c, A, b, cones, offset, maximize)
        except ValueError as error:
            raise self._lines.error(f"the numbers overflow: {error}") from error
        for row, col, weighted in self._long:
            if weighted and row + shift >= 0 and weights_at(cones, np.array([row + shift])) != 1:
                set_origin(problem, Origin())
                if col == CONSTANT:
                    problem.b[row + shift] = weighted
                else:
                    problem.A[row + shift, col] = -weighted
        return problem


def lower_position(i: int, j: int, order: int) -> int:
    """Where entry (i, j), counted from 0 in either triangle, lies in svec."""
    return triangle_position(max(i, j), min(i, j), order)
