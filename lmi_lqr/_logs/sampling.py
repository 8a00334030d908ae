"""The sample time, the gaps and the stray stamps of a time column."""

from dataclasses import replace

import numpy as np

from sdpkit._support import Array, Indices, Mask

from .columns import Table
from .flagged import dropped_note

_JITTER = 0.25
_GAP = 1.5
_MOST_GAPS, _MOST_STRAYS = 0.2, 0.05


def evenly_sampled(table: Table) -> tuple[Table, float]:
    """The table with a break after each gap and without stray rows, and its sample time."""
    assert table.time is not None
    time, values, notes = _unrounded(table.time), table.values, list(table.notes)
    usual, most = _Steps(time, table.breaks).usual, max(2, _MOST_STRAYS * time.size)
    is_late = _out_of_step(time, usual)
    if 0 < is_late.sum() <= most:
        notes.append(dropped_note("each signal", is_late, "for a time stamp that is out of step"))
        time[is_late] = values[is_late] = np.nan
    is_repeated, breaks = np.r_[time[1:] == time[:-1], False], table.breaks
    if 0 < is_repeated.sum() <= most:
        reason = "for a time stamp that the next row repeats"
        notes.append(dropped_note("each signal", is_repeated, reason))
        time, values = time[~is_repeated], values[~is_repeated]
        breaks = [int((~is_repeated[:row]).sum()) for row in breaks]
    sample_time, after_gaps = _Steps(time, breaks).gaps()
    if after_gaps.size:
        notes.append(f"{after_gaps.size} gap(s) in time; rows are not joined across them")
    breaks = [*breaks, *after_gaps.tolist()]
    return replace(table, values=values, time=time, breaks=breaks, notes=notes), sample_time


def _unrounded(time: Array) -> Array:
    """A copy, with even steps where the stamps are even ones rounded to a coarse last digit.

    At 400 Hz, stamps in milliseconds step by 2 and 3 in turn.
    """
    steps, time = np.diff(time), time.copy()
    if not (known := steps[steps > 0]).size:
        return time
    sizes = np.round(steps / np.median(known), 2)
    values, counts = np.unique(sizes[steps > 0], return_counts=True)
    if values.size < 2 or np.sort(counts)[-2] < _MOST_STRAYS * known.size:
        return time
    short, long = (
        steps[sizes == value].mean() for value in np.sort(values[np.argsort(counts)[-2:]])
    )
    digit = long - short
    # With steps of one digit and two, a lost row could not be told from rounding.
    if short < 1.5 * digit:
        return time
    is_even = np.abs(steps - (short + long) / 2) < digit
    usual = steps[is_even].mean()
    for rows in np.split(np.arange(time.size), np.flatnonzero(~is_even) + 1):
        misses = time[rows] - usual * rows
        if np.ptp(misses) <= 2 * digit:
            time[rows] = usual * rows + misses.mean()
    return time


def _out_of_step(time: Array, usual: float) -> Mask:
    """The rows whose neighbours are two steps apart, but that do not lie halfway between them."""
    found = np.zeros(time.size, dtype=bool)
    if usual > 0:
        before, after = (time[1:-1] - time[:-2]) / usual, (time[2:] - time[1:-1]) / usual
        is_off = np.maximum(np.abs(before - 1), np.abs(after - 1)) > _JITTER
        found[1:-1] = is_off & (np.abs(before + after - 2) <= _JITTER)
    return found


class _Steps:
    def __init__(self, time: Array, breaks: list[int]) -> None:
        self._rows = rows = np.flatnonzero(np.isfinite(time))
        self._steps, self._distances = np.diff(time[rows]), np.diff(rows)
        # A logger that starts again may also start its clock again.
        self._follows = np.diff(np.searchsorted(breaks, rows, side="right")) == 0
        if not self._follows.any():
            raise ValueError("the time column has fewer than two values")
        self.usual = float(np.median((self._steps / self._distances)[self._follows]))

    def gaps(self) -> tuple[float, Indices]:
        """The sample time, and the rows that come after a gap. Uneven sampling is refused."""
        rows, steps, follows = self._rows, self._steps, self._follows
        if (backwards := follows & (steps <= 0)).any():
            raise ValueError(
                f"time must increase, but {self._where(backwards)}; sort the rows, split separate "
                "experiments into files, or save the time with more digits"
            )
        ratios = steps / self.usual - (self._distances - 1)
        is_odd, is_long = follows & (np.abs(ratios - 1) > _JITTER), follows & (ratios >= _GAP)
        for which, share in ((is_odd & ~is_long, _MOST_STRAYS), (is_long, _MOST_GAPS)):
            if which.sum() > max(1, share * steps.size):
                raise ValueError(
                    f"the sampling is uneven: time usually steps by {self.usual:.6g}, but "
                    f"{self._where(which)}; give --resample, or leave out --time if the samples "
                    "really are evenly spaced"
                )
        regular = follows & ~is_odd
        # Where stamps are missing around a gap, it could lie before any of those rows.
        after = [np.arange(rows[i] + 1, rows[i + 1] + 1) for i in np.flatnonzero(is_odd)]
        sample_time = steps[regular].sum() / self._distances[regular].sum()
        return float(sample_time), np.concatenate([rows[:0], *after])

    def _where(self, which: Mask) -> str:
        i, rows = int(np.flatnonzero(which)[0]), self._rows
        return f"from data row {rows[i] + 1} to {rows[i + 1] + 1} it steps by {self._steps[i]:.6g}"
