"""The running controller on a plant, under set-points, loads, limits and a changing delay."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import cycle, islice

import numpy as np

from sdpkit._support import Array

from .._guarantee import Design, Response, unsummed
from .controller import Controller
from .law import Law

_DIVERGED = 1e100
_TIME_CONSTANTS, _LONGEST = 8, 5000


@dataclass(frozen=True)
class Scenario:
    """All but `delays` are deviations from the operating point.

    Attributes
    ----------
    start
        X₀.
    load
        A constant that adds to the inputs where they act.
    delays
        Those of successive samples, repeated. By default the design's own.
    """

    start: Array | None = None
    setpoint: Array | None = None
    load: Array | float = 0.0
    delays: Sequence[int] = ()
    has_limits: bool = True
    has_control: bool = True


def horizon(law: Law) -> int:
    """Samples enough for the loop to settle."""
    pace = 1 / (1 - min(max(law.radius, 0.5), 1 - 1e-9))
    return int(min(3 * law.design.delay + 10 + _TIME_CONSTANTS * pace, _LONGEST))


def simulated(design: Design, scenario: Scenario, steps: int, Z: Array | None = None) -> Response:
    """On the fitted plant, or on Z = [A B] with its sums. What follows an overflow is NaN."""
    controller = Controller(design if scenario.has_limits else replace(design, limits=None))
    law, plants = controller._law, design.plants
    Z, p, m = unsummed(plants.center if Z is None else Z, design.signals), law.y0.size, plants.m
    X0 = np.zeros(plants.N) if scenario.start is None else scenario.start
    controller._start_at(X0)
    target = np.zeros(len(law.tracked)) if scenario.setpoint is None else scenario.setpoint
    setpoint = law.y0[law.tracked] + target if target.size else None
    delays = scenario.delays or [design.delay]
    before = max(*delays, design.delay)
    x, u = np.full((steps + 1, plants.n), np.nan), np.full((before + steps, m), np.nan)
    x[0], u[:before], own = X0[: plants.n], 0.0, slice(0, len(Z))
    u[before - design.delay : before] = X0[plants.n :].reshape(-1, m)
    for t, delay in enumerate(islice(cycle(delays), steps)):
        if not np.abs(x[t]).max() < _DIVERGED:
            break
        u[before + t] = 0.0
        if scenario.has_control:
            u[before + t] = controller.step(x[t, :p] + law.y0, setpoint) - law.u0
        x[t + 1, own] = Z @ np.concatenate([x[t, own], u[before + t - delay] + scenario.load])
        x[t + 1, law.sums] = x[t, law.sums] + x[t, law.tracked] - target
    return Response(x, u[before:])


def simulated_cost(design: Design, start: Array, response: Response) -> float:
    """J over the samples of a response without set-point or load. X holds the inputs as sent."""
    p = len(design.signals.states)
    law, X, total = Law(design), start.copy(), 0.0
    kept = np.delete(np.arange(len(X)), law.sums)
    for x, u in zip(response.x, response.u, strict=False):
        X[:p], X[law.sums] = x[:p], x[law.sums]
        total += X @ design.Q @ X + u @ design.R @ u
        X[kept[p:]] = np.r_[X[kept], u][law.sources]
    return float(total)
