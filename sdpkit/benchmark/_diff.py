"""What changed between two runs of a benchmark."""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from ._records import Row

# Times differ between processes by more than the repeats in one process show. So a change must
# also be this large, and this many seconds.
LEAST_RATIO = 1.5
LEAST_SECONDS = 5e-4


@dataclass(frozen=True)
class Change:
    """One job that differs between two runs.

    Attributes
    ----------
    kind
        ``slower``, ``faster``, ``solved``, ``unsolved``, ``added`` or ``missing``.
    old, new
        The job's rows. One of them is None if it is in only one run.
    """

    kind: str
    old: Row | None
    new: Row | None

    @property
    def is_regression(self) -> bool:
        """Whether the job became slower or unsolved."""
        return self.kind in ("slower", "unsolved")


def changes(old: Sequence[Row], new: Sequence[Row]) -> list[Change]:
    """The jobs that differ between two runs, regressions first.

    A time has changed only if it has by a factor of 1.5, and by more than the noise of its repeats.

    Parameters
    ----------
    old, new
        The rows of the two runs, as `read_results` gives them.

    Returns
    -------
    list of Change
    """
    before, after = ({row.key: row for row in rows} for rows in (old, new))
    found = []
    for key in before | after:
        if kind := _kind(before.get(key), after.get(key)):
            found.append(Change(kind, before.get(key), after.get(key)))
    return sorted(found, key=lambda change: (not change.is_regression, change.kind))


def _kind(old: Row | None, new: Row | None) -> str:
    if old is None or new is None:
        return "added" if old is None else "missing"
    if old.solved != new.solved:
        return "solved" if new.solved else "unsolved"
    if not old.solved:
        return ""
    return "slower" if _is_slower(new, old) else "faster" if _is_slower(old, new) else ""


def _is_slower(row: Row, other: Row) -> bool:
    """In the whole time or in the solver's own, even after allowing for a slower machine."""
    slowdown = 1.0
    if row.time_probe and other.time_probe:
        slowdown = max(row.time_probe / other.time_probe, 1.0)
    pairs = (_times(row), _times(other)), (row.solver_times, other.solver_times)
    return any(_exceeds([time / slowdown for time in own], others) for own, others in pairs)


def _exceeds(times: Sequence[float], others: Sequence[float]) -> bool:
    """Noise only ever adds time, so the least times are compared, and the medians confirm it."""
    if not times or not others:
        return False
    least, middle = min(times), statistics.median(others)
    return least > LEAST_RATIO * min(others) and least > middle + LEAST_SECONDS


def _times(row: Row) -> list[float]:
    """Format 1 kept only the least, the median and the largest."""
    return [time for time in row.times or (row.time_min, row.time_median, row.time_max) if time]
