"""Solving once, and solving again with other parameters."""

from __future__ import annotations

import copy
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from .._assembly import Model, packed, unpacked
from .._conic import ConicProblem, build_matrix, linear_map, origin_of
from .._presolve import Decomposition, find_decomposition, find_face, reconciled
from .._support import (
    Array,
    ProblemTooLarge,
    positive_number,
    require_memory,
    single_blas_thread,
    solve_in_progress,
    whole_number,
    with_progress_bar,
    within_memory,
)
from .._verifying import Status, Verdict
from ..backend import Backend
from .attempts import Attempt, Attempts, Settings
from .batch import can_fork, core_count, each_result
from .ledger import Ledger
from .policy import best_attempt
from .registry import get_backend
from .solution import Solution, refusal, solution_of

DEFAULT_BACKEND = "native"
DEFAULT_TOLERANCE = 1e-6
# For the layout and the verdict, whatever the backend.
_BYTES_PER_ROW = 300


class Solver:
    """Solves one problem again and again as its parameters change. Use it from one thread.

    It takes the arguments of `solve`. SCS reuses its factorisation, and starts warm.
    """

    def __init__(
        self,
        problem: ConicProblem | Model,
        backend: str | Backend = DEFAULT_BACKEND,
        *,
        tolerance: float | None = None,
        time_limit: float | None = None,
        memory_limit: float | None = None,
        presolve: bool = True,
        retry: bool = True,
        log_iterations: bool = False,
        warm_start: Solution | None = None,
    ) -> None:
        self.problem = problem.assemble() if isinstance(problem, Model) else problem
        if not isinstance(self.problem, ConicProblem):
            raise ValueError(f"expected a ConicProblem or a Model, not {type(problem).__name__}")
        tolerance = DEFAULT_TOLERANCE if tolerance is None else tolerance
        if positive_number(tolerance, "tolerance") >= 1:
            raise ValueError(f"tolerance must be below 1, not {tolerance}")
        if time_limit is not None:
            positive_number(time_limit, "time_limit")
        chosen = get_backend(backend)
        chosen.check()
        self._settings = Settings(
            chosen, tolerance, time_limit, memory_limit, presolve, retry, log_iterations
        )
        self._workspace: dict[str, Any] = {}
        self._start: tuple[Array, Array] | None = None
        if warm_start is not None:
            if warm_start.problem.shape != self.problem.shape:
                raise ValueError("warm_start is the solution of a problem of another shape")
            self._remember(warm_start)

    def solve(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> Solution:
        """Set these parameters, which then keep their values, and solve."""
        if values or named:
            self.problem = self.problem.with_parameters(values, **named)
        return self._run(self.problem)

    def solve_many(
        self, values: Iterable[Mapping[Any, Any]], *, jobs: int | None = None
    ) -> list[Solution]:
        """One solution for each mapping of parameters, in order, on `jobs` cores or on all.

        Each case starts from the solver's own values, which stay as they are. A case with bad
        values is `failed`, with the error as its `stop_reason`.
        """
        if isinstance(values, Mapping):
            raise ValueError('solve_many takes one mapping for each case, as in [{"A": A1}, …]')
        cases, backend = list(values), self._settings.backend
        jobs = min(core_count() if jobs is None else whole_number(jobs, "jobs", 1), len(cases))
        forks, own = jobs > 1 and backend.is_fork_safe and can_fork(), threading.local()

        def work(number: int) -> Solution:
            if not hasattr(own, "solver"):
                own.solver = copy.copy(self)
                own.solver._workspace = {}
            own.solver._start = self._start
            try:
                if not isinstance(cases[number], Mapping):
                    raise ValueError("a case must map parameters to their values")
                solution: Solution = own.solver._run(self.problem.with_parameters(cases[number]))
            except (ValueError, ProblemTooLarge) as error:
                return refusal(self.problem, backend.name, str(error))
            return solution

        def sent(number: int) -> Solution:
            whole = work(number)
            vars(whole)["problem"] = packed(whole.problem)
            return whole

        numbers, found = range(len(cases)), {}
        results = (
            each_result(sent if forks else work, numbers, jobs, forks)
            if jobs > 1
            else ((number, work(number)) for number in numbers)
        )
        with single_blas_thread(), closing(results):
            for number, solution in with_progress_bar(results, len(cases)):
                if solution and forks:
                    vars(solution)["problem"] = unpacked(solution.problem, self.problem)
                found[number] = solution or refusal(self.problem, backend.name, "its process died")
        return [found[number] for number in numbers]

    def _run(self, problem: ConicProblem) -> Solution:
        # Overflow on extreme data shows in the verdict, and must not print warnings.
        with single_blas_thread(), np.errstate(all="ignore"), solve_in_progress() as is_watched:
            settings = (
                replace(self._settings, log_iterations=True) if is_watched else self._settings
            )
            with within_memory("the solve"):
                attempts, start, finished = self._presolved(problem, settings)
                return finished(best_attempt(attempts, start))

    def _presolved(
        self, problem: ConicProblem, settings: Settings
    ) -> tuple[Attempts, tuple[Array, Array] | None, Callable[[Attempt], Solution]]:
        backend, limit = settings.backend, settings.memory_limit
        backend.prepare()
        ledger = Ledger(settings.time_limit, origin_of(problem).assembly_time)
        with ledger.timing("presolve"):
            split, worked = self._decomposed(problem, ledger)
        with ledger.timing("assembly"):
            what = f"solving {worked.c.size} unknowns in {worked.cones.size} rows"
            require_memory(_BYTES_PER_ROW * worked.cones.size, what, limit)
            linear_map(worked)
            if not backend.uses_operator:
                build_matrix(worked, limit)
        start = self._start if self._start and self._start[1].size == worked.cones.size else None
        with ledger.timing("presolve"):
            mended, count = reconciled(worked)
            if count:
                ledger.note(
                    f"{count} equalities conflict only by the rounding of their constants, "
                    "and count as satisfied"
                )
            face = find_face(mended, limit) if settings.presolve else None
            if face is not None:
                ledger.note(
                    f"presolve removed {face.removed} rows that a zero on a diagonal forces to "
                    "zero: the feasible set has no interior"
                )
                start = start and (start[0], face.reduce_dual(start[1]))
            attempts = Attempts(face or mended, settings, self._workspace, ledger)

        def finished(best: Attempt) -> Solution:
            if face is not None and best.verdict.y is not None:
                with ledger.timing("verification"):
                    best = replace(
                        best, verdict=replace(best.verdict, y=face.restore_dual(best.verdict.y))
                    )
            self._remember(best.verdict)
            return solution_of(problem, best, face.proofs if face else (), split, ledger)

        return attempts, start, finished

    def _decomposed(
        self, problem: ConicProblem, ledger: Ledger
    ) -> tuple[Decomposition | None, ConicProblem]:
        settings, kept = self._settings, self._workspace.setdefault("chordal", {})
        split = settings.presolve and find_decomposition(problem, settings.memory_limit, kept)
        if not split:
            return None, problem
        smaller, backend = split.problem(problem), settings.backend
        # The overlaps are further unknowns, which a dense Newton system may have no room for.
        if not backend.uses_operator and backend.memory_need(smaller) > backend.memory_need(
            problem
        ):
            return None, problem
        ledger.note(split.note)
        return split, smaller

    def _remember(self, found: Solution | Verdict) -> None:
        if found.status in (Status.OPTIMAL, Status.INACCURATE):
            assert found.x is not None and found.y is not None
            self._start = found.x, found.y


def solve(
    problem: ConicProblem | Model,
    backend: str | Backend = DEFAULT_BACKEND,
    *,
    tolerance: float | None = None,
    time_limit: float | None = None,
    memory_limit: float | None = None,
    presolve: bool = True,
    retry: bool = True,
    log_iterations: bool = False,
    warm_start: Solution | None = None,
) -> Solution:
    """Solve a problem, and check the answer apart from the solver.

    Parameters
    ----------
    backend
        A registered name, or a backend object.
    tolerance
        The relative error of the objective, and of each constraint, that counts as optimal; 1e-6
        by default.
    time_limit
        Seconds for all attempts together. Most backends look at it once per iteration.
    memory_limit
        GiB. A problem estimated to need more raises `ProblemTooLarge`. The default is the
        environment variable ``SDPKIT_MEMORY_LIMIT``, or else 8, or less on a smaller machine.
    presolve
        Whether to reformulate, to drop rows and unknowns that add nothing, and to scale. If not,
        SCS does not scale either.
    retry
        Whether an answer that fails the check may be followed by other attempts.
    log_iterations
        Whether to report progress to the logger ``sdpkit.iterations``, at level INFO.
    warm_start
        The solution of a similar problem, for a backend that can use it.
    """
    return Solver(**locals()).solve()
