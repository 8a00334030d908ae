"""One attempt: presolve → backend → verification."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._conic import ConicProblem, Units, set_units, with_constant
from .._presolve import DerivedProblem, Reduction
from .._support import Array, require_memory
from .._verifying import Verdict, Verifier, usable
from ..backend import Backend, Claim, Options, RawResult
from .ledger import Ledger
from .margins import constant_with

Restore = Callable[[Array | None, Array | None], tuple[Array | None, Array | None]]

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
class Plan:
    """How to make one attempt. `units` are for the reduced problem; None leaves it as it is."""

    backend: Backend
    units: Units | None = None
    margins: Array | None = None
    aim: float = AIM
    scale: bool = True
    iteration_limit: int | None = None
    start: tuple[Array, Array] | None = None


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
        self.gauge = self._verifier.gauge
        self._reduction: Reduction | None = None

    @property
    def reduced(self) -> ConicProblem:
        return self._reduction.problem if self._reduction else self.problem

    def reduce(self, full_rank: bool) -> Attempt | None:
        """Drop what is dependent, for all later attempts. That may already decide the problem."""
        with self.ledger.timing("presolve"):
            self._reduction = found = Reduction(self.problem, full_rank)
        for note in found.notes:
            self.ledger.note(note, once=True)
        findings = []
        if found.certificate is not None:
            findings.append(
                RawResult(Claim.INFEASIBLE, "the equalities conflict", y=found.certificate)
            )
        if found.ray is not None:
            findings.append(
                RawResult(Claim.UNBOUNDED, "no constraint limits the cost", x=found.ray)
            )
        judged = (self.judged(raw, "presolve") for raw in findings)
        return next((attempt for attempt in judged if attempt.verdict.is_final), None)

    def in_reduced(self, x: Array | None, y: Array | None) -> tuple[Array | None, Array | None]:
        if self._reduction is None:
            return x, y
        rows, unknowns = self.problem.shape
        pair = self._reduction.reduce(
            np.zeros(unknowns) if x is None else x, np.zeros(rows) if y is None else y
        )
        return None if x is None else pair[0], None if y is None else pair[1]

    def attempt(self, plan: Plan) -> Attempt:
        with self.ledger.timing("presolve"):
            problem = self.reduced
            if plan.margins is not None:
                b, cone_rows = problem.b.copy(), problem.b.size - problem.cones.zero
                b[-cone_rows:] = constant_with(self.gauge, plan.margins)[-cone_rows:]
                problem = with_constant(problem, b)
            scaled = None
            if plan.units and plan.backend.is_unit_free:
                # Units only set its start, and the problem keeps its structure.
                problem = with_constant(problem, problem.b)
                set_units(problem, plan.units)
            elif plan.units:
                scaled = DerivedProblem(problem, units=plan.units)
        maps: list[Reduction | DerivedProblem] = [one for one in (self._reduction, scaled) if one]

        def restore(x: Array | None, y: Array | None) -> tuple[Array | None, Array | None]:
            x, y = usable(x, problem.c.size), usable(y, problem.b.size)
            for one in reversed(maps):
                x, y = one.restore(x, y)
            return x, y

        if not problem.c.size:
            return self._without_unknowns(problem, restore, plan.backend.name)
        start = plan.start
        for one in maps:
            start = start and one.reduce(*start)
        raw = self._call(plan, scaled or problem, start, restore)
        x, y = restore(raw.x, raw.y)
        return self.judged(replace(raw, x=x, y=y), plan.backend.name)

    def _without_unknowns(self, problem: ConicProblem, restore: Restore, backend: str) -> Attempt:
        certificate = problem.cones.project_dual(-problem.b)
        pairs = (restore(problem.c, y) for y in (0 * certificate, certificate))
        raws = (RawResult(Claim.UNKNOWN, "presolve left no unknowns", *pair) for pair in pairs)
        return min((self.judged(raw, backend) for raw in raws), key=lambda one: one.verdict.rank)

    def _call(
        self, plan: Plan, problem: ConicProblem, start: tuple[Array, Array] | None, restore: Restore
    ) -> RawResult:
        def judge(x: Array | None, y: Array | None) -> float:
            with self.ledger.timing("verification"):
                return self._verifier.distance(*restore(x, y))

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
        with self.ledger.timing("solve"):
            raw = plan.backend.solve(problem, options)
        self.ledger.count(raw)
        return raw

    def judged(self, raw: RawResult, backend: str) -> Attempt:
        with self.ledger.timing("verification"):
            return Attempt(self._verifier.judge(raw.x, raw.y), raw, backend)

    def require_room(self, backend: Backend, limit: float | None) -> None:
        what = f"solving {self.problem.c.size} unknowns on {backend.name}"
        require_memory(backend.memory_need(self.problem), what, limit)
