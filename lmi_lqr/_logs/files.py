"""Telling a log's format from its first bytes, and handing it to the library that reads it."""

import shutil
import tempfile
from pathlib import Path

from .arrays import read_variables
from .binary import ZIP, binary_variables, first_bytes, reading
from .columns import NoSuchColumn, Request, Table, matches, require_bytes
from .rows import read_rows
from .text import read_text

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def read_file(path: Path, request: Request) -> Table:
    if path.is_fifo():
        with tempfile.TemporaryDirectory() as folder, path.open("rb") as pipe:
            with (Path(folder) / "log").open("wb") as copy:
                shutil.copyfileobj(pipe, copy)
            return read_file(Path(folder) / "log", request)
    require_bytes(path.stat().st_size)
    if (variables := binary_variables(path)) is not None:
        return read_variables(variables, request)
    is_workbook = first_bytes(path).startswith((ZIP, _OLD_EXCEL))
    return _read_workbook(path, request) if is_workbook else read_text(path, request)


def _read_workbook(path: Path, request: Request) -> Table:
    from python_calamine import CalamineWorkbook

    with reading("workbook"), path.open("rb") as stream:
        workbook = CalamineWorkbook.from_filelike(stream)
    sheets = workbook.sheet_names
    if request.sheet is not None:
        chosen = [sheets[i] for i in matches(request.sheet, sheets)]
        if not chosen:
            raise ValueError(f"there is no sheet {request.sheet!r}; there are: {', '.join(sheets)}")
        sheets = chosen
    tables, errors = {}, []
    for name in sheets:
        with reading("workbook"):
            rows = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
        try:
            tables[name] = read_rows(iter(rows), request)
        except ValueError as error:
            errors.append((len(rows), f"sheet {name!r}: {error}", isinstance(error, NoSuchColumn)))
    if len(tables) > 1:
        raise ValueError(
            f"the sheets {', '.join(tables)} all have these columns; choose with --sheet"
        )
    if not tables:
        _, message, is_absent = max(errors, default=(0, "the workbook has no sheets", False))
        raise (NoSuchColumn if is_absent else ValueError)(message)
    return next(iter(tables.values()))
