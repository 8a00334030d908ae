"""The aligned data matrices X₊, X₋ and U₋ᵈ."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdpkit._support import Array, Mask, finite_array, real_array, shape_text, whole_number

from .._guarantee import Signals


@dataclass(frozen=True, eq=False)
class Data:
    """Transitions x₊ = A x + B u + w, one per column. Make it with one of the class methods.

    Attributes
    ----------
    offset
        Whether the plant also has an unknown constant term.
    dropped
        How many transitions were left out for missing values or gaps.
    """

    X_plus: Array = field(repr=False)
    X_minus: Array = field(repr=False)
    U_delayed: Array = field(repr=False)
    delay: int
    signals: Signals
    offset: bool = False
    dropped: int = 0

    @property
    def n(self) -> int:
        return len(self.X_minus)

    @property
    def m(self) -> int:
        return len(self.U_delayed)

    @property
    def T(self) -> int:
        """The number of transitions."""
        return int(self.X_minus.shape[1])

    @classmethod
    def from_matrices(
        cls, X_plus: Any, X_minus: Any, U_delayed: Any, delay: int, *, offset: bool = False
    ) -> Data:
        """From the paper's matrices, with one column per sample. Float arrays are not copied."""
        given = {"X_plus": X_plus, "X_minus": X_minus, "U_delayed": U_delayed}
        after, before, inputs = (np.atleast_2d(finite_array(v, name)) for name, v in given.items())
        shapes = after.shape, before.shape, inputs.shape
        is_aligned = before.ndim == 2 and shapes[0] == shapes[1] and shapes[1][1:] == shapes[2][1:]
        if not (is_aligned and before.size and inputs.size):
            raise ValueError(
                "X_plus and X_minus must be n×T and U_delayed m×T, with one column per sample; "
                f"they are {', '.join(map(shape_text, shapes))}"
            )
        signals = Signals.numbered(len(before), len(inputs))
        return cls(after, before, inputs, whole_number(delay, "delay"), signals, offset)

    @classmethod
    def from_trajectory(
        cls,
        x: Any,
        u: Any,
        delay: int,
        *,
        offset: bool = False,
        lags: int = 1,
        input_lags: int = 0,
        drop_missing: bool = False,
    ) -> Data:
        """From signals with one row per instant, as logged. `u` may lack the last row.

        With `drop_missing`, a NaN drops the transitions that it touches; otherwise it is an error.
        """
        check = real_array if drop_missing else finite_array
        x, u = (check(value, name) for name, value in (("x", x), ("u", u)))
        x, u = (signal[:, None] if signal.ndim == 1 else signal for signal in (x, u))
        if not (x.ndim == u.ndim == 2 and x.size and u.size and len(x) - len(u) in (0, 1)):
            raise ValueError(
                "x and u need one row per instant, and the same number of rows; "
                f"they are {shape_text(x.shape)} and {shape_text(u.shape)}"
            )
        signals = replace(
            Signals.numbered(x.shape[1], u.shape[1]), lags=lags, input_lags=input_lags
        )
        usable = usable_transitions(x, u, None, [delay], signals) if drop_missing else None
        return transitions(x, u, delay, signals, offset, usable)

    @classmethod
    def combine(cls, experiments: Sequence[Data]) -> Data:
        """Separate experiments on one plant, which share one offset if they have any."""
        layouts = {
            (e.n, e.m, e.delay, e.offset, e.signals.lags, e.signals.input_lags) for e in experiments
        }
        if len(layouts) != 1:
            raise ValueError("experiments must have the same sizes, delay, lags and offset setting")
        return replace(
            experiments[0],
            X_plus=np.hstack([e.X_plus for e in experiments]),
            X_minus=np.hstack([e.X_minus for e in experiments]),
            U_delayed=np.hstack([e.U_delayed for e in experiments]),
            dropped=sum(e.dropped for e in experiments),
        )


def history(delay: int, signals: Signals) -> int:
    """How many rows before t a transition from t to t + 1 reaches back."""
    lags, input_lags = (
        whole_number(signals.lags, "lags", 1),
        whole_number(signals.input_lags, "input_lags"),
    )
    return max(whole_number(delay, "delay") + input_lags, lags - 1)


def usable_transitions(
    x: Array, u: Array, run: NDArray[np.intp] | None, delays: Sequence[int], signals: Signals
) -> Mask:
    """For each t, whether t → t + 1 has all its values, within one `run`, at each of `delays`."""
    first = max(history(delay, signals) for delay in delays)
    last = len(x) - 1
    usable = np.zeros(max(last, 0), dtype=bool)
    if first < last:
        has_x, has_u = (np.asarray(np.isfinite(signal).all(axis=1)) for signal in (x, u))
        usable[first:] = True if run is None else run[: last - first] == run[first + 1 :]
        for back in range(-1, signals.lags):
            usable[first:] &= has_x[first - back : last - back]
        for back in {d + lag for d in delays for lag in range(signals.input_lags + 1)}:
            usable[first:] &= has_u[first - back : last - back]
    return usable


def transitions(
    x: Array, u: Array, delay: int, signals: Signals, offset: bool, usable: Mask | None
) -> Data:
    first, last = history(delay, signals), len(x) - 1
    count = last - first if usable is None else int(usable.sum())
    if count < 1:
        raise ValueError(
            f"no transition is left of {len(x)} rows: each needs {first + 2} consecutive rows "
            "with no missing value"
        )
    kept = slice(None) if usable is None or count == last - first else usable[first:]

    def rows(signal: Array, back: int) -> Array:
        return signal[first - back : last - back][kept].T

    def state(back: int) -> Array:
        parts = [rows(x, back + lag) for lag in range(signals.lags)]
        parts += [rows(u, back + delay + lag + 1) for lag in range(signals.input_lags)]
        return parts[0] if len(parts) == 1 else np.vstack(parts)

    return Data(
        state(-1), state(0), rows(u, delay), int(delay), signals, offset, last - first - count
    )
