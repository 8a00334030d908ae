"""Plants of two lags that are not linear or that drift, from slightly to badly."""

import numpy as np

import lmi_lqr

KINDS = ("curved input", "curved output", "drifting gain", "drifting lag", "growing delay")
ROWS = 1500


class Plant:
    """`age` runs from 0 to 1 over the log. Inputs and outputs swing by about 1."""

    def __init__(self, seed):
        self.random = g = np.random.default_rng(seed)
        self.kind, self.severity = KINDS[seed % len(KINDS)], 10 ** g.uniform(-2, 0)
        self.sign, self.delay = g.choice([-1, 1]), int(g.integers(1, 5))
        self.slow, self.fast, self.noise = (
            g.uniform(6, 25),
            g.uniform(1, 4),
            10 ** g.uniform(-3, -1.7),
        )
        self.restart()

    def restart(self):
        self.x, self.sent = [0.0, 0.0], [0.0] * 20

    def _strength(self, kind):
        return self.severity * (kind == self.kind)

    def output(self):
        bend = 1.5 * self.sign * self._strength("curved output")
        return np.expm1(bend * self.x[1]) / bend if bend else self.x[1]

    def advance(self, u, age):
        self.sent.append(u)
        acting = self.sent[-1 - self.delay - round(8 * age * self._strength("growing delay"))]
        bend = 1.5 * self.sign * self._strength("curved input")
        acting = np.expm1(bend * acting) / bend if bend else acting
        gain = 10 ** (self.sign * self._strength("drifting gain") * (age - 0.5))
        slow = self.slow * 10 ** (self.sign * self._strength("drifting lag") * (age - 0.5))
        self.x[1] += (1 - np.exp(-1 / self.fast)) * (self.x[0] - self.x[1])
        self.x[0] += (1 - np.exp(-1 / slow)) * (gain * acting - self.x[0])


def designed(plant):
    """The design, and the outputs of its log."""
    g, rows, u = plant.random, [], 0.0
    for t in range(ROWS):
        u = g.uniform(-1, 1) if g.random() < 1 / plant.slow else u
        rows.append([plant.output() + plant.noise * g.normal(), u])
        plant.advance(u, t / ROWS)
    log = lmi_lqr.read_log(np.array(rows), 1, 2)
    return lmi_lqr.auto_design(log, track=1, limits=(-2, 2)).design, log.x[:, 0]


def settles(plant, design, outputs):
    """At the end of the drift, and at set-points low and high among the log's outputs."""
    plant.restart()
    controller = lmi_lqr.Controller(design, at_log_rate=True)
    for setpoint in np.quantile(outputs, [0.5, 0.1, 0.9]):
        seen = []
        for _ in range(1200):
            seen.append(plant.output())
            plant.advance(controller.step([seen[-1]], [setpoint])[0], 1.0)
        early, late = np.ptp(seen[600:900]), np.ptp(seen[900:])
        if late > 1e-3 * outputs.std() and late > 0.8 * early:
            return False
    return True
