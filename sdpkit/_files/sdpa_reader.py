"""Sparse SDPA: minimise cᵀx subject to Σ xᵢFᵢ − F₀ ⪰ 0. A negative size is a diagonal block."""

import math
import re
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from .._conic import Cones, ConicProblem, triangle_position, triangle_size
from .._support import Indices
from .entries import Entries, lower_position
from .lines import Lines

Number = TypeVar("Number", int, float)

_PUNCTUATION = str.maketrans("{}(),", "     ")
_NUMBER_START = re.compile(r"[+-]?\.?[0-9]")
_SHORT_NUMBER = r"[+-]?[0-9]{1,8}(?:\.[0-9]{0,20})?(?:[eE][+-]?[0-9]{1,2})?"
_PLAIN_ENTRY = r"[ \t]*" + 4 * r"[0-9]{1,9}[ \t]+" + _SHORT_NUMBER + r"[ \t]*\n"
# Fewer plain entries in a row are read faster one by one.
_PLAIN_ENTRIES = re.compile(rf"(?:{_PLAIN_ENTRY}){{16,}}")
_SECTIONS = {"INTEGER": "integer variables", "RANK1": "rank-one constraints"}
# The format cannot hold these, so our writer leaves them in a comment.
_OUR_COMMENT = re.compile(r"sdpkit 1: (min|max)imize, offset (\S+), equalities (\d{1,18})")


def read_sdpa(lines: Lines) -> ConicProblem:
    lines.on_comment = _Extensions(lines).refuse
    unknowns = _header(lines, 1, "the number of unknowns", lines.integer)[0]
    lines.require_room(unknowns)
    count = _header(lines, 1, "the number of blocks", lines.integer)[0]
    lines.require_room(count)
    sizes = _header(lines, count, "a block size", lambda w, what: lines.integer(w, what, -math.inf))
    if 0 in sizes:
        raise lines.error("a block size must not be 0")
    linear = sum(-size for size in sizes if size < 0)
    cones = Cones(nonneg=linear, psd=tuple(size for size in sizes if size > 0))
    lines.require_room(unknowns + linear + sum(cones.psd))
    c = np.array(_header(lines, unknowns, "an objective coefficient", lines.real), dtype=float)

    starts, next_linear, next_block = [], 0, linear
    for size in sizes:
        starts.append(next_linear if size < 0 else next_block)
        next_linear += max(-size, 0)
        next_block += triangle_size(max(size, 0))
    entries = Entries(lines)
    blocks = np.array([[0, *sizes], [0, *starts]])
    while True:
        if _add_plain_entries(lines, entries, unknowns, blocks):
            continue
        if (line := lines.next()) is None:
            break
        words = _words(line)
        if not words:
            continue
        if len(words) < 5 or (len(words) > 5 and _NUMBER_START.match(words[5])):
            raise lines.error(
                f"an entry has five fields (matrix, block, row, column, value), not {len(words)}"
            )
        matrix = lines.integer(words[0], "the matrix number", 0, unknowns)
        block = lines.integer(words[1], "the block number", 1, count) - 1
        size = sizes[block]
        i = lines.integer(words[2], "the row", 1, abs(size)) - 1
        j = lines.integer(words[3], "the column", 1, abs(size)) - 1
        if size < 0 and i != j:
            raise lines.error(f"block {block + 1} is diagonal, but this entry is off its diagonal")
        row = starts[block] + (i if size < 0 else lower_position(i, j, size))
        entries.add(row, matrix - 1, words[4], 1.0 if matrix else -1.0)
    return _problem(lines, entries, c, cones)


def _add_plain_entries(lines: Lines, entries: Entries, unknowns: int, blocks: Indices) -> bool:
    """Read many entries at once, up to the first that needs a diagnosis. False if there are none.

    `blocks` has the sizes and the first rows of the blocks, which are counted from 1.
    """
    if not (text := lines.coming(_PLAIN_ENTRIES)):
        return False
    texts = text.splitlines(keepends=True)
    table = np.loadtxt(texts)
    matrix, block, i, j = table[:, :4].astype(np.intp).T
    size, start = blocks[:, np.where(block < blocks.shape[1], block, 0)]
    row, col = np.maximum(i, j) - 1, np.minimum(i, j) - 1
    is_right = (matrix <= unknowns) & (col >= 0) & (row < abs(size)) & ((size > 0) | (i == j))
    count = len(texts) if is_right.all() else int(is_right.argmin())
    rows = start + np.where(size < 0, row, triangle_position(row, col, size))
    values = np.where(matrix > 0, table[:, 4], -table[:, 4])
    entries.add_lines(rows[:count], matrix[:count] - 1, values[:count])
    lines.skip("".join(texts[:count]), count)
    return count == len(texts)


class _Extensions:
    """Sections that YALMIP, JuMP and SCIP-SDP hide in comments: a heading, then lines like *1."""

    def __init__(self, lines: Lines) -> None:
        self._lines, self._section = lines, ""

    def refuse(self, comment: str) -> None:
        text = comment.strip("* \t").upper()
        if comment.startswith("*") and text in _SECTIONS:
            self._section = text
        elif self._section and re.fullmatch(r"[0-9][0-9\s,]*", text):
            raise self._lines.error(
                f"{_SECTIONS[self._section]} (*{self._section}) are not supported"
            )


def _problem(lines: Lines, entries: Entries, c: np.ndarray, cones: Cones) -> ConicProblem:
    table = entries.table((cones.size, c.size))
    ours = next(filter(None, map(_OUR_COMMENT.fullmatch, lines.comments)), None)
    if ours is None:
        return entries.problem(table, c, cones, 0.0, False)
    zero = int(ours[3])
    # The comment is believed only where the file still holds each equality as two opposite rows.
    if 2 * zero > cones.nonneg or (table[:zero] + table[zero : 2 * zero]).count_nonzero():
        zero = 0
    cones = Cones(zero, cones.nonneg - 2 * zero, psd=cones.psd)
    table = sp.csc_array(sp.vstack([table[:zero], table[2 * zero :]], format="csc"))
    offset = lines.real(ours[2], "the offset in the sdpkit comment")
    return entries.problem(table, c, cones, offset, ours[1] == "max", shift=-zero)


def _words(line: str) -> list[str]:
    return line.translate(_PUNCTUATION).replace("=", " = ").split()


def _header(
    lines: Lines, count: int, what: str, parse: Callable[[str, str], Number]
) -> list[Number]:
    """`count` numbers, on as many lines as they take. Text after the last is a comment."""
    numbers: list[Number] = []
    while len(numbers) < count:
        words = _words(lines.expect(what))
        missing = count - len(numbers)
        if len(words) > missing and _NUMBER_START.match(words[missing]):
            raise lines.error(
                f"expected {count} number{('s' if count > 1 else '')} for {what}, found more"
            )
        numbers += [parse(word, what) for word in words[:missing]]
    return numbers
