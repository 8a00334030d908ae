"""The Conic Benchmark Format: its linear, second-order and semidefinite parts."""

from collections.abc import Iterator
from itertools import accumulate

import numpy as np
import scipy.sparse as sp

from .._conic import Cones, ConicProblem, triangle_size
from .entries import CONSTANT, Entries, lower_position
from .lines import Lines

_REFUSED = {
    "INT": "integer variables (INT) are",
    "POWCONES": "power cones (POWCONES) are",
    "POW*CONES": "dual power cones (POW*CONES) are",
    "CHANGE": "sequences of problems (CHANGE) are",
}
_CONES = ("F", "L=", "L+", "L-", "Q", "QR")
_STRUCTURE = ("VER", "OBJSENSE", "PSDVAR", "VAR", "PSDCON", "CON")
# What each coordinate list is indexed by: row or LMI, then scalar or matrix variable.
_COORDINATES = {
    "OBJFCOORD": ("", "PSDVAR"),
    "OBJACOORD": ("", "VAR"),
    "FCOORD": ("CON", "PSDVAR"),
    "ACOORD": ("CON", "VAR"),
    "BCOORD": ("CON", ""),
    "HCOORD": ("PSDCON", "VAR"),
    "DCOORD": ("PSDCON", ""),
}


def read_cbf(lines: Lines) -> ConicProblem:
    return _Reader(lines).read()


class _Reader:
    """The unknowns are the scalar variables, then each matrix variable's lower triangle.

    Entries are gathered in the rows: objective, CON, PSDCON.
    """

    def __init__(self, lines: Lines) -> None:
        self._lines, self._entries = lines, Entries(lines)
        self._cones: dict[str, list[tuple[str, int]]] = {"VAR": [], "CON": []}
        self._orders: dict[str, list[int]] = {"PSDVAR": [], "PSDCON": []}
        self._counts = dict.fromkeys(("VAR", "CON", "PSDVAR", "PSDCON"), 0)
        self._starts = {"PSDVAR": [0], "PSDCON": [0]}
        self._maximize = False

    def read(self) -> ConicProblem:
        lines = self._lines
        seen: list[str] = []
        while (keyword := lines.next()) is not None:
            if keyword in _REFUSED:
                raise lines.error(f"{_REFUSED[keyword]} not supported")
            if keyword not in (*_STRUCTURE, *_COORDINATES, "OBJBCOORD"):
                raise lines.error(f"expected a CBF keyword, found {keyword[:30]!r}")
            if keyword in seen or (not seen and keyword != "VER"):
                raise lines.error(f"{keyword} appears twice" if seen else "VER must come first")
            if keyword in _STRUCTURE and not set(seen) <= set(_STRUCTURE):
                raise lines.error(f"{keyword} must come before the coordinates")
            seen.append(keyword)
            if keyword in _STRUCTURE:
                self._read_structure(keyword)
            elif keyword == "OBJBCOORD":
                self._entries.add(0, CONSTANT, self._fields(1, keyword)[0])
            else:
                self._read_coordinates(keyword)
        if "OBJSENSE" not in seen:
            raise lines.error("the file has no OBJSENSE")
        return self._problem()

    def _fields(self, count: int, keyword: str) -> list[str]:
        words = self._lines.expect(f"the end of {keyword}").split()
        if len(words) != count:
            raise self._lines.error(f"{keyword} needs {count} field(s) here, not {len(words)}")
        return words

    def _records(self, count: int, fields: int, keyword: str) -> Iterator[list[str]]:
        self._lines.require_room(count)
        return (self._fields(fields, keyword) for _ in range(count))

    def _count(self, keyword: str) -> int:
        return self._lines.integer(self._fields(1, keyword)[0], f"the count of {keyword}")

    def _read_structure(self, keyword: str) -> None:
        lines = self._lines
        if keyword == "VER":
            lines.integer(self._fields(1, keyword)[0], "the CBF version", 1, 4)
        elif keyword == "OBJSENSE":
            (sense,) = self._fields(1, keyword)
            if sense not in ("MIN", "MAX"):
                raise lines.error(f"OBJSENSE must be MIN or MAX, not {sense[:30]!r}")
            self._maximize = sense == "MAX"
        elif keyword in self._orders:
            records = self._records(self._count(keyword), 1, keyword)
            orders = self._orders[keyword] = [lines.integer(n, "an order", 1) for (n,) in records]
            self._counts[keyword] = len(orders)
            self._starts[keyword] = list(accumulate(map(triangle_size, orders), initial=0))
        else:
            self._read_cones(keyword)
        scalars = 2 * self._counts["VAR"] + self._counts["CON"]
        lines.require_room(scalars + 2 * self._starts["PSDVAR"][-1] + self._starts["PSDCON"][-1])

    def _read_cones(self, keyword: str) -> None:
        lines = self._lines
        total, count = (lines.integer(word, "a size") for word in self._fields(2, keyword))
        lines.require_room(total)
        for name, size in self._records(count, 2, keyword):
            if name not in _CONES:
                raise lines.error(
                    f"the cone {name[:30]} is not supported, only {', '.join(_CONES)}"
                )
            smallest = 2 if name == "QR" else 1
            self._cones[keyword].append((name, lines.integer(size, "a cone's size", smallest)))
        if (found := sum(size for _, size in self._cones[keyword])) != total:
            raise lines.error(f"the cones of {keyword} add up to {found}, not {total}")
        self._counts[keyword] = total

    def _read_coordinates(self, keyword: str) -> None:
        lines = self._lines
        owner, variable = _COORDINATES[keyword]
        axes = [axis for axis in (owner, variable) if axis]
        matrix = next((axis for axis in axes if axis in self._orders), "")
        for words in self._records(self._count(keyword), len(axes) + 2 * bool(matrix) + 1, keyword):
            index = {
                axis: lines.integer(word, f"the index into {axis}", 0, self._counts[axis] - 1)
                for axis, word in zip(axes, words, strict=False)
            }
            row = 1 + index["CON"] if owner == "CON" else 0
            col, factor = index.get("VAR", CONSTANT), 1.0
            if matrix:
                order = self._orders[matrix][index[matrix]]
                i, j = (
                    lines.integer(word, "a matrix index", 0, order - 1) for word in words[-3:-1]
                )
                position = self._starts[matrix][index[matrix]] + lower_position(i, j, order)
                if matrix == "PSDCON":
                    row = 1 + self._counts["CON"] + position
                else:
                    col, factor = self._counts["VAR"] + position, 1.0 if i == j else 2.0
            self._entries.add(row, col, words[-1], factor)

    def _problem(self) -> ConicProblem:
        scalars, rows = self._counts["VAR"], self._counts["CON"]
        unknowns = scalars + self._starts["PSDVAR"][-1]
        table = self._entries.table((1 + rows + self._starts["PSDCON"][-1], unknowns))
        themselves = sp.csr_array(sp.eye_array(unknowns, unknowns + 1, k=1))
        scalar_rows = sp.vstack([table[1 : 1 + rows], themselves[:scalars]], format="csr")
        arrange, flat = _arrangement(self._cones["CON"] + self._cones["VAR"])
        stacked = sp.vstack([arrange @ scalar_rows, table[1 + rows :], themselves[scalars:]])
        orders = tuple(self._orders["PSDCON"] + self._orders["PSDVAR"])
        cones = Cones(flat.zero, flat.nonneg, flat.soc, orders)
        objective = table[[0]].toarray().ravel()
        c = -objective[1:] if self._maximize else objective[1:]
        return self._entries.problem(
            sp.csr_array(stacked), c, cones, objective[0], self._maximize, flat.size - 1 - rows
        )


def _arrangement(domains: list[tuple[str, int]]) -> tuple["sp.csr_array[np.float64]", Cones]:
    """The map from the file's scalar rows to the standard form's, and their cones."""
    groups: dict[str, list[tuple[str, range]]] = {"L=": [], "L": [], "Q": []}
    start = 0
    for name, size in domains:
        if name != "F":
            groups[name if name == "L=" else name[0]].append((name, range(start, start + size)))
        start += size
    ordered = [member for group in groups.values() for member in group]
    sources = np.array([row for _, rows in ordered for row in rows], dtype=np.intp)
    values = np.ones(sources.size)
    extra_rows, extra_cols, top = [], [], 0
    for name, rows in ordered:
        if name == "L-":
            values[top : top + len(rows)] = -1.0
        elif name == "QR":
            # 2pq ≥ ‖v‖² is ‖((p − q)/√2, v)‖ ≤ (p + q)/√2.
            values[top : top + 2] = np.sqrt(0.5), -np.sqrt(0.5)
            extra_rows += [top, top + 1]
            extra_cols += [rows[1], rows[0]]
        top += len(rows)
    index = np.r_[:top, extra_rows].astype(np.intp), np.r_[sources, extra_cols].astype(np.intp)
    arrange = sp.csr_array((np.r_[values, [np.sqrt(0.5)] * len(extra_rows)], index), (top, start))
    zero, nonneg = (sum(len(rows) for _, rows in groups[key]) for key in ("L=", "L"))
    return arrange, Cones(zero, nonneg, tuple(len(rows) for _, rows in groups["Q"]))
