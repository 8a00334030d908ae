"""Time stamps as seconds. Only their differences matter."""

from __future__ import annotations

import math
import re
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

import numpy as np

from sdpkit._support import Array

from .cells import as_number
from .columns import Request

DATE_ORDERS = ("day-first", "month-first")
CLOCKS = ("hh:mm", "mm:ss")
_CLOCK = r"(\d{1,4}):(\d\d)(?::(\d\d))?([.,]\d+)?\s*([AaPp][Mm])?"
_STAMP = re.compile(r"(?:(\d{1,4})([./-])(\d{1,2})\2(\d{1,4})[\sT,]*)?(?:" + _CLOCK + ")?")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH, _BETWEEN = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*", r"[-/., ]*"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?"
_YEAR, _CLOCK_PART = r"(?P<year>\d{4}|\d\d)", r"(?:[ t,:]+(?P<clock>\d.*))?"
_NAMED = [
    re.compile(_WEEKDAY + pattern)
    for pattern in (
        rf"(?P<day>\d\d?){_BETWEEN}{_MONTH}{_BETWEEN}{_YEAR}{_CLOCK_PART}",
        rf"(?P<year>\d{{4}}){_BETWEEN}{_MONTH}{_BETWEEN}(?P<day>\d\d?){_CLOCK_PART}",
        rf"{_MONTH}{_BETWEEN}(?P<day>\d\d?) +(?P<clock>\d+:[\d:.]+) +(?P<year>\d{{4}})",
        rf"{_MONTH}{_BETWEEN}(?P<day>\d\d?)[-/., ]+{_YEAR}{_CLOCK_PART}",
    )
]
_UNIVERSAL = re.compile(r"(?i) ?\b(UTC|GMT)(?=$|[+-]\d)|(?<=\d) Z$")
_DAYS = re.compile(r"(-?\d+) days?,? ?\+?(.*)")
_HOUR, _DAY = 3600.0, 86400.0
# Spreadsheets count a 29 February 1900, so their day 0 depends on the date.
_SPREADSHEET_DAYS = (date(1900, 3, 1), (1899, 12, 30)), (date(1899, 12, 31), (1899, 12, 31))
# Numbers of this size are nanoseconds since 1970, as ROS writes them.
_NANOSECONDS = 1e17


def readings(cell: Any, decimal: str) -> tuple[float, float] | None:
    """Day first and month first, or for a bare 12:34 as hh:mm and as mm:ss.

    A reading is inf where it gives no time, and the result is None if neither does.
    """
    if (number := as_number(cell, decimal)) is not None:
        return (number, number) if math.isfinite(number) else (math.nan, math.nan)
    if isinstance(cell, timedelta):
        return cell.total_seconds(), cell.total_seconds()
    if not isinstance(cell, str | date | time):
        return None
    text = _UNIVERSAL.sub("", " ".join(str(cell).split()))
    if days := _DAYS.fullmatch(text):
        clock = _STAMP.fullmatch(days[2] or "")
        return None if clock is None else (_DAY * int(days[1]) + _local_stamp(clock)[0],) * 2
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        if bare := re.fullmatch(r"(\d{1,4}):([0-5]\d)", text):
            count = 60.0 * int(bare[1]) + int(bare[2])
            return 60 * count, count
        found = _STAMP.fullmatch(text) or _STAMP.fullmatch(_without_month_name(text))
        both = found and _local_stamp(found)
        return both if both and min(both) < math.inf else None
    seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    # A spreadsheet shows an elapsed time of a day or more as a date in its first year, 1900.
    for first_day, day_zero in _SPREADSHEET_DAYS:
        if first_day <= moment.date() < date(1901, 1, 1):
            seconds -= _midnight(*day_zero)
            break
    return seconds, seconds


def settled(both: Array, request: Request, notes: list[str]) -> Array:
    """One of the two `readings` of a column: the given one, or else that with the even steps."""
    order, known = request.dates, both[np.isfinite(both).all(axis=1)]
    unclear = known[known[:, 0] != known[:, 1]]
    if unclear.size and (unclear[:, 0] == 60 * unclear[:, 1]).all():
        return both[:, CLOCKS.index(request.clock or _likelier_clock(known, notes))]
    possible = [i for i in range(2) if not np.isinf(both[:, i]).any()]
    if order is not None and DATE_ORDERS.index(order) in possible:
        possible = [DATE_ORDERS.index(order)]
    elif order is not None or not possible:
        raise ValueError(f"not all of the dates can be read {order or 'in one order'}")
    if len(possible) == 2 and not np.array_equal(both[:, 0], both[:, 1], equal_nan=True):
        possible = [_more_even(both[np.isfinite(both[:, 0])])]
    seconds = both[:, possible[0]]
    return seconds / 1e9 if np.fmin.reduce(seconds, initial=math.inf) > _NANOSECONDS else seconds


def running_on(seconds: Array) -> Array:
    """For stamps from a clock: without its returns at midnight, and at the end of summer time.

    The hour only counts as repeated if the sampling then carries on at its usual step.
    """
    rows = np.flatnonzero(np.isfinite(seconds))
    steps = np.diff(seconds[rows])
    if not ((steps < 0).any() and (steps > 0).any()):
        return seconds
    usual, added = np.median(steps[steps > 0]), np.zeros(seconds.size)
    is_midnight = (steps < -_DAY / 2) & (np.abs(seconds[rows]).max() <= _DAY)
    is_autumn = (steps < 0) & (np.abs(steps + _HOUR - usual) <= 0.25 * usual)
    added[rows[1:]] = _DAY * is_midnight + _HOUR * is_autumn
    return seconds + np.cumsum(added)


def _likelier_clock(both: Array, notes: list[str]) -> str:
    """What the stamps themselves show: by fuller ones among them, or by where they wrap round."""
    counts, wraps = both[:, 1], np.flatnonzero(np.diff(both[:, 1]) < 0)
    if ((both[:, 0] == counts) & (counts > 0)).any():
        return CLOCKS[int(np.abs(np.diff(both, axis=0)).sum(axis=0).argmin())]
    tops = set(counts[wraps[counts[wraps + 1] < 60]] // 60)
    if tops in ({23}, {59}):
        return CLOCKS[tops == {59}]
    if counts[0] < 60 or counts.max() > 24 * 60:
        raise ValueError(
            "the times may be hours and minutes, or minutes and seconds; "
            "say which with --clock hh:mm or --clock mm:ss"
        )
    notes.append("the times were read as hh:mm of the day; if they are mm:ss, give --clock mm:ss")
    return CLOCKS[0]


def _more_even(both: Array) -> int:
    steps = np.diff(both, axis=0)
    if not steps.size:
        return 0
    usual = np.median(steps, axis=0)
    is_odd = np.abs(steps - usual) > 0.25 * np.abs(usual)
    faults = is_odd.sum(axis=0) + (steps < 0).sum(axis=0)
    if usual[0] == usual[1]:
        # With the same gaps under both readings, the order makes no difference.
        if faults[0] != faults[1] or (is_odd[:, 0] == is_odd[:, 1]).all():
            return int(faults.argmin())
    elif (is_exact := (steps == usual).all(axis=0)).sum() == 1 or (faults == 0).sum() == 1:
        return int(is_exact.argmax() if is_exact.sum() == 1 else faults.argmin())
    raise ValueError(
        "the dates may be day first or month first, and their steps do not tell which; "
        "say so with --dates day-first or --dates month-first"
    )


def _without_month_name(text: str) -> str:
    for pattern in _NAMED:
        if found := pattern.fullmatch(text.lower()):
            year = int(found["year"]) + 2000 * (len(found["year"]) < 4)
            return (
                f"{year}-{_MONTHS.index(found['month']) + 1}-{found['day']} {found['clock'] or ''}"
            )
    return text


def _local_stamp(found: re.Match[str]) -> tuple[float, float]:
    first, _, second, third, hours, minutes, seconds, fraction, half = found.groups()
    if fraction and not seconds:  # mm:ss.f, as spreadsheets shorten it
        hours, minutes, seconds = "0", hours, minutes
    if int(seconds or 0) > 60 or (int(minutes or 0) > 59 and int(hours or 0)):
        return math.inf, math.inf
    hour = int(hours or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hours or 0)
    clock: float = (hour * 60 + int(minutes or 0)) * 60 + int(seconds or 0)
    clock += float("0" + (fraction or "").replace(",", "."))
    if not first:
        return clock, clock
    if len(first) == 4:
        return (clock + _midnight(int(first), int(second), int(third)),) * 2
    year, a, b = int(third) + 2000 * (len(third) < 4), int(first), int(second)
    return clock + _midnight(year, b, a), clock + _midnight(year, a, b)


def _midnight(year: int, month: int, day: int) -> float:
    try:
        return _DAY * (date(year, month, day) - date(1970, 1, 1)).days
    except ValueError:
        return math.inf
