"""The loops between which a varying delay switches.

The state is laid out for the longest delay, so it holds every input that may act. An input that
acted j samples ago did so under the delay of that instant. So a plant with older inputs has a mode
for each choice of a delay at each of those instants.
"""

from __future__ import annotations

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from sdpkit._support import Array, whole_number

from .matrices import augmented
from .plants import PlantSet
from .signals import Signals, acting, entries, regressors

_MOST_MODES = 1024

DelayRange = tuple[int, int]


class Mode(NamedTuple):
    """X₊ = A X + B u for the central plant. The uncertainty sees F times the start of (X, u)."""

    A: Array
    B: Array
    F: Array


def checked_range(value: Any) -> DelayRange:
    given = np.ravel(np.array(value, dtype=object))
    if given.size != 2:
        raise ValueError(f"the delay range must be two delays, low and high, not {value!r}")
    low, high = (whole_number(end, "each end of the delay range") for end in given)
    if low > high:
        raise ValueError(f"the delay range must rise, as {high},{low} does")
    return low, high


def fixed_mode(plants: PlantSet) -> Mode:
    return Mode(*augmented(plants.center, plants.delay), plants.F)


def delay_modes(plants: PlantSet, signals: Signals, delay_range: DelayRange | None) -> list[Mode]:
    """None are needed where the delay is fixed. The range ends at `plants.delay`."""
    if delay_range is None or delay_range[0] == plants.delay:
        return []
    low, high, p = delay_range[0], plants.delay, len(signals.states)
    columns, acts = regressors(signals, high), acting(signals)
    taps = sorted({e.lag for e, a in zip(columns, acts, strict=True) if a and e.kind == "input"})
    if (count := (high - low + 1) ** len(taps)) > _MOST_MODES:
        raise ValueError(
            f"{high - low + 1} delays at each of the {len(taps)} instants from which inputs act "
            f"need {count} LMIs, and the limit is {_MOST_MODES}. Narrow the range, or lower "
            "--input-lags"
        )
    place = {entry: i for i, entry in enumerate(entries(signals, high))}
    unit, shifts, modes = np.eye(len(place)), np.hstack(fixed_mode(plants)[:2]), []
    for earlier in product(range(high - low + 1), repeat=len(taps)):
        moved = {lag: lag - by for lag, by in zip(taps, earlier, strict=True)}
        read = unit[
            [
                place[e._replace(lag=moved.get(e.lag, e.lag)) if e.kind == "input" else e]
                for e in columns
            ]
        ]
        A, B = np.hsplit(np.vstack([plants.center[:p] @ read, shifts[p:]]), [plants.N])
        modes.append(Mode(A, B, plants.F @ read))
    return modes
