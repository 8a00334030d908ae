"""Signals with time stamps of their own, brought onto common ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sdpkit._support import Array

from .columns import Request, Table

_SAME_INSTANT = 0.25
# Measurements are not interpolated across this many of their longer steps.
_WIDEST_BRIDGE = 2.5


def joined_on_time(channels: Sequence[Table], request: Request) -> Table:
    """One table from tables of one signal each. Rows are matched, or resampled if that is asked."""
    series = [_in_order(channel, 0) for channel in channels]
    names, notes = [c.names[0] for c in channels], [note for c in channels for note in c.notes]
    if request.resample is not None:
        return _resampled(series, names, notes, request)
    time = max((stamps for stamps, _ in series), key=len)
    reach, columns = _SAME_INSTANT * np.median(np.diff(time)), []
    for name, (stamps, values) in zip(names, series, strict=True):
        nearest = np.searchsorted((stamps[1:] + stamps[:-1]) / 2, time)
        is_there = np.abs(stamps[nearest] - time) <= reach
        if 2 * is_there.sum() <= time.size:
            raise ValueError(
                f"{name} has a value at only {is_there.sum()} of the {time.size} instants of the "
                "other signals; give --resample to bring them onto one grid"
            )
        columns.append(np.where(is_there, values[nearest], np.nan))
    return Table(np.column_stack(columns), time, names, notes=notes)


def resampled(table: Table, request: Request) -> Table:
    if table.time is None:
        raise ValueError("--resample needs --time")
    if (np.diff(table.time[np.isfinite(table.time)]) < 0).any():
        raise ValueError("time must increase for --resample; split separate experiments into files")
    series = [_in_order(table, i) for i in range(len(table.names))]
    each = replace(request, states=table.names[: table.states or len(request.states)])
    return replace(
        _resampled(series, table.names, table.notes, each),
        states=table.states,
        disturbances=table.disturbances,
    )


def _in_order(table: Table, column: int) -> tuple[Array, Array]:
    """Of the values with one stamp, the last counts. A mostly blank signal is just slower."""
    assert table.time is not None
    values, kept = table.values[:, column], np.isfinite(table.time)
    if np.isnan(values).mean() > 0.3:
        kept &= np.isfinite(values)
    stamps, last = np.unique(table.time[kept][::-1], return_index=True)
    if stamps.size < 2:
        raise ValueError(f"the column {table.names[column]!r} has fewer than two values")
    return stamps, values[kept][::-1][last]


def _resampled(
    series: list[tuple[Array, Array]], names: list[str], notes: list[str], request: Request
) -> Table:
    measured, inputs = series[: len(request.states)], series[len(request.states) :]
    period = request.resample or max(float(np.median(np.diff(stamps))) for stamps, _ in measured)
    start, end = max(s[0] for s, _ in series), min(s[-1] for s, _ in measured)
    if not end - start >= period:
        raise ValueError(f"the signals do not overlap in time by one step of {period:.6g}")
    request.require_size(count := int(min((end - start) / period + 1 + 1e-6, 1e18)))
    grid = period * np.arange(count + 1, dtype=np.float64)
    columns = [
        _interpolated(stamps - start, values, grid[:-1], period) for stamps, values in measured
    ]
    is_down = np.isnan(columns).all(axis=0)
    columns += [
        np.where(is_down, np.nan, _held_mean(s - start, values, grid)) for s, values in inputs
    ]
    note = (
        f"resampled to steps of {period:.6g}, which assumes that measurements move linearly "
        "between their stamps, and that inputs are held until their next one"
    )
    return Table(
        np.column_stack(columns), grid[:-1], names, notes=[*notes, note], is_resampled=True
    )


def _interpolated(stamps: Array, values: Array, grid: Array, period: float) -> Array:
    steps = np.diff(stamps)
    before = np.clip(np.searchsorted(stamps, grid + 1e-9 * period) - 1, 0, steps.size - 1)
    is_known = steps[before] <= _WIDEST_BRIDGE * max(np.quantile(steps, 0.9), period)
    is_known |= np.abs(stamps[before] - grid) < 1e-6 * period
    return np.where(is_known, np.interp(grid, stamps, values), np.nan)


def _held_mean(stamps: Array, values: Array, edges: Array) -> Array:
    """Over each interval; NaN if the input is unknown for a part of it."""
    stamps, level = np.r_[stamps, max(stamps[-1], edges[-1]) + 1], np.nanmedian(values)

    def mean(signal: Array) -> Array:
        integral = np.r_[0, np.cumsum(signal * np.diff(stamps))]
        return np.asarray(np.diff(np.interp(edges, stamps, integral)) / np.diff(edges))

    is_unknown = mean(np.isnan(values).astype(float)) > 1e-6
    return np.where(is_unknown, np.nan, level + mean(np.nan_to_num(values - level)))
