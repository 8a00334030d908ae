"""One attempt: presolve → backend → verification."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from .._conic import ConicProblem, Units
from .._plugin import Backend, Options, RawResult, solve_through
from .._presolve import FOR_AN_ATTEMPT, Presolver, Request, Start
from .._support import Array, own_logs_wanted, require_memory, thread_limit
from .._verifying import ProblemData, Verdict, Verifier, sharpened, usable
from .ledger import Ledger
from .margins import constant_with

# The fraction of the tolerance that a backend is asked for, since each measures in its own way.
AIM = 0.1
# Looking for dependent unknowns costs a dense Newton step: in a first attempt, and in a retry.
_MOST_UNKNOWNS_FOR_RANK = 1500, 15000


@dataclass(frozen=True)
class Settings:
    backend: Backend
    tolerance: float
    time_limit: float | None = None
    memory_limit: float | None = None
    presolve: bool = True
    retry: bool = True
    log_iterations: bool = False


@dataclass
class State:
    """All that outlives a solve: what the steps keep, what the backend keeps, and a warm start."""

    presolver: Presolver = field(default_factory=Presolver)
    workspace: dict[str, Any] = field(default_factory=dict)
    start: Start | None = None


@dataclass(frozen=True)
class Plan:
    """How to make one attempt. Without `units`, the problem is not scaled."""

    backend: Backend
    units: Units | None = None
    margins: Array | None = None
    aim: float = AIM
    scale: bool = True
    iteration_limit: int | None = None
    start: Start | None = None
    is_retry: bool = False
    is_judged: bool = True
    reformulates: bool = False


@dataclass(frozen=True)
class Attempt:
    """`raw` is in the rows and unknowns of the problem itself."""

    verdict: Verdict
    raw: RawResult
    backend: str


class Attempts:
    """`was_reformulated` is whether the last attempt took another form of the problem."""

    def __init__(
        self, problem: ConicProblem, settings: Settings, state: State, ledger: Ledger
    ) -> None:
        self.problem = problem
        self.settings = settings
        self.state = state
        self.ledger = ledger
        self._verifier = Verifier(problem, settings.tolerance)
        self.data = self._verifier.data
        self.was_reformulated = False

    def attempt(self, plan: Plan) -> Attempt:
        return self.judged(self.answer(plan), plan.backend.name)

    def answer(self, plan: Plan) -> RawResult:
        backend, most_for_rank = plan.backend, _MOST_UNKNOWNS_FOR_RANK[plan.is_retry]

        def solve(problem: ConicProblem, options: Options) -> RawResult:
            what = f"solving {problem.c.size} unknowns on {backend.name}"
            require_memory(backend.memory_need(problem), what)
            with self.ledger.timing("solve"):
                raw = backend.solve(problem, options)
            raw = replace(raw, x=usable(raw.x, problem.c.size), y=usable(raw.y, problem.b.size))
            return _with_sharper_dual(problem, options, raw) if options.is_dual_form else raw

        with self.ledger.timing("presolve"):
            request = Request(
                reduces=self.settings.presolve,
                memory_need=None if backend.uses_operator else backend.memory_need,
                constant=None if plan.margins is None else constant_with(self.data, plan.margins),
                units=plan.units,
                is_unit_free=backend.is_unit_free,
                reformulates=plan.reformulates,
                most_for_rank=most_for_rank if backend.needs_full_rank else 0,
            )
            chain = self.state.presolver.apply(FOR_AN_ATTEMPT, self.problem, request)
            raw = solve_through(chain, solve, self._options(plan))
        self.was_reformulated = chain.is_affine
        self.ledger.count(raw)
        return raw

    def judged(self, raw: RawResult, backend: str) -> Attempt:
        with self.ledger.timing("verification"):
            return Attempt(self._verifier.judge(raw.x, raw.y), raw, backend)

    def goes_on(self, best: Attempt) -> bool:
        return self.settings.retry and not best.verdict.is_final and self.ledger.remaining() != 0

    def _options(self, plan: Plan) -> Options:
        settings, left, prints_log = self.settings, self.ledger.remaining(), own_logs_wanted.get()
        return Options(
            tolerance=max(settings.tolerance * plan.aim, 1e-13),
            certificate_tolerance=1e-10 if plan.aim >= AIM else 1e-13,
            # Some solvers take a limit of 0 to mean none.
            time_limit=None if left is None else max(left, 1e-9),
            log_iterations=settings.log_iterations or prints_log,
            scale=plan.scale,
            start=plan.start,
            workspace=self.state.workspace,
            memory_limit=settings.memory_limit,
            iteration_limit=plan.iteration_limit,
            judge=self._distance if plan.is_judged else None,
            threads=thread_limit(),
            prints_log=prints_log,
        )

    def _distance(self, x: Array | None, y: Array | None) -> float:
        with self.ledger.timing("verification"):
            return self._verifier.distance(x, y)


def _with_sharper_dual(form: ConicProblem, options: Options, raw: RawResult) -> RawResult:
    """In the dual form, the residual of Aᵀy + c = 0 is the miss of the user's equalities."""
    if options.judge is None or raw.y is None or (distance := options.judge(raw.x, raw.y)) <= 1:
        return raw
    data = ProblemData(form)
    y = data.layout.compress(sharpened(data, data.in_dual_cone(data.layout.expand(raw.y)), data.c))
    return replace(raw, y=y) if options.judge(raw.x, y) < distance else raw
