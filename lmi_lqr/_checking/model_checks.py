"""All the checks of a model against its log, whichever noise bound was given."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from sdpkit._support import Array

from .._guarantee import (
    Check,
    CheckName,
    CheckOutcome,
    LoopResponse,
    OperatingPoint,
    PlantSet,
    Signals,
    acting,
    peak_angles,
)
from .._identify import ConfidenceSet, Data, Fit, InstrumentFit, Noise, SensorNoise, errors_of
from .evidence import Evidence
from .outliers import resolution, sentinels
from .residual_tests import ResidualTests, judged, too_short
from .richer_fits import RicherFits
from .simulation import held_out_simulation
from .spectra import Spectra

# In standard errors. Serial correlation inflates the score, so the bar is high.
_PLAIN_OFFSET = 4.0
# Frequencies are taken in parts whose responses have about this many numbers.
_CHUNK = 10**6
_FEW_SAMPLES, _FEW_FOR_SPECTRA = 50, 128
# A last digit over this fraction of an input's spread marks values that were set, not rounded.
_COARSE = 0.01
# Rounding in a file is sensor noise, but is let pass if the inputs' effect is this much larger.
_NEGLIGIBLE = 200.0
# How far outside the data an operating point may lie, as a share of their range.
_OUTSIDE = 0.25


class ModelChecks:
    """`checks` need no gain. Their advice is added later, since finding it takes a search."""

    def __init__(self, data: Data, noise: Noise, fit: Fit) -> None:
        self.data, self.noise, self.fit = data, noise, fit
        self._found = Evidence(data, fit)
        self._richer = RicherFits(self._found)
        self.tests = tests = ResidualTests(self._found)
        first = tests.open_loop() if isinstance(fit, InstrumentFit) else tests.older_outputs()
        on_residuals = [
            tests.own_row(),
            first,
            tests.other_inputs(),
            tests.constancy(),
            held_out_simulation(self._found),
        ]
        if any(check.outcome == CheckOutcome.FAILED for check in on_residuals) and self._is_exact:
            on_residuals = [
                _waived(c) if c.outcome == CheckOutcome.FAILED else c for c in on_residuals
            ]
        self.checks = [self._bad_values(), offset_check(data, fit), *on_residuals]
        if isinstance(noise, ConfidenceSet | SensorNoise):
            text = f"the level is asymptotic, and with {data.T} transitions cannot be trusted"
            self.checks.append(
                judged(CheckName.LENGTH, (text if fit.freedom < _FEW_SAMPLES else ""))
            )

    @property
    def failures(self) -> int:
        return sum(check.outcome == CheckOutcome.FAILED for check in self.checks)

    @cached_property
    def spectra(self) -> Spectra:
        return Spectra(self.data, self.fit)

    def of_gain(self, plants: PlantSet, signals: Signals, K: Array, delay: int) -> list[Check]:
        """The checks of a gain, at the delay in service that is nearest to the log's."""
        if not self._found["outputs"].size:
            return [too_short(CheckName.HIGHER_ORDER), too_short(CheckName.EXCITATION)]
        fits = (richer.delayed(delay - self.data.delay) for richer in self._richer.of_the_log)
        unstable = [fit for fit in fits if not fit.is_stable_under(K, signals, plants.delay)]
        radius = max((fit.radius_under(K, signals, plants.delay) for fit in unstable), default=0.0)
        text = f"the gain is unstable on a fit of higher order (a pole has modulus {radius:.4g})"
        order = judged(CheckName.HIGHER_ORDER, text if radius >= 1 else "")
        if self.data.T < _FEW_FOR_SPECTRA:
            return [order, too_short(CheckName.EXCITATION)]
        angles = peak_angles(plants, signals, K, delay)
        parts = _in_chunks(angles[angles >= self.spectra.angles[0]], signals)
        reliance, angle = max(
            self.spectra.reliance(LoopResponse(plants, signals, K, delay, part)) for part in parts
        )
        text = (
            f"the controller acts at periods near {2 * np.pi / angle:.3g} samples, where the log's "
            "inputs were too weak to show a resonance"
        )
        band = judged(CheckName.EXCITATION, text if reliance > 1 else "")
        return [order, _waived(band) if reliance > 1 and self._is_exact else band]

    def reliance(self, response: LoopResponse) -> float:
        """Over 1 if the loop would fail the check of excitation."""
        is_checked = self.data.T >= _FEW_FOR_SPECTRA and not self._is_exact
        return self.spectra.reliance(response)[0] if is_checked else 0.0

    def richer_peak(
        self, plants: PlantSet, signals: Signals, K: Array, delays: Iterable[int]
    ) -> float | None:
        """The largest peak of the sensitivity on richer fits of the log and of its parts.

        It is inf if the loop is unstable on one, and None if the log is too short for them.
        """
        if not self._found["outputs"].size or self._richer.of_its_parts is None:
            return None
        peak = 1.0
        for delay in delays:
            angles = peak_angles(plants, signals, K, delay)
            for richer in [*self._richer.of_the_log, *self._richer.of_its_parts]:
                fit = richer.delayed(delay - self.data.delay)
                if not fit.is_stable_under(K, signals, plants.delay):
                    return math.inf
                for part in _in_chunks(angles, signals):
                    peak = max(peak, LoopResponse(plants, signals, K, delay, part, fit).peak())
        return peak

    @cached_property
    def _is_exact(self) -> bool:
        return self._fits_exactly()

    def of_point(self, point: OperatingPoint) -> Check:
        data = self.data
        measured = zip(data.signals.states, point.x, data.X_minus, strict=False)
        for name, value, signal in (
            *measured,
            *zip(data.signals.inputs, point.u, data.U_delayed, strict=True),
        ):
            low, high = signal.min(), signal.max()
            if max(low - value, value - high) > _OUTSIDE * (high - low) + 1e-9 * abs(value):
                return judged(
                    CheckName.OPERATING_POINT,
                    f"the operating point has {name} = {value:.4g}, outside the data "
                    f"({low:.4g} to {high:.4g}), where the model was never tested",
                )
        return judged(CheckName.OPERATING_POINT, "")

    def _bad_values(self) -> Check:
        data, p = self.data, len(self.fit.center)
        names = *data.signals.states, *data.signals.inputs
        for name, signal in zip(names, (*data.X_plus[:p], *data.U_delayed), strict=True):
            if found := sentinels(signal):
                text = f"{name} holds the outlier {found[0]:g}, like a sentinel for a bad value"
                return judged(CheckName.BAD_VALUES, text)
        spikes = self._found.spikes
        if not spikes or self.tests.inputs_explain_most() or self._fits_exactly(peak=True):
            return judged(CheckName.BAD_VALUES, "")
        t, i = spikes[0]
        return judged(
            CheckName.BAD_VALUES,
            f"{len(spikes)} residual(s) are spikes, as after a sensor dropout or another outlier; "
            f"the first is where {names[i]} = {data.X_plus[i, t]:g}, in transition {t + 1}",
        )

    def _fits_exactly(self, peak: bool = False) -> bool:
        """Whether the residuals are only rounding: that of arithmetic, or of the file's digits."""
        data = self.data
        fit = self.fit
        found = self._found
        p = len(self.fit.center)
        sizes = (
            found.moments.scale[found["residuals"]]
            * found.moments.gram.diagonal()[found["residuals"]]
        )
        if (sizes <= 100 * fit.rounding).all():
            return True
        sizes = sizes / np.sqrt(data.T)
        if peak:
            sizes = np.abs(errors_of(data, fit, [t for t, _ in found.spikes])).max(axis=1)
        digits = np.r_[resolution(data.X_minus.T), resolution(data.U_delayed.T)]
        # An input that takes a few round values was set to just those, and has no rounding.
        is_set = digits > _COARSE * fit.spreads
        digits[p * data.signals.lags :] *= ~is_set[p * data.signals.lags :]
        inputs = np.flatnonzero(acting(data.signals))[p * data.signals.lags :]
        alone = found.moments.given(found["one"], found["regressors"][: p * data.signals.lags])
        columns = found["regressors"][p * data.signals.lags :]
        spreads = np.sqrt(alone.left(columns) / data.T) * alone.scale[columns]
        effects = (np.abs(fit.center[:, inputs]) * spreads).max(axis=1)
        parts = np.c_[digits[:p], np.abs(fit.center) * digits]
        # Rounding is at most half a step, and a step over √12 in RMS.
        is_rounding = sizes <= (parts.sum(axis=1) if peak else np.linalg.norm(parts, axis=1) / 2)
        return bool((is_rounding & (_NEGLIGIBLE * sizes <= effects)).all())


def _in_chunks(angles: Array, signals: Signals) -> list[Array]:
    count = 1 + angles.size * len(signals.states) ** 2 // _CHUNK
    return np.array_split(angles, min(count, angles.size))


def _waived(check: Check) -> Check:
    return Check(
        check.name, CheckOutcome.WAIVED, "the model fits the log to the rounding of its digits"
    )


def offset_check(data: Data, fit: Fit) -> Check:
    is_off_centre = (np.abs(fit.means) > 2 * fit.spreads)[: data.n].any()
    score = fit.constant_score
    if data.offset or not (score > _PLAIN_OFFSET or (is_off_centre and score > 2)):
        return judged(CheckName.OFFSET, "")
    text = f"the data have a constant offset ({score:.1f} standard errors), which the model lacks"
    return replace(
        judged(CheckName.OFFSET, text), advice="add --offset (offset=True)", flags="--offset"
    )
