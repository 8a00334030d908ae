"""What a design is for, beyond its weights: set-points, the objective, delays and limits."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from sdpkit._support import Array, finite_array

from .._guarantee import (
    ClosedLoop,
    DelayRange,
    PlantSet,
    Signals,
    SolverFailure,
    Weights,
    checked_limits,
    checked_objective,
    checked_range,
    make_weights,
    steady_states,
    sum_places,
    with_integrators,
)
from .._logs import Column, resolve
from .._riccati import solve_riccati

Columns = Column | Sequence[Column] | None
_SLOWEST = 1e4


class GoalOptions(NamedTuple):
    """As the user gave them. `synthesize` describes them."""

    track: Columns = None
    track_weight: Any = None
    objective: str = "worst"
    delay_range: Any = None
    limits: Any = None


@dataclass(frozen=True)
class Goal:
    """The options, checked. `tracked` are places among the measured signals."""

    tracked: tuple[int, ...]
    track_weight: Array | None
    objective: str
    delay_range: DelayRange | None
    limits: Array | None

    @classmethod
    def of(cls, signals: Signals, options: GoalOptions) -> Goal:
        track, track_weight, objective, delay_range, limits = options
        tracked = _places(track, signals)
        return cls(
            tracked,
            None if track_weight is None else _sum_weights(track_weight, len(tracked)),
            checked_objective(objective),
            None if delay_range is None else checked_range(delay_range),
            None if limits is None else checked_limits(limits, len(signals.inputs)),
        )

    def longest_delay(self, logged: int) -> int:
        return logged if self.delay_range is None else self.delay_range[1]

    def in_service(self, plants: PlantSet) -> PlantSet:
        """At the longest delay, and with the integrators."""
        plain = replace(plants, delay=self.longest_delay(plants.delay))
        return with_integrators(plain, self.tracked) if self.tracked else plain

    def posed(
        self, plants: PlantSet, signals: Signals, Q: Any, R: Any
    ) -> tuple[PlantSet, Signals, Weights]:
        """At the longest delay in service, and with the integrators."""
        n = plants.n
        m = plants.m
        r = len(self.tracked)
        delay = self.longest_delay(plants.delay)
        plain = plants if delay == plants.delay else replace(plants, delay=delay)
        has_sums = r and isinstance(Q, np.ndarray) and Q.shape == (plain.N + r,) * 2
        weights = replace(make_weights(Q, R, n + r * has_sums, m, delay), objective=self.objective)
        if not r:
            return plain, signals, weights
        plants, signals = self.in_service(plants), replace(signals, tracked=self.tracked)
        sums = sum_places(signals)
        whole = weights.Q
        if not has_sums:
            whole = np.insert(np.insert(whole, [n] * r, 0.0, axis=0), [n] * r, 0.0, axis=1)
        posed = replace(weights, Q=whole)
        if self.track_weight is not None:
            whole[sums, sums] = self.track_weight
        elif not has_sums:
            whole[sums, sums] = _usual_sum_weights(plants, signals, posed, _pace(plain, weights))
        _sum_weights(whole[sums, sums], r)
        return plants, signals, posed


def _places(track: Columns, signals: Signals) -> tuple[int, ...]:
    given = [] if track is None else [track] if isinstance(track, str | int) else list(track)
    try:
        places = tuple(resolve(column, list(signals.states)) for column in given)
    except ValueError as error:
        raise ValueError(f"only a measured state can be tracked: {error}") from None
    if len(set(places)) < len(places):
        raise ValueError("a signal to track is named twice")
    if len(places) > len(signals.inputs):
        raise ValueError(
            f"there are more tracked outputs ({len(places)}) than inputs ({len(signals.inputs)}), "
            "so their set-points cannot all be held. Track fewer"
        )
    return places


def _sum_weights(value: Any, count: int) -> Array:
    if not count:
        raise ValueError("a weight on the integrators needs --track (track=)")
    weights = np.ravel(finite_array(value, "the integrators' weight"))
    if weights.size not in (1, count) or weights.min() <= 0:
        raise ValueError(
            f"the integrators' weight must be a number above 0, or one for each of the {count}"
        )
    return np.array(np.broadcast_to(weights, count))


def _pace(plants: PlantSet, weights: Weights) -> float:
    """The delay plus the time constant of the loop that these weights give without integrators."""
    radius = 0.9
    with suppress(SolverFailure):
        if optimum := solve_riccati(plants, replace(weights, objective="mean"), tolerance=0.03):
            radius = ClosedLoop(plants.A, plants.B, optimum.certificate.K).spectral_radius
    return plants.delay + 1 / max(1 - radius, 1 / _SLOWEST)


def _usual_sum_weights(plants: PlantSet, signals: Signals, weights: Weights, pace: float) -> Array:
    """If a steady error e costs c·e², then c/τ² on its sum removes it in about τ samples."""
    steady = steady_states(plants, signals, weights)
    costs = np.diag(steady.T @ scipy.linalg.block_diag(weights.Q, weights.R) @ steady)
    return rounded(np.where(costs > 0, costs, 1.0) / pace**2)


def rounded(values: Array) -> Array:
    """To three digits, so that they can be typed in again."""
    return np.array([float(f"{value:.3g}") for value in values])
