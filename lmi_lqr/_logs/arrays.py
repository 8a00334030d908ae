"""Logs that are already numbers: arrays, data frames, mappings, and binary files."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from sdpkit._support import Array

from .cells import as_number, is_text
from .columns import Column, NoSuchColumn, Request, Table, column_number, labels, matches, resolve
from .flagged import drop_flagged, is_marked_missing
from .stamps import readings, running_on, settled


class Unreadable(NamedTuple):
    """A variable that could not be loaded. It only matters if it is asked for."""

    reason: str


def read_variables(source: Any, request: Request) -> Table:
    """A matrix named x gives the columns x1, x2, …, and the name x stands for all of them."""
    names = []
    groups = []
    columns = []
    unreadable = []
    for group, array in _variables(source):
        if isinstance(array, Unreadable):
            unreadable.append(f"; {group} cannot be read: {array.reason}")
            continue
        # Signals are longer than they are many, whichever way round a named matrix was saved.
        matrix = array.reshape(len(array), -1)
        matrix = matrix.T if group and len(matrix) < matrix.shape[1] else matrix
        for i, column in enumerate(matrix.T):
            names.append(f"{group}{i + 1}" if group and matrix.shape[1] > 1 else group)
            groups.append(group)
            columns.append(column)
    if not columns:
        raise ValueError("there are no vectors or matrices to read" + "".join(unreadable[:3]))

    def find(column: Column) -> list[int]:
        if column_number(column) is None and not matches(str(column), names):
            whole = matches(str(column), groups)
            if len({groups[i] for i in whole}) == 1:
                return whole
        return [one(column)]

    def one(column: Column) -> int:
        try:
            return resolve(column, names)
        except NoSuchColumn as error:
            raise NoSuchColumn(f"{error}{''.join(unreadable[:3])}") from None

    states, inputs = (
        [i for c in part for i in find(c)] for part in (request.states, request.inputs)
    )
    chosen = states + inputs + [one(column) for column in request.columns[len(request.signals) :]]
    found, k = labels(chosen, names), len(states) + len(inputs)
    lengths = [len(columns[i]) for i in chosen]
    request.require_size(max(lengths))
    if len(set(lengths)) > 1:
        listing = ", ".join(f"{name} has {n}" for name, n in zip(found, lengths, strict=True))
        raise ValueError(f"the signals differ in length: {listing}")
    values = np.column_stack(
        [_numbers(columns[i], found[j], request) for j, i in enumerate(chosen[:k])]
    )
    notes: list[str] = []
    time = None if request.time is None else _seconds(columns[chosen[k]], found[k], request, notes)
    count = sum(len(find(c)) for c in request.inputs[len(request.inputs) - request.disturbances :])
    table = Table(values, time, found[:k], notes=notes, states=len(states), disturbances=count)
    return drop_flagged(table, request, None if request.quality is None else columns[chosen[-1]])


def _variables(source: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every vector and matrix, however deep. What is neither is passed over."""

    def within(name: Any) -> str:
        return f"{prefix}.{name}" if prefix else str(name)

    if isinstance(source, Mapping):
        for name, value in source.items():
            labelled = _scope_signals(value) if name == "signals" else {}
            if not str(name).startswith("__") and len(labelled) < 2:
                yield from _variables(value, within(name))
            yield from _variables(labelled, prefix)
    elif hasattr(source, "column_names"):
        columns = {name: source.column(i) for i, name in enumerate(source.column_names)}
        yield from _variables(columns | range_indices(source.schema), prefix)
    elif hasattr(source, "columns"):
        for i, name in enumerate(source.columns):
            column = source.iloc[:, i] if hasattr(source, "iloc") else source[name]
            yield (prefix if isinstance(name, int) else within(name)), _as_array(column)
        if getattr(getattr(source, "index", None), "name", None):
            yield within(source.index.name), np.asarray(source.index)
    elif isinstance(source, Unreadable):
        yield prefix, source
    elif (array := _as_array(source)) is not None:
        if array.dtype.names:
            yield from _variables({name: array[name] for name in array.dtype.names}, prefix)
        elif array.ndim in (1, 2) and array.size > 1:
            yield prefix, array


def _scope_signals(value: Any) -> dict[str, Any]:
    """Simulink's "structure with time" lists its signals, each with a label and values."""
    each = [value] if isinstance(value, Mapping) else value if isinstance(value, list) else []
    if not all(isinstance(signal, Mapping) and "values" in signal for signal in each):
        return {}
    names = [label if isinstance(label := one.get("label"), str) else "" for one in each]
    return {
        name if name and names.count(name) == 1 else f"signal{i}": one["values"]
        for i, (name, one) in enumerate(zip(names, each, strict=True), 1)
    }


def range_indices(schema: Any) -> dict[str, Any]:
    """pandas keeps an index that is a range in an Arrow schema's metadata, not as a column."""
    indices = (schema.pandas_metadata or {}).get("index_columns", [])
    return {
        str(one["name"]): np.arange(one["start"], one["stop"], one["step"])
        for one in indices
        if isinstance(one, dict)
        and one["kind"] == "range"
        and one["name"] not in (None, *schema.names)
    }


def _as_array(source: Any) -> Any:
    """With NaN, NaT or None wherever the source marks a value as missing."""
    try:
        # Arrow would give a null of a categorical column as its last category.
        if hasattr(getattr(source, "type", None), "index_type"):
            source = source.cast(source.type.value_type)
        if not np.ma.isMA(source) or source.dtype.names:
            return source if np.ma.isMA(source) else np.asarray(source)
        if source.dtype.kind in "biuf":
            return np.ma.filled(source.astype(float), np.nan)
        if source.dtype.kind in "mM":
            return source.filled(source.dtype.type("NaT"))
        return np.where(np.ma.getmaskarray(source), None, source.data.astype(object))  # type: ignore[call-overload]
    except (ValueError, TypeError):
        return None


def _numbers(column: Any, name: str, request: Request) -> Array:
    if column.dtype.kind in "biuf":
        return np.asarray(column, dtype=float)

    def number(cell: Any) -> float | None:
        value = as_number(cell, ".")
        return math.nan if value is None and is_marked_missing(cell, request) else value

    return _converted(column, name, number)


def _seconds(column: Any, name: str, request: Request, notes: list[str]) -> Array:
    if column.dtype.kind in "mM":
        # Files joined on time need a common origin, which costs digits below a microsecond.
        elapsed = column if column.dtype.kind == "m" else column - np.datetime64(0, "s")
        return running_on(np.asarray(elapsed / np.timedelta64(1, "s")))
    if column.dtype.kind in "biuf":
        return settled(
            np.where(np.isinf(column), np.nan, column)[:, None] * np.ones(2), request, notes
        )
    seconds = settled(_converted(column, name, lambda cell: readings(cell, ".")), request, notes)
    return running_on(seconds) if any(map(is_text, column)) else seconds


def _converted(column: Any, name: str, convert: Callable[[Any], Any]) -> Array:
    cells = [cell if isinstance(cell, int | float | None) else str(cell) for cell in column]
    values = list(map(convert, cells))
    if None in values:
        row = values.index(None)
        raise ValueError(
            f"row {row + 1}: {str(cells[row])[:40]!r} in {name!r} is not a real number"
        )
    return np.array(values)
