"""One solve in which the backend gets no help from the verdict, as a benchmark needs it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._assembly import Model
from .._conic import ConicProblem
from .._support import all_blas_threads, single_blas_thread, within_memory
from .._verifying import Status, Verdict
from ..backend import Backend
from .policy import confirm_ray, first_plan
from .solution import Solution, Timings
from .solver import Solver

_PROOFS = Status.INFEASIBLE, Status.UNBOUNDED


class UnaidedSolve:
    """The backend stops by its own test, and nothing is polished or tried again."""

    def __init__(
        self,
        problem: ConicProblem | Model,
        backend: str | Backend,
        tolerance: float,
        presolve: bool,
    ) -> None:
        solver = Solver(problem, backend, tolerance=tolerance, presolve=presolve, retry=False)
        with single_blas_thread(), np.errstate(all="ignore"), within_memory("the solve"):
            self._attempts, _, self._finished = solver._presolved(solver.problem, solver._settings)
            plan = replace(first_plan(self._attempts), is_judged=False, scale=True)
            # The backends on sdpkit's Newton system choose their own threads, step by step.
            with all_blas_threads(not plan.backend.uses_operator):
                self._found = self._attempts.attempt(plan)
        self.timings = Timings(**self._attempts.ledger.seconds)
        self.was_called = self.timings.solve != 0

    def checked(self) -> Solution:
        """The verdict on the backend's answer. A point in it is the backend's own."""
        attempts, raw = self._attempts, self._found.raw
        with single_blas_thread(), np.errstate(all="ignore"):
            found = attempts.judged(raw, self._found.backend)
            verdict = found.verdict
            if verdict.status is Status.UNBOUNDED:
                verdict = confirm_ray(attempts, found).verdict
            if verdict.status not in _PROOFS and attempts.problem.c.any():
                verdict = replace(verdict, x=raw.x, y=raw.y)
            elif verdict.status is Status.OPTIMAL and verdict.x is not raw.x:
                # Zero solves a problem without constants, but the backend did not return it.
                verdict = Verdict(Status.FAILED, x=raw.x, y=verdict.y)
            solution = self._finished(replace(found, verdict=verdict))
        vars(solution)["iterations"] = raw.iterations
        return solution
