"""Linear plants with two or three lags, a delay and sensor noise, and their error after a load."""

from typing import NamedTuple

import numpy as np
import scipy.signal

import lmi_lqr

LIMITS, MIDDLE, SWING, LOAD = (0.0, 100.0), 50.0, 15.0, 15.0


class Plant(NamedTuple):
    """Time is in samples. The first sensor is to be held. `noise` is each sensor's RMS."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    delay: int
    noise: np.ndarray
    slowest: float


def chain(lags, gain, delay, noise, sensors=(-1,)):
    """Lags in series. `sensors` are the lags whose outputs are measured."""
    rates, n = 1 / np.array(lags, float), len(lags)
    A, B = np.diag(rates[1:], -1) - np.diag(rates), gain * rates[0] * np.eye(n, 1)
    A, B, *_ = scipy.signal.cont2discrete((A, B, np.eye(n), 0), 1.0)
    return Plant(A, B[:, 0], np.eye(n)[list(sensors)], delay, np.array(noise), max(lags))


def seeded(seed):
    """The noise is 0.1% to 5% of the output's swing. Every third plant has a second sensor."""
    g = np.random.default_rng(seed)
    slowest = np.exp(g.uniform(np.log(10), np.log(80)))
    lags = [*slowest * g.uniform(0.05, 0.5, g.integers(1, 3)), slowest]
    sensors = (-1, 0) if seed % 3 == 2 else (-1,)
    noise = SWING * np.exp(g.uniform(np.log(1e-3), np.log(0.05), len(sensors)))
    return chain(lags, 1.0, int(g.integers(1, 7)), noise, sensors)


def logged(plant, seed, sensors=None, rows=3000):
    g, x = np.random.default_rng(seed), np.zeros(len(plant.A))
    signs = np.cumprod(np.where(g.random(rows) < 2 / plant.slowest, -1, 1))
    u, y = np.r_[np.zeros(plant.delay), SWING * signs], np.zeros((rows, len(plant.C)))
    for t in range(rows):
        y[t], x = plant.C @ x, plant.A @ x + plant.B * u[t]
    y += plant.noise * g.normal(size=y.shape)
    table = {f"y{i}": column for i, column in enumerate(y.T)} | {"u": MIDDLE + SWING * signs}
    return lmi_lqr.read_log(table, list(table)[: sensors or len(plant.C)], "u")


def designed(log, **how):
    return lmi_lqr.auto_design(log, track="y0", limits=LIMITS, **how).design


def error_after_a_load(plant, design):
    """The integrated absolute error, in the loop without noise."""
    controller, x = lmi_lqr.Controller(design, at_log_rate=True), np.zeros(len(plant.A))
    controller.take_over([MIDDLE])
    read, sent, total = [int(name[1:]) for name in design.signals.states], [0.0] * plant.delay, 0.0
    for _ in range(int(25 * plant.slowest)):
        y = plant.C @ x
        sent.append(controller.step(y[read], [0.0])[0] - MIDDLE)
        x, total = plant.A @ x + plant.B * (sent.pop(0) + LOAD), total + abs(y[0])
    return total
