"""The names and the layout of the state."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sdpkit._support import Array


@dataclass(frozen=True)
class Signals:
    """What the state is made of, and what its parts are called.

    The state is the measured signals now and at `lags` − 1 earlier instants, newest first, then
    the `input_lags` inputs older than the delayed one, newest first.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    lags: int = 1
    input_lags: int = 0
    sample_time: float | None = None

    @classmethod
    def numbered(cls, states: int, inputs: int) -> Signals:
        return cls(
            tuple(f"x{i + 1}" for i in range(states)), tuple(f"u{i + 1}" for i in range(inputs))
        )

    def state_names(self, delay: int) -> list[str]:
        """A name for each entry of the augmented state X, and so for each column of K."""
        parts = [(self.states, lag) for lag in range(self.lags)]
        parts += [(self.inputs, delay + lag + 1) for lag in range(self.input_lags)]
        parts += [(self.inputs, lag) for lag in range(delay, 0, -1)]
        return [f"{name}[t-{lag}]" if lag else name for names, lag in parts for name in names]

    def known_rows(self) -> Array:
        """The rows of [A B] that only pass a signal on to an older place in the state."""
        p, m = len(self.states), len(self.inputs)
        older = p * self.lags
        n = older + m * self.input_lags
        sources = np.r_[: older - p, n : n + m * bool(self.input_lags), older : n - m]
        return np.asarray(np.eye(n + m)[sources.astype(int)])
