"""The control law as it runs, which `Controller`, the C file and the exports all follow.

    u = u0 + K·X + N·(r − r0) + bias,    bias₊ = fade·bias + K_sum·(y_tracked − r)

Here X lacks the sums: `bias` holds their share of the input, where clipping and a take-over can
correct it directly.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdpkit._support import Array, Indices

from .._guarantee import (
    Design,
    Entry,
    Weights,
    delay_modes,
    entries,
    fixed_mode,
    setpoint_gain,
    sum_places,
)

_FASTEST_FADE = 0.9
# An input is saturated once it has been clipped on one side for this many samples. Shorter runs may
# be sensor noise, whose peaks would pull the integrators away from the limit.
SATURATED_AFTER = 10


@dataclass(frozen=True)
class Law:
    design: Design

    @cached_property
    def tracked(self) -> list[int]:
        return list(self.design.signals.tracked)

    @cached_property
    def sums(self) -> Indices:
        return sum_places(self.design.signals)

    @cached_property
    def y0(self) -> Array:
        point, p = self.design.operating_point, len(self.design.signals.states)
        return np.zeros(p) if point is None else point.x[:p]

    @cached_property
    def u0(self) -> Array:
        point = self.design.operating_point
        return np.zeros(self.design.plants.m) if point is None else point.u

    @cached_property
    def K(self) -> Array:
        return np.delete(self.design.K, self.sums, axis=1)

    @cached_property
    def K_sum(self) -> Array:
        return self.design.K[:, self.sums]

    @cached_property
    def N(self) -> Array:
        design = self.design
        weights = Weights(design.Q, design.R, design.objective)
        return setpoint_gain(design.plants, design.signals, weights, design.K, design.S)

    @cached_property
    def fade(self) -> float:
        """Without integrators, the bias of a take-over fades at the pace of the loop."""
        return 1.0 if self.tracked else max(self.radius, _FASTEST_FADE)

    @cached_property
    def radius(self) -> float:
        """Of the fitted loop, at the slower end of its range of delays."""
        design = self.design
        modes = delay_modes(design.plants, design.signals, design.delay_range)
        loops = [A + B @ design.K for A, B, _ in [fixed_mode(design.plants), *modes[-1:]]]
        return float(np.abs(np.linalg.eigvals(loops)).max())

    @cached_property
    def entries(self) -> list[Entry]:
        """Of (X, u): the present measurements, the memory, and the present inputs."""
        return [e for e in entries(self.design.signals, self.design.delay) if e.kind != "sum"]

    @cached_property
    def memory(self) -> list[Entry]:
        return self.entries[self.y0.size : -self.u0.size]

    @cached_property
    def sources(self) -> Indices:
        """Where in (X, u) each entry of the next memory is now."""
        place = {entry: i for i, entry in enumerate(self.entries)}
        return np.array([place[e._replace(lag=e.lag - 1)] for e in self.memory], dtype=np.intp)

    @cached_property
    def channels(self) -> Indices:
        """Which of (y, u) each entry of the memory is an old value of."""
        p = self.y0.size
        return np.array([e.signal + p * (e.kind == "input") for e in self.memory], dtype=np.intp)

    def state_space(self) -> tuple[Array, Array, Array, Array]:
        """From (y, r) to u, as deviations. The state is X without the present measurements."""
        design, p = self.design, self.y0.size
        A, B = (part[p:] for part in fixed_mode(design.plants)[:2])
        closed = A + B @ design.K
        setpoints = B @ self.N - np.eye(design.plants.N)[p:, self.sums]
        return (
            closed[:, p:],
            np.c_[closed[:, :p], setpoints],
            design.K[:, p:],
            np.c_[design.K[:, :p], self.N],
        )
