"""Simulated plants that are not quite linear, each with a PID tuned on the true plant.

Each is logged, designed for with `auto_design`, and then run through a set-point step and a load
step, with its sensor noise and its limits.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

import lmi_lqr

SUBSTEPS = 10


@dataclass(frozen=True)
class Plant:
    rates: Callable  # (x, past) -> dx/dt, where past(seconds) is the input that long ago
    output: Callable  # x -> y
    x0: tuple
    u0: tuple
    dt: float
    limits: tuple
    noise: float
    swing: float  # of the test signal
    hold: int  # its mean hold, in samples
    step: tuple  # of the set-points
    load: tuple  # on the inputs
    horizon: int  # samples after each step
    pid: tuple  # (input, Kc, Ti, Td) for each output, in series form
    quantum: float = 0.0
    drift: float = 0.0  # random walk on the input, per sample, while logging
    logged_under: tuple | None = None  # (Kp, Kd)
    rows: int = 1500


class Rig:
    """The running plant, with its sensors."""

    def __init__(self, plant, seed):
        self.plant, self.rng = plant, np.random.default_rng(seed)
        self.x, self.sent = np.array(plant.x0, float), [np.array(plant.u0, float)] * 1000

    def true(self):
        return np.atleast_1d(self.plant.output(self.x))

    def measure(self):
        y, q = self.true(), self.plant.quantum
        y = y + self.plant.noise * self.rng.standard_normal(y.size)
        return q * np.round(y / q) if q else y

    def advance(self, u):
        h, f = self.plant.dt / SUBSTEPS, self.plant.rates

        def past(seconds):
            return self.sent[-1 - round(seconds / h)]

        for _ in range(SUBSTEPS):
            self.sent.append(u)
            self.x = self.x + h * np.array(f(self.x + h / 2 * np.array(f(self.x, past)), past))


class PID:
    def __init__(self, plant):
        self.plant, self.sum, self.smooth = plant, np.array(plant.u0, float), None

    def step(self, y, setpoint):
        p, u = self.plant, self.sum.copy()
        self.smooth = y.copy() if self.smooth is None else self.smooth
        for k, (i, Kc, Ti, Td) in enumerate(p.pid):
            slope = (y[k] - self.smooth[k]) / (p.dt + Td / 10)
            self.smooth[k] += p.dt * slope
            error = setpoint[k] - y[k] - Td * slope
            u[i] += Kc * error
            if p.limits[0] < u[i] < p.limits[1]:
                self.sum[i] += Kc * p.dt / Ti * error
        return np.clip(u, *p.limits)


def simc(gain, lag, delay, dt, on=0, second_lag=0.0):
    """With tau_c = theta, but at least a tenth of the lag, as one would with a noisy sensor."""
    theta = delay + dt / 2
    total = theta + max(theta, lag / 10)
    return on, lag / (gain * total), min(lag, 4 * total), second_lag


def heater():
    """Radiation loss, a sensor lag of 15 s, a delay of 4 s, and a thermocouple in 0.25 K steps."""

    def loss(T):
        return 0.06 * (T - 25) + 1.2e-10 * ((T + 273) ** 4 - 298**4)

    def rates(x, past):
        return ((0.4 * past(4)[0] - loss(x[0])) / 15, (x[0] - x[1]) / 15)

    pid = (simc(3.6, 143, 11.5, 2),)
    return Plant(
        rates,
        lambda x: x[1],
        (200, 200),
        (loss(200) / 0.4,),
        2,
        (0, 100),
        0.05,
        15,
        30,
        (10,),
        (-8,),
        500,
        pid,
        quantum=0.25,
    )


def four_tanks(minimum_phase):
    """Johansson (2000), with the two lower levels measured."""
    A, a = np.array([28, 32, 28, 32]), np.array([0.071, 0.057, 0.071, 0.057])
    (g1, g2), k, v = (
        ((0.7, 0.6), (3.33, 3.35), 3.0) if minimum_phase else ((0.43, 0.34), (3.14, 3.29), 3.15)
    )
    split = np.array([[g1, 0], [0, g2], [0, 1 - g2], [1 - g1, 0]]) * k
    drains = np.eye(4, k=2) - np.eye(4)

    def rates(h, past):
        return (split @ past(0) + drains @ (a * np.sqrt(1962 * np.maximum(h, 0)))) / A

    h0 = (np.linalg.solve(drains, -split @ (v, v)) / a) ** 2 / 1962
    if minimum_phase:
        pid, horizon = (simc(5.2, 62, 0, 5), simc(5.7, 90, 0, 5, on=1)), 200
    else:  # crossed, and detuned to tau_c = 150 s for the zero
        pid, horizon = ((1, 83 / (5.0 * 172), 83, 0), (0, 119 / (5.0 * 180), 119, 0)), 600
    return Plant(
        rates,
        lambda h: h[:2],
        tuple(h0),
        (v, v),
        5,
        (0, 10),
        0.05,
        0.5,
        15,
        (1, 0),
        (-0.3, 0),
        horizon,
        pid,
    )


def motor():
    """Position from an encoder, with Coulomb friction of 0.3 V."""

    def rates(x, past):
        return (x[1], (10 * (past(0.01)[0] - 0.3 * np.tanh(x[1] / 0.2)) - x[1]) / 0.1)

    pid = ((0, 1 / (10 * 0.06), 0.24, 0.1),)
    return Plant(
        rates,
        lambda x: x[0],
        (0, 0),
        (0,),
        0.01,
        (-12, 12),
        0,
        3,
        15,
        (2,),
        (-1,),
        400,
        pid,
        quantum=2 * np.pi / 2048,
        rows=2000,
    )


def wood_berry():
    K, T = np.array([12.8, -18.9, 6.6, -19.4]), np.array([16.7, 21, 10.9, 14.4])

    def rates(x, past):
        return (K * (past(1)[0], past(3)[1], past(7)[0], past(3)[1]) - x) / T

    pid = (simc(12.8, 16.7, 1, 1), simc(-19.4, 14.4, 3, 1, on=1))
    return Plant(
        rates,
        lambda x: x[::2] + x[1::2],
        (0,) * 4,
        (0, 0),
        1,
        (-1, 1),
        0.03,
        0.05,
        10,
        (1, 0),
        (0.05, 0),
        200,
        pid,
    )


def lag(delay=6.0, **changes):
    """Two lags, of 50 s and 5 s, with a gain of 2."""

    def rates(x, past):
        return ((2 * past(delay)[0] - x[0]) / 50, (x[0] - x[1]) / 5)

    pid = (simc(2, 52.5, delay + 2.5, 2),)
    plant = Plant(
        rates, lambda x: x[1], (100, 100), (50,), 2, (0, 100), 0.1, 5, 20, (5,), (-5,), 300, pid
    )
    return replace(plant, **changes)


def pendulum():
    """Inverted, and logged under PD control with dither."""

    def rates(x, past):
        return (x[1], 20 * np.sin(x[0]) - 0.5 * x[1] + 10 * past(0.01)[0])

    return Plant(
        rates,
        lambda x: x[0],
        (0, 0),
        (0,),
        0.01,
        (-10, 10),
        0.001,
        0.5,
        10,
        (0.1,),
        (0.3,),
        400,
        ((0, 6, 0.4, 0.17),),
        logged_under=(8, 1.0),
        rows=2000,
    )


def level():
    """An integrating tank, with a valve lag of 5 s."""

    def rates(x, past):
        return (0.01 * (x[1] - 50), (past(4)[0] - x[1]) / 5)

    return Plant(
        rates,
        lambda x: x[0],
        (50, 50),
        (50,),
        2,
        (0, 100),
        0.1,
        5,
        15,
        (3,),
        (-5,),
        500,
        ((0, 5, 80, 0),),
    )


def inverse_response():
    """Two lags, and a zero in the right half-plane."""

    def rates(x, past):
        return ((past(1)[0] - x[0]) / 20, (x[0] - x[1]) / 6)

    return Plant(
        rates,
        lambda x: 1.5 * (x[1] - 4 * (x[0] - x[1]) / 6),
        (40, 40),
        (40,),
        1,
        (0, 100),
        0.05,
        6,
        15,
        (4,),
        (-4,),
        300,
        (simc(1.5, 23, 8, 1),),
    )


def flow():
    """A valve with a square-root law."""

    def rates(x, past):
        return ((10 * np.sqrt(max(past(0.6)[0], 0)) - x[0]) / 1.5,)

    return Plant(
        rates,
        lambda x: x[0],
        (70,),
        (49,),
        0.2,
        (0, 100),
        0.2,
        6,
        10,
        (4,),
        (-5,),
        150,
        (simc(0.714, 1.5, 0.6, 0.2),),
    )


def exchanger():
    """A delay that is longer than the lags."""

    def rates(x, past):
        return ((0.8 * past(30)[0] - x[0]) / 12, (x[0] - x[1]) / 8)

    return Plant(
        rates,
        lambda x: x[1],
        (40, 40),
        (50,),
        2,
        (0, 100),
        0.05,
        8,
        20,
        (4,),
        (-5,),
        300,
        (simc(0.8, 16, 34, 2),),
    )


def spring():
    """A mass on a hardening spring, with a damping ratio of 0.3."""

    def rates(x, past):
        return (x[1], 4 * (past(0.05)[0] - x[0] - 0.05 * x[0] ** 3) - 1.2 * x[1])

    return Plant(
        rates,
        lambda x: x[0],
        (0, 0),
        (0,),
        0.05,
        (-5, 5),
        0.004,
        0.5,
        12,
        (0.5,),
        (0.3,),
        400,
        ((0, 0.3, 0.6, 0.4),),
    )


def rooms():
    """Two heated rooms that share a wall."""

    def rates(x, past):
        return (
            (0.3 * past(2)[0] - x[0] + 0.4 * (x[1] - x[0])) / 40,
            (0.3 * past(4)[1] - x[1] + 0.4 * (x[0] - x[1])) / 60,
        )

    return Plant(
        rates,
        lambda x: x,
        (15, 15),
        (50, 50),
        2,
        (0, 100),
        0.02,
        15,
        15,
        (1, 0),
        (-6, 0),
        300,
        (simc(0.233, 35, 2, 2), simc(0.233, 50, 4, 2, on=1)),
    )


PLANTS = {
    "heater": heater(),
    "four_tanks": four_tanks(True),
    "motor": motor(),
    "wood_berry": wood_berry(),
    "drift": lag(drift=0.1),
    "half_delay": lag(delay=7.0),
    "fast_log": lag(dt=0.2, hold=200, horizon=3000, rows=6000, pid=lag().pid),
    "closed_loop": lag(logged_under=(2, 0)),
    "pendulum": pendulum(),
    "level": replace(level(), rows=8000),
}


FURTHER = {make.__name__: make() for make in (inverse_response, flow, exchanger, spring, rooms)}


class Result(NamedTuple):
    """The integrated absolute errors over the PID's, and the jitter over the input's range."""

    trusted: bool
    works: bool
    setpoint: float
    load: float
    jitter: float


def logged(plant, seed):
    """With a random binary test signal on each input."""
    rig, m, rows, drift = Rig(plant, seed), len(plant.u0), [], 0.0
    sign, y0 = rig.rng.choice([-1.0, 1.0], m), rig.true()
    last = y0
    for k in range(plant.rows):
        sign = np.where(rig.rng.random(m) < 1 / plant.hold, -sign, sign)
        y, u = rig.measure(), plant.u0 + plant.swing * sign
        if plant.logged_under:
            u -= plant.logged_under[0] * (y - y0) + plant.logged_under[1] * (y - last) / plant.dt
        u, last = np.clip(u, *plant.limits), y
        drift += plant.drift * rig.rng.standard_normal()
        rows.append([k * plant.dt, *u, *y])
        rig.advance(u + drift)
    columns = range(2, 2 + m + y0.size)
    return lmi_lqr.read_log(np.array(rows), columns[m:], columns[:m], time=1)


def designed(plant, seed, **how):
    log = logged(plant, seed)
    return lmi_lqr.auto_design(log, track=log.signals.states, limits=plant.limits, **how).design


def trial(plant, controller):
    """The integrated error after each step, the error that is left, and the input's jitter."""
    rig, n = Rig(plant, 99), plant.horizon
    start, errors, sent = rig.true(), [], []
    for k in range(-n // 2, 2 * n):
        setpoint = start + (k >= 0) * np.array(plant.step)
        sent.append(controller.step(rig.measure(), setpoint))
        errors.append(rig.true() - setpoint)
        rig.advance(sent[-1] + (k >= n) * np.array(plant.load))
    size = np.abs(errors[-2 * n :]).sum(axis=1) / plant.step[0]
    left = max(size[n - n // 5 : n].mean(), size[-n // 5 :].mean())
    jitter = np.std(sent[-n // 5 :], axis=0).max() / np.ptp(plant.limits)
    return size[:n].sum(), size[n:].sum(), left, jitter


@cache
def _under_pid(plant):
    return trial(plant, PID(plant))


def compared(plant, seed):
    design = designed(plant, seed)
    controller = lmi_lqr.Controller(design, at_log_rate=True)
    controller.take_over(plant.u0)
    (setpoint, load, left, jitter), pid = trial(plant, controller), _under_pid(plant)
    return Result(design.trusted, bool(left < 0.1), setpoint / pid[0], load / pid[1], jitter)
