"""One attempt: presolve → backend → verification."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from .._conic import ConicProblem, Units, set_units, with_constant
from .._presolve import DerivedProblem, Form, cheaper_form
from .._support import Array, own_logs_wanted, require_memory, thread_limit
from .._verifying import ProblemData, Status, Verdict, Verifier, sharpened, usable
from ..backend import Backend, Claim, Options, RawResult, solve_reduced
from .ledger import Ledger
from .margins import constant_with

# The fraction of the tolerance that a backend is asked for, since each measures in its own way.
AIM = 0.1
# Looking for dependent unknowns costs a dense Newton step: in a first attempt, and in a retry.
_MOST_UNKNOWNS_FOR_RANK = 1500, 15000
_OPPOSITE = {Claim.INFEASIBLE: Claim.UNBOUNDED, Claim.UNBOUNDED: Claim.INFEASIBLE}

Restore = Callable[[Array | None, Array | None, bool], tuple[Array | None, Array | None]]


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
    is_retry: bool = False
    is_judged: bool = True
    reformulates: bool = False


@dataclass(frozen=True)
class Attempt:
    """`raw` is in the rows and unknowns of the problem itself."""

    verdict: Verdict
    raw: RawResult
    backend: str
    is_reformulated: bool = False


class Attempts:
    def __init__(
        self, problem: ConicProblem, settings: Settings, workspace: dict[str, Any], ledger: Ledger
    ) -> None:
        self.problem, self.settings, self.ledger = problem, settings, ledger
        self._workspace, self._verifier = workspace, Verifier(problem, settings.tolerance)
        self.data = self._verifier.data

    def attempt(self, plan: Plan) -> Attempt:
        problem, scaled, form, start = self.problem, None, None, plan.start
        settings = self.settings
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
            if plan.reformulates:
                form = cheaper_form(problem, settings.memory_limit)
            if form is not None:
                problem, start = form.problem, None
            what = f"solving {problem.c.size} unknowns on {plan.backend.name}"
            require_memory(plan.backend.memory_need(problem), what, settings.memory_limit)

        def restore(
            x: Array | None, y: Array | None, is_point: bool = True
        ) -> tuple[Array | None, Array | None]:
            x, y = form.restore(x, y, is_point) if form else (x, y)
            return scaled.restore(x, y) if scaled else (x, y)

        def judge(x: Array | None, y: Array | None) -> float:
            with self.ledger.timing("verification"):
                return self._verifier.distance(*restore(x, y))

        def solve(given: ConicProblem, options: Options) -> RawResult:
            with self.ledger.timing("solve"):
                raw = plan.backend.solve(given, options)
            return replace(raw, x=usable(raw.x, given.c.size), y=usable(raw.y, given.b.size))

        options = Options(
            tolerance=max(settings.tolerance * plan.aim, 1e-13),
            certificate_tolerance=1e-10 if plan.aim == AIM else 1e-13,
            # Some solvers take a limit of 0 to mean none.
            time_limit=None if (left := self.ledger.remaining()) is None else max(left, 1e-9),
            log_iterations=settings.log_iterations or own_logs_wanted.get(),
            scale=plan.scale,
            start=start,
            workspace=self._workspace,
            memory_limit=settings.memory_limit,
            iteration_limit=plan.iteration_limit,
            judge=judge if plan.is_judged else None,
            threads=thread_limit(),
            prints_log=own_logs_wanted.get(),
            is_dual_form=form is not None and form.is_dual,
        )
        if settings.presolve or 0 in problem.shape:
            with self.ledger.timing("presolve"):
                most = _MOST_UNKNOWNS_FOR_RANK[plan.is_retry]
                full_rank = plan.backend.needs_full_rank and problem.c.size <= most
                raw = solve_reduced(solve, problem, options, full_rank)
        else:
            raw = solve(problem, options)
        self.ledger.count(raw)
        if not plan.is_judged:
            claim = _OPPOSITE.get(raw.claim, raw.claim) if form and form.is_dual else raw.claim
            x, y = restore(raw.x, raw.y, claim not in _OPPOSITE)
            raw = replace(raw, x=x, y=y, claim=claim)
            return Attempt(Verdict(Status.FAILED, x=x, y=y), raw, plan.backend.name)
        x, y = restore(raw.x, raw.y)
        found = self.judged(replace(raw, x=x, y=y), plan.backend.name)
        return self._from_form(form, raw, found, restore) if form else found

    def _from_form(self, form: Form, raw: RawResult, found: Attempt, restore: Restore) -> Attempt:
        """The maps back are affine, so a certificate or a ray needs them without the constants."""
        self.ledger.note_once(form.note)
        claim = _OPPOSITE.get(raw.claim, raw.claim) if form.is_dual else raw.claim
        x, y = found.raw.x, found.raw.y
        if not found.verdict.is_final and claim in _OPPOSITE:
            x, y = restore(raw.x, raw.y, False)
        elif not found.verdict.is_final and form.is_dual and raw.y is not None:
            # Its dual residual is the miss of the user's equalities.
            with self.ledger.timing("verification"):
                data = ProblemData(form.problem)
                dual = sharpened(data, data.in_dual_cone(data.layout.expand(raw.y)), data.c)
            x, y = restore(raw.x, data.layout.compress(dual), True)
        other = self.judged(replace(raw, x=x, y=y), found.backend)
        best = min(found, other, key=lambda one: one.verdict.rank)
        return replace(best, raw=replace(best.raw, claim=claim), is_reformulated=True)

    def judged(self, raw: RawResult, backend: str) -> Attempt:
        with self.ledger.timing("verification"):
            return Attempt(self._verifier.judge(raw.x, raw.y), raw, backend)

    def goes_on(self, best: Attempt) -> bool:
        return self.settings.retry and not best.verdict.is_final and self.ledger.remaining() != 0
