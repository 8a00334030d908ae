"""Values that the user or the logger has marked as bad. They become NaN, and are listed."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from sdpkit._support import Array, Mask

from .cells import as_number
from .columns import Request, Table

# What historians and instruments write in place of a reading.
_STATUS = re.compile(
    r"(\[-?\d+\] *)?(bad.*|no (good )?(data|sample|result|value).*|(i/o )?time ?out|.*fail(ed|ure)?"
    r"|(over|under) ?(range|flow|load)|out of serv.*|scan off|shutdown|intf shut|pt created"
    r"|configure|invalid.*|err(or)?|fault|ovf|offline|not connect.*|arc off-line|questionable)"
)
_GOOD = re.compile(r"good.*|g|ok|valid|192")


def is_marked_missing(cell: Any, request: Request) -> bool:
    """For text that is no number."""
    text = str(cell).strip().casefold()
    return bool(_STATUS.fullmatch(text)) or text in (str(m).casefold() for m in request.missing)


def drop_flagged(table: Table, request: Request, qualities: Sequence[Any] | None) -> Table:
    table.values[np.isinf(table.values)] = np.nan
    numbers = [v for v in (as_number(str(m), ".") for m in request.missing) if v is not None]
    for name, signal in zip(table.names, table.values.T, strict=True) if numbers else ():
        # The tolerance is for values that were stored in single precision.
        is_bad = np.asarray(np.isclose(signal[:, None], numbers, rtol=1e-7, atol=0).any(axis=1))
        if is_bad.any():
            table.notes.append(dropped_note(name, is_bad, "as missing", signal))
            signal[is_bad] = np.nan
    if qualities is not None:
        marks = [_mark(cell) for cell in qualities]
        good = _good_marks(marks, request.good)
        if (is_bad := np.array([mark not in good for mark in marks], dtype=bool)).any():
            reason = f"whose quality is not {' or '.join(sorted(map(repr, good)))}"
            table.notes.append(dropped_note("each signal", is_bad, reason))
            table.values[is_bad] = np.nan
    return table


def _mark(cell: Any) -> str:
    text = str(cell).strip().casefold()
    number = as_number(text, ".")
    return text if number is None else f"{number:g}"


def _good_marks(marks: list[str], given: str | None) -> set[str]:
    """The given one, else the usual words, else the commonest."""
    counts = Counter(marks)
    if given is None:
        return set(filter(_GOOD.fullmatch, counts)) or {mark for mark, _ in counts.most_common(1)}
    if _mark(given) not in counts:
        raise ValueError(
            f"no row has the quality {given!r}; there are: {', '.join([*counts][:10])}"
        )
    return {_mark(given)}


def dropped_note(name: str, is_bad: Mask, reason: str, values: Array | None = None) -> str:
    rows = np.flatnonzero(is_bad)
    shown = [f"{row + 1}" + ("" if values is None else f" ({values[row]:g})") for row in rows[:8]]
    listing = ", ".join(shown) + (", …" if rows.size > 8 else "")
    return f"dropped {rows.size} value(s) of {name} {reason}, in data row {listing}"
