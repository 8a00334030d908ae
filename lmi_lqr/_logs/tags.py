"""Exports with one value to a line: a tag, a time and a value."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from .cells import is_blank, is_number, is_text
from .columns import Column, Request, column_number, matches, resolve
from .layout import Cells
from .stamps import readings

TIME_NAME = re.compile(r"(?i).*(time|date|stamp|zeit).*|t|ts")
_VALUE_NAME = re.compile(r"(?i).*(value|wert|reading).*|val|v|pv")


def find_tags(head: Sequence[Cells], request: Request) -> tuple[int, Request] | None:
    """The column in which the signals' names recur, and how to read the lines of one tag."""
    if any(column_number(name) is not None for name in request.signals):
        return None
    rows = [cells for cells in head[:200] if len(cells) >= 3]
    texts = Counter(
        (i, cell.strip())
        for cells in rows[-60:]
        for i, cell in enumerate(cells[:12])
        if isinstance(cell, str) and cell.strip()[:1].isalpha()
    )
    recurring = [key for key, count in texts.items() if count >= 2]
    wanted = [str(name) for name in request.signals]
    places = [i for i, text in recurring if any(matches(name, [text]) for name in wanted)]
    if not places and rows:
        # The head of an export that is sorted by tag may hold none of those that are wanted.
        names = [str(cell) for cell in rows[0]]
        if not any(matches(name, names) for name in wanted):
            places = [i for i, _ in recurring if i < len(names) and "tag" in names[i].lower()]
    if not places:
        return None
    place, last = places[0], rows[-1]
    headers = [cells for cells in rows if len(cells) == len(last) and all(map(_is_name, cells))]
    header = max(headers, key=_header_score, default=[])
    names = [str(cell).strip() for cell in header] or [""] * len(last)
    if all(matches(name, names) for name in wanted):
        return None
    others = [i for i in range(len(last)) if i != place]
    stamps = [i for i in others if not is_blank(last[i]) and readings(last[i], ".") is not None]
    time = _chosen(request.time, names, TIME_NAME, sorted(stamps, key=lambda i: is_number(last[i])))
    numbers = [
        i for i in others if i != time and any(is_number(c[i]) for c in rows[-9:] if i < len(c))
    ]
    value = _chosen(None, names, _VALUE_NAME, numbers)
    quality = None if request.quality is None else resolve(request.quality, names) + 1
    return place, replace(request, states=[value + 1], inputs=[], time=time + 1, quality=quality)


def _header_score(cells: Cells) -> tuple[int, int]:
    names = [str(cell).strip() for cell in cells]
    usual = sum(any(map(kind.fullmatch, names)) for kind in (TIME_NAME, _VALUE_NAME))
    return usual, sum(map(bool, names))


def _is_name(cell: object) -> bool:
    return is_blank(cell) or (is_text(cell) and readings(cell, ".") is None)


def _chosen(given: Column | None, names: list[str], usual: re.Pattern[str], able: list[int]) -> int:
    if given is not None:
        return resolve(given, names)
    if not able:
        raise ValueError("a log of tags needs a time and a value in each line")
    return next((i for i in able if usual.fullmatch(names[i])), able[0])
