"""One attempt: presolve → backend → verification. `Attempts` also keeps their clock and notes."""

from __future__ import annotations

import logging
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._conic import ConicProblem, origin_of
from .._support import Array, require_memory
from ..backend import Backend, Claim, Options, RawResult
from .presolve import Presolve
from .solution import Solution, Timings, reported_objective
from .verification import Verdict, Verifier

_log = logging.getLogger("sdpkit")

# Solvers measure their errors in their own way, so they are asked for more than is checked.
AIM = 0.1


@dataclass(frozen=True)
class Settings:
    backend: Backend
    tolerance: float
    time_limit: float | None
    memory_limit: float | None
    presolve: bool
    retry: bool
    log_iterations: bool


@dataclass(frozen=True)
class Attempt:
    verdict: Verdict
    raw: RawResult
    backend: str


class Attempts:
    def __init__(
        self,
        problem: ConicProblem,
        settings: Settings,
        start: tuple[Array, Array] | None,
        workspace: dict[str, Any],
    ) -> None:
        self.problem, self.settings = problem, settings
        self._start, self._workspace = start, workspace
        self._verifier = Verifier(problem, settings.tolerance)
        self._started = time.perf_counter()
        self._seconds: dict[str, float] = defaultdict(
            float, assembly=origin_of(problem).assembly_time
        )
        self._iterations = 0
        self._notes: list[str] = []

    def solution(self, best: Attempt) -> Solution:
        verdict, raw = best.verdict, best.raw
        _log.debug("%s: %s, error %.1e", best.backend, verdict.status, verdict.error)
        return Solution(
            status=verdict.status,
            objective=reported_objective(self.problem, verdict.status, verdict.x),
            x=verdict.x,
            y=verdict.y,
            dimacs=verdict.dimacs,
            error=verdict.error,
            iterations=self._iterations,
            timings=Timings(**self._seconds),
            backend=best.backend,
            claim=raw.claim,
            stop_reason=raw.stop_reason,
            notes=tuple(filter(None, [*self._notes, verdict.remark])),
            details=raw.details,
            problem=self.problem,
        )

    def attempt(
        self, backend: Backend, presolve: Presolve | None, scaled: bool, aim: float
    ) -> Attempt:
        start, self._start = self._start, None
        if presolve is None:
            raw = self._call(backend, self.problem, aim, start)
            return self.judged(raw, backend.name)
        with self.timing("presolve"):
            reduced = presolve.reduced(scaled)
        if reduced.c.size:
            raw = self._call(backend, reduced, aim, start and reduced.reduce(*start))
        else:
            y = reduced.cones.project_dual(-reduced.b)
            raw = RawResult(Claim.UNKNOWN, "presolve left no unknowns", reduced.c, y)
            return min(
                (
                    self.judged(reduced.restore(one), backend.name)
                    for one in (replace(raw, y=0 * y), raw)
                ),
                key=lambda one: one.verdict.rank,
            )
        return self.judged(reduced.restore(raw), backend.name)

    def _call(
        self, backend: Backend, problem: ConicProblem, aim: float, start: tuple[Array, Array] | None
    ) -> RawResult:
        options = Options(
            tolerance=max(self.settings.tolerance * aim, 1e-13),
            certificate_tolerance=1e-10 if aim == AIM else 1e-13,
            time_limit=self.remaining_for_backend(),
            log_iterations=self.settings.log_iterations,
            scale=self.settings.presolve,
            start=start,
            workspace=self._workspace,
        )
        with self.timing("solve"):
            raw = backend.solve(problem, options)
        self._seconds["solve"] -= raw.conversion_time
        self._seconds["conversion"] += raw.conversion_time
        self._iterations += raw.iterations
        return raw

    def presolve(self, full_rank: bool) -> Presolve:
        with self.timing("presolve"):
            presolve = Presolve(self.problem, self._verifier.scaling, full_rank)
        for note in presolve.notes:
            if note not in self._notes:
                self.note(note)
        return presolve

    def first_finding(self, presolve: Presolve) -> Attempt | None:
        judged = (self.judged(raw, "presolve") for raw in presolve.findings)
        return next((attempt for attempt in judged if attempt.verdict.is_final), None)

    def judged(self, raw: RawResult, backend: str) -> Attempt:
        with self.timing("verification"):
            return Attempt(self._verifier.judge(raw), raw, backend)

    def require_room(self, backend: Backend, limit: float | None) -> None:
        what = f"solving {self.problem.c.size} unknowns on {backend.name}"
        require_memory(backend.memory_need(self.problem), what, limit)

    def remaining(self) -> float | None:
        limit = self.settings.time_limit
        if limit is None or limit == np.inf:
            return None
        return max(0.0, limit - (time.perf_counter() - self._started))

    def remaining_for_backend(self) -> float | None:
        # Some solvers take a limit of 0 to mean none.
        remaining = self.remaining()
        return None if remaining is None else max(remaining, 1e-9)

    def note(self, text: str) -> None:
        _log.info("%s", text)
        self._notes.append(text)

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        started = time.perf_counter()
        try:
            yield
        finally:
            self._seconds[phase] += time.perf_counter() - started
