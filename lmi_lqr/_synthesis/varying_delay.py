"""The route for a delay that varies: one LMI for each mode, and no Riccati equation to lean on."""

from __future__ import annotations

import math
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

import sdpkit

from .._guarantee import DelayRange, Outcome, SolverFailure, Weights, admissible_gains
from .._lmi import StatedLmi
from .._riccati import Reference, stabilizing_gain
from .task import Task

_INTERIOR_POINT_TOLERANCE, _FIRST_ORDER_TOLERANCE = 1e-7, 1e-5
# In tolerances, for each solve in turn. Each is balanced about the point of the one before.
_PADDINGS = (3, 10, 300)
_GOOD_ENOUGH = 1e-4


class VaryingDelay:
    def __init__(
        self, backend: sdpkit.Backend, form: str, tolerance: float | None, time_limit: float | None
    ) -> None:
        usual = _FIRST_ORDER_TOLERANCE if backend.is_first_order else _INTERIOR_POINT_TOLERANCE
        self._backend, self._form, self._tolerance = backend, form, tolerance or usual
        self._deadline = time.perf_counter() + (time_limit or math.inf)

    def least_cost(self, task: Task) -> Outcome | None:
        # The margin decides quickly, where the cost of an infeasible range only grows and grows.
        if (stable := self.stabilizing(task)) is None:
            return None
        found, reference, point = [stable], None, stable.certificate
        for padding in _PADDINGS:
            lmi = self._stated(task, True, padding * self._tolerance, reference)
            assert lmi is not None and lmi.reference is not None
            solution = self._solve(lmi)
            with suppress(SolverFailure):
                found.append(lmi.outcome(solution))
                if found[-1].excess <= max(_GOOD_ENOUGH, self._tolerance):
                    return min(found[1:], key=lambda one: one.value)
            safe = Reference(point.S, point.K, float(np.median(point.alpha)), lmi.reference.R)
            reference = lmi.recentred(solution) or safe
        best = min(found, key=lambda one: one.value)
        return best.with_note("the solve was inaccurate: gamma is a true bound, but not the least")

    def stabilizing(self, task: Task, reference: Reference | None = None) -> Outcome | None:
        """The gain of the widest margin, or None if that margin cannot be told from 0."""
        if (lmi := self._stated(task, False, None, reference)) is None:
            return None
        solution = self._solve(lmi)
        try:
            return lmi.outcome(solution)
        except SolverFailure:
            if solution.objective <= self._tolerance:
                return None
            if reference is not None or (reference := lmi.recentred(solution)) is None:
                raise
        return self.stabilizing(task, reference)

    def widest_range(self, task: Task) -> DelayRange | None:
        """Of the parts of the task's range that work; among equals, the nearest to its delay."""
        assert task.goal.delay_range is not None
        low, high = task.goal.delay_range
        widest, starts = None, list(range(low, high + 1))
        for width in range(high - low):
            starts = [start for start in starts if start + width <= high]
            starts.sort(key=lambda start: abs(start + width / 2 - task.given_delay))
            # A start that fails at one width fails at any greater one.
            while starts and not self._works(task, starts[0], starts[0] + width):
                starts.pop(0)
            if not starts:
                break
            widest = starts[0], starts[0] + width
        return widest

    def _works(self, task: Task, low: int, high: int) -> bool:
        plants = replace(task.plants, delay=high)
        if low == high:
            return stabilizing_gain(plants) is not None
        weights, goal = Weights(np.eye(plants.N), task.weights.R), task.goal
        part = replace(
            task, plants=plants, weights=weights, goal=replace(goal, delay_range=(low, high))
        )
        with suppress(SolverFailure):
            return self.stabilizing(part) is not None
        return False

    def _stated(
        self, task: Task, with_cost: bool, padding: float | None, reference: Reference | None
    ) -> StatedLmi | None:
        if admissible_gains(task.plants) is None:
            return None
        return task.lmi(self._form, None, with_cost, padding, reference)

    def _solve(self, lmi: StatedLmi) -> sdpkit.Solution:
        left = max(self._deadline - time.perf_counter(), 1e-9)
        return sdpkit.solve(
            lmi.formulation.model,
            self._backend,
            tolerance=self._tolerance,
            time_limit=left,
            presolve=False,
            retry=False,
        )
