"""A log: the chosen signals of one or more experiments."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sdpkit._support import Array, Indices, whole_number

from .._guarantee import Signals
from .._identify import Data, history, transitions, usable_transitions
from .arrays import read_variables
from .columns import MOST_ROWS, Column, Request, Table
from .files import read_file
from .sampling import sampling

_SAME_RATE = 0.02


@dataclass(frozen=True, eq=False)
class Log:
    """Signals with one row per instant, and NaN where a value is missing. Made by `read_log`.

    Attributes
    ----------
    run
        For each row, the number of the unbroken stretch that it lies in.
    lengths
        The rows of each experiment.
    notes
        What was skipped or found while reading.
    """

    x: Array = field(repr=False)
    u: Array = field(repr=False)
    run: Indices = field(repr=False)
    signals: Signals
    lengths: tuple[int, ...]
    notes: tuple[str, ...] = ()

    def data(self, delay: int, *, offset: bool = False, lags: int = 1, input_lags: int = 0) -> Data:
        """The transitions at this delay. `lags` and `input_lags` are described at `Signals`."""
        signals = replace(self.signals, lags=lags, input_lags=input_lags)
        usable = usable_transitions(self.x, self.u, self.run, [delay], signals)
        data = transitions(self.x, self.u, delay, signals, offset, usable)
        whole = sum(max(rows - 1 - history(delay, signals), 0) for rows in self.lengths)
        return replace(data, dropped=whole - data.T)


def read_log(
    source: Any,
    states: Column | Sequence[Column],
    inputs: Column | Sequence[Column],
    *,
    time: Column | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    max_rows: int = MOST_ROWS,
) -> Log:
    """Read a log, or a list of logs as separate experiments.

    Parameters
    ----------
    source
        A file (delimited text, xlsx, .mat, .npz), an array, a data frame or a mapping of arrays.
    states, inputs, time
        Columns by name, in any case and spacing, or by number from 1.
    sheet, encoding, decimal
        For files that leave these open.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"the decimal mark must be . or , and not {decimal!r}")
    states, inputs = ([c] if isinstance(c, str | int) else list(c) for c in (states, inputs))
    if not states or not inputs:
        raise ValueError("choose at least one state and one input")
    limit = whole_number(max_rows, "max_rows", 1)
    request = Request(states, inputs, time, sheet, encoding, decimal, limit)
    is_list = isinstance(source, list | tuple) and not (
        source and isinstance(source[0], list | tuple)
    )
    logs = [_read_one(one, request) for one in (source if is_list else [source])]
    if not logs:
        raise ValueError("there is no log to read")
    request.require_size(sum(len(log.x) for log in logs))
    return logs[0] if len(logs) == 1 else _joined(logs)


def _read_one(source: Any, request: Request) -> Log:
    if not isinstance(source, str | PathLike):
        return _from_table(read_variables(source, request))
    try:
        return _from_table(read_file(Path(source), request))
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from error


def _from_table(table: Table) -> Log:
    for names, signals in ((table.states, table.x), (table.inputs, table.u)):
        signals[np.isinf(signals)] = np.nan
        for name, count in zip(names, np.isfinite(signals).sum(axis=0), strict=True):
            if count < 2:
                raise ValueError(f"the column {name!r} has fewer than two values")
    starts = np.zeros(len(table.x) + 1, dtype=np.intp)
    starts[table.breaks] = 1
    sample_time, notes = None, list(table.notes)
    if table.time is not None:
        sample_time, after_gaps = sampling(table.time, table.breaks)
        starts[after_gaps] = 1
        if after_gaps.size:
            notes.append(f"{after_gaps.size} gap(s) in time; rows are not joined across them")
    named = Signals(tuple(table.states), tuple(table.inputs), sample_time=sample_time)
    return Log(table.x, table.u, np.cumsum(starts[:-1]), named, (len(table.x),), tuple(notes))


def _joined(logs: list[Log]) -> Log:
    if len({(log.x.shape[1], log.u.shape[1]) for log in logs}) > 1:
        raise ValueError("the logs differ in their numbers of states or inputs")
    rates = [log.signals.sample_time or 1.0 for log in logs]
    if max(rates) > min(rates) * (1 + _SAME_RATE):
        listing = ", ".join(f"{rate:.6g}" for rate in rates)
        raise ValueError(f"the logs have different sample times: {listing}")
    firsts = np.cumsum([0] + [log.run[-1] + 1 for log in logs[:-1]])
    return Log(
        np.vstack([log.x for log in logs]),
        np.vstack([log.u for log in logs]),
        np.concatenate([log.run + first for log, first in zip(logs, firsts, strict=True)]),
        logs[0].signals,
        tuple(len(log.x) for log in logs),
        tuple(f"log {i + 1}: {note}" for i, log in enumerate(logs) for note in log.notes),
    )
