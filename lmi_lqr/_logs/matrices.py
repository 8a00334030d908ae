"""Matrices from a file: a gain, a weight, Φ, or the paper's data."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sdpkit._support import Array, finite_array

from .arrays import Unreadable
from .binary import binary_variables
from .columns import require_bytes
from .text import decoded


def read_matrix(path: Path, name: str) -> Array:
    """Numbers as plain text or JSON, or from .npy, .npz or .mat: the only array, or `name`."""
    with _naming(path):
        content = _content(path)
        if isinstance(content, dict):
            if name not in content and len(content) != 1:
                raise ValueError(
                    f"expected one array or one named {name}, found: {', '.join(content)}"
                )
            content = content[name if name in content else next(iter(content))]
        return _matrix(content, name)


def read_matrices(path: Path, names: Sequence[str]) -> list[Array]:
    """The arrays of these names, from .json, .npz or .mat."""
    with _naming(path):
        content = _content(path)
        named = content if isinstance(content, dict) else {}
        if missing := [name for name in names if name not in named]:
            found = ", ".join(named) or "no named array"
            raise ValueError(f"it lacks {', '.join(missing)}; found: {found}")
        return [_matrix(named[name], name) for name in names]


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def _content(path: Path) -> Any:
    require_bytes(path.stat().st_size)
    content = binary_variables(path)
    if content is None:
        text = decoded(path).strip()
        content = json.loads(text) if path.suffix.lower() == ".json" else _numbers(text)
    if isinstance(content, dict):
        return {key: value for key, value in content.items() if not key.startswith("__")}
    return content


def _matrix(content: Any, name: str) -> Array:
    if isinstance(content, Unreadable):
        raise ValueError(content.reason)
    return finite_array(content, name)


def _numbers(text: str) -> Array:
    rows = []
    for number, line in enumerate(text.splitlines(), 1):
        line = re.split(r"%|#(?![A-Z/0]+[!?,;\t])", line)[0].replace('"', "").strip().strip(",;")
        # Beside semicolons, tabs or bare spaces, a comma between digits is a decimal mark.
        if re.search(r"[;\t]|\d +[-+\d]", line):
            line = re.sub(r"(?<=\d),(?=\d)", ".", line)
        try:
            rows += [[float(word) for word in re.split(r"\s*[,;]\s*|\s+", line)]] if line else []
        except ValueError:
            raise ValueError(f"line {number} is not a row of numbers: {line[:40]!r}") from None
        if rows and len(rows[-1]) != len(rows[0]):
            raise ValueError(f"line {number} has {len(rows[-1])} numbers, not {len(rows[0])}")
    if not rows:
        raise ValueError("the file holds no numbers")
    return np.array(rows)
