"""Work that is worth keeping from one solve to the next."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

Value = TypeVar("Value")


class Kept:
    """One value, with the arrays that it was worked out from. A `Solver` owns each of these."""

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


def _is_same(old: Any, new: Any) -> bool:
    return bool(np.array_equal(old, new) if isinstance(old, np.ndarray) else old == new)
