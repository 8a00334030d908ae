"""Whether the residuals hold anything that a better model would explain."""

from __future__ import annotations

import numpy as np

from sdpkit._support import Indices

from .._guarantee import (
    Check,
    CheckName,
    CheckOutcome,
    entry_name,
)
from .._identify import Moments, chance
from .evidence import PARTS, Evidence
from .feedback import Timing, timing_of

# For each test. Together they doubt about one sound log in fifty.
LEVEL = 0.004


def judged(name: str, finding: str) -> Check:
    return Check(name, CheckOutcome.FAILED if finding else CheckOutcome.PASSED, finding)


def too_short(name: str) -> Check:
    return Check(name, CheckOutcome.SKIPPED, "the log is too short to check")


class ResidualTests:
    def __init__(self, evidence: Evidence) -> None:
        self._found, self._signals = evidence, evidence.data.signals
        self.timing, self._timed_input = timing_of(evidence)
        self._fitted = [
            (targets, evidence.moments.given(columns)) for targets, columns in evidence.fits()
        ]

    def older_outputs(self) -> Check:
        if not self._found["outputs"].size:
            return too_short(CheckName.OLDER_OUTPUTS)
        cause = self._follows("outputs", self._found["outputs"])
        text = (
            "the promise cannot be trusted, since the residuals are not white, as with sensor "
            f"noise or too few lags; they {cause}"
        )
        return judged(CheckName.OLDER_OUTPUTS, cause and text)

    def other_inputs(self) -> Check:
        if not self._found["inputs"].size:
            return too_short(CheckName.INPUT_LAGS)
        cause = self._follows("inputs", np.r_[self._found["inputs"], self._found["averages"]])
        text = "the model lacks part of an input's effect, as with a wrong delay: the residuals "
        return judged(CheckName.INPUT_LAGS, cause and text + cause)

    def own_row(self) -> Check:
        if not self._found["own row"].size:
            return too_short(CheckName.OWN_ROW)
        name = self._signals.inputs[self._timed_input]
        findings = {
            Timing.OWN_ROW: f"{name} acts on the measurement in its own row, which was therefore "
            "read after the input was set",
            Timing.EITHER: f"{name} and the measurement in its own row fix each other exactly, as "
            "under feedback with nothing added to it",
        }
        return judged(CheckName.OWN_ROW, findings.get(self.timing, ""))

    def open_loop(self) -> Check:
        if not self._found["own row"].size:
            return too_short(CheckName.OPEN_LOOP)
        text = (
            "the inputs follow the noise in the measurements, so the log was taken in closed loop, "
            "where they cannot serve as instruments"
        )
        return judged(CheckName.OPEN_LOOP, (text if self.timing is Timing.FEEDBACK else ""))

    def constancy(self) -> Check:
        """Chow's test of one fit against one for each quarter."""
        found, p_values = self._found, []
        for (targets, whole), (_, columns) in zip(self._fitted, found.fits(), strict=True):
            if found.data.T < PARTS * (2 * columns.size + 8):
                return too_short(CheckName.CONSTANCY)
            kept = np.r_[targets, columns]
            own, scale = np.arange(targets.size), found.moments.scale[targets]
            gram, freedom = np.zeros((own.size, own.size)), 0
            for part, rows in zip(found.parts, np.diff(found.edges), strict=True):
                alone = Moments.of(part[np.ix_(kept, kept)], rows)
                alone = alone.given(np.arange(own.size, kept.size))
                gram += np.diag(alone.left(own) * (alone.scale[own] / scale) ** 2)
                freedom += alone.freedom
            before = Moments(whole.gram[np.ix_(targets, targets)], scale, whole.freedom)
            p_values.append(chance(before, Moments(gram, scale, freedom), own))
        text = "the fit differs between parts of the log, as if the plant changed or is not linear"
        return judged(CheckName.CONSTANCY, (text if min(p_values) * len(p_values) < LEVEL else ""))

    def inputs_explain_most(self) -> bool:
        """Whether large residuals are better put down to the inputs than to bad values."""
        columns = np.r_[self._found["inputs"], self._found["own row"]]
        return any(
            (before.given(columns).left(targets) < 0.5 * before.left(targets)).any()
            for targets, before in self._fitted
        )

    def _follows(self, group: str, columns: Indices) -> str:
        found = [
            (chance(m, m.given(columns), targets), i) for i, (targets, m) in enumerate(self._fitted)
        ]
        p_value, worst = min(found)
        if p_value * len(found) >= LEVEL:
            return ""
        targets, moments = self._fitted[worst]
        place, correlation = moments.strongest(targets, self._found[group])
        name = entry_name(self._signals, self._found.terms[group][place])
        return f"follow {name} (correlation {correlation:.2f})"
