"""What changed between two runs of a benchmark."""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from ._records import Row
from ._statistics import grouped, overloaded

# Times differ between processes by more than the repeats in one process show. So a change must
# also be this large, and this many seconds.
LEAST_RATIO = 1.5
LEAST_SECONDS = 2e-4
# Even the quickest repeat must take this many times the other run's median.
_EVERY_REPEAT = 1.3
# The fields of a row that bear on its time or its result, but are not what is being compared.
_CONDITIONS = {
    "threads": "the number of threads",
    "time_limit": "the time limit",
    "memory_limit": "the memory limit",
    "cpu": "the processor",
    "isolated": "a new worker for each job",
    "settings": "a backend's settings",
    "measured_in_format": "the format whose rules they were measured by",
}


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
        """Whether the job became slower or unsolved, or is gone."""
        return self.kind in ("slower", "unsolved", "missing")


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


def differing_conditions(old: Sequence[Row], new: Sequence[Row]) -> list[str]:
    """What makes the jobs of two runs hard to compare, such as other problems, threads or limits.

    Parameters
    ----------
    old, new
        The rows of the two runs, as `read_results` gives them.

    Returns
    -------
    list of str
        One sentence for each difference, and for each run whose machine was overloaded.
    """
    before = {row.key: row for row in old if row.outcome != "skipped"}
    pairs = [(before[r.key], r) for r in new if r.key in before and r.outcome != "skipped"]
    remarks = _other_problems(old, new)
    for name, words in _CONDITIONS.items():
        values = dict.fromkeys((getattr(a, name), getattr(b, name)) for a, b in pairs)
        remarks += [f"The runs differ in {words}: {a!r}, then {b!r}." for a, b in values if a != b]
    for name, rows in (("old", old), ("new", new)):
        if overloaded(rows):
            remarks.append(f"The machine was overloaded during the {name} run.")
    return remarks


def _other_problems(old: Sequence[Row], new: Sequence[Row]) -> list[str]:
    """A remark if a name and seed stand for one problem in the old run and another in the new."""
    before, after = (grouped(rows, lambda row: (row.problem, row.seed or 0)) for rows in (old, new))
    differing = [
        (before[name][-1], same[-1])
        for name, same in after.items()
        if name in before and not {r.instance for r in same} & {r.instance for r in before[name]}
    ]
    if not differing:
        return []
    first, second = differing[0]
    return [
        f"The problems differ under the same names ({len(differing)} in all), and are not "
        f"compared: {first.problem} is {first.fingerprint!r}, then {second.fingerprint!r}."
    ]


def _kind(old: Row | None, new: Row | None) -> str:
    if old is None or new is None:
        return "added" if old is None else "missing"
    if old.solved != new.solved:
        return "solved" if new.solved else "unsolved"
    if not old.solved:
        return ""
    return "slower" if _is_slower(new, old) else "faster" if _is_slower(old, new) else ""


def _is_slower(row: Row, other: Row) -> bool:
    """In the whole time, or in the solver's own."""
    machine = row.time_probe / other.time_probe if row.time_probe and other.time_probe else 1.0
    pairs = (_times(row), _times(other)), (row.solver_times, other.solver_times)
    return any(_exceeds(own, others, machine) for own, others in pairs if own and others)


def _exceeds(times: Sequence[float], others: Sequence[float], machine: float) -> bool:
    """`machine` is the factor by which the machine itself was slower during `times`."""
    usual = statistics.median(others)
    is_large = statistics.median(times) > LEAST_RATIO * machine * usual
    is_beyond_noise = min(times) > max(_EVERY_REPEAT * machine, 1.0) * usual + LEAST_SECONDS
    return is_large and is_beyond_noise


def _times(row: Row) -> list[float]:
    """Format 1 kept only the least, the median and the largest."""
    return [time for time in row.times or (row.time_min, row.time_median, row.time_max) if time]
