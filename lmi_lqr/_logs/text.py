"""Delimited text: its encoding, its separator and its rows."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice, tee
from pathlib import Path
from statistics import median

from .cells import is_number, is_text
from .columns import Request, Table, matches
from .layout import COMMENT_MARKS, data_sample, filled_width
from .rows import HEAD_ROWS, read_rows
from .serial import STAMP, has_prefixes, labelled_rows, labels_in, split_prefix
from .stamps import readings

_HEAD_BYTES = 1 << 21
_MARKED = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp932",
    "gbk",
    "cp949",
    "big5",
    "cp850",
    "cp437",
    "cp866",
    "mac_roman",
)
_SPACES = " "
_TWO_NUMBERS = re.compile(r"\s*[+-]?\d+([eE][+-]?\d+)?\s+[+-]?\d+\s*")


def read_text(path: Path, request: Request) -> Table:
    with path.open("rb") as stream:
        start = stream.read(_HEAD_BYTES)
    encoding = _encoding(start, request)
    head = list(islice(io.StringIO(start.decode(encoding, "replace"), newline=None), HEAD_ROWS))
    if not any(line.strip() for line in head):
        raise ValueError("the file is empty")
    if any("\0" in line.rstrip("\0") for line in head):
        raise ValueError("this is not text, nor xlsx, .mat, .npz or Parquet")
    _refuse_long_file(path, start, request)
    try:
        with path.open(encoding=encoding, errors="replace") as lines:
            return _read_lines(lines, head, request)
    except csv.Error as error:
        raise ValueError(f"the text is not a table: {error}") from error


def _read_lines(lines: Iterable[str], head: list[str], request: Request) -> Table:
    is_stamped = has_prefixes(head)
    if labels := labels_in(head):
        return read_rows(labelled_rows(lines, labels, is_stamped), request, ",", first_line=0)
    if is_stamped:
        head = [split_prefix(line)[1] for line in head]
        stamps, rests = tee(map(split_prefix, lines))
        lines = (rest for _, rest in rests)
    delimiter = _delimiter(head)
    rows = _space_separated(lines, head) if delimiter == _SPACES else _delimited(lines, delimiter)
    if is_stamped:
        # The monitor's time goes last, so that columns keep their numbers.
        rows = (
            [*cells, stamp if any(map(is_number, cells)) else STAMP]
            if filled_width(cells)
            else cells
            for cells, (stamp, _) in zip(rows, stamps, strict=False)
        )
    return read_rows(rows, request, delimiter)


def decoded(path: Path) -> str:
    """The whole text of a small file."""
    content = path.read_bytes()
    return content.decode(_encoding(content, Request([], [])), "replace")


def _encoding(start: bytes, request: Request) -> str:
    for mark, encoding in _MARKED:
        if start.startswith(mark):
            return encoding
    if request.encoding is not None:
        try:
            b"a".decode(request.encoding, "replace")
        except LookupError:
            raise ValueError(f"unknown encoding {request.encoding!r}") from None
        return request.encoding
    for zeros, encoding in ((start[1:4000:2], "utf-16-le"), (start[0:4000:2], "utf-16-be")):
        if zeros and zeros.count(0) > 0.7 * len(zeros):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        # Numbers read alike in every code page, so the names asked for can decide between them.
        foreign = [name for name in request.names if not name.isascii()]
        for encoding in _CODE_PAGES:
            cells = re.split(r'[\r\n\t,;|"#]', start[:65536].decode(encoding, "replace"))
            cells += [word for cell in cells for word in cell.split()]
            if all(matches(name, [c for c in cells if not c.isascii()]) for name in foreign):
                return encoding
        return _CODE_PAGES[0]
    return "utf-8"


def _refuse_long_file(path: Path, start: bytes, request: Request) -> None:
    """Count line ends, which is far quicker than finding out by parsing."""
    if path.stat().st_size > 4 * request.max_rows:
        end, count = b"\n" if b"\n" in start else b"\r", 0
        with path.open("rb") as stream:
            while block := stream.read(_HEAD_BYTES):
                count += block.count(end)
                request.require_size(count - HEAD_ROWS)


def _delimited(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    # A stray quote in a comment must not swallow the lines after it.
    plain = (line.replace('"', "") if line.startswith(COMMENT_MARKS) else line for line in lines)
    reader = csv.reader(plain, delimiter=delimiter, skipinitialspace=True)
    count = 0
    for cells in reader:
        yield cells
        count += 1
        if count < reader.line_num:
            if any(
                is_number(cell)
                for line in "".join(cells).splitlines()[1:]
                for cell in line.split(delimiter)[1:]
            ):
                raise ValueError(f"line {count}: a quotation mark is opened and not closed")
            yield from [[]] * (reader.line_num - count)
            count = reader.line_num


def _delimiter(head: list[str]) -> str:
    """The first separator that splits the data into numbers. Commas may be decimal marks."""
    tail = [line for line in head if any(c.isdigit() for c in line)][-100:]
    for delimiter in "\t;|,":
        sample = data_sample([next(csv.reader([line], delimiter=delimiter), []) for line in tail])
        numbers = median(sum(map(is_number, cells)) for cells in sample) if sample else 0
        # One number will do beside a time stamp, as in the export of one tag.
        if numbers < 2 and not (numbers and any(map(_is_stamp, sample[len(sample) // 2]))):
            continue
        if delimiter != "," or not any(map(_TWO_NUMBERS.fullmatch, sample[len(sample) // 2])):
            return delimiter
    return _SPACES if len(tail[-1].split() if tail else []) > 1 else ","


def _is_stamp(cell: str) -> bool:
    return is_text(cell) and readings(cell, ".") is not None


def _space_separated(lines: Iterable[str], head: list[str]) -> Iterator[list[str]]:
    sample = data_sample([line.split() for line in head])
    width = int(median(map(len, sample))) if sample else 0
    for line in lines:
        cells = line.split()
        if cells and (
            len(cells) != width or '"' in line or line.lstrip().startswith(COMMENT_MARKS)
        ):
            cells = _names_with_spaces(line.strip(), width)
        yield cells


def _names_with_spaces(line: str, width: int) -> list[str]:
    """A header's names, if some way of reading its spaces gives `width` of them."""
    text = line.lstrip("#%/ ") if line.startswith(COMMENT_MARKS) else line
    mark = "#" if text != line else ""
    words = next(csv.reader([" ".join(text.split())], delimiter=" "), [])
    if not mark and words and is_number(words[0]):
        return words
    for names in (words, re.split(r"\s{2,}|\t", text), re.split(r"\s+(?![\s\d(\[])", text)):
        if len(names) == width:
            return [mark + " " + names[0], *names[1:]] if mark else names
    return [line]
