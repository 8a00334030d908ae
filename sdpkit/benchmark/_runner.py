"""Running jobs: in order of size within each sweep, resumably, here or on an executor."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from os import PathLike
from pathlib import Path

from ._contenders import is_backend, require_valid
from ._environment import environment
from ._grading import with_best_references
from ._measuring import blank_row, measure, release_worker
from ._records import Job, Limits, Row
from ._store import Store

# A stored row is reused only if it agrees with the job in all of these.
_CONDITIONS = (
    "version",
    "settings",
    "libraries",
    "time_limit",
    "memory_limit",
    "repeats_asked",
    "threads",
    "isolated",
)


def run(
    jobs: Sequence[Job],
    limits: Limits | None = None,
    *,
    out: str | PathLike[str] | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    rerun: bool = False,
) -> list[Row]:
    """One row for each job, in their order.

    With `out`, each row is appended to results.csv there as it finishes. A job is not run again if
    it has a row for the same problem, versions, settings and limits, unless `rerun` is set. With
    `executor`, several jobs run at once, on its workers.

    Parameters
    ----------
    jobs : sequence of Job
        What to run.
    limits : Limits, optional
        The conditions of each job. None means the defaults.
    out : str or path-like, optional
        A folder in which rows are kept, so that an interrupted run resumes.
    executor : concurrent.futures.Executor, optional
        Runs several jobs at once, which disturbs their times.
    progress : bool, default False
        Whether to show a progress bar.
    rerun : bool, default False
        Whether to run a job again even if its row is stored.

    Returns
    -------
    list of Row
        One for each job.
    """
    from tqdm import tqdm

    limits = limits or Limits()
    if limits.keep_logs and out is None:
        raise ValueError("the solvers' logs need a folder to be kept in; give out= or --out")
    require_valid([job.backend for job in jobs if is_backend(job.backend)])
    store, stored = None, {}
    if out is not None:
        store = Store(
            Path(out), list(dict.fromkeys(k for job in jobs for k in job.case.parameters))
        )
        store.record_run(environment())
        stored = {row.key: row for row in store.rows if not rerun}
    rows: dict[int, Row] = {}
    with tqdm(total=len(jobs), unit="job", disable=not progress) as bar:

        def finish(index: int, row: Row) -> None:
            if store is not None and stored.get(row.key) != row:
                row = store.append(row)
            rows[index] = row
            bar.update()

        chains = [_Chain(members, limits, stored, finish) for members in _by_sweep(jobs)]
        if executor is None:
            _run_here(chains, limits)
        else:
            _run_on(executor, chains, limits)
    ordered = [rows[index] for index in range(len(jobs))]
    if store is None:
        return with_best_references(ordered)
    final = {row.key: row for row in store.regrade()}
    return [final[row.key] for row in ordered]


def _still_holds(stored: Row, wanted: Row, limits: Limits) -> bool:
    lacks_log = limits.keep_logs and stored.outcome == "finished" and not stored.log
    is_same = all(getattr(stored, name) == getattr(wanted, name) for name in _CONDITIONS)
    return is_same and stored.outcome != "skipped" and not lacks_log


def _by_sweep(jobs: Sequence[Job]) -> list[list[tuple[int, Job]]]:
    groups: dict[object, list[tuple[int, Job]]] = defaultdict(list)
    for index, job in enumerate(jobs):
        case = job.case
        key = case.sweep, case.variant, case.seed, job.backend_name, job.tolerance
        groups[key if case.sweep else index].append((index, job))
    return [sorted(group, key=lambda pair: pair[1].case.size or 0) for group in groups.values()]


class _Chain:
    """Jobs of growing size, which stops running them once one has hit a limit."""

    def __init__(
        self,
        members: list[tuple[int, Job]],
        limits: Limits,
        stored: dict[tuple[str, str, str, str, float, str], Row],
        finish: Callable[[int, Row], None],
    ) -> None:
        self._waiting, self._limits = deque(members), limits
        self._stored, self._finish = stored, finish
        self._blocked = ""

    def next_job(self) -> Job | None:
        while self._waiting:
            job = self._waiting[0][1]
            skipped = blank_row(job, self._limits, "skipped", self._blocked)
            known = self._stored.get(skipped.key)
            if known is not None and _still_holds(known, skipped, self._limits):
                self.complete(known)
            elif self._blocked:
                self.complete(skipped)
            else:
                return job
        return None

    def complete(self, row: Row) -> None:
        if row.outcome in ("timeout", "memory"):
            self._blocked = f"{row.outcome} at {row.sweep} = {row.size}"
        self._finish(self._waiting.popleft()[0], row)


def _run_here(chains: list[_Chain], limits: Limits) -> None:
    try:
        for chain in chains:
            while job := chain.next_job():
                chain.complete(measure(job, limits))
    finally:
        release_worker()


def _run_on(executor: Executor, chains: list[_Chain], limits: Limits) -> None:
    running: dict[Future[Row], _Chain] = {}

    def advance(chain: _Chain) -> None:
        if job := chain.next_job():
            running[executor.submit(measure, job, limits)] = chain

    try:
        for chain in chains:
            advance(chain)
        while running:
            finished = wait(running, return_when=FIRST_COMPLETED).done
            # Rows first, so that a broken executor loses none that have arrived.
            for future in sorted(finished, key=lambda one: one.exception() is not None):
                running[future].complete(future.result())
            for future in finished:
                advance(running.pop(future))
    finally:
        for future in running:
            future.cancel()
