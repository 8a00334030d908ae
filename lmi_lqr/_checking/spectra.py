"""What a log holds at each frequency: how much noise, and how much of each input.

A resonance that the inputs never reached can hide in the noise. Where the log's input has the power
Φᵤ and the error in the model's equation has Φₑ, such a mode may change that equation by about
√(Φₑ/Φᵤ) for each unit of input. The loop is safe from it while |Tₑ|²Φₑ < Φᵤ, where Tₑ leads from
the error to the input. So the loop's own noise must move the input less than the log did.
"""

from __future__ import annotations

import numpy as np

from sdpkit._support import Array

from .._guarantee import LoopResponse, regressors
from .._identify import Data, Fit, errors_of

_SEGMENT, _MOST_SEGMENTS = 64, 256
# The bound on |Tₑ|²Φₑ/Φᵤ. A narrow resonance meets few samples of the spectrum, hence the margin.
_IN_AN_EMPTY_BAND = 0.1
# A step excites every frequency. So the bound rises to this many times the input's power in a band,
# relative to that of steps or of white noise.
_CREDIT_FOR_STEPS = 200.0


class Spectra:
    """Welch's estimates, scaled so that white noise has its variance at every one of `angles`."""

    def __init__(self, data: Data, fit: Fit) -> None:
        self._data, self._fit = data, fit
        length = min(_SEGMENT, data.T)
        count = min(_MOST_SEGMENTS, 1 + 4 * (data.T - length) // length)
        times = np.linspace(0, data.T - length, count).astype(int)[:, None] + np.arange(length)
        inputs = data.U_delayed[:, times]
        errors = errors_of(data, fit, times)
        window = np.hanning(length + 2)[1:-1]

        def transformed(signals: Array) -> Array:
            signals = signals - (signals @ window / window.sum())[..., None]
            return np.fft.rfft(signals * window)[..., 1:] / np.linalg.norm(window)

        self.angles = 2 * np.pi * np.arange(1, length // 2 + 1) / length
        self._errors = transformed(errors).transpose(2, 0, 1) / np.sqrt(count)
        self._inputs = (np.abs(transformed(inputs)) ** 2).mean(axis=1).T + 1e-300
        changes = self._inputs * np.sin(self.angles / 2)[:, None] ** 2
        excitation = np.maximum(*(part / part.mean(axis=0) for part in (changes, self._inputs)))
        self._allowed = self._inputs * np.maximum(_IN_AN_EMPTY_BAND, _CREDIT_FOR_STEPS * excitation)

    def sensor_noise(self) -> Array:
        """The RMS of the white noise on each sensor that would explain the upper half band."""
        p, upper = len(self._fit.center), self.angles >= np.pi / 2
        z = np.exp(1j * self.angles[upper])[:, None, None]
        polynomial = z * np.eye(p)
        terms = regressors(self._data.signals, 0)
        for column, (kind, signal, lag) in zip(self._fit.center.T, terms, strict=True):
            if kind == "output":
                polynomial[:, :, signal] -= z[:, 0] ** -lag * column
        noise = np.linalg.pinv(polynomial) @ self._errors[upper]
        return np.asarray(np.sqrt((np.abs(noise) ** 2).sum(axis=2).mean(axis=0)))

    def reliance(self, response: LoopResponse) -> tuple[float, float]:
        """The largest |Tₑ|√Φₑ over what is allowed, and the angle at which it occurs."""
        nearest = np.abs(response.angles[:, None] - self.angles).argmin(axis=1)
        power = (np.abs(response.from_error @ self._errors[nearest]) ** 2).sum(axis=2)
        # Below the first bin, a segment is too short to tell.
        ratios = (power.real / self._allowed[nearest]).max(axis=1) * (
            response.angles >= self.angles[0]
        )
        return float(np.sqrt(ratios.max())), float(response.angles[ratios.argmax()])
