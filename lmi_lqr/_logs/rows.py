"""From rows of cells, of a text file or a sheet, to columns of numbers."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from operator import itemgetter
from typing import Any

import numpy as np

from sdpkit._support import Array

from .cells import as_number, decimal_mark, is_number, is_text
from .channels import joined_on_time
from .columns import Request, Table, labels, matches, resolve
from .flagged import drop_flagged, is_marked_missing
from .layout import Cells, Layout, filled_width, find_layout, is_comment
from .stamps import readings, running_on, settled
from .tags import find_tags

HEAD_ROWS = 1000
_CHUNK_ROWS = 2000
_TOTALS = re.compile(r"(?i)((grand|sub) ?)?(totals?|sum|summe|average|avg|mean|min|max)(imum)?:?")


def read_rows(
    rows: Iterator[Cells], request: Request, delimiter: str | None = None, first_line: int = 1
) -> Table:
    """`rows` has one item for each line, so that errors can name it."""
    head = list(islice(rows, HEAD_ROWS))
    if (tagged := find_tags(head, request)) is None:
        return _Reader(head, find_layout(head, request), request, delimiter).read(rows, first_line)
    place, each = tagged
    parts: list[list[Cells]] = [[] for _ in request.signals]
    owners: dict[str, list[int]] = {}
    names = [str(name) for name in request.signals]
    for count, cells in enumerate(chain(head, rows)):
        tag = str(cells[place]).strip() if place < len(cells) else ""
        if tag not in owners:
            owners[tag] = [i for i, name in enumerate(names) if matches(name, [tag])]
        for i in owners[tag]:
            parts[i].append(cells)
        request.require_size(count // len(names))
    channels = []
    for name, part in zip(names, parts, strict=True):
        tags = list(dict.fromkeys(str(cells[place]).strip() for cells in part)) or [*owners]
        tag = tags[resolve(name, tags)]
        kept = [cells for cells in part if str(cells[place]).strip() == tag]
        # Every line of a tag is data, so none may pass for a header or a remark.
        width = max(map(int, each.columns))
        layout = Layout([""] * max(width, *map(len, kept)), None, 0, width, [])
        try:
            table = _Reader(kept[:HEAD_ROWS], layout, each, delimiter).read(
                iter(kept[HEAD_ROWS:]), 1
            )
        except ValueError as error:
            raise ValueError(f"among the lines of {tag!r}: {error}") from error
        notes = [note.replace(table.names[0], tag) for note in table.notes]
        channels.append(replace(table, names=[tag], notes=notes))
    return joined_on_time(channels, request)


class _Reader:
    def __init__(
        self, head: list[Cells], layout: Layout, request: Request, delimiter: str | None
    ) -> None:
        self._request, self._layout = request, layout
        self._first_rows = head[layout.start :]
        self._chosen = [resolve(column, layout.names) for column in request.columns]
        self._labels = labels(self._chosen, layout.names)
        watched = sorted({*self._chosen, *layout.numeric})
        sample = (
            c[i] for c in self._first_rows if not is_comment(c) for i in watched if i < len(c)
        )
        self._decimal = request.decimal or decimal_mark(sample, delimiter)
        self._count = len(request.signals)
        self._time = None if request.time is None else self._chosen[self._count]
        self._qualities: list[Any] | None = None if request.quality is None else []
        # The signals, then both readings of the time.
        self._sources = self._chosen[: self._count] + (
            [] if self._time is None else [self._time] * 2
        )
        self._statuses: list[str] = []
        self._has_clock = False
        self._rows = self._blank_rows = 0
        self._breaks: list[int] = []
        self._skipped: list[int] = []

    def read(self, rest: Iterator[Cells], first_line: int) -> Table:
        rows, line, parts = chain(self._first_rows, rest), self._layout.start + first_line, []
        while chunk := list(islice(rows, _CHUNK_ROWS)):
            values = self._plain_chunk(chunk) if self._qualities is None else None
            parts.append(self._careful_chunk(chunk, line) if values is None else values)
            line, self._rows = line + len(chunk), self._rows + len(parts[-1])
            self._request.require_size(self._rows)
        values = np.concatenate(parts) if parts else np.zeros((0, len(self._sources)))
        notes = self._notes()
        time = None if self._time is None else settled(values[:, -2:], self._request, notes)
        time = running_on(time) if time is not None and self._has_clock else time
        names = self._labels[: self._count]
        table = Table(values[:, : self._count], time, names, self._breaks, notes)
        return drop_flagged(table, self._request, self._qualities)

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
        values = np.array([columns[self._chosen.index(i)] for i in self._sources]).T
        return np.where(np.isinf(values), np.nan, values)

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
            else:
                # In a short line, which fields are absent is unknown, and the last may be cut.
                is_whole = len(cells) >= self._layout.width
                kept.append(
                    self._values(cells, line) if is_whole else [math.nan] * len(self._sources)
                )
                if self._qualities is not None:
                    self._qualities.append(_cell(cells, self._chosen[-1]))
        return np.reshape(kept, (len(kept), len(self._sources)))

    def _is_remark(self, cells: Cells) -> bool:
        """A repeated header, an event, or a footer such as a row of totals."""
        first = cells[0]
        if isinstance(first, str) and _TOTALS.fullmatch(first.strip()) and self._is_odd(first):
            return True
        is_word = isinstance(first, str) and first.lstrip()[:1].isalpha()
        if is_word and len(cells) >= self._layout.width and is_marked_missing(first, self._request):
            return self._time == 0
        if is_word and 0 in self._layout.numeric:
            return is_text(first) or (not any(map(is_number, cells)) and any(map(is_text, cells)))
        if any(is_number(cells[i]) for i in self._layout.numeric if i < len(cells)):
            return False
        return len(cells) < self._layout.width or any(
            is_text(cells[i]) for i in self._layout.numeric
        )

    def _is_odd(self, first: str) -> bool:
        return sum(cells[:1] == [first] for cells in self._first_rows[:50]) < 3

    def _values(self, cells: Cells, line: int) -> list[float]:
        values = []
        for k, place in enumerate(self._sources[: self._count]):
            cell = _cell(cells, place)
            value = as_number(cell, self._decimal)
            if value is None and is_marked_missing(cell, self._request):
                self._statuses.append(f"{str(cell).strip()[:20]!r} in line {line}")
                value = math.nan
            if value is None:
                raise self._unreadable(cell, k, line, "number")
            values.append(value)
        if self._time is None:
            return values
        if (both := readings(_cell(cells, self._time), self._decimal)) is None:
            raise self._unreadable(_cell(cells, self._time), self._count, line, "time")
        self._has_clock = self._has_clock or is_text(_cell(cells, self._time))
        return [*values, *both]

    def _unreadable(self, cell: Any, k: int, line: int, kind: str) -> ValueError:
        hint = f" with the decimal mark {self._decimal!r}" if is_number(cell) else ""
        return ValueError(
            f"line {line}: {str(cell)[:40]!r} in {self._labels[k]!r} is not a {kind}{hint}; "
            "correct it or leave it empty"
            + (", or name it with --missing" if kind == "number" else "")
        )

    def _notes(self) -> list[str]:
        notes = []
        if found := self._statuses:
            listing = ", ".join(found[:5]) + (", …" if len(found) > 5 else "")
            notes.append(f"dropped {len(found)} value(s) that are marked as bad: {listing}")
        if self._skipped:
            lines = ", ".join(map(str, self._skipped[:5])) + (
                ", …" if len(self._skipped) > 5 else ""
            )
            notes.append(f"skipped text at line {lines}; rows are not joined across it")
        if self._blank_rows and self._request.time is None:
            notes.append(
                f"ignored {self._blank_rows} empty row(s); if they are lost samples, give --time"
            )
        return notes


def _cell(cells: Cells, place: int) -> Any:
    return cells[place] if place < len(cells) else ""
