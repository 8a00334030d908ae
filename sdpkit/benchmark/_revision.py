"""A digest of a backend's code, so that a stored row does not outlive an edit.

A class in a module stands for the files of its whole package. One in a script or a notebook has no
file of its own, so its functions are followed, with the names that they use and the modules that
they import. Installed libraries that it merely calls are left out.
"""

from __future__ import annotations

import dis
import functools
import hashlib
import importlib.machinery
import importlib.util
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_CODE_SUFFIXES = (".py", *importlib.machinery.EXTENSION_SUFFIXES)
_INSTALLED = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
# Python writes these into a class by itself, when it is copied or moved within its file.
_INCIDENTAL = ("__slotnames__", "__firstlineno__", "__static_attributes__", "_abc_impl")
# Where decorators and bound functions keep what they call.
_WRAPPED = ("__func__", "__wrapped__", "fget", "func", "args", "keywords")


def code_digest(backend_class: type) -> str:
    words = set()
    for base in backend_class.__mro__:
        if not _is_importable(base):
            words.add("\n".join(_described(base, {})))
        elif base.__module__ not in sys.stdlib_module_names:
            words.add(_package_digest(base.__module__, even_if_installed=True))
    return hashlib.sha256(ascii(sorted(words)).encode()).hexdigest()


def _is_importable(value: type | FunctionType) -> bool:
    module = sys.modules.get(value.__module__)
    return value.__module__ != "__main__" and getattr(module, value.__qualname__, None) is value


def _package_digest(module: str, even_if_installed: bool = False) -> str:
    try:
        spec = importlib.util.find_spec(module.partition(".")[0])
    except (ImportError, ValueError):
        spec = None
    if spec is None or not spec.has_location or spec.origin is None:
        return module
    origin = Path(spec.origin)
    if not even_if_installed and any(map(origin.is_relative_to, _INSTALLED)):
        return module
    paths = sorted(origin.parent.rglob("*")) if spec.submodule_search_locations else [origin]
    files = [path for path in paths if path.name.endswith(_CODE_SUFFIXES) and path.is_file()]
    return " ".join(hashlib.sha256(path.read_bytes()).hexdigest() for path in files)


def _described(value: Any, seen: dict[int, Any]) -> Iterator[str]:
    """Words that are the same in every process, and that change with what `value` does."""
    if isinstance(value, str | bytes | int | float | complex | np.generic | None):
        yield repr(value)
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, set | frozenset):
        yield from sorted(map(repr, value))
    elif isinstance(value, ModuleType):
        yield _package_digest(value.__name__)
    elif isinstance(value, type | FunctionType) and _is_importable(value):
        yield value.__qualname__ + _package_digest(value.__module__)
    elif isinstance(value, tuple) or id(value) not in seen:
        seen[id(value)] = value  # which keeps its id from being used again
        yield type(value).__qualname__
        for part in _parts(value):
            yield from _described(part, seen)


def _parts(value: Any) -> Iterator[Any]:
    if isinstance(value, list | tuple):
        yield from value
    elif isinstance(value, dict):
        yield from value.items()
    elif isinstance(value, type):
        yield from value.__bases__
        yield from sorted(item for item in vars(value).items() if item[0] not in _INCIDENTAL)
    elif isinstance(value, CodeType):
        yield from (value.co_code, value.co_names, value.co_consts)
    elif isinstance(value, FunctionType):
        yield from (value.__code__, value.__defaults__, value.__kwdefaults__)
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # an empty cell
                yield cell.cell_contents
        for step in _instructions(value.__code__):
            if step.opname == "LOAD_GLOBAL":
                yield value.__globals__.get(step.argval)
            elif step.opname == "IMPORT_NAME":
                yield _package_digest(step.argval)
    elif callable(value) or isinstance(value, classmethod | property | functools.cached_property):
        yield from (getattr(value, name, None) for name in _WRAPPED)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Those of the functions inside it too."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
