"""The variables of NumPy, MATLAB and Parquet files, each through its own library."""

from __future__ import annotations

import importlib
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from .arrays import Unreadable, range_indices
from .columns import MOST_BYTES, require_bytes

ZIP = b"PK\x03\x04"
# The last four bytes of the header, in either byte order.
_VERSION_7_3 = b"\0\2IM", b"\2\0MI"
_MATLAB_ADVICE = 'run pip install mat-io, or install the extra "matlab"'
_TOO_LARGE = Unreadable("it is past the limit of 2 GiB")


def binary_variables(path: Path) -> Any:
    """An array or a dictionary of variables, or None if the file is none of these."""
    start = first_bytes(path)
    if start.startswith(b"\x93NUMPY"):
        with reading("NumPy file"), path.open("rb") as stream:
            return np.load(stream, allow_pickle=False)
    if start.startswith(ZIP):
        return _archive(path)
    if start.startswith(b"PAR1\x15"):
        return _parquet(path)
    is_matlab = b"\0" in start and (start.startswith(b"MATLAB") or path.suffix.lower() == ".mat")
    return _matlab(path, start) if is_matlab else None


def first_bytes(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(128)


@contextmanager
def reading(what: str) -> Iterator[None]:
    """These libraries raise errors of many kinds on a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        raise ValueError(f"the {what} cannot be read: {error}") from error


def _each(names: Iterable[str], load: Callable[[str], Any], what: str) -> dict[str, Any]:
    found = {}
    for name in names:
        try:
            with reading(what):
                found[name] = load(name)
        except ValueError as error:
            found[name] = Unreadable(str(error))
    return found


def _archive(path: Path) -> dict[str, Any] | None:
    with reading("archive"), zipfile.ZipFile(path) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
    require_bytes(sum(sizes.values()))
    if sizes and not any(name.endswith(".npy") for name in sizes):
        return None
    with path.open("rb") as stream:
        with reading("NumPy file"):
            loaded = np.load(stream, allow_pickle=False)
        return _each(loaded.files, loaded.__getitem__, "NumPy file")


def _parquet(path: Path) -> dict[str, Any]:
    if not find_spec("pyarrow"):
        raise ValueError(
            'Parquet needs pyarrow: run pip install pyarrow, or install the extra "parquet"'
        )
    with reading("Parquet file"):
        file = importlib.import_module("pyarrow.parquet").ParquetFile(path)
    with file:
        require_bytes(8 * file.metadata.num_rows * file.metadata.num_columns)
        names = file.schema_arrow.names
        found = _each(names, lambda name: file.read([name]).column(0), "Parquet file")
        with reading("Parquet file"):
            return found | range_indices(file.schema_arrow)


def _matlab(path: Path, start: bytes) -> dict[str, Any]:
    """SciPy reads plain variables up to format 7. Objects and format 7.3 need mat-io."""
    import scipy.io

    if start[124:] in _VERSION_7_3:
        if not find_spec("matio"):
            raise ValueError(
                f"MATLAB's format 7.3 needs mat-io: {_MATLAB_ADVICE}; or save with '-v7'"
            )
        return _with_mat_io(path, {})

    def load(names: list[str] | None) -> dict[str, Any]:
        return dict(
            scipy.io.loadmat(path, appendmat=False, simplify_cells=True, variable_names=names)
        )

    try:
        with reading(".mat file"):
            listing = scipy.io.whosmat(path, appendmat=False)
    except ValueError:
        # SciPy cannot list a file that holds an object, but loads the rest of it.
        with reading(".mat file"):
            found = load(None)
        if found.pop("None", None) is not None:
            found["a table or another object"] = Unreadable(_MATLAB_ADVICE)
        with suppress(ValueError):
            return _with_mat_io(path, found) if find_spec("matio") else found
        return found
    sizes = {name: 8 * np.prod(shape, dtype=float) for name, shape, _ in listing}
    require_bytes(int(sum(size for size in sizes.values() if size <= MOST_BYTES)))
    return _each(
        sizes, lambda n: load([n])[n] if sizes[n] <= MOST_BYTES else _TOO_LARGE, ".mat file"
    )


def _with_mat_io(path: Path, known: dict[str, Any]) -> dict[str, Any]:
    matio = importlib.import_module("matio")
    with reading(".mat file"):
        listing = matio.whosmat(path)

    def load(name: str) -> Any:
        if name in known:
            return known[name]
        if 8 * np.prod(listing[name][0], dtype=float) > MOST_BYTES:
            return _TOO_LARGE
        return _simplified(matio.load_from_mat(path, variable_names=[name])[name])

    return _each(listing, load, ".mat file")


def _simplified(value: Any) -> Any:
    """As SciPy gives it: structs as dictionaries, and no axes of length one."""
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.names:
        items = [{name: _simplified(one[name]) for name in value.dtype.names} for one in value.flat]
        return items[0] if len(items) == 1 else items
    return value.item() if value.size == 1 else np.squeeze(value)
