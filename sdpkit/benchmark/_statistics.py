"""Summaries of benchmark rows. Only a solved row has a time."""

import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from .._support import Array
from ._records import Row

Key = TypeVar("Key")

# Small enough that problems of a few milliseconds still count.
SHIFT_SECONDS = 0.01
# A solve keeps at least one core busy, unless it has to wait for one.
LEAST_CORES_BUSY = 0.7
# The "size" of this sweep is a condition number, of which time is no power.
_CONDITIONING = "cond"


def grouped(rows: Iterable[Row], key: Callable[[Row], Key]) -> dict[Key, list[Row]]:
    groups: dict[Key, list[Row]] = defaultdict(list)
    for row in rows:
        groups[key(row)].append(row)
    return dict(groups)


def contenders(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """The rows by backend and variant, leaving out those that never ran."""
    groups = grouped(rows, lambda row: row.label)
    return {label: own for label, own in groups.items() if any(r.outcome != "skipped" for r in own)}


def measurement_of(row: Row) -> Hashable:
    """What the rows of one job share, in whichever sweeps its instance lies."""
    return row.instance, row.seed, row.variant, row.backend, row.tolerance


def distinct(rows: Sequence[Row]) -> list[Row]:
    """One row for each measurement. A sweep that ran it goes before one that skipped it."""
    groups = grouped(rows, measurement_of).values()
    return [min(same, key=lambda row: row.outcome == "skipped") for same in groups]


def shared_by_all(rows: Sequence[Row]) -> list[Row]:
    """The contenders' rows on the instances that all of them were given, each once."""
    groups = contenders(distinct(rows)).values()
    given = Counter(instance for own in groups for instance in {row.instance for row in own})
    return [row for own in groups for row in own if given[row.instance] == len(groups)]


def overloaded(rows: Sequence[Row]) -> list[Row]:
    """The measurements that had less than a core to themselves."""
    measured = (row for row in distinct(rows) if row.cores_busy is not None)
    return [row for row in measured if (row.cores_busy or 0.0) < LEAST_CORES_BUSY]


def variant_name(rows: Sequence[Row]) -> str:
    """Of rows that share a variant. A route without one is known by its backend."""
    backends = {row.backend for row in rows}
    return rows[0].variant or (rows[0].backend if len(backends) == 1 else "default")


def size_text(size: int) -> str:
    """A large power of ten as 1e6."""
    digits = str(size)
    return f"1e{len(digits) - 1}" if size >= 10_000 and digits.rstrip("0") == "1" else digits


def problem_names(rows: Sequence[Row]) -> dict[tuple[str, str], str]:
    """A name for each instance. Seeds share one, and different problems of one name do not."""
    names = {}
    for (name, _), same in grouped(rows, lambda row: (row.problem, row.seed)).items():
        instances = list(dict.fromkeys(row.instance for row in same))
        for place, instance in enumerate(instances, 1):
            names[instance] = f"{name} ({place})" if len(instances) > 1 else name
    return names


def family_of(row: Row) -> str:
    """FAMILY, for the fingerprint "FAMILY, seed K". Any other instance is a family of its own."""
    found = re.fullmatch(r"(.*), seed \d+", row.fingerprint)
    return found[1] if found else f"{row.problem} {row.fingerprint}".strip()


def superseded(rows: Sequence[Row]) -> list[Row]:
    """The swept rows of each family that has lost a problem's name and seed to a later family.

    A sweep has one place for each size and seed, so it cannot show both.
    """
    swept = [row for row in rows if row.sweep]
    places = grouped(swept, lambda row: (row.problem, row.sweep, row.size, row.seed or 0)).values()
    orders = [list(dict.fromkeys(map(family_of, same))) for same in places]
    earlier = {family for order in orders for family in order[:-1]}
    return [row for row in swept if family_of(row) in earlier]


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
    if len(points) < 3 or rows[0].sweep == _CONDITIONING:
        return None
    span, growth = np.divide(points[-1], points[0])
    return exponent(rows) if span >= 8 or (span >= 4 and growth >= span) else None


def solved_sizes(rows: Sequence[Row]) -> list[int]:
    """The sizes at which most seeds were solved, in order."""
    return sorted(
        size
        for size, own in grouped(rows, lambda row: row.size).items()
        if size is not None and 2 * sum(bool(row.solved) for row in own) > len(own)
    )


def _timed_sizes(rows: Sequence[Row]) -> list[tuple[int, float]]:
    """Each positive size at which most seeds were solved, with their median time."""
    by_size = grouped(rows, lambda row: row.size)
    sizes = filter(None, solved_sizes(rows))
    return [(size, statistics.median(map(solved_time, by_size[size]))) for size in sizes]


def shifted_geometric_mean(rows: Sequence[Row], limit: float | None = None) -> float:
    """A row that is not solved counts as `limit`, or its own, and a solved one as no more."""
    times = np.array([min(solved_time(row), limit or row.time_limit or np.inf) for row in rows])
    return float(np.exp(np.log(times + SHIFT_SECONDS).mean()) - SHIFT_SECONDS)


def ranked(rows: Sequence[Row]) -> list[tuple[float, list[Row]]]:
    """Each contender's mean time and its rows, best first, over what all of them were given."""
    shared = shared_by_all(rows)
    # Under its own limit, a backend with less time would pay less for a miss.
    limit = max((row.time_limit or 0.0 for row in shared), default=0.0)
    groups = grouped(shared, lambda row: row.label).values()
    means = [(shifted_geometric_mean(own, limit), own) for own in groups]
    return sorted(means, key=lambda pair: (pair[0], -sum(bool(row.solved) for row in pair[1])))


def performance_ratios(rows: Sequence[Row]) -> dict[str, Array]:
    """Each contender's times over the best on the same problem, sorted; inf where it failed."""
    shared = shared_by_all(rows)
    by_problem = grouped(shared, lambda row: row.instance)
    best = {instance: min(map(solved_time, own)) for instance, own in by_problem.items()}

    def ratio(row: Row) -> float:
        time = solved_time(row)
        return time / best[row.instance] if time < np.inf else np.inf

    groups = grouped(shared, lambda row: row.label)
    return {label: np.sort([*map(ratio, own)]) for label, own in groups.items()}
