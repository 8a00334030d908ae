"""Seeded logs of plants with one output, sound or faulty, and loops closed on those plants."""

import os
from dataclasses import dataclass

import numpy as np
from scipy.signal import cont2discrete, lfilter

import lmi_lqr

# LMI_LQR_FULL=1 runs the seeded simulations at the sizes that the docs report.
IS_FULL = bool(os.environ.get("LMI_LQR_FULL"))


@dataclass
class Plant:
    """y₊ = Σ a[i]·y[t − i] + Σ b[j]·u[t − j], about the point (y0, u0)."""

    a: np.ndarray
    b: np.ndarray
    y0: float = 0.0
    u0: float = 0.0

    def response(self, u, w=0.0):
        denominator = np.r_[1, -self.a]
        return lfilter(np.r_[0, self.b], denominator, u) + lfilter([0, 1], denominator, w + 0 * u)

    def run(self, step, steps, load=0.0, delay_of=lambda t: 0):
        """From one unit off the point. `step` maps y to u; `load` adds to the input."""
        y, u, acted = [1.0] * self.a.size, [0.0] * 50, [0.0] * self.b.size
        for t in range(steps):
            u.append(float(step(y[-1] + self.y0)[0]) - self.u0)
            acted.append(u[-1 - delay_of(t)] + load)
            y.append(self.a @ y[: -self.a.size - 1 : -1] + self.b @ acted[: -self.b.size - 1 : -1])
            if abs(y[-1]) > 1e9:
                break
        return np.array(y[self.a.size - 1 :]) + self.y0, np.array(u[50:]) + self.u0

    def radius_under(self, design):
        """By transfer functions, apart from how the package closes a loop."""
        numerator, denominator = np.zeros(80), np.r_[1.0, np.zeros(79)]
        summed = 0.0
        for name, gain in zip(design.signals.state_names(design.delay), design.K[0], strict=True):
            lag = int(name.partition("[t-")[2][:-1] or 0)
            if name.startswith("sum of"):
                summed = gain
            elif name.startswith(design.signals.states[0]):
                numerator[lag] += gain
            else:
                denominator[lag] -= gain
        if summed:
            numerator, denominator = (np.convolve(p, [1, -1]) for p in (numerator, denominator))
            numerator[1] += summed
        size = max(self.a.size, self.b.size) + 1
        A, B = (np.pad(p, (0, size - p.size)) for p in (np.r_[1, -self.a], np.r_[0, self.b]))
        closed = np.trim_zeros(np.convolve(A, denominator) - np.convolve(B, numerator), "b")
        return np.abs(np.roots(closed)).max()


def random_plant(random, order=None, most_delay=5):
    order = order or random.integers(1, 4)
    poles = random.uniform(0.3, 0.97, order).astype(complex)
    if order > 1 and random.random() < 0.4:
        poles[:2] = random.uniform(0.7, 0.97) * np.exp(np.array([1j, -1j]) * random.uniform(0.1, 1))
    denominator, b = (
        np.poly(poles).real,
        np.atleast_1d(np.poly(random.uniform(-0.9, 0.5, random.integers(order)))),
    )
    gain = random.choice([-1, 1]) * 10 ** random.uniform(-0.5, 0.5)
    b = np.r_[np.zeros(random.integers(most_delay + 1)), gain * b * denominator.sum() / b.sum()]
    return Plant(-denominator[1:], b, *random.uniform(-50, 50, 2))


def excitation(random, T):
    hold = random.choice([1, 3, 10])
    return np.repeat(random.normal(size=T // hold + 1), hold)[:T]


def as_log(y, u):
    return lmi_lqr.read_log({"y": y, "u": u}, "y", "u")


def noisy_log(seed, T=1500, noise=0.05):
    """A plant of order 1 to 3 with delay and offset, and its log under sensor noise."""
    random = np.random.default_rng(seed)
    plant, u = random_plant(random), excitation(random, T)
    y = plant.response(u)
    return plant, as_log(y + noise * y.std() * random.normal(size=T) + plant.y0, u + plant.u0)


FAULTS = ["sensor", "order", "delay", "echo", "own row", "spike", "sentinel", "change"]
SOUND = ["sound", "uniform", "feedback", "gaps"]


def first_order_log(kind, seed, T=1000):
    """A log, and the delay at which a model of first order is tried on it."""
    random = np.random.default_rng(seed)
    a, delay, u = random.uniform(0.5, 0.98), int(random.integers(4)), excitation(random, T)
    plant = Plant(np.array([a]), np.r_[np.zeros(delay), 1 - a])
    w = random.uniform(-1.7, 1.7, T) if kind == "uniform" else random.normal(size=T)
    w *= 0.1 * (1 - a)
    if kind == "order":
        plant.a = -np.poly([a, random.uniform(0.3, 0.9)])[1:]
    if kind == "echo":
        plant.b = np.r_[plant.b, np.zeros(random.integers(3, 20)), 0.3 * (1 - a)]
    if kind == "feedback":
        y, gain = np.zeros(T), random.uniform(0.2, 0.8)
        for t in range(T - 1):
            u[t] -= gain * y[t]
            y[t + 1] = a * y[t] + (1 - a) * u[t - delay] * (t >= delay) + w[t]
        return as_log(y[:-1], u[:-1]), delay
    y = plant.response(u, w)
    if kind == "sensor":
        y += random.uniform(0.1, 0.3) * y.std() * random.normal(size=T)
    if kind == "own row":
        y, u, delay = y[delay + 1 :], u[: -delay - 1], 0
    if kind == "spike":
        y[random.integers(10, T - 10)] += 3 * y.std()
    if kind == "sentinel":
        (y, u)[seed % 2][random.integers(T - 30) + np.arange(20)] = -9999
    if kind == "change":
        y = plant.response(u * np.where(np.arange(T) < T * random.uniform(0.3, 0.7), 1, 1.3), w)
    if kind == "gaps":
        y[random.random(T) < 0.02] = np.nan
    return as_log(y, u), delay + (kind == "delay")


SENSED = {
    "slow": ([[0.99]], [[0.01]]),
    "fast": ([[0.5]], [[1.0]]),
    "oscillating": ([[0.93, 0.28], [-0.28, 0.93]], [[0.0], [0.3]]),
    "slow and fast": ([[0.97, 0.05], [0.0, 0.6]], [[0.0], [1.0]]),
}


def sensed_run(seed, T=2000):
    """A, B, the delay, and data whose states carry sensor noise of 2% to 30% of their spread."""
    random = np.random.default_rng(seed)
    A, B = map(np.array, list(SENSED.values())[seed % len(SENSED)])
    delay, u, x = int(random.integers(4)), excitation(random, T), np.zeros((T, len(A)))
    w = 0.05 * np.abs(B).max() * random.normal(size=x.shape) * random.integers(2)
    for t in range(delay, T - 1):
        x[t + 1] = A @ x[t] + B[:, 0] * u[t - delay] + w[t]
    x += random.uniform(0.02, 0.3) * x.std(axis=0) * random.normal(size=x.shape)
    return A, B, delay, lmi_lqr.Data.from_trajectory(x, u, delay)


def modal_plant(gains, modes, damping):
    b, a = np.zeros(1), np.ones(1)
    for gain, w in zip(gains, modes, strict=True):
        top, bottom, _ = cont2discrete(([gain * w**2], [1, 2 * damping * w, w**2]), 1)
        b, a = np.polyadd(np.convolve(b, bottom), np.convolve(a, top[0])), np.convolve(a, bottom)
    return Plant(-a[1:], b[1:])


def resonant_log(seed, noise=None, top=None, T=1024):
    """Two or three lightly damped modes, under a sweep that stops short of the highest."""
    random = np.random.default_rng(seed)
    modes = np.sort(
        np.r_[random.uniform([0.15, 1.4], [0.4, 2.8]), random.uniform(0.5, 1, seed % 2)]
    )
    gains = np.r_[
        1.0, random.uniform(0.05, 0.4, modes.size - 1) * random.choice([-1, 1], modes.size - 1)
    ]
    plant = modal_plant(gains, modes, random.uniform(0.01, 0.04))
    drawn = 10 ** random.uniform(-6, -2)
    top = random.uniform(0.3, 0.8) * modes[-1] if top is None else top
    u = np.sin(top * np.arange(T) ** 2 / (2 * T))
    y = plant.response(u)
    return plant, as_log(y + (drawn if noise is None else noise) * random.normal(size=T), u)


def controlled_log(seed, T=1500):
    """A lag with a noisy sensor, under a P or PI controller whose set-point or bias takes steps."""
    random = np.random.default_rng(seed)
    a, delay, gain = random.uniform(0.85, 0.98), int(random.integers(4)), random.uniform(0.3, 1.5)
    steps = np.cumprod(np.where(random.random(T) < random.uniform(0.01, 0.1), -1.0, 1.0))
    y, u, x, total, noise = np.zeros(T), np.zeros(T), 0.0, 0.0, random.uniform(0.005, 0.05)
    for t in range(T):
        y[t] = x + noise * random.normal()
        u[t], total = (
            gain * (steps[t] - y[t] + total),
            total + seed % 2 * (1 - a) * (steps[t] - y[t]),
        )
        x = a * x + (1 - a) * u[t - delay] * (t >= delay)
    return as_log(y, u), delay
