"""From files, frames or arrays to one log."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sdpkit._support import positive_number, whole_number

from .._guarantee import Signals
from .arrays import read_variables
from .channels import joined_on_time, resampled
from .columns import MOST_ROWS, Column, NoSuchColumn, Request, Table, matches
from .files import read_file
from .log import Log
from .sampling import evenly_sampled
from .stamps import CLOCKS, DATE_ORDERS

_SAME_RATE = 0.02
_USUAL_TIME_NAMES = ("time", "t", "timestamp", "datetime")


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
    missing: float | str | Sequence[float | str] = (),
    quality: Column | None = None,
    good: str | None = None,
    dates: str | None = None,
    resample: float | bool | None = None,
    disturbances: Column | Sequence[Column] = (),
    clock: str | None = None,
) -> Log:
    """Read a log, or a list of logs as separate experiments.

    Files that each hold other signals are one experiment, and are joined on time.

    Parameters
    ----------
    source : path, array, data frame, mapping, or a list of them
        A file may be delimited text, xlsx, .mat, .npz or Parquet.
    states : str, int or sequence of them
        The measured columns, by name in any case and spacing, or by number from 1.
    inputs : str, int or sequence of them
        The columns that the controller will set.
    time : str or int, optional
        The column that gives the sample time, and shows gaps.
    sheet : str, optional
        The sheet of a workbook, if several have the columns.
    encoding : str, optional
        That of a text file, if it is not found.
    decimal : {".", ","}, optional
        The decimal mark, if it is ambiguous.
    max_rows : int, default 10000000
        A longer log is refused.
    missing : float, str or sequence of them, default ()
        Values or words that stand for a bad reading.
    quality : str or int, optional
        A column that marks each row as good or bad.
    good : str, optional
        Its mark for a good row. None means a word such as "Good", or else the commonest mark.
    dates : {"day-first", "month-first"}, optional
        The order of a date, if it is ambiguous.
    resample : float or bool, optional
        The step of an even grid for an uneven log, or True for its usual step. Measurements are
        interpolated linearly, and inputs are taken as held.
    disturbances : str, int or sequence of them, default ()
        Columns that drive the plant, and that the controller can neither set nor read.
    clock : {"hh:mm", "mm:ss"}, optional
        What a time such as 09:59 means.

    Returns
    -------
    Log
        The signals, with notes on what was skipped.

    Raises
    ------
    ValueError
        If a column is missing, or the file is malformed or ambiguous.

    Examples
    --------
    >>> log = lmi_lqr.read_log({"t": [0, 2, 4], "y": [0, 1, 1], "u": [1, 0, 0]}, "y", "u", time="t")
    >>> log.signals.sample_time
    2.0
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"the decimal mark must be . or , and not {decimal!r}")
    states, inputs, disturbances = map(_listed, (states, inputs, disturbances))
    if not states or not inputs:
        raise ValueError("choose at least one state and one input")
    limit = whole_number(max_rows, "max_rows", 1)
    if dates not in (None, *DATE_ORDERS):
        raise ValueError(f"dates must be {' or '.join(DATE_ORDERS)}, not {dates!r}")
    if clock not in (None, *CLOCKS):
        raise ValueError(f"clock must be {' or '.join(CLOCKS)}, not {clock!r}")
    marks = [missing] if isinstance(missing, str | int | float) else list(missing)
    # A step of 0 stands for the usual one.
    step = (
        0.0
        if resample is True
        else None
        if resample is None or resample is False
        else positive_number(resample, "resample")
    )
    request = Request(
        states,
        inputs + disturbances,
        time,
        sheet,
        encoding,
        decimal,
        limit,
        marks,
        quality,
        good,
        dates,
        step,
        clock,
        len(disturbances),
    )
    is_list = isinstance(source, list | tuple) and not (
        source and isinstance(source[0], list | tuple)
    )
    sources = list(source) if is_list else [source]
    if not sources:
        raise ValueError("there is no log to read")
    try:
        logs = [_read_one(one, request) for one in sources]
    except NoSuchColumn:
        if len(sources) < 2 or (channels := _channels(sources, request)) is None:
            raise
        logs = [_from_table(joined_on_time(channels, request), request)]
    request.require_size(sum(len(log.x) for log in logs))
    names = tuple(Path(one).name for one in sources if isinstance(one, str | PathLike))
    return replace(logs[0] if len(logs) == 1 else _joined(logs), names=names)


def _listed(columns: Column | Sequence[Column] | None) -> list[Column]:
    return [] if columns is None else [columns] if isinstance(columns, str | int) else list(columns)


@contextmanager
def _named(source: Any) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        if not isinstance(source, str | PathLike):
            raise
        kind = NoSuchColumn if isinstance(error, NoSuchColumn) else ValueError
        raise kind(f"{source}: {error}") from error


def _table(source: Any, request: Request) -> Table:
    is_file = isinstance(source, str | PathLike)
    return read_file(Path(source), request) if is_file else read_variables(source, request)


def _read_one(source: Any, request: Request) -> Log:
    with _named(source):
        return _from_table(_table(source, request), request)


def _channels(sources: list[Any], request: Request) -> list[Table] | None:
    """Each signal from the one source that has it; None unless they divide the signals so."""
    found = [[_channel(source, name, request) for source in sources] for name in request.signals]
    has = np.array([[table is not None for table in row] for row in found])
    if (has.sum(axis=1) != 1).any() or not has.any(axis=0).all():
        return None
    return [table for row in found for table in row if table is not None]


def _channel(source: Any, name: Column, request: Request) -> Table | None:
    """By its column's name, or by its file's if the column is just called "value"."""
    is_named = isinstance(source, str | PathLike) and matches(str(name), [Path(source).stem])
    for column in [name, "value"] if is_named else [name]:
        for time in _USUAL_TIME_NAMES if request.time is None else [request.time]:
            with suppress(NoSuchColumn), _named(source):
                table = _table(
                    source, replace(request, states=[column], inputs=[], time=time, disturbances=0)
                )
                return table if column == name else replace(table, names=[str(name)])
    return None


def _from_table(table: Table, request: Request) -> Log:
    for name, count in zip(table.names, np.isfinite(table.values).sum(axis=0), strict=True):
        if count < 2:
            raise ValueError(f"the column {name!r} has fewer than two values")
    if request.resample is not None and not table.is_resampled:
        table = resampled(table, request)
    table, sample_time = (table, None) if table.time is None else evenly_sampled(table)
    starts, n = np.zeros(len(table.values) + 1, dtype=np.intp), table.states or len(request.states)
    starts[table.breaks] = 1
    k = len(table.names) - (table.disturbances or request.disturbances)
    named = Signals(
        tuple(table.names[:n]),
        tuple(table.names[n:k]),
        sample_time=sample_time,
        disturbances=tuple(table.names[k:]),
    )
    x, u, disturbances = np.hsplit(table.values, [n, k])
    log = Log(x, u, np.cumsum(starts[:-1]), named, (len(x),), tuple(table.notes))
    return replace(log, disturbances=disturbances) if named.disturbances else log


def _joined(logs: list[Log]) -> Log:
    if len({(log.x.shape[1], log.u.shape[1], len(log.signals.disturbances)) for log in logs}) > 1:
        raise ValueError("the logs differ in their numbers of states or inputs")
    rates = [log.signals.sample_time or 1.0 for log in logs]
    if max(rates) > min(rates) * (1 + _SAME_RATE):
        listing = ", ".join(f"{rate:.6g}" for rate in rates)
        raise ValueError(f"the logs have different sample times: {listing}")
    firsts = np.cumsum([0] + [log.run[-1] + 1 for log in logs[:-1]])
    disturbances = [log.disturbances for log in logs if log.disturbances is not None]
    return Log(
        np.vstack([log.x for log in logs]),
        np.vstack([log.u for log in logs]),
        np.concatenate([log.run + first for log, first in zip(logs, firsts, strict=True)]),
        logs[0].signals,
        tuple(len(log.x) for log in logs),
        tuple(f"log {i + 1}: {note}" for i, log in enumerate(logs) for note in log.notes),
        disturbances=np.vstack(disturbances) if disturbances else None,
    )
