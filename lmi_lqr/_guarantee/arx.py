"""A plant as a difference equation, so that a gain can be tried on one of any order and delay."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sdpkit._support import Array

from .signals import Entry, Signals, entries, regressors

_MOST_SQUARINGS = 12


@dataclass(frozen=True)
class Arx:
    """y₊ = Σ coefficients[:, i] · (the signal `terms`[i])."""

    terms: list[Entry]
    coefficients: Array

    @classmethod
    def of(cls, Z: Array, signals: Signals, delay: int) -> Arx:
        """From the measured rows of [A B]."""
        return cls(regressors(signals, delay), Z[: len(signals.states)])

    def delayed(self, more: int) -> Arx:
        """With every input later by `more`. What would come too early acts at once."""
        terms = [
            term._replace(lag=max(term.lag + more, 0)) if term.kind == "input" else term
            for term in self.terms
        ]
        return Arx(terms, self.coefficients)

    def under(self, K: Array, signals: Signals, delay: int) -> tuple[Array, list[Entry]]:
        """The matrix of the loop that u = K X closes, and what the entries of its state are."""
        p, m, seen = len(signals.states), len(signals.inputs), entries(signals, delay)
        used = [
            *seen,
            *(t for t, c in zip(self.terms, self.coefficients.T, strict=True) if c.any()),
        ]
        outputs, inputs = (max(e.lag for e in used if e.kind == k) for k in ("output", "input"))
        state = [Entry("output", i, lag) for lag in range(outputs + 1) for i in range(p)]
        state += [Entry("input", j, lag) for lag in range(1, inputs + 1) for j in range(m)]
        state += [entry for entry in seen if entry.kind == "sum"]
        value = dict(zip(state, np.eye(len(state)), strict=True))
        value |= zip(seen[-m:], K @ np.array([value[entry] for entry in seen[:-m]]), strict=True)
        nothing = np.zeros(len(state))
        rows = list(self.coefficients @ np.array([value.get(t, nothing) for t in self.terms]))
        for entry in state[p:]:
            if entry.kind == "sum":
                rows.append(value[entry] + value[Entry("output", entry.signal)])
            else:
                rows.append(value[entry._replace(lag=entry.lag - 1)])
        return np.array(rows), state

    def is_stable_under(self, K: Array, signals: Signals, delay: int) -> bool:
        """A power of the loop with a norm under 1 proves it, at far less cost than eigenvalues."""
        power = self.under(K, signals, delay)[0]
        with np.errstate(all="ignore"):
            for _ in range(_MOST_SQUARINGS):
                if not 1 <= (size := np.abs(power).sum(axis=1).max()) < 1e6:
                    break
                power = power @ power
        return bool(size < 1) or self.radius_under(K, signals, delay) < 1

    def radius_under(self, K: Array, signals: Signals, delay: int) -> float:
        return float(np.abs(np.linalg.eigvals(self.under(K, signals, delay)[0])).max())
