"""Work that is worth keeping, within a solve and from one solve to the next.

A `Solver` owns one `Cache`, and makes it current while it solves. So nothing that is worked out for
a problem is stored on that problem, and two threads never share a factorisation.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

Value = TypeVar("Value")

_current: ContextVar[Cache | None] = ContextVar("cache", default=None)


class Kept:
    """One value, with the arrays that it was worked out from."""

    _key: Sequence[Any] | None = None
    _value: Any = None

    def get(self, key: Sequence[Any], work_out: Callable[[], Value]) -> Value:
        """The last value if `key` is as it was then, and else a new one."""
        last = self._key
        if last is None or len(last) != len(key) or not all(map(_is_same, last, key)):
            self._value, self._key = work_out(), key
        value: Value = self._value
        return value

    def forget(self) -> None:
        self._key = None


class Cache:
    """For ``with``. `workspace` is the backend's part."""

    def __init__(self) -> None:
        self.workspace: dict[str, Any] = {}
        self._between_solves: dict[str, Kept] = defaultdict(Kept)
        self._within_a_solve: dict[tuple[str, int], tuple[object, Any]] = {}

    def __enter__(self) -> None:
        self._token = _current.set(self)

    def __exit__(self, *_: object) -> None:
        _current.reset(self._token)
        del self._token
        self._within_a_solve.clear()

    def __reduce__(self) -> tuple[type[Cache], tuple[()]]:
        """A copy starts empty."""
        return Cache, ()


def kept_as(name: str) -> Kept:
    """The current solver's value of this name. Outside a solve, nothing is kept."""
    cache = _current.get()
    return Kept() if cache is None else cache._between_solves[name]


def once_per_solve(name: str, subject: object, work_out: Callable[[], Value]) -> Value:
    """What follows from `subject` alone, with no comparison of arrays."""
    if (cache := _current.get()) is None:
        return work_out()
    known, key = cache._within_a_solve, (name, id(subject))
    if key not in known:
        # The subject is held, so that no other object can take its id.
        known[key] = subject, work_out()
    value: Value = known[key][1]
    return value


def _is_same(old: Any, new: Any) -> bool:
    return bool(np.array_equal(old, new) if isinstance(old, np.ndarray) else old == new)
