"""Which job to measure next, and which need no measuring: stored, shared or skipped ones."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from ._measuring import blank_row
from ._records import Job, Limits, Row
from ._statistics import measurement_of

# A row is reused only if it agrees with the job in all of these.
_CONDITIONS = (
    "version",
    "settings",
    "revision",
    "libraries",
    "time_limit",
    "memory_limit",
    "repeats_asked",
    "threads",
    "isolated",
    "measured_in_format",
)
# A backend may stall at one size and solve the next, so one miss is no reason to give up.
_MISSES_BEFORE_SKIPPING = 2


@dataclass(eq=False)
class Chain:
    """The jobs of one backend along one sweep, by size. The first that waits is the next to run.

    `waiting` has each job with its place in the run. `misses` are the rows that ended unsolved at a
    limit, since the last that did not.
    """

    waiting: deque[tuple[int, Job]]
    misses: list[Row] = field(default_factory=list)

    @property
    def reason_to_skip(self) -> str:
        by_size = {row.size: row for row in self.misses}
        if len(by_size) < _MISSES_BEFORE_SKIPPING:
            return ""
        return " and ".join(f"{r.outcome} at {r.sweep} = {r.size}" for r in by_size.values())


class Schedule:
    """`finish` takes a job's place, its row and whether to store it, and gives the stored row."""

    def __init__(
        self,
        jobs: Sequence[Job],
        limits: Limits,
        stored: Sequence[Row],
        finish: Callable[[int, Row, bool], Row],
    ) -> None:
        self._limits, self._finish = limits, finish
        self._stored = {row.key: row for row in stored}
        self._known: dict[Hashable, list[Row]] = defaultdict(list)
        for row in self._stored.values():
            self._known[measurement_of(row)].append(row)
        self._chains = _chains(jobs)
        self._blanks: dict[int, Row] = {}
        self._running: dict[Chain, Hashable] = {}

    def ready(self) -> Iterator[tuple[Chain, Job]]:
        """The jobs that can start now. Each must be answered by `complete`."""
        for chain in self._chains:
            if chain not in self._running and (job := self._next_job(chain)):
                yield chain, job

    def complete(self, chain: Chain, row: Row) -> None:
        self._known[self._running.pop(chain)].append(self._advance(chain, row, is_new=True))

    def _next_job(self, chain: Chain) -> Job | None:
        while chain.waiting:
            place, job = chain.waiting[0]
            if place not in self._blanks:
                self._blanks[place] = blank_row(job, self._limits, "skipped")
            blank = self._blanks[place]
            stored = self._stored.get(blank.key)
            if stored is not None and self._holds(stored, blank):
                self._advance(chain, stored, is_new=False)
            elif shared := self._from_another_sweep(blank):
                self._advance(chain, shared, is_new=True)
            elif measurement_of(blank) in self._running.values():
                return None
            elif chain.reason_to_skip:
                skipped = replace(blank, reason=chain.reason_to_skip)
                self._advance(chain, skipped, is_new=skipped != stored)
            else:
                self._running[chain] = measurement_of(blank)
                return job
        return None

    def _from_another_sweep(self, blank: Row) -> Row | None:
        for row in self._known[measurement_of(blank)]:
            if row.sweep != blank.sweep and self._holds(row, blank):
                return replace(row, sweep=blank.sweep, size=blank.size, parameters=blank.parameters)
        return None

    def _holds(self, row: Row, blank: Row) -> bool:
        lacks_log = self._limits.keep_logs and row.outcome == "finished" and not row.log
        is_same = all(getattr(row, name) == getattr(blank, name) for name in _CONDITIONS)
        return is_same and row.outcome != "skipped" and not lacks_log

    def _advance(self, chain: Chain, row: Row, is_new: bool) -> Row:
        if row.outcome in ("timeout", "memory") and not row.solved:
            chain.misses.append(row)
        elif row.outcome != "skipped":
            chain.misses.clear()
        place, _ = chain.waiting.popleft()
        return self._finish(place, row, is_new)


def _chains(jobs: Sequence[Job]) -> list[Chain]:
    """A job outside any sweep is a chain of its own."""
    groups: dict[Hashable, list[tuple[int, Job]]] = defaultdict(list)
    for place, job in enumerate(jobs):
        case = job.case
        key = case.sweep, case.variant, case.seed, job.backend_name, job.tolerance
        groups[key if case.sweep else place].append((place, job))
    by_size = (sorted(group, key=lambda pair: pair[1].case.size or 0) for group in groups.values())
    return [Chain(deque(group)) for group in by_size]
