"""A cost on the differences of the inputs, which makes the law a low-pass filter of its sensors.

The state already holds past inputs, so this is only a part of Q: the period, the plant set and the
certificate stay as they are.
"""

from collections.abc import Sequence

import numpy as np

from sdpkit._support import Array

from .signals import Entry, Signals, entries, held_inputs


def smoothing_orders(signals: Signals, delay: int) -> int:
    """The highest difference that the state's past inputs give."""
    return max(delay + held_inputs(signals) - 1, 0)


def smoothing_weight(signals: Signals, delay: int, R: Array, factors: Sequence[float]) -> Array:
    """The Q for which XᵀQX is the sum over k of factors[k − 1]·(Δᵏu)ᵀR(Δᵏu)."""
    if not all(0 <= factor < np.inf for factor in factors):
        raise ValueError("the smoothing must be numbers ≥ 0")
    m = len(signals.inputs)
    state = entries(signals, delay)[:-m]
    unit, Q = np.eye(len(state)), np.zeros((len(state), len(state)))
    for order in (np.flatnonzero(factors) + 1).tolist():
        if order > smoothing_orders(signals, delay):
            raise ValueError(
                f"smoothing of order {order} needs {order + 1} past inputs in the state; "
                "raise --input-lags"
            )
        past = [
            [state.index(Entry("input", j, lag + 1)) for j in range(m)] for lag in range(order + 1)
        ]
        difference = np.diff(unit[np.array(past)], order, axis=0)[0]
        Q += factors[order - 1] * difference.T @ R @ difference
    return Q
