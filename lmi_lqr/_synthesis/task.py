"""What is to be designed: a plant set, weights, and the data that the set came from."""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from typing import Any

from .._guarantee import PlantSet, Weights, make_weights
from .._identify import ConfidenceSet, Data, Fit, Noise, fit_under, plants_from_fit
from .._lmi import StatedLmi, state_lmi


@dataclass(frozen=True)
class Task:
    """`source` is None for a known model."""

    plants: PlantSet
    weights: Weights
    source: tuple[Data, Noise, Fit] | None = None
    timings: dict[str, float] = field(default_factory=dict)

    @classmethod
    def from_data(cls, data: Data, noise: Noise | None, Q: Any, R: Any) -> Task:
        if not isinstance(data, Data):
            raise ValueError(f"data must be an lmi_lqr.Data, not {type(data).__name__}")
        noise = ConfidenceSet() if noise is None else noise
        if not isinstance(noise, Noise):
            raise ValueError(
                "noise must be an EnergyBound, a QuadraticBound, a ConfidenceSet or a SensorNoise"
            )
        weights = make_weights(Q, R, data.n, data.m, data.delay)
        started = time.perf_counter()
        fit = fit_under(noise, data)
        plants = plants_from_fit(noise, data, fit)
        timings = {"reduction": time.perf_counter() - started}
        return cls(plants, weights, (data, noise, fit), timings)

    def lmi(
        self,
        form: str,
        level: float | None = None,
        with_cost: bool = True,
        margin: float | None = None,
    ) -> StatedLmi | None:
        """None if balancing shows that no gain works."""
        is_known = self.source is None
        return state_lmi(self.plants, self.weights, is_known, form, level, with_cost, margin)
