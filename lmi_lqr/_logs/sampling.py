"""The sample time and the gaps of a time column."""

import numpy as np

from sdpkit._support import Array, Indices

_JITTER = 0.25
_GAP = 1.5
_MOST_GAPS = 0.2


def sampling(time: Array, breaks: list[int]) -> tuple[float, Indices]:
    """The sample time, and the rows that come after a gap. Uneven sampling is refused."""
    rows = np.flatnonzero(np.isfinite(time))
    stamps, distances = time[rows], np.diff(rows)
    # A logger that starts again may also start its clock again.
    follows = np.diff(np.searchsorted(breaks, rows, side="right")) == 0
    if not follows.any():
        raise ValueError("the time column has fewer than two values")
    steps = np.diff(stamps)
    usual = float(np.median((steps / distances)[follows]))

    def where(which: Array) -> str:
        i = int(np.flatnonzero(which)[0])
        return f"from data row {rows[i] + 1} to {rows[i + 1] + 1} it steps by {steps[i]:.6g}"

    if (backwards := follows & (steps <= 0)).any():
        raise ValueError(
            f"time must increase, but {where(backwards)}; sort the rows, split separate "
            "experiments into files, or save the time with more digits"
        )
    ratios = steps / usual - (distances - 1)
    is_gap = follows & (ratios >= _GAP)
    uneven = follows & ~is_gap & (np.abs(ratios - 1) > _JITTER)
    if is_gap.sum() > max(1, _MOST_GAPS * steps.size):
        uneven |= is_gap
    if uneven.any():
        raise ValueError(
            f"the sampling is uneven: time usually steps by {usual:.6g}, but {where(uneven)}; "
            "resample the log, or leave out --time if the samples really are evenly spaced"
        )
    regular = follows & ~is_gap
    # Where stamps are missing around a gap, it could lie before any of those rows.
    after = [np.arange(rows[i] + 1, rows[i + 1] + 1) for i in np.flatnonzero(is_gap)]
    return float(steps[regular].sum() / distances[regular].sum()), np.concatenate(
        [rows[:0], *after]
    )
