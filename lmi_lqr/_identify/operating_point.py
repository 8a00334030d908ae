"""The equilibrium about which a controller works, where the data have an offset."""

import numpy as np

from .._guarantee import OperatingPoint
from .data import Data
from .fit import Fit


def operating_point(data: Data, fit: Fit) -> OperatingPoint:
    """The equilibrium at the mean input; where that is far from the data, the nearest one."""
    n, means = data.n, fit.means
    spreads = np.where(fit.never_varied, 0.0, fit.spreads)
    drift = np.vstack([fit.center, data.signals.known_rows()]) - np.eye(n, means.size)
    miss = drift @ means + np.r_[fit.constant, np.zeros(n - fit.constant.size)]
    rows = np.where(spreads[:n] > 0, spreads[:n], 1.0)
    scaled = drift * spreads / rows[:, None]
    move, _, rank, _ = np.linalg.lstsq(scaled[:, :n], -miss / rows, rcond=1e-10)
    move = np.r_[move, np.zeros(data.m)]
    if rank < n or np.abs(move).max() > 5:
        move = np.linalg.lstsq(scaled, -miss / rows)[0]
    point = means + move * spreads
    return OperatingPoint(point[:n], point[n:])
