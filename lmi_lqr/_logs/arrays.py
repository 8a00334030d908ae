"""Logs that are already numbers: arrays, data frames, mappings, .npz and .mat."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sdpkit._support import Array

from .cells import as_number, as_seconds
from .columns import Column, Request, Table, column_number, labels, matches, resolve


def read_variables(source: Any, request: Request) -> Table:
    """A matrix named x gives the columns x1, x2, …, and the name x stands for all of them."""
    names, groups, columns = [], [], []
    for group, array in _variables(source):
        # Signals are longer than they are many, whichever way round a named matrix was saved.
        matrix = array.reshape(len(array), -1)
        matrix = matrix.T if group and len(matrix) < matrix.shape[1] else matrix
        request.require_size(len(matrix))
        for i, column in enumerate(matrix.T):
            names.append(f"{group}{i + 1}" if group and matrix.shape[1] > 1 else group)
            groups.append(group)
            columns.append(column)
    if not columns:
        raise ValueError("there are no vectors or matrices to read")

    def find(column: Column) -> list[int]:
        if column_number(column) is None and not matches(str(column), names):
            whole = matches(str(column), groups)
            if len({groups[i] for i in whole}) == 1:
                return whole
        return [resolve(column, names)]

    states, inputs = (
        [i for c in part for i in find(c)] for part in (request.states, request.inputs)
    )
    chosen = states + inputs + ([] if request.time is None else [resolve(request.time, names)])
    found, k = labels(chosen, names), len(states) + len(inputs)
    lengths = [len(columns[i]) for i in chosen]
    if len(set(lengths)) > 1:
        listing = ", ".join(f"{name} has {n}" for name, n in zip(found, lengths, strict=True))
        raise ValueError(f"the signals differ in length: {listing}")
    values = [_numbers(columns[i], found[j], is_time=j == k) for j, i in enumerate(chosen)]
    x, u = np.column_stack(values[: len(states)]), np.column_stack(values[len(states) : k])
    time = None if request.time is None else values[k]
    return Table(x, u, time, found[: len(states)], found[len(states) : k])


def _variables(source: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(source, Mapping):
        for name, value in source.items():
            if not str(name).startswith("__"):
                yield from _variables(value, f"{prefix}.{name}" if prefix else str(name))
    elif hasattr(source, "columns"):
        for i, name in enumerate(source.columns):
            column = source.iloc[:, i] if hasattr(source, "iloc") else source[name]
            yield ("" if isinstance(name, int) else str(name)), np.asarray(column)
        if getattr(getattr(source, "index", None), "name", None):
            yield str(source.index.name), np.asarray(source.index)
    else:
        array = (
            np.ma.filled(source.astype(float), np.nan) if np.ma.isMA(source) else np.asarray(source)
        )
        if array.dtype.names:
            yield from _variables({name: array[name] for name in array.dtype.names})
        elif array.ndim in (1, 2) and array.size > 1:
            yield prefix, array


def _numbers(column: Any, name: str, is_time: bool) -> Array:
    if column.dtype.kind in "biuf":
        return np.asarray(column, dtype=float)
    if is_time and column.dtype.kind in "mM":
        return np.asarray((column - column[np.argmin(np.isnat(column))]) / np.timedelta64(1, "s"))
    cells = [cell if isinstance(cell, int | float | None) else str(cell) for cell in column]
    values = [(as_seconds if is_time else as_number)(cell, ".") for cell in cells]
    if None in values:
        row = values.index(None)
        raise ValueError(
            f"row {row + 1}: {str(cells[row])[:40]!r} in {name!r} is not a real number"
        )
    return np.array(values)
