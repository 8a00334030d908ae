"""Measured disturbances as further regressors, which are fitted and then set aside.

The plants that fit with some coefficients on them form an ellipsoid too: that of the data once the
disturbances are projected out of every signal.
"""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np

from sdpkit._support import Array

from .lag_table import lag_table
from .record import Record, Structure
from .windows import own_windows

_LONGEST_DELAY = 32
# A direction among the lagged disturbances that is this much weaker than another is rounding.
_RANK_TOLERANCE = 1e-12
_windows: WeakKeyDictionary[Record, dict[object, list[range]]] = WeakKeyDictionary()


def lagged_disturbances(record: Record, timed: Record, structure: Structure) -> Array | None:
    """For each row of `timed`, the values that act on the next measurement; NaN if unknown."""
    if timed.disturbances is None:
        return None
    known, key = _windows.setdefault(record, {}), (structure.lags, structure.decimate)
    if key not in known:
        known[key] = _acting_lags(timed, structure.lags)
    rows, runs, columns = np.arange(len(timed.x) - 1), timed.runs, []
    for signal, lags in zip(timed.disturbances.T, known[key], strict=True):
        for lag in lags:
            earlier = np.maximum(rows - lag, 0)
            is_there = (rows >= lag) & (runs[earlier] == runs[rows])
            columns.append(np.where(is_there, signal[earlier], np.nan))
    return np.column_stack(columns)


def _acting_lags(timed: Record, lags: int) -> list[range]:
    """By BIC, and one more on each side, since they cost no state. −1 is the next row's value."""
    assert timed.disturbances is not None
    if (table := lag_table(timed)) is None:
        return [range(lags)] * timed.disturbances.shape[1]
    windows = own_windows(table, min(lags, table.output_lags), _LONGEST_DELAY)[timed.u.shape[1] :]
    # The table's disturbances are one row early.
    return [range(max(first - 2, -1), max(last, first + lags - 1) + 1) for first, last in windows]


def white_basis(disturbances: Array) -> Array:
    """Rows that span the same as the centred ones, each with a mean square of 1."""
    sizes = np.linalg.norm(disturbances, axis=1, keepdims=True)
    centred = disturbances - disturbances.mean(axis=1, keepdims=True)
    _, values, rows = np.linalg.svd(centred / np.where(sizes > 0, sizes, 1.0), full_matrices=False)
    return np.asarray(rows[values > _RANK_TOLERANCE] * np.sqrt(disturbances.shape[1]))
