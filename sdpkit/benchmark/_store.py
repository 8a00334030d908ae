"""Results on disk: results.csv, one row per line as it finishes, and run.json beside it."""

import csv
import hashlib
import io
import json
import os
import re
from collections.abc import Sequence
from dataclasses import asdict, fields, replace
from os import PathLike
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from .._support import FileFormatError, write_atomically
from ._grading import graded, with_best_references
from ._records import FORMAT_VERSION, Row

_TYPES = {f.name: re.split(r"\W", str(f.type))[0] for f in fields(Row) if f.name != "parameters"}
_COLUMNS = ["format_version", *_TYPES]
# Each version's own columns. Any others in a file are the cases' parameters.
_OWN_COLUMNS = {
    version: _COLUMNS[1 : _COLUMNS.index(last) + 1]
    for version, last in (("1", "fingerprint"), ("2", "log"), ("3", "measured_in_format"))
}
# It goes before a parameter that has the name of one of those.
_PREFIX = "parameter:"
# A spreadsheet takes a cell that starts with one of these as a formula, unless ' comes first.
_FORMULA_STARTS = ("=", "+", "-", "@", "'", " ")


class Store:
    """Appends rows to a directory's results, after those of any earlier run."""

    def __init__(self, directory: Path, parameters: list[str]) -> None:
        directory.mkdir(parents=True, exist_ok=True)
        self._directory, self._path = directory, directory / "results.csv"
        self.rows: list[Row] = []
        read_record(directory)  # a later format is refused before anything is written
        if self._path.exists() and self._path.stat().st_size:
            self.rows = _parse(self._path)
        names = dict.fromkeys(
            [*(name for row in self.rows for name in row.parameters), *parameters]
        )
        self._columns = _COLUMNS + [_column_of(name) for name in names]
        # This drops a line that was cut short, and brings an earlier format up to date.
        write_atomically(self._path, b"".join([_line(self._columns), *map(self._line, self.rows)]))

    def record_run(self, environment: dict[str, Any]) -> None:
        record = read_record(self._directory)
        runs = [*record["runs"], environment]
        _write_record(self._directory, record | {"format_version": FORMAT_VERSION, "runs": runs})

    def append(self, row: Row) -> Row:
        """Store a row as it was measured. Its log goes to a file, which the stored row names."""
        # A row that another sweep shares has been stored before, and names its file already.
        if row.log and not any(row.log == other.log for other in self.rows):
            name = f"logs/{_file_name(row)}.log"
            (self._directory / "logs").mkdir(exist_ok=True)
            write_atomically(self._directory / name, row.log.encode(errors="replace"))
            row = replace(row, log=name)
        self._write(row)
        return row

    def regrade(self) -> list[Row]:
        """The last row of each job. One that has gained a better reference is stored again."""
        latest = _latest(self.rows)
        rows = with_best_references(latest)
        for old, new in zip(latest, rows, strict=True):
            if self._line(old) != self._line(new):
                self._write(new)
        return rows

    def _write(self, row: Row) -> None:
        self.rows.append(row)
        with self._path.open("ab") as stream:
            stream.write(self._line(row))
            stream.flush()
            os.fsync(stream.fileno())

    def _line(self, row: Row) -> bytes:
        values = {"format_version": FORMAT_VERSION, **asdict(row)}
        values |= {_column_of(name): value for name, value in row.parameters.items()}
        return _line([_cell(values.get(name)) for name in self._columns])


def read_results(path: str | PathLike[str]) -> list[Row]:
    """The rows of a results folder or CSV file. Of a job that was run again, the last.

    Parameters
    ----------
    path : str or path-like
        The folder, or its results.csv.

    Returns
    -------
    list of Row
        The rows.

    Raises
    ------
    FileFormatError
        If the results are malformed, or of a later format.
    """
    path = Path(path)
    return with_best_references(_latest(_parse(path / "results.csv" if path.is_dir() else path)))


def read_record(directory: Path) -> dict[str, Any]:
    """The content of run.json: the `runs`, and the `notes` of the report."""
    path = directory / "run.json"
    if not path.exists():
        return {"format_version": FORMAT_VERSION, "runs": [], "notes": []}
    try:
        record = json.loads(path.read_bytes())
        version, runs = record["format_version"], list(record["runs"])
    except (ValueError, KeyError, TypeError) as error:
        raise FileFormatError(f"{path} is not a record of benchmark runs") from error
    _require_version(version, path)
    return {"format_version": version, "runs": runs, "notes": record.get("notes", [])}


def keep_notes(directory: Path, notes: Sequence[str]) -> None:
    _write_record(directory, read_record(directory) | {"notes": list(notes)})


def _write_record(directory: Path, record: dict[str, Any]) -> None:
    write_atomically(directory / "run.json", json.dumps(record, indent=1).encode())


def _latest(rows: list[Row]) -> list[Row]:
    return list({row.key: row for row in rows}.values())


def _column_of(parameter: str) -> str:
    return _PREFIX + parameter if parameter in _COLUMNS else parameter


def _file_name(row: Row) -> str:
    words = re.sub(r"[^A-Za-z0-9]+", "-", f"{row.problem[:40]} {row.label[:60]}").strip("-")
    return f"{words}-{hashlib.sha256(ascii(row.key).encode()).hexdigest()[:8]}"


def _require_version(version: Any, path: Path) -> None:
    if str(version) not in _OWN_COLUMNS:
        raise FileFormatError(
            f"{path} has format version {version}; this release reads up to {FORMAT_VERSION}"
        )


def _parse(path: Path) -> list[Row]:
    """A last line without a line end was cut short, and is left out."""
    content = path.read_bytes()
    whole = content[: content.rfind(b"\n") + 1]
    reader = csv.reader(io.StringIO(whole.decode("utf-8-sig", "replace"), newline=None))
    columns, rows = next(reader, []), []
    if columns[:1] != _COLUMNS[:1]:
        raise FileFormatError(f"{path} is not a file of benchmark results")
    for cells in filter(any, reader):
        _require_version(cells[0], path)
        try:
            rows.append(_row(cells[0], dict(zip(columns[1:], cells[1:], strict=True))))
        except (ValueError, KeyError) as error:
            raise FileFormatError(f"{path}, line {reader.line_num}: bad row: {error}") from error
    return rows


def _row(version: str, cells: dict[str, str]) -> Row:
    known = {name: _value(cells.pop(name), _TYPES[name]) for name in _OWN_COLUMNS[version]}
    parameters = {name.removeprefix(_PREFIX): int(cell) for name, cell in cells.items() if cell}
    row = Row(**known, parameters=parameters)
    if "measured_in_format" not in known:
        # A row of format 1 may have been rewritten as format 2. It names no libraries.
        row = replace(row, measured_in_format=2 if row.libraries else 1)
    # Format 1 has no `solved`, but it has the errors that decide it.
    return replace(row, solved=graded(row).solved) if version == "1" else row


def _line(cells: list[str]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue().encode()


def _cell(value: Any) -> str:
    if isinstance(value, tuple):
        return " ".join(map(str, value))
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
    if kind == "tuple":
        return tuple(map(float, cell.split()))
    if kind == "bool":
        if cell.lower() not in ("true", "false"):
            raise ValueError(f"{cell!r} is neither True nor False")
        return cell.lower() == "true"
    return None if not cell else int(cell) if kind == "int" else float(cell)
