"""The optima that a file optima.csv lists for the problem files beside it."""

from __future__ import annotations

import codecs
import csv
import math
import re
import unicodedata
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from .._support import FileFormatError

OPTIMA_FILE = "optima.csv"
# As the table of SDPLIB names its columns.
_ALIASES = {"name": "file", "optimal": "optimum"}
_COLUMNS = "file", "optimum", "error"
# The optimum of a minimisation that has none.
_WORDS = {
    "infeasible": math.inf,
    "primal infeasible": math.inf,
    "unbounded": -math.inf,
    "dual infeasible": -math.inf,
}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?", re.ASCII)
# A number with this many digits is as exact as a double.
_ALL_DIGITS = 15
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Optimum(NamedTuple):
    """`error` is relative, or absolute if `value` is 0. An infinite value is a minimisation's."""

    value: float
    error: float


def listed_optimum(file: Path, optima: dict[str, Optimum]) -> Optimum | None:
    """A file may be listed under its name, without .gz, or without any ending."""
    name = unicodedata.normalize("NFC", file.name)
    unzipped = name.removesuffix(".gz")
    found = (optima[one] for one in (name, unzipped, Path(unzipped).stem) if one in optima)
    return next(found, None)


def read_optima(folder: Path) -> dict[str, Optimum]:
    """By the name of the file. It is empty if the folder has no optima.csv."""
    path = folder / OPTIMA_FILE
    optima: dict[str, Optimum] = {}
    for number, cells in _records(path) if path.exists() else ():
        name = cells["file"].replace("\\", "/").removeprefix("./")
        if not cells["optimum"]:
            continue
        try:
            if not name:
                raise ValueError("there is an optimum, but no file")
            optimum = _optimum(cells["optimum"], cells.get("error", ""))
            if optima.setdefault(name, optimum) != optimum:
                raise ValueError(f"{name} is listed before, with another optimum")
        except ValueError as error:
            raise FileFormatError(f"{path}, line {number}: {error}") from None
    return optima


def _records(path: Path) -> Iterator[tuple[int, dict[str, str]]]:
    """The number of each line under the header, and its cells by column."""
    lines = enumerate(_text(path).splitlines(), 1)
    for _, line in lines:
        if found := _header(line):
            break
    else:
        raise FileFormatError(
            f"{path} needs a header with one column `file` and one column `optimum`; if it is not "
            "meant to give the optima of the problems beside it, rename it"
        )
    delimiter, header = found
    for number, line in lines:
        cells = _cells(line, delimiter)
        is_comment = line.lstrip().startswith("#") and len(cells) < len(header)
        if not any(cells) or is_comment or _header(line):
            continue
        if len(cells) < len(header) or any(cells[len(header) :]):
            raise FileFormatError(
                f"{path}, line {number}: {len(cells)} cells, but the header has {len(header)}"
            )
        yield number, dict(zip(header, cells, strict=False))


def _text(path: Path) -> str:
    content = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise FileFormatError(f"{path} is not text in UTF-8; save it as that")
    return unicodedata.normalize("NFC", text)


def _header(line: str) -> tuple[str, list[str]] | None:
    """The delimiter and the columns, if this line is the header. Further columns are named ""."""
    for delimiter in ",;\t|":
        names = [cell.lower() for cell in _cells(line.lstrip("#"), delimiter)]
        while names and not names[-1]:
            names.pop()
        # Beside `file` or `optimum` itself, the other name for it is a further column.
        header = [name if name in _COLUMNS else _alias(name, names) for name in names]
        if header.count("file") == header.count("optimum") == 1 >= header.count("error"):
            return delimiter, header
    return None


def _alias(name: str, names: list[str]) -> str:
    column = _ALIASES.get(name, "")
    return "" if column in names else column


def _cells(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _optimum(text: str, error_text: str) -> Optimum:
    if text.lower() in _WORDS:
        return Optimum(_WORDS[text.lower()], 0.0)
    value = _number(text, "the optimum must be `infeasible`, `unbounded` or a number")
    if not error_text:
        return Optimum(float(value), _rounding_error(value))
    error = _number(error_text, "the error must be a number")
    if error < 0:
        raise ValueError(f"the error must not be negative, but is {error_text}")
    return Optimum(float(value), float(error))


def _number(text: str, demand: str) -> Decimal:
    plain = text.lower().replace("−", "-")
    if not _NUMBER.fullmatch(plain) or math.isinf(float(plain)):
        raise ValueError(f"{demand} such as -1234.5 or 1.2e-3, not {text!r}")
    return Decimal(plain)


def _rounding_error(value: Decimal) -> float:
    """A whole unit of the last digit, since some tables cut their values off and do not round."""
    _, digits, exponent = value.as_tuple()
    if len(digits) >= _ALL_DIGITS:
        return 0.0
    return float(Decimal(10) ** int(exponent) / (abs(value) or 1))
