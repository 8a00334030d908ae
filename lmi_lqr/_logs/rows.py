"""From rows of cells, of a text file or a sheet, to columns of numbers."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from operator import itemgetter

import numpy as np

from sdpkit._support import Array

from .cells import as_number, as_seconds, decimal_mark, is_number, is_text
from .columns import Request, Table, labels, resolve
from .layout import Cells, filled_width, find_layout, is_comment

HEAD_ROWS = 1000
_CHUNK_ROWS = 2000


def read_rows(rows: Iterator[Cells], request: Request, delimiter: str | None = None) -> Table:
    """`rows` has one item for each line, so that errors can name it."""
    head = list(islice(rows, HEAD_ROWS))
    return _Reader(head, request, delimiter).read(rows)


class _Reader:
    def __init__(self, head: list[Cells], request: Request, delimiter: str | None) -> None:
        self._request, self._layout = request, find_layout(head, request)
        layout = self._layout
        self._first_rows = head[layout.start :]
        self._chosen = [resolve(column, layout.names) for column in request.columns]
        self._labels = labels(self._chosen, layout.names)
        watched = sorted({*self._chosen, *layout.numeric})
        sample = (
            c[i] for c in self._first_rows if not is_comment(c) for i in watched if i < len(c)
        )
        self._decimal = request.decimal or decimal_mark(sample, delimiter)
        self._is_time = [False] * len(self._chosen)
        self._is_time[-1] = request.time is not None
        self._rows = self._blank_rows = 0
        self._breaks: list[int] = []
        self._skipped: list[int] = []

    def read(self, rest: Iterator[Cells]) -> Table:
        rows, line, parts = chain(self._first_rows, rest), self._layout.start + 1, []
        while chunk := list(islice(rows, _CHUNK_ROWS)):
            values = self._plain_chunk(chunk)
            parts.append(self._careful_chunk(chunk, line) if values is None else values)
            line, self._rows = line + len(chunk), self._rows + len(parts[-1])
            self._request.require_size(self._rows)
        table = np.concatenate(parts) if parts else np.zeros((0, len(self._chosen)))
        n, k = len(self._request.states), len(self._request.states) + len(self._request.inputs)
        time = None if self._request.time is None else table[:, k]
        names = self._labels[:n], self._labels[n:k]
        return Table(table[:, :n], table[:, n:k], time, *names, self._breaks, self._notes())

    def _plain_chunk(self, chunk: list[Cells]) -> Array | None:
        """The fast path, for rows of equal length that hold only plain numbers where it matters."""
        width, names = self._layout.width, self._layout.names
        chunk = list(filter(None, chunk))
        lengths = set(map(len, chunk))
        if len(lengths) != 1 or (length := lengths.pop()) < max(width, max(self._chosen) + 1):
            return None
        if any(any(map(itemgetter(i), chunk)) for i in range(len(names), length)):
            return None
        if 0 not in self._layout.numeric and any(map(is_comment, chunk)):
            return None
        columns = []
        for i in [*self._chosen, *({0} & {*self._layout.numeric} - {*self._chosen})]:
            cells = list(map(itemgetter(i), chunk))
            try:
                if isinstance(cells[0], str):
                    joined = "\n".join(cells)
                    if "_" in joined or (self._decimal == "," and "." in joined):
                        return None
                    cells = joined.replace(",", ".").split("\n") if self._decimal == "," else cells
                elif not {int, float}.issuperset(map(type, cells)):
                    return None
                columns.append(np.fromiter(map(float, cells), float, len(chunk)))
            except (ValueError, TypeError):
                return None
        return np.array(columns[: len(self._chosen)]).T

    def _careful_chunk(self, chunk: list[Cells], first_line: int) -> Array:
        kept: list[Sequence[float]] = []
        for line, cells in enumerate(chunk, first_line):
            width = filled_width(cells)
            if not width or is_comment(cells):
                self._blank_rows += not width and len(cells) > 1
            elif self._is_remark(cells):
                self._breaks.append(self._rows + len(kept))
                self._skipped.append(line)
            elif width > len(self._layout.names):
                raise ValueError(
                    f"line {line} has {width} fields, but the table has {len(self._layout.names)}"
                )
            elif len(cells) < self._layout.width:
                # Which fields are absent is unknown, and the last may be cut short.
                kept.append([math.nan] * len(self._chosen))
            else:
                kept.append([self._value(cells, k, line) for k in range(len(self._chosen))])
        return np.reshape(kept, (len(kept), len(self._chosen)))

    def _is_remark(self, cells: Cells) -> bool:
        """A repeated header, an event, or a footer such as a row of totals."""
        first = cells[0]
        if 0 in self._layout.numeric and isinstance(first, str) and first.lstrip()[:1].isalpha():
            return is_text(first) or (not any(map(is_number, cells)) and any(map(is_text, cells)))
        if any(is_number(cells[i]) for i in self._layout.numeric if i < len(cells)):
            return False
        return len(cells) < self._layout.width or any(
            is_text(cells[i]) for i in self._layout.numeric
        )

    def _value(self, cells: Cells, k: int, line: int) -> float:
        cell = cells[self._chosen[k]] if self._chosen[k] < len(cells) else ""
        value = (as_seconds if self._is_time[k] else as_number)(cell, self._decimal)
        if value is None:
            hint = f" with the decimal mark {self._decimal!r}" if is_number(cell) else ""
            raise ValueError(
                f"line {line}: {str(cell)[:40]!r} in {self._labels[k]!r} is not a "
                f"{'time' if self._is_time[k] else 'number'}{hint}; correct it or leave it empty"
            )
        return value

    def _notes(self) -> list[str]:
        notes = []
        if self._skipped:
            lines = ", ".join(map(str, self._skipped[:5])) + ", …" * (len(self._skipped) > 5)
            notes.append(f"skipped text at line {lines}; rows are not joined across it")
        if self._blank_rows and self._request.time is None:
            notes.append(
                f"ignored {self._blank_rows} empty row(s); if they are lost samples, give --time"
            )
        return notes
