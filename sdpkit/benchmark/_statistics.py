"""Summaries of benchmark rows. Only a solved row has a time."""

import statistics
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


def problem_names(rows: Sequence[Row]) -> dict[tuple[str, str], str]:
    """A name for each instance. Seeds share one, and different problems of one name do not."""
    names = {}
    for (name, _), same in grouped(rows, lambda row: (row.problem, row.seed)).items():
        instances = list(dict.fromkeys(row.instance for row in same))
        for place, instance in enumerate(instances, 1):
            names[instance] = f"{name} ({place})" if len(instances) > 1 else name
    return names


def solved_time(row: Row) -> float:
    return row.time_median if row.solved and row.time_median else np.inf


def time_spread(rows: Sequence[Row]) -> tuple[float, float] | None:
    """The least and the largest time over all repeats and seeds."""
    times = [time for row in rows for time in (row.time_min, row.time_max) if time]
    return (min(times), max(times)) if times else None


def exponent(rows: Sequence[Row]) -> float | None:
    """The slope of log time in log size, over the three largest solved sizes."""
    points = _timed_sizes(rows)
    if len(points) < 2:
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
    """Each size at which most seeds were solved, with their median time."""
    points = [
        (size, statistics.median(map(solved_time, own)))
        for size, own in grouped(rows, lambda row: row.size).items()
        if size
    ]
    return sorted(point for point in points if point[1] < np.inf)


def shifted_geometric_mean(rows: Sequence[Row]) -> float:
    """A row that is not solved counts as the time limit."""
    times = np.array([min(solved_time(row), row.time_limit or np.inf) for row in rows])
    return float(np.exp(np.log(times + SHIFT_SECONDS).mean()) - SHIFT_SECONDS)


def performance_ratios(rows: Sequence[Row]) -> dict[str, Array]:
    """Each contender's times over the best on the same problem, sorted; inf where it failed."""
    by_problem = grouped(rows, lambda row: (row.sweep, row.instance))
    best = {key: min(map(solved_time, own)) for key, own in by_problem.items()}

    def ratio(row: Row) -> float:
        time = solved_time(row)
        return time / best[row.sweep, row.instance] if time < np.inf else np.inf

    return {label: np.sort([*map(ratio, own)]) for label, own in contenders(rows).items()}
