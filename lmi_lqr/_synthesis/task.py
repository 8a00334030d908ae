"""What is to be designed: a plant set, weights, and the data that the set came from."""

from __future__ import annotations

import time
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from .._guarantee import Mode, PlantSet, Signals, Weights, checked_set, delay_modes
from .._identify import (
    ConfidenceSet,
    Data,
    Fit,
    Noise,
    SampleBound,
    Samples,
    fit_under,
    plants_from_fit,
)
from .._lmi import StatedLmi, state_lmi
from .._riccati import Reference
from .goal import Goal, GoalOptions

_NO_OPTIONS = GoalOptions()
NO_LMI = "the objective fitted has no LMI, so it cannot go with a backend or a range of delays"


@dataclass(frozen=True)
class Task:
    """`given_delay` is the log's or the model's.

    `source` is None for a known model and for a set that `is_given`. Under a `SampleBound`,
    `samples` can give other sets than `plants`.
    """

    plants: PlantSet
    signals: Signals
    weights: Weights
    goal: Goal
    given_delay: int
    source: tuple[Data, Noise, Fit] | None = None
    timings: dict[str, float] = field(default_factory=dict)
    samples: Samples | None = None
    is_given: bool = False

    @classmethod
    def from_data(
        cls,
        data: Data | PlantSet,
        noise: Noise | None,
        Q: Any,
        R: Any,
        options: GoalOptions = _NO_OPTIONS,
    ) -> Task:
        if isinstance(data, PlantSet):
            if noise is not None:
                raise ValueError("a PlantSet needs no noise bound. Give the weights as Q= and R=")
            return replace(cls.from_model(checked_set(data), Q, R, options), is_given=True)
        if not isinstance(data, Data):
            raise ValueError(
                f"data must be an lmi_lqr.Data or a PlantSet, not {type(data).__name__}"
            )
        noise = ConfidenceSet() if noise is None else noise
        if not isinstance(noise, Noise):
            raise ValueError(
                "noise must be an EnergyBound, a SampleBound, a QuadraticBound, a ConfidenceSet "
                "or a SensorNoise"
            )
        goal, started = Goal.of(data.signals, options), time.perf_counter()
        fit = fit_under(noise, data)
        samples = Samples(noise, data, fit) if isinstance(noise, SampleBound) else None
        plants = samples.evenly_weighted if samples else plants_from_fit(noise, data, fit)
        timings = {"reduction": time.perf_counter() - started}
        plants, signals, weights = goal.posed(plants, data.signals, Q, R)
        return cls(plants, signals, weights, goal, data.delay, (data, noise, fit), timings, samples)

    @classmethod
    def from_model(cls, plants: PlantSet, Q: Any, R: Any, options: GoalOptions) -> Task:
        signals = Signals.numbered(plants.n, plants.m)
        goal = Goal.of(signals, options)
        return cls(*goal.posed(plants, signals, Q, R), goal, plants.delay)

    def on(self, plants: PlantSet | None) -> Task:
        """With this set for good, if there is one."""
        return self if plants is None else replace(self, plants=plants, samples=None)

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
        is_known = self.source is None and not self.is_given
        return state_lmi(
            self.plants,
            self.weights,
            is_known,
            form,
            level,
            with_cost,
            margin,
            self.modes,
            reference,
        )
