"""A fit on the first three quarters of a log, simulated on the last."""

from __future__ import annotations

import numpy as np
import scipy.special

from sdpkit._support import Array, Indices

from .._guarantee import Check, CheckName, acting
from .._identify import Data, InstrumentFit, Moments, disturbance_basis, steps
from .evidence import Evidence
from .residual_tests import LEVEL, judged, too_short

_HORIZON, _FEWEST_WINDOWS, _MOST_WINDOWS = 20, 4, 100
# Beyond chance, the held-out error may be this many times the fitted one, in energy.
_ALLOWED = 3.0


def held_out_simulation(found: Evidence) -> Check:
    data, split = found.data, found.edges[-2]
    horizon = min(_HORIZON, (data.T - split) // (2 * _FEWEST_WINDOWS))
    if horizon < 2 or split < 4 * found["regressors"].size:
        return too_short(CheckName.SIMULATION)
    starts = _windows(data, 0, split, horizon), _windows(data, split, data.T, horizon)
    if min(map(len, starts)) < _FEWEST_WINDOWS:
        return too_short(CheckName.SIMULATION)
    center, constant = _early_fit(found)
    with np.errstate(all="ignore"):
        fitted, held_out = (_errors(found, center, constant, first, horizon) for first in starts)
        ratios = np.nan_to_num(held_out / (fitted + (100 * found.fit.rounding) ** 2), nan=1.0)
    by_chance = scipy.special.fdtri(len(starts[1]), len(starts[0]), 1 - LEVEL / len(ratios))
    if ratios.max() <= _ALLOWED * by_chance:
        return judged(CheckName.SIMULATION, "")
    return judged(
        CheckName.SIMULATION,
        "fitted to the first three quarters of the log, the model simulates the last one poorly: "
        f"its error in {data.signals.states[ratios.argmax()]} grows {ratios.max() ** 0.5:.3g}-fold",
    )


def _windows(data: Data, start: int, stop: int, horizon: int) -> Indices:
    spacing = max(horizon, (stop - start) // _MOST_WINDOWS)
    firsts = range(start, stop - horizon + 1, spacing)
    if stop - start <= 2 * _MOST_WINDOWS * horizon:
        breaks = np.cumsum(np.r_[0, steps(data, start, stop) > 1])
        kept = [t for t in firsts if breaks[t - start] == breaks[t - start + horizon - 1]]
    else:
        kept = [t for t in firsts if steps(data, t, t + horizon).max() == 1]
    return np.array(kept, dtype=np.intp)


def _early_fit(found: Evidence) -> tuple[Array, Array]:
    """One step from the whole fit, which is exact for least squares."""
    fit, early = found.fit, Moments.of(np.sum(found.parts[:-1], axis=0), found.edges[-2])
    center, constant = fit.center.copy(), found.data.offset * fit.constant
    if isinstance(fit, InstrumentFit):
        change = np.vstack([early.coefficients(*pair) for pair in found.fits()])
        change = np.c_[found.data.offset * change[:, -1], change[:, : len(fit.F)] @ fit.basis]
    else:
        change = early.coefficients(*found.fits()[0])
        change = np.delete(change, np.arange(1, found["one"].size), axis=1)
    acts = acting(found.data.signals)
    center[:, acts] += change[:, 1:]
    is_centred = found.data.offset or not isinstance(fit, InstrumentFit)
    return center, constant + change[:, 0] - is_centred * change[:, 1:] @ fit.means[acts]


def _errors(
    found: Evidence, center: Array, constant: Array, starts: Indices, horizon: int
) -> Array:
    """The mean square of each signal's error, in all the windows at once."""
    data, basis = found.data, disturbance_basis(found.data)
    p, Z = len(center), np.vstack([center, data.signals.known_rows()])
    state, total = data.X_minus[:, starts], np.zeros(p)
    for t in range(horizon):
        state = Z @ np.vstack([state, data.U_delayed[:, starts + t]])
        state[:p] += constant[:, None] + found.fit.effects @ basis[:, starts + t]
        total += ((data.X_plus[:p, starts + t] - state[:p]) ** 2).sum(axis=1)
    return total / (horizon * starts.size)
