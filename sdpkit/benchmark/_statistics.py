"""Summaries of benchmark rows. Only a verified solve has a time; a skip is not a failure."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from .._support import Array
from ._records import Row

Key = TypeVar("Key")

# Small enough that problems of a few milliseconds still count.
SHIFT_SECONDS = 0.01


def grouped(rows: Iterable[Row], key: Callable[[Row], Key]) -> dict[Key, list[Row]]:
    groups: dict[Key, list[Row]] = defaultdict(list)
    for row in rows:
        groups[key(row)].append(row)
    return dict(groups)


def contenders(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """The rows by backend and variant, leaving out those that never ran."""
    groups = grouped(rows, lambda row: row.label)
    return {label: own for label, own in groups.items() if any(r.outcome != "skipped" for r in own)}


def verified_time(row: Row) -> float:
    return row.time_median if row.verified and row.time_median else np.inf


def exponent(rows: Sequence[Row]) -> float | None:
    """The slope of log time in log size, over the three largest verified sizes."""
    points = _timed_sizes(rows)
    if len({size for size, _ in points}) < 2:
        return None
    sizes, seconds = np.log(points[-3:]).T
    return float(np.polyfit(sizes, seconds, 1)[0])


def supported_exponent(rows: Sequence[Row]) -> float | None:
    """None where the sizes are so few or so close that noise would decide it."""
    points = _timed_sizes(rows)
    if len(points) < 3:
        return None
    span, growth = np.divide(points[-1], points[0])
    return exponent(rows) if span >= 8 or (span >= 4 and growth >= span) else None


def _timed_sizes(rows: Sequence[Row]) -> list[tuple[int, float]]:
    return sorted((r.size, r.time_median) for r in rows if r.verified and r.size and r.time_median)


def shifted_geometric_mean(rows: Sequence[Row]) -> float:
    """A solve that was not verified counts as the time limit."""
    times = np.array([min(verified_time(row), row.time_limit or np.inf) for row in rows])
    return float(np.exp(np.log(times + SHIFT_SECONDS).mean()) - SHIFT_SECONDS)


def performance_ratios(rows: Sequence[Row]) -> dict[str, Array]:
    """Each contender's times over the best on the same problem, sorted; inf where it failed."""
    by_problem = grouped(rows, lambda row: (row.sweep, row.problem))
    best = {key: min(map(verified_time, own)) for key, own in by_problem.items()}
    return {
        label: np.sort(
            [verified_time(r) / best[r.sweep, r.problem] if r.verified else np.inf for r in own]
        )
        for label, own in contenders(rows).items()
    }
