"""Fields of a `Solution` that are worked out when they are first read.

They are descriptors and not properties, so that ``dataclasses.replace`` still takes a solution.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import MISSING
from typing import Any


def lazy_field(work_out: Callable[[Any, Any], Any], default: Any = MISSING) -> Any:
    """`work_out` takes the solution, and what its constructor was given for this field."""
    return _LazyField(work_out, default)


def as_given(solution: Any, name: str) -> Any:
    return vars(solution)[f"_given_{name}"]


class _LazyField:
    def __init__(self, work_out: Callable[[Any, Any], Any], default: Any) -> None:
        self._work_out, self._default = work_out, default

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, solution: Any, given: Any) -> None:
        vars(solution)[f"_given_{self._name}"] = given

    def __get__(self, solution: Any, owner: type) -> Any:
        if solution is None:
            return self._default
        if self._name not in vars(solution):
            given = as_given(solution, self._name)
            value = solution._unless_too_large(self._name, lambda: self._work_out(solution, given))
            vars(solution)[self._name] = () if value is None and self._default == () else value
        return vars(solution)[self._name]
