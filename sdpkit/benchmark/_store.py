"""Results on disk: results.csv, one row per line as it finishes, and run.json beside it."""

import csv
import io
import json
import os
from dataclasses import asdict, fields
from os import PathLike
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from .._support import FileFormatError, write_atomically
from ._records import Row

VERSION = 1
_TYPES = {f.name: str(f.type).partition(" ")[0] for f in fields(Row) if f.name != "parameters"}
_COLUMNS = ["format_version", *_TYPES]
# A spreadsheet takes a cell that starts with one of these as a formula, unless ' comes first.
_FORMULA_STARTS = ("=", "+", "-", "@", "'", " ")


class Store:
    """Appends rows to a directory's results, after those of any earlier run."""

    def __init__(self, directory: Path, parameters: list[str]) -> None:
        directory.mkdir(parents=True, exist_ok=True)
        self._path, self._runs = directory / "results.csv", directory / "run.json"
        self._columns = _COLUMNS + parameters
        self.rows: list[Row] = []
        if not self._path.exists() or not self._path.stat().st_size:
            write_atomically(self._path, _line(self._columns))
            return
        self._columns, self.rows, whole_length = _parse(self._path)
        if not set(parameters) <= set(self._columns):
            raise ValueError(f"{self._path} holds another kind of benchmark; choose another folder")
        os.truncate(self._path, whole_length)

    def record_run(self, environment: dict[str, Any]) -> None:
        record = {"format_version": VERSION, "runs": [*read_runs(self._runs.parent), environment]}
        write_atomically(self._runs, json.dumps(record, indent=1).encode())

    def append(self, row: Row) -> None:
        values = {"format_version": VERSION, **asdict(row), **row.parameters}
        with self._path.open("ab") as stream:
            stream.write(_line([_cell(values.get(name)) for name in self._columns]))
            stream.flush()
            os.fsync(stream.fileno())


def read_results(path: str | PathLike[str]) -> list[Row]:
    """The rows of a results folder or CSV file. Of a job that was run again, the last."""
    path = Path(path)
    rows = _parse(path / "results.csv" if path.is_dir() else path)[1]
    return list({row.key: row for row in rows}.values())


def read_runs(directory: Path) -> list[dict[str, Any]]:
    path = directory / "run.json"
    if not path.exists():
        return []
    try:
        record = json.loads(path.read_bytes())
        version, runs = record["format_version"], list(record["runs"])
    except (ValueError, KeyError, TypeError) as error:
        raise FileFormatError(f"{path} is not a record of benchmark runs") from error
    _require_version(version, path)
    return runs


def _require_version(version: Any, path: Path) -> None:
    if str(version) != str(VERSION):
        raise FileFormatError(f"{path} has format version {version}; this release reads {VERSION}")


def _parse(path: Path) -> tuple[list[str], list[Row], int]:
    """The columns, the rows, and the length of the file without a last line that was cut short."""
    content = path.read_bytes()
    whole = content[: content.rfind(b"\n") + 1]
    reader = csv.reader(io.StringIO(whole.decode("utf-8-sig", "replace"), newline=None))
    columns, rows = next(reader, []), []
    if columns[:1] != _COLUMNS[:1]:
        raise FileFormatError(f"{path} is not a file of benchmark results")
    for cells in filter(any, reader):
        _require_version(cells[0], path)
        try:
            record = dict(zip(columns[1:], cells[1:], strict=True))
            known = {name: _value(record.pop(name), kind) for name, kind in _TYPES.items()}
            rows.append(Row(**known, parameters={k: int(v) for k, v in record.items() if v}))
        except (ValueError, KeyError) as error:
            raise FileFormatError(f"{path}, line {reader.line_num}: bad row: {error}") from error
    return columns, rows, len(whole)


def _line(cells: list[str]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue().encode()


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    # Percent-encoding keeps a row on one line, so that an interrupted write is easy to detect.
    text = "".join(
        c if c.isprintable() and c != "%" else quote(c, errors="surrogatepass") for c in value
    )
    return "'" + text if text.startswith(_FORMULA_STARTS) else text


def _value(cell: str, kind: str) -> Any:
    if kind == "str":
        return unquote(cell.removeprefix("'"), errors="surrogatepass")
    if kind == "bool":
        return cell.lower() == "true"
    return None if not cell else int(cell) if kind == "int" else float(cell)
