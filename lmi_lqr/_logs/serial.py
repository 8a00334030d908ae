"""What a serial monitor saves: lines with a clock time in front, or with a label on each value."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator

_PREFIX = re.compile(r"\s*\[?((?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d:\d\d(?:[.,]\d+)?)(?:\]| ?->| >) ?")
_LABELLED = re.compile(
    r"([^\W\d][\w.]*(?: \w+)*?(?: ?[(\[][^()\[\]]*[)\]])?) *[:=] *"
    r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\d:])|-?nan|-?inf|ovf)"
    r"(?: ?(?:°\w?|%)|[^\W\d]+(?=[\s,;|]|$)| [^\W\d]+(?= *[\t,;|]| *$))?"
)
STAMP = "monitor.time"


def has_prefixes(head: list[str]) -> bool:
    lines = _last_lines(head)
    return 2 * sum(bool(_PREFIX.match(line)) for line in lines) > len(lines)


def split_prefix(line: str) -> tuple[str, str]:
    found = _PREFIX.match(line)
    return (found[1], line[found.end() :]) if found else ("", line)


def labels_in(head: list[str]) -> list[str]:
    """Those that recur, in their order, if most lines hold labelled values and little else."""
    lines = [split_prefix(line)[1] for line in _last_lines(head)]
    is_plain = [not re.search(r"\d", _LABELLED.sub("", line)) for line in lines]
    found = [[label for label, _ in _LABELLED.findall(line)] for line in lines]
    if 2 * sum(bool(row) and plain for row, plain in zip(found, is_plain, strict=True)) <= len(
        lines
    ):
        return []
    counts = Counter(label for row in found for label in row)
    # With one value to a line, a round begins with the first label of the file.
    first = [label for line in head[:200] for label, _ in _LABELLED.findall(split_prefix(line)[1])]
    fullest = max(found, key=len)
    order = dict.fromkeys([*(fullest if len(fullest) > 1 else first), *counts])
    return [label for label in order if 4 * counts[label] >= max(counts.values())]


def labelled_rows(lines: Iterable[str], labels: list[str], has_time: bool) -> Iterator[list[str]]:
    """A header, then one item for each line. A row may be spread over several lines."""
    yield [*labels, *([STAMP] if has_time else [])]
    places = {label: i for i, label in enumerate(labels)}
    row: list[str] = []
    last = len(labels)
    for stamp, line in map(split_prefix, lines):
        pairs = [
            (places[label], value) for label, value in _LABELLED.findall(line) if label in places
        ]
        if not pairs or pairs[0][0] <= last:
            yield from ([row] if row else [])
            row = ["nan"] * len(labels) + ([stamp] if has_time else []) if pairs else []
            last = len(labels)
        if not pairs:
            yield ["text"] if line.strip() else []
        elif last < len(labels):
            yield []
        for last, value in pairs:
            row[last] = value
    yield from ([row] if row else [])


def _last_lines(head: list[str]) -> list[str]:
    return [line for line in head if line.strip()][-60:]
