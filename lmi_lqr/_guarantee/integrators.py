"""Integrators as exact rows of a plant set, and the steady states that they lead to.

The sums are the last entries of x, ahead of the delay line.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg

from sdpkit._support import Array, Indices

from .matrices import augmented, lyapunov_sum
from .plants import PlantSet
from .signals import Signals
from .weights import Weights

# Only for scaling: a sum is about this many times its signal.
_TYPICAL_SAMPLES = 8


def sum_places(signals: Signals) -> Indices:
    n = len(signals.state_names(0))
    return np.arange(n - len(signals.tracked), n)


def summed(Z: Array, tracked: tuple[int, ...]) -> Array:
    """[A B] with a running sum of each tracked state."""
    n, r = len(Z), len(tracked)
    wide = np.insert(Z, [n] * r, 0.0, axis=1)
    unit = np.eye(wide.shape[1])
    return np.vstack([wide, unit[list(tracked)] + unit[n : n + r]])


def unsummed(Z: Array, signals: Signals) -> Array:
    sums = sum_places(signals)
    return np.delete(np.delete(Z, sums, axis=0), sums, axis=1)


def with_integrators(plants: PlantSet, tracked: tuple[int, ...]) -> PlantSet:
    n, r = plants.n, len(tracked)
    known = np.zeros((n + plants.m, 0)) if plants.known is None else plants.known
    F, unexcited, known = (
        np.insert(part, [n] * r, 0.0, axis=0) for part in (plants.F.T, plants.unexcited, known)
    )
    sums = np.eye(len(known))[:, n : n + r] / (_TYPICAL_SAMPLES * plants._units[list(tracked)])
    Gamma, center = np.pad(plants.Gamma, (0, r)), summed(plants.center, tracked)
    return PlantSet(center, Gamma, F.T, unexcited, plants.delay, np.hstack([known, sums]))


def without_integrators(plants: PlantSet, signals: Signals) -> PlantSet:
    """The inverse of `with_integrators`."""
    sums, count = sum_places(signals), len(signals.tracked)
    assert plants.known is not None
    F, unexcited, known = (
        np.delete(part, sums, axis=0) for part in (plants.F.T, plants.unexcited, plants.known)
    )
    center, Gamma = unsummed(plants.center, signals), plants.Gamma[:-count, :-count]
    return PlantSet(center, Gamma, F.T, unexcited, plants.delay, known[:, :-count])


def steady_states(plants: PlantSet, signals: Signals, weights: Weights) -> Array:
    """For a unit set-point of each tracked signal, the central plant's cheapest steady (X, u)."""
    n, k, sums = plants.n, plants.n + plants.m, sum_places(signals)
    units, drift, kept = _steady_equations(plants, signals)
    spread = np.vstack([np.eye(k), np.tile(np.eye(k)[n:], (plants.delay, 1))])[:, kept] * units
    found = spread @ np.linalg.lstsq(drift, np.eye(n)[:, sums] / plants._units[sums])[0]
    free = spread @ scipy.linalg.null_space(drift)
    cost = scipy.linalg.block_diag(weights.Q, weights.R)
    if free.size:
        found -= free @ np.linalg.lstsq(free.T @ cost @ free, free.T @ cost @ found)[0]
    return np.asarray(found)


def setpoint_gain(
    plants: PlantSet, signals: Signals, weights: Weights, K: Array, S: Array
) -> Array:
    """A new set-point moves the origin to its steady state, and the sums to where XᵀSX is least.

    Left at 0, the sums would have to return there, which only an overshoot can do.
    """
    if not (sums := sum_places(signals)).size:
        return K[:, sums]
    if weights.objective == "fitted":
        # The certificate's S would bring in the units, through the worst start.
        A, B = augmented(plants.center, plants.delay)
        S = lyapunov_sum(A + B @ K, weights.Q + K.T @ weights.R @ K, 1e-24)
    X, u = np.split(steady_states(plants, signals, weights), [plants.N])
    X[sums] = -np.linalg.solve(S[np.ix_(sums, sums)], S[sums] @ X)
    return np.asarray(u - K @ X)


def steady_gain_is_known(plants: PlantSet, signals: Signals) -> bool:
    """Whether, on every plant of the set, the inputs can hold the tracked signals anywhere.

    If not, the set has a plant whose steady gain to them is singular, and plants of either sign.
    """
    p = len(signals.states)
    units, drift, kept = _steady_equations(plants, signals)
    still = scipy.linalg.null_space(drift[p:])
    _, values, Vt = np.linalg.svd(plants.F[:, kept] * units @ still, full_matrices=False)
    if np.count_nonzero(is_seen := values > 1e-12 * values.max(initial=0.0)) < p:
        return False
    effect = drift[:p] @ still @ Vt[is_seen].T / values[is_seen]
    noise = plants._noise_root[:p] / plants._units[:p, None]
    rounding = 1e-12 * np.abs(drift).max() / values[0]
    doubt = noise @ noise.T + (rounding**2 + 1e-15 * np.vdot(effect, effect)) * np.eye(p)
    return bool(np.linalg.eigvalsh(effect @ effect.T - doubt)[0] > 0)


def _steady_equations(plants: PlantSet, signals: Signals) -> tuple[Array, Array, Indices]:
    """[A − I, B] in typical units, on the columns that are no sums."""
    n, k = plants.center.shape
    kept = np.delete(np.arange(k), sum_places(signals))
    units = plants._units[kept]
    return units, (plants.center - np.eye(n, k))[:, kept] * units / plants._units[:n, None], kept
