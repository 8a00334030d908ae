"""One solve in which the backend gets no help from the verdict, as a benchmark needs it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._assembly import Model
from .._conic import ConicProblem
from .._support import all_blas_threads
from .._verifying import Status, Verdict
from ..backend import Backend
from .attempts import Attempts, State
from .ledger import Ledger
from .policy import confirm_ray, first_plan
from .run import Run, solving
from .solution import Solution, Timings
from .solver import Solver


class UnaidedSolve:
    """The backend is asked for the tolerance itself, and nothing is polished or tried again."""

    def __init__(
        self,
        problem: ConicProblem | Model,
        backend: str | Backend,
        tolerance: float,
        presolve: bool,
        time_limit: float | None = None,
    ) -> None:
        solver = Solver(
            problem,
            backend,
            tolerance=tolerance,
            time_limit=time_limit,
            presolve=presolve,
            retry=False,
        )
        with solving(solver._settings):
            self._run = Run(solver.problem, solver._settings, State())
            plan = replace(first_plan(self._run.attempts), aim=1.0, is_judged=False, scale=True)
            # The backends on sdpkit's Newton system choose their own threads, step by step.
            with all_blas_threads(not plan.backend.uses_operator):
                self._raw = self._run.attempts.answer(plan)
        self.timings = Timings(**self._run.ledger.seconds)
        self.was_called = self.timings.solve != 0

    def checked(self) -> Solution:
        """The verdict on the backend's answer. A point in it is the backend's own."""
        attempts, raw = self._run.attempts, self._raw
        with solving(attempts.settings):
            found = attempts.judged(raw, attempts.settings.backend.name)
            verdict = found.verdict
            if verdict.status is Status.UNBOUNDED:
                # This solve is part of the check, so it has a clock of its own.
                ledger = Ledger(attempts.settings.time_limit)
                checking = Attempts(attempts.problem, attempts.settings, attempts.state, ledger)
                verdict = confirm_ray(checking, found).verdict
            elif verdict.status is not Status.INFEASIBLE and attempts.problem.c.any():
                verdict = replace(verdict, x=raw.x, y=raw.y)
            elif verdict.status is Status.OPTIMAL and np.any(raw.x) and not np.any(verdict.x):
                # Zero solves a problem without constants, but the backend did not return it.
                verdict = Verdict(Status.FAILED, x=raw.x, y=verdict.y)
            elif verdict.status is Status.OPTIMAL:
                verdict = replace(verdict, x=raw.x)
            return self._run.solution(replace(found, verdict=verdict))
