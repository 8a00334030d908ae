"""Finding the columns that the user named."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field

from sdpkit._support import Array

Column = str | int
MOST_ROWS = 10_000_000
MOST_BYTES = 2 * 2**30

_UNIT = re.compile(r"\s*[(\[（][^()\[\]（）]*[)\]）]\s*$")


@dataclass(frozen=True)
class Request:
    """Which columns to read, and how to settle what a file leaves open."""

    states: Sequence[Column]
    inputs: Sequence[Column]
    time: Column | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    max_rows: int = MOST_ROWS
    missing: Sequence[float | str] = ()
    quality: Column | None = None
    good: str | None = None
    dates: str | None = None
    resample: float | None = None
    clock: str | None = None
    # So many of `inputs`, at their end, are measured disturbances.
    disturbances: int = 0

    @property
    def signals(self) -> list[Column]:
        return [*self.states, *self.inputs]

    @property
    def columns(self) -> list[Column]:
        return [*self.signals, *(c for c in (self.time, self.quality) if c is not None)]

    @property
    def names(self) -> list[str]:
        """The columns that are given by name."""
        return [str(column) for column in self.columns if column_number(column) is None]

    def require_size(self, rows: int) -> None:
        if rows > self.max_rows:
            raise ValueError(
                f"the log has more than {self.max_rows:,} rows; cut it, or raise --max-rows"
            )


class NoSuchColumn(ValueError):
    """A column that was named is not in this file."""


@dataclass
class Table:
    """The requested signals, states first, one row per instant, with NaN where a value is missing.

    `breaks` are the rows that do not follow on from the one before.
    """

    values: Array
    time: Array | None
    names: list[str]
    breaks: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    is_resampled: bool = False
    # Set where a name stands for several columns.
    states: int | None = None
    disturbances: int | None = None


def require_bytes(size: int) -> None:
    if size > MOST_BYTES:
        raise ValueError(f"the log holds {size / 2**30:.1f} GiB, past the limit of 2 GiB; split it")


def column_number(column: Column) -> int | None:
    return int(column) if re.fullmatch(r"\s*[0-9]{1,9}\s*", str(column)) else None


def matches(wanted: str, names: Sequence[str]) -> list[int]:
    """The columns of that name: exactly, else in any case and spacing, else without their unit,
    a comment mark, or the path that leads to them."""
    for found in (
        [i for i, name in enumerate(names) if name == wanted],
        [i for i, name in enumerate(names) if _plain(name) == _plain(wanted)],
        [i for i, name in enumerate(names) if _plain(_UNIT.sub("", name)) == _plain(wanted)],
        [i for i, name in enumerate(names) if _plain(name) == _plain(wanted.lstrip("#%/"))],
        [i for i, name in enumerate(names) if _plain(name).endswith("." + _plain(wanted))],
    ):
        if found and _plain(wanted):
            return found
    return []


def resolve(column: Column, names: Sequence[str]) -> int:
    """`names` has an entry for every column, empty where it has none."""
    if (number := column_number(column)) is not None:
        if not 1 <= number <= len(names):
            raise ValueError(f"there is no column {number}; columns count from 1 to {len(names)}")
        return number - 1
    found = matches(str(column), names)
    if len(found) > 1:
        places = " and ".join(str(i + 1) for i in found)
        raise ValueError(f"{column!r} names columns {places}; choose one by its number")
    if not found and not any(names):
        raise NoSuchColumn(
            f"there is no column {column!r}: the log has no header, so choose columns by number, "
            f"from 1 to {len(names)}"
        )
    if not found:
        listing = ", ".join(name[:40] for name in names[:50] if name) + (
            ", …" if len(names) > 50 else ""
        )
        raise NoSuchColumn(f"there is no column {column!r}; the columns are: {listing}")
    return found[0]


def labels(chosen: Sequence[int], names: Sequence[str]) -> list[str]:
    found = [names[i] or f"column {i + 1}" for i in chosen]
    for i, label in zip(chosen, found, strict=True):
        if chosen.count(i) > 1:
            raise ValueError(f"the column {label!r} is chosen twice")
    return found


def _plain(name: str) -> str:
    return re.sub(r"[\s_\ufeff\u200b]+", "", unicodedata.normalize("NFKC", name).casefold())
