"""Output-error fits of measured logs by SciPy, which share nothing with the package's own."""

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter, lfiltic


class FittedPlant:
    """Each output is a constant plus, for each input, a transfer function with two real poles."""

    def __init__(self, y, u, delays=range(4)):
        self.u0 = u.mean(axis=0)
        fits = [min((_fit(one, u - self.u0, d) for d in delays), key=lambda f: f[0]) for one in y.T]
        _, self.y0, self.paths = zip(*fits, strict=True)

    @property
    def gains(self):
        return np.array([[b.sum() / a.sum() for b, a in paths] for paths in self.paths])

    def run(self, step, steps, load=0.0):
        """From rest. `step` maps y to u, and `load` adds to the inputs."""
        states = [[lfiltic(b, a, []) for b, a in paths] for paths in self.paths]
        y, u = [np.array(self.y0)], []
        for _ in range(steps):
            u.append(step(y[-1]))
            y.append(np.array(self.y0))
            for i, paths in enumerate(self.paths):
                for j, (b, a) in enumerate(paths):
                    drive = (u[-1] + load - self.u0)[j : j + 1]
                    out, states[i][j] = lfilter(b, a, drive, zi=states[i][j])
                    y[-1][i] += out[0]
        return np.array(y), np.array(u)


def _fit(y, u, delay):
    def parts(logits):
        poles = 1 / (1 + np.exp(-logits.reshape(-1, 2)))
        denominators, t = [np.poly(pair) for pair in poles], np.arange(y.size)
        taps = [np.r_[np.zeros(delay + k), 1] for k in (0, 1)]
        columns = [
            lfilter(np.r_[0, b], a, s) for a, s in zip(denominators, u.T, strict=True) for b in taps
        ]
        # The free response stands for the unknown start.
        table = np.c_[np.ones(y.size), *columns, *(pole**t for pole in poles.flat)]
        values = np.linalg.lstsq(table, y)[0]
        return y - table @ values, values, denominators

    starts = np.random.default_rng(0).normal([3, 0] * u.shape[1], size=(4, 2 * u.shape[1]))
    fits = (least_squares(lambda v: parts(v)[0], v.clip(-3, 5), bounds=(-4, 6)) for v in starts)
    found = min(fits, key=lambda fit: fit.cost)
    _, values, denominators = parts(found.x)
    paths = [
        (np.r_[np.zeros(delay), values[1 + 2 * j : 3 + 2 * j]], a)
        for j, a in enumerate(denominators)
    ]
    return found.cost, values[0], paths
