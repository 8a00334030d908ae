"""The margins of the fitted loop, and the sensor noise that it passes on, by frequency.

The loop is broken at one input at a time, with the others closed.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sdpkit._support import Array

from .._guarantee import Design, Entry, entries, regressors

_ANGLES = np.unique(np.r_[np.geomspace(1e-7, 0.1, 900), np.linspace(0.1, np.pi, 1200)])


class LoopResponse:
    """`noise` leads from the sensors to u, and `complement` from a load on u to u."""

    def __init__(self, design: Design, delay: int) -> None:
        signals, p, m = design.signals, len(design.signals.states), design.plants.m
        self._back, self._sizes = np.exp(-1j * _ANGLES), {"output": p, "input": m}
        a, b = self._polynomials(design.plants.center[:p], regressors(signals, delay))
        self._plant = plant = np.linalg.solve(np.eye(p) / self._back[:, None, None] - a, b)
        on_y, on_u = self._polynomials(design.K, entries(signals, design.delay)[:-m])
        self.noise = np.linalg.solve(np.eye(m) - on_u - on_y @ plant, on_y)
        self.complement = self.noise @ plant

    def noise_gain(self) -> Array:
        """The RMS of each input, for white noise of RMS 1 on each sensor."""
        return np.asarray(np.sqrt(np.trapezoid(np.abs(self.noise) ** 2, _ANGLES, axis=0) / np.pi))

    def load_shares(self) -> tuple[Array, Array]:
        """What control leaves of a load's effect on each measurement: steadily, and at its peak."""
        loops = self._plant, self._plant + self._plant @ self.complement
        free, held = (np.linalg.norm(one, axis=2) for one in loops)
        steady, felt = free[0] > 0, free.max(axis=0) > 0
        return held[0, steady] / free[0, steady], held.max(axis=0)[felt] / free.max(axis=0)[felt]

    def gain_margin(self) -> tuple[float, float]:
        """The factors on an input between which the loop stays stable."""
        factors = [0.0, math.inf]
        for own in self.complement.diagonal(axis1=1, axis2=2).T:
            real = np.r_[_at_zeros(own.imag, own.real), own.real[[0, -1]]]
            factors += (1 + 1 / real[np.abs(real) > 1e-9]).tolist()
        return round(max(f for f in factors if f < 1), 4), min(f for f in factors if f > 1)

    def delay_margin(self) -> float:
        """The further samples of constant delay on an input at which the loop turns unstable."""
        least = math.inf
        for own in self.complement.diagonal(axis1=1, axis2=2).T:
            # The open loop is T/(1 + T), whose modulus is 1 where the real part of T is −½.
            excess = own.real + 0.5
            crossing = -0.5 + 1j * _at_zeros(excess, own.imag)
            phases = np.angle(crossing / (1 + crossing)) % (2 * np.pi)
            least = min(least, (phases / _at_zeros(excess, _ANGLES)).min(initial=math.inf))
        return float(least)

    def _polynomials(self, matrix: Array, terms: list[Entry]) -> tuple[Any, Any]:
        """What `matrix` does to the measurements and to the inputs, at each frequency."""
        shape = _ANGLES.size, len(matrix)
        found = {kind: np.zeros((*shape, size), complex) for kind, size in self._sizes.items()}
        for column, (kind, signal, lag) in zip(matrix.T, terms, strict=True):
            shift = self._back / -np.expm1(-1j * _ANGLES) if kind == "sum" else self._back**lag
            found["input" if kind == "input" else "output"][:, :, signal] += np.outer(shift, column)
        return found["output"], found["input"]


def _at_zeros(signed: Array, values: Array) -> Array:
    """`values`, interpolated where `signed` changes sign."""
    i = np.flatnonzero(signed[:-1] * signed[1:] < 0)
    share = signed[i] / (signed[i] - signed[i + 1])
    return np.asarray(values[i] + share * (values[i + 1] - values[i]))
