"""What one cell of a text file or a spreadsheet means."""

import math
import re
from collections.abc import Iterable
from typing import Any

_MISSING = {"", "na", "n/a", "null", "none", "nat", "<na>", "missing", "-", "--", "---", "?", "."}
_TRUTHS = {"true": 1.0, "false": 0.0}
_SPREADSHEET_ERROR = re.compile(r"#(n/a|nv|div/0!|value!|num!|ref!|name\?|null!)")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,' ]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.' ]\d{3})+(,\d*)?"),
}
# As accountants and some loggers write them.
_NEGATIVE = re.compile(r"\( ?([\d.,][\d.,' ]*?) ?\)|([\d.,][\d.,' ]*?) ?-")
_TYPOGRAPHY = str.maketrans("−－．，\u00a0\u202f’", "--.,  '")


def as_number(cell: Any, decimal: str) -> float | None:
    """NaN for a missing value, and None for anything else that is not a number."""
    if not isinstance(cell, str):
        return math.nan if cell is None else float(cell) if isinstance(cell, int | float) else None
    text = cell.translate(_TYPOGRAPHY).strip()
    if text.lower() in _MISSING or _SPREADSHEET_ERROR.fullmatch(text.lower()):
        return math.nan
    if text.lower() in _TRUTHS:
        return _TRUTHS[text.lower()]
    if negative := _NEGATIVE.fullmatch(text):
        text = "-" + (negative[1] or negative[2])
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(r"[,' ]" if decimal == "." else r"[.' ]", "", text)
    elif "_" in text or (decimal == "," and "." in text):
        return None
    try:
        return float(text.replace(",", ".") if decimal == "," else text)
    except ValueError:
        return None


def is_number(cell: Any) -> bool:
    """Under either decimal mark."""
    values = (as_number(cell, mark) for mark in ".,")
    return any(value is not None and not math.isnan(value) for value in values)


def is_text(cell: Any) -> bool:
    return as_number(cell, ".") is None and as_number(cell, ",") is None


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def decimal_mark(cells: Iterable[Any], delimiter: str | None) -> str:
    """The mark that the cells show. 1,234 alone shows neither, and is never guessed at."""
    votes, doubtful = {".": 0, ",": 0}, {}
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or "." in cell):
            readings = {mark: as_number(cell, mark) for mark in ".,"}
            possible = [mark for mark, value in readings.items() if value is not None]
            if len(possible) == 1:
                votes[possible[0]] += 1
            elif possible and is_number(cell):
                doubtful["," if "," in cell else "."] = cell.strip()
    if any(votes.values()):
        return max(votes, key=lambda mark: votes[mark])
    if "," in doubtful and (delimiter != ";" or "." in doubtful):
        raise ValueError(
            f"the comma in {doubtful[',']!r} may mark decimals or thousands; "
            "say which with --decimal , or --decimal ."
        )
    return "," if "," in doubtful else "."
