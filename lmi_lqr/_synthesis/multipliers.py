"""Under a `SampleBound`, the ellipsoid that suits a task best, by column generation.

The LMI has a multiplier for each of a few chosen samples, and one for the mean of all. Its dual
prices every other sample in one pass, and those that would help are taken in. The first phase
widens the margin of stability until there is a gain, and the second lowers the cost. Any
multipliers give a set that holds every consistent plant, so no guarantee rests on this search.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

import sdpkit
from sdpkit._support import Array

from .._guarantee import Forms, PlantSet, SolverFailure, admissible_gains
from .._lmi import StatedLmi, dual_on_forms, with_multipliers
from .._riccati import Reference, neutral_weights, reference_point
from .task import Task

_MOST_ROUNDS, _TOLERANCE = 40, 1e-7
# A round takes in this many samples for each row of a sample's form.
_ADDED = 4
# The search ends once no sample could improve the objective by this fraction.
SEARCH_GAP = 2e-6
# The first phase ends at this margin, where P is near the identity.
_WIDE_MARGIN = 1e-3
# If the even set has no gain, the first reference is that of the set with Γ times one of these.
_SHRINKING = (1.0, 0.25, 0.06, 1e-2, 1e-3, 1e-5, 1e-8)


def best_ellipsoid(task: Task, K: Array | None = None, with_cost: bool = True) -> PlantSet | None:
    """For the least cost, of the gain K if it is given. None if the search found no set."""
    if task.samples is None or admissible_gains(task.plants) is None:
        return None
    with suppress(SolverFailure):
        search = _Search(task, K)
        margin = search.run(with_cost=False, enough=_WIDE_MARGIN if with_cost else np.inf)
        if with_cost and margin > 0:
            search.run(with_cost=True)
        return search.plants
    return None


def lmi_of_all_samples(task: Task) -> StatedLmi | None:
    """The same LMI with all T multipliers, for benchmarks."""
    assert task.source is not None and task.samples is not None
    return _Search(task, None).lmi(task.samples.forms(np.arange(task.source[0].T)), with_cost=True)


class _Search:
    def __init__(self, task: Task, K: Array | None) -> None:
        assert task.samples is not None
        self._task, self._samples, self._K = task, task.samples, K
        self._chosen = np.zeros(0, dtype=np.intp)
        self.plants: PlantSet | None = None

    def run(self, with_cost: bool, enough: float = np.inf) -> float:
        """Returns the last objective. A margin of `enough` ends the search."""
        objective = 0.0
        for _ in range(_MOST_ROUNDS):
            forms = self._samples.forms(self._chosen)
            if (lmi := self.lmi(forms, with_cost)) is None:
                break
            solution = sdpkit.solve(
                lmi.formulation.model, tolerance=_TOLERANCE, presolve=False, retry=False
            )
            if solution.status not in (sdpkit.Status.OPTIMAL, sdpkit.Status.INACCURATE):
                break
            multipliers, objective = np.ravel(solution["tau"]), solution.objective
            if found := self._samples.plants(self._chosen, multipliers):
                self.plants = self._task.goal.in_service(found)
            Y = dual_on_forms(lmi, forms, solution)
            prices = self._samples.prices(Y)
            prices[self._chosen] = 0.0
            best = np.argsort(-prices)[: _ADDED * len(Y)]
            gains = prices[best] * max(multipliers.sum(), 1.0)
            added = best[gains > SEARCH_GAP * max(abs(objective), _WIDE_MARGIN)]
            if not added.size or objective >= enough:
                break
            self._chosen = np.r_[self._chosen, added]
        return objective

    def lmi(self, forms: Forms, with_cost: bool) -> StatedLmi | None:
        task = self._task
        weights = task.weights if with_cost else neutral_weights(task.plants)
        if weights.objective == "fitted":
            weights = replace(weights, objective="worst")
        if (reference := self._reference(replace(task, weights=weights))) is None:
            return None
        is_gain_fixed = self._K is not None
        return with_multipliers(
            task.plants, weights, reference, task.modes, forms, with_cost, is_gain_fixed
        )

    def _reference(self, task: Task) -> Reference | None:
        plants = self.plants or task.plants
        for factor in _SHRINKING:
            with suppress(SolverFailure):
                smaller = replace(plants, Gamma=factor * plants.Gamma)
                if reference := reference_point(smaller, task.weights, self._K):
                    return replace(reference, alpha=reference.alpha * np.sqrt(factor))
        return None
