"""The names and the layout of the state."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from sdpkit._support import Array, Mask


class Entry(NamedTuple):
    """A measurement or an input `lag` instants ago, or the running sum of a measurement."""

    kind: Literal["output", "input", "sum"]
    signal: int
    lag: int = 0


@dataclass(frozen=True)
class Signals:
    """What the state is made of, and what its parts are called.

    The state is the measured signals now and at `lags` − 1 earlier instants, newest first, then
    the inputs older than the delayed one, newest first, then the sum of each `tracked` signal.

    Attributes
    ----------
    states : tuple of str
        The names of the measured signals.
    inputs : tuple of str
        The names of the inputs.
    lags : int
        The state holds this many measurements of each signal.
    sample_time : float or None
        The controller's period, in the log's unit of time.
    input_lags
        Each input acts through its delayed value, and through this many older ones.
    extra_delays
        By how much each input's delay exceeds the shortest; empty if they are all alike.
    tracked
        The places in `states` of the signals that follow a set-point.
    decimate
        The samples of the log in one of the controller's, whose length is `sample_time`.
    disturbances
        The names of signals that were only fitted. The controller neither sets nor reads them.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    lags: int = 1
    input_lags: int = 0
    sample_time: float | None = None
    extra_delays: tuple[int, ...] = ()
    tracked: tuple[int, ...] = ()
    decimate: int = 1
    disturbances: tuple[str, ...] = ()

    @classmethod
    def numbered(cls, states: int, inputs: int) -> Signals:
        """Make signals that are named x1, x2, … and u1, u2, ….

        Parameters
        ----------
        states : int
            The number of measured signals.
        inputs : int
            The number of inputs.

        Returns
        -------
        Signals
            The signals.
        """
        return cls(
            tuple(f"x{i + 1}" for i in range(states)), tuple(f"u{i + 1}" for i in range(inputs))
        )

    def state_names(self, delay: int) -> list[str]:
        """A name for each entry of the augmented state X, and so for each column of K.

        Parameters
        ----------
        delay : int
            The input delay, in samples.

        Returns
        -------
        list of str
            The names.
        """
        return [entry_name(self, entry) for entry in entries(self, delay)[: -len(self.inputs)]]

    def known_rows(self) -> Array:
        """The rows of [A B] that only pass a signal on to an older place, or add it to its sum.

        Returns
        -------
        ndarray
            Those rows.
        """
        columns = regressors(self, 0)
        place = {entry: i for i, entry in enumerate(columns)}
        unit, rows = np.eye(len(columns)), []
        for entry in columns[len(self.states) : -len(self.inputs)]:
            if entry.kind == "sum":
                rows.append(unit[place[entry]] + unit[entry.signal])
            else:
                rows.append(unit[place[entry._replace(lag=entry.lag - 1)]])
        return np.reshape(rows, (len(rows), len(columns)))


def held_inputs(signals: Signals) -> int:
    """How many inputs older than the delayed one the state holds."""
    return signals.input_lags + max(signals.extra_delays, default=0)


def input_delays(signals: Signals, delay: int) -> tuple[int, ...]:
    """The delay of each input, where the shortest is `delay`."""
    return tuple(delay + extra for extra in signals.extra_delays or (0,) * len(signals.inputs))


def entries(signals: Signals, delay: int) -> list[Entry]:
    """What each entry of (X, u) is."""
    outputs, inputs = range(len(signals.states)), range(len(signals.inputs))
    held = range(delay + 1, delay + 1 + held_inputs(signals))
    return [
        *(Entry("output", i, lag) for lag in range(signals.lags) for i in outputs),
        *(Entry("input", j, lag) for lag in held for j in inputs),
        *(Entry("sum", i) for i in signals.tracked),
        *(Entry("input", j, lag) for lag in range(delay, -1, -1) for j in inputs),
    ]


def regressors(signals: Signals, delay: int) -> list[Entry]:
    """What each column of [A B] multiplies."""
    every = entries(signals, delay)
    return every[: len(every) - len(signals.inputs) * delay]


def acting(signals: Signals) -> Mask:
    """For each column of [A B], whether it acts on the measurements. The others are zero there."""
    extra = input_delays(signals, 0)
    return np.array(
        [
            kind == "output" or (kind == "input" and 0 <= lag - extra[i] <= signals.input_lags)
            for kind, i, lag in regressors(signals, 0)
        ]
    )


def entry_name(signals: Signals, entry: Entry) -> str:
    name = (signals.inputs if entry.kind == "input" else signals.states)[entry.signal]
    if entry.kind == "sum":
        return f"sum of {name}"
    return f"{name}[t-{entry.lag}]" if entry.lag else name
