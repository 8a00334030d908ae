"""A single matrix from a file: a gain, a weight or Φ."""

import json
import re
from pathlib import Path

import numpy as np

from sdpkit._support import Array, finite_array

from .arrays import Unreadable
from .binary import binary_variables
from .columns import require_bytes
from .text import decoded


def read_matrix(path: Path, name: str) -> Array:
    """Numbers as plain text or JSON, or from .npy, .npz or .mat: the only array, or `name`."""
    try:
        require_bytes(path.stat().st_size)
        content = binary_variables(path)
        if content is None:
            text = decoded(path).strip()
            content = json.loads(text) if path.suffix.lower() == ".json" else _numbers(text)
        if isinstance(content, dict):
            names = [key for key in content if not key.startswith("__")]
            if name not in names and len(names) != 1:
                raise ValueError(
                    f"expected one array or one named {name}, found: {', '.join(names)}"
                )
            content = content[name if name in names else names[0]]
        if isinstance(content, Unreadable):
            raise ValueError(content.reason)
        return finite_array(content, name)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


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
