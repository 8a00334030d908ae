"""sdpkit's own interior-point method, on NumPy and SciPy."""

import time

import numpy as np

from sdpkit import ConicProblem, ProblemTooLarge
from sdpkit.backend import (
    Backend,
    NewtonSystem,
    Options,
    RawResult,
    all_blas_threads,
    solve_reduced,
)

from ._iterate import Iterate
from ._stepping import Stepper
from ._stopping import Stopping

__all__ = ["Native"]

# The order of block from which a second core pays for the products.
_THREADED_FROM = 300


class Native(Backend):
    """A primal-dual method that chooses the form of its Newton system by cost.

    With ``matrix_free=False`` it always forms the Schur complement.
    """

    name = "native"
    licence = "as sdpkit"
    distribution = "lmi-lqr"
    uses_operator = True
    is_unit_free = True

    def __init__(self, *, max_iterations: int = 150, matrix_free: bool = True) -> None:
        self._max_iterations, self._matrix_free = max_iterations, matrix_free

    def memory_need(self, problem: ConicProblem) -> float:
        return NewtonSystem.memory_need(problem, iterative=self._matrix_free)

    def solve(self, problem: ConicProblem, options: Options) -> RawResult:
        started, (rows, unknowns) = time.perf_counter(), problem.shape

        def with_full_rank(reduced: ConicProblem, options: Options) -> RawResult:
            found = self._iterate(reduced, options, started, has_full_rank=True)
            assert found is not None
            return found

        with np.errstate(all="ignore"):
            # With more unknowns than rows, some are sure to be dependent.
            found = None if unknowns > rows else self._iterate(problem, options, started, False)
            return found or solve_reduced(with_full_rank, problem, options)

    def _iterate(
        self, problem: ConicProblem, options: Options, started: float, has_full_rank: bool
    ) -> RawResult | None:
        """None if the first factorisation shows dependent unknowns or equalities."""
        system = NewtonSystem(
            problem, iterative=self._matrix_free, memory_limit=options.memory_limit
        )
        now, stepper = Iterate(problem, system, options.scale), Stepper(system)
        stopping = Stopping(problem, options, started, self._max_iterations)
        is_large = max(problem.cones.psd, default=0) >= _THREADED_FROM
        try:
            while not (reason := stopping.reason(now, stepper.restored)):
                # NumPy's threads and SciPy's slow each other down; factorisations use both.
                with all_blas_threads(is_large and system.is_iterative):
                    system.factor(now.scaled.scaling)
                    if system.is_singular and not has_full_rank:
                        return None
                    now = stepper.step(now, stopping.final_gap(now))
        except (ArithmeticError, np.linalg.LinAlgError, ProblemTooLarge) as error:
            reason = str(error)
        return stopping.result(reason, now, system.details)
