"""What is to be designed: a plant set, weights, and the data that the set came from."""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from .._guarantee import Mode, PlantSet, Signals, Weights, delay_modes
from .._identify import ConfidenceSet, Data, Fit, Noise, fit_under, plants_from_fit
from .._lmi import StatedLmi, state_lmi
from .._riccati import Reference
from .goal import Goal, GoalOptions

_NO_OPTIONS = GoalOptions()
NO_LMI = "the objective fitted has no LMI, so it cannot go with a backend or a range of delays"


@dataclass(frozen=True)
class Task:
    """`source` is None for a known model. `given_delay` is the log's or the model's."""

    plants: PlantSet
    signals: Signals
    weights: Weights
    goal: Goal
    given_delay: int
    source: tuple[Data, Noise, Fit] | None = None
    timings: dict[str, float] = field(default_factory=dict)

    @classmethod
    def from_data(
        cls, data: Data, noise: Noise | None, Q: Any, R: Any, options: GoalOptions = _NO_OPTIONS
    ) -> Task:
        if not isinstance(data, Data):
            raise ValueError(f"data must be an lmi_lqr.Data, not {type(data).__name__}")
        noise = ConfidenceSet() if noise is None else noise
        if not isinstance(noise, Noise):
            raise ValueError(
                "noise must be an EnergyBound, a QuadraticBound, a ConfidenceSet or a SensorNoise"
            )
        goal, started = Goal.of(data.signals, options), time.perf_counter()
        fit = fit_under(noise, data)
        plants = plants_from_fit(noise, data, fit)
        timings = {"reduction": time.perf_counter() - started}
        return cls(
            *goal.posed(plants, data.signals, Q, R), goal, data.delay, (data, noise, fit), timings
        )

    @classmethod
    def from_model(cls, plants: PlantSet, Q: Any, R: Any, options: GoalOptions) -> Task:
        signals = Signals.numbered(plants.n, plants.m)
        goal = Goal.of(signals, options)
        return cls(*goal.posed(plants, signals, Q, R), goal, plants.delay)

    @cached_property
    def modes(self) -> list[Mode]:
        return delay_modes(self.plants, self.signals, self.goal.delay_range)

    def lmi(
        self,
        form: str,
        level: float | None = None,
        with_cost: bool = True,
        margin: float | None = None,
        reference: Reference | None = None,
    ) -> StatedLmi | None:
        """None if balancing shows that no gain works."""
        if with_cost and self.weights.objective == "fitted":
            raise ValueError(NO_LMI)
        how = self.source is None, form, level, with_cost, margin, self.modes, reference
        return state_lmi(self.plants, self.weights, *how)
