"""Choosing between the Riccati equation and a backend, and how hard to try each.

Every route gives an outcome, or None if no gain works, or raises `SolverFailure`.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import sdpkit
from sdpkit._support import Array, positive_number

from .._guarantee import Outcome, SolverFailure, admissible_gains
from .._lmi import StatedLmi, checked_form
from .._riccati import (
    TOLERANCE,
    Reference,
    lq_regulator,
    neutral_weights,
    reference_point,
    solve_riccati,
    stabilizing_gain,
)
from .multipliers import best_ellipsoid
from .task import NO_LMI, Task
from .varying_delay import VaryingDelay

_INTERIOR_POINT_TOLERANCE = 1e-5
_FIRST_ORDER_TOLERANCE = 1e-4
_FLAT_TOLERANCE = 1e-7
# Near the edge of feasibility, a point that is good to the tolerance can give a much worse gain.
# A certified γ this many tolerances above the solver's own calls for a tighter solve.
_EXCESS_TOLERANCES = 2
_TIGHTENING = 1e-3
# That solve also keeps this far inside the balanced LMI, so that its point is truly feasible.
_MARGIN = 1e-8
_NOTABLE_GAP = 1e-4
_WORST_EXCESS = 5e-3
_MOST_RECENTRINGS = 4
# An LMI is centred on its solution if γ₀ is within this factor of γ.
_NEAR_THE_CENTRE = 2.0


class _Attempt(NamedTuple):
    lmi: StatedLmi
    solution: sdpkit.Solution
    result: Outcome | SolverFailure

    def good_outcome(self, tolerance: float) -> Outcome | None:
        """The outcome, unless another solve may give a better one."""
        result, reference = self.result, self.lmi.reference
        if not isinstance(result, Outcome) or result.excess > _EXCESS_TOLERANCES * tolerance:
            return None
        if self.lmi.form != "centred" or reference is None or result.solver_gamma is None:
            return result
        # Far from the centre, a point with small residuals can still be far from the least γ.
        ratio = result.value / self.lmi.weights.value(reference.S)
        is_near = 1 / _NEAR_THE_CENTRE <= ratio <= _NEAR_THE_CENTRE
        return result if is_near or self.solution.status is sdpkit.Status.OPTIMAL else None


class Route:
    def __init__(
        self,
        solver: str | sdpkit.Backend,
        form: str,
        tolerance: float | None,
        time_limit: float | None,
    ) -> None:
        self.form, self.tolerance, self.time_limit = checked_form(form), tolerance, time_limit
        for name, value in (("tolerance", tolerance), ("time_limit", time_limit)):
            if value is not None:
                positive_number(value, name)
        self.is_auto, self.backend = solver == "auto", None
        if solver not in ("auto", "riccati"):
            try:
                self.backend = sdpkit.get_backend(solver)
            except ValueError as error:
                raise ValueError(f"{error}, riccati, auto") from None
            self.backend.check()

    def least_cost(self, task: Task) -> Outcome | None:
        if task.weights.objective == "fitted":
            if task.modes or self.backend is not None:
                raise ValueError(NO_LMI)
            found = lq_regulator(task.plants, task.weights)
            return None if found is None else for_gain(task, found[1], self.tolerance)
        return _on_the_better_set(task, self._least_cost)

    def stabilizing(self, task: Task) -> Outcome | None:
        return _on_the_better_set(task, self._stabilizing, with_cost=False)

    def _least_cost(self, task: Task) -> Outcome | None:
        if task.modes:
            return self._varying().least_cost(task)
        if self.backend is not None:
            return self._by_lmi(task, self.backend)
        try:
            return by_riccati(task, self.tolerance)
        except SolverFailure as failure:
            if not self.is_auto:
                raise
            try:
                outcome = self._by_lmi(task, sdpkit.get_backend("native"))
            except (SolverFailure, sdpkit.ProblemTooLarge):
                raise failure from None
            return outcome and outcome.with_note(f"used the LMI, because {failure}")

    def _stabilizing(self, task: Task) -> Outcome | None:
        if task.modes:
            return self._varying().stabilizing(task)
        if self.backend is not None:
            return self._by_lmi(task, self.backend, with_cost=False)
        if task.goal.tracked:
            # With no cost at all, the integrators would be left all but undamped.
            neutral = reference_point(task.plants, neutral_weights(task.plants))
            return for_gain(task, neutral.K, self.tolerance) if neutral else None
        # The central gain of the set itself has little margin, so take that of a wider set.
        for widening in (4.0, 2.0, 1.2, 1.01, 1.0):
            K = stabilizing_gain(replace(task.plants, Gamma=task.plants.Gamma * widening))
            if K is not None and (outcome := for_gain(task, K, self.tolerance)):
                return outcome
        return None

    def _varying(self) -> VaryingDelay:
        if self.backend is None and not self.is_auto:
            raise ValueError(
                'a range of delays has no Riccati route. Use solver "auto" or a backend'
            )
        backend = self.backend or sdpkit.get_backend("native")
        return VaryingDelay(backend, self.form, self.tolerance, self.time_limit)

    def _by_lmi(
        self, task: Task, backend: sdpkit.Backend, with_cost: bool = True
    ) -> Outcome | None:
        if admissible_gains(task.plants) is None:
            return None
        deadline = time.perf_counter() + (self.time_limit or math.inf)
        usual = _FIRST_ORDER_TOLERANCE if backend.is_first_order else _INTERIOR_POINT_TOLERANCE
        # The mean is flat in K, so the gain, and with it γ, needs a tighter solve.
        is_flat = task.weights.objective == "mean" and not backend.is_first_order
        tolerance = self.tolerance or (_FLAT_TOLERANCE if is_flat else usual)

        def attempt(
            reference: Reference | None = None, tighter: bool = False, thorough: bool = False
        ) -> _Attempt | None:
            margin = _MARGIN if tighter and not backend.is_first_order else None
            lmi = task.lmi(self.form, with_cost=with_cost, margin=margin, reference=reference)
            if lmi is None:
                return None
            solution = sdpkit.solve(
                lmi.formulation.model,
                backend,
                tolerance=tolerance * (_TIGHTENING if tighter else 1.0),
                time_limit=max(deadline - time.perf_counter(), 1e-9),
                presolve=thorough or lmi.wants_presolve(backend),
                retry=thorough,
            )
            if reference is not None and self.form == "centred":
                solution = _worth_certifying(solution, tolerance)
            return _Attempt(lmi, solution, _result(lmi, solution, tolerance))

        if (first := attempt()) is None:
            return None
        if good := first.good_outcome(tolerance):
            return good
        if isinstance(first.result, SolverFailure) and stabilizing_gain(task.plants) is None:
            return None
        attempts = [first]
        for _ in range(_MOST_RECENTRINGS if self.form == "centred" else 0):
            centre = attempts[-1].lmi.recentred(attempts[-1].solution, is_rough=True)
            if centre is None or time.perf_counter() > deadline or not (again := attempt(centre)):
                break
            attempts.append(again)
            if good := again.good_outcome(tolerance):
                return good.with_note(f"re-centred on the solver's point: {len(attempts)} solves")
        centre = attempts[-1].lmi.reference
        attempts += filter(None, [attempt(centre, tighter=True)])
        if not backend.is_first_order and not any(isinstance(a.result, Outcome) for a in attempts):
            attempts += filter(None, [attempt(centre, thorough=True)])
        outcomes = [one.result for one in attempts if isinstance(one.result, Outcome)]
        if not outcomes:
            assert isinstance(first.result, SolverFailure)
            raise first.result
        best = min(outcomes, key=lambda outcome: outcome.value)
        return best.with_note(f"the best of {len(attempts)} solves")


def _worth_certifying(solution: sdpkit.Solution, tolerance: float) -> sdpkit.Solution:
    """A rejected point with small DIMACS errors as inaccurate. Its gain is checked on its own."""
    errors = solution.dimacs if solution.status is sdpkit.Status.FAILED else None
    if errors is None or not all(abs(error) <= tolerance for error in errors):
        return solution
    return replace(solution, status=sdpkit.Status.INACCURATE, notes=())


def _result(lmi: StatedLmi, solution: sdpkit.Solution, tolerance: float) -> Outcome | SolverFailure:
    try:
        outcome = lmi.outcome(solution)
    except SolverFailure as failure:
        return failure
    if outcome.excess > max(_WORST_EXCESS, tolerance):
        return lmi.failure(solution, "gave a gain far worse than it claimed")
    return outcome


def by_riccati(task: Task, tolerance: float | None, K: Array | None = None) -> Outcome | None:
    started = time.perf_counter()
    optimum = solve_riccati(task.plants, task.weights, K, tolerance or TOLERANCE)
    if optimum is None:
        return None
    certificate, checking = optimum.certificate, optimum.certification_time
    timings = {"solve": time.perf_counter() - started - checking, "certification": checking}
    notes = []
    if optimum.lower_bound < certificate.value * (1 - max(_NOTABLE_GAP, tolerance or 0.0)):
        notes.append(
            f"gamma is a true bound, but the least may be as low as {optimum.lower_bound:.6g}"
        )
    return Outcome(certificate, "riccati", timings, tuple(notes), lower_bound=optimum.lower_bound)


def for_gain(task: Task, K: Array, tolerance: float | None = None) -> Outcome | None:
    """The best certificate for K. Its lower bound would say nothing about other gains."""
    outcome = _on_the_better_set(task, lambda one: by_riccati(one, tolerance, K), K)
    return outcome and replace(outcome, lower_bound=None)


def _on_the_better_set(
    task: Task,
    solve: Callable[[Task], Outcome | None],
    K: Array | None = None,
    with_cost: bool = True,
) -> Outcome | None:
    """Under a `SampleBound`, on the best ellipsoid that is found, unless the even one is better."""
    started = time.perf_counter()
    plants = best_ellipsoid(task, K, with_cost)
    timings = {"multipliers": time.perf_counter() - started}
    if plants is None or (found := solve(task.on(plants))) is None:
        return solve(task.on(task.plants) if task.samples else task)
    # A lower bound for one ellipsoid says nothing about the others.
    found = replace(found, plants=plants, lower_bound=None, timings=timings | found.timings)
    with suppress(SolverFailure):
        if with_cost and (even := solve(task.on(task.plants))) and even.value <= found.value:
            return replace(even, lower_bound=None)
    return found
