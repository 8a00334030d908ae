"""One attempt: presolve → backend → verification."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from .._conic import ConicProblem, Units, set_units, with_constant
from .._presolve import DerivedProblem
from .._support import Array
from .._verifying import Verdict, Verifier, usable
from ..backend import Backend, Options, RawResult, solve_reduced
from .ledger import Ledger
from .margins import constant_with

# The fraction of the tolerance that a backend is asked for, since each measures in its own way.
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
class Plan:
    """How to make one attempt. Without `units`, the problem is not scaled."""

    backend: Backend
    units: Units | None = None
    margins: Array | None = None
    aim: float = AIM
    scale: bool = True
    iteration_limit: int | None = None
    start: tuple[Array, Array] | None = None
    full_rank: bool = True


@dataclass(frozen=True)
class Attempt:
    """`raw` is in the rows and unknowns of the problem itself."""

    verdict: Verdict
    raw: RawResult
    backend: str


class Attempts:
    def __init__(
        self, problem: ConicProblem, settings: Settings, workspace: dict[str, Any], ledger: Ledger
    ) -> None:
        self.problem, self.settings, self.ledger = problem, settings, ledger
        self._workspace, self._verifier = workspace, Verifier(problem, settings.tolerance)
        self.data = self._verifier.data

    def attempt(self, plan: Plan) -> Attempt:
        problem, scaled, start = self.problem, None, plan.start
        with self.ledger.timing("presolve"):
            if plan.margins is not None:
                problem = with_constant(problem, constant_with(self.data, plan.margins))
            if plan.units and plan.backend.is_unit_free:
                # Such a backend takes only its starting point from the units.
                problem = with_constant(problem, problem.b)
                set_units(problem, plan.units)
            elif plan.units:
                problem = scaled = DerivedProblem(problem, units=plan.units)
                start = start and scaled.reduce(*start)

        def restore(x: Array | None, y: Array | None) -> tuple[Array | None, Array | None]:
            return scaled.restore(x, y) if scaled else (x, y)

        def judge(x: Array | None, y: Array | None) -> float:
            with self.ledger.timing("verification"):
                return self._verifier.distance(*restore(x, y))

        def solve(given: ConicProblem, options: Options) -> RawResult:
            with self.ledger.timing("solve"):
                raw = plan.backend.solve(given, options)
            return replace(raw, x=usable(raw.x, given.c.size), y=usable(raw.y, given.b.size))

        settings = self.settings
        options = Options(
            tolerance=max(settings.tolerance * plan.aim, 1e-13),
            certificate_tolerance=1e-10 if plan.aim == AIM else 1e-13,
            # Some solvers take a limit of 0 to mean none.
            time_limit=None if (left := self.ledger.remaining()) is None else max(left, 1e-9),
            log_iterations=settings.log_iterations,
            scale=plan.scale,
            start=start,
            workspace=self._workspace,
            memory_limit=settings.memory_limit,
            iteration_limit=plan.iteration_limit,
            judge=judge,
        )
        if settings.presolve or 0 in problem.shape:
            with self.ledger.timing("presolve"):
                full_rank = plan.full_rank and plan.backend.needs_full_rank
                raw = solve_reduced(solve, problem, options, full_rank)
        else:
            raw = solve(problem, options)
        self.ledger.count(raw)
        x, y = restore(raw.x, raw.y)
        return self.judged(replace(raw, x=x, y=y), plan.backend.name)

    def judged(self, raw: RawResult, backend: str) -> Attempt:
        with self.ledger.timing("verification"):
            return Attempt(self._verifier.judge(raw.x, raw.y), raw, backend)

    def goes_on(self, best: Attempt) -> bool:
        return self.settings.retry and not best.verdict.is_final and self.ledger.remaining() != 0
