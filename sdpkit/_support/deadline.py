"""The time limit, for the steps that are too long to finish once it has passed."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


class OutOfTime(TimeoutError):
    """A solve catches this, and ends with the best answer that it has checked."""


@contextmanager
def deadline_scope(seconds: float) -> Iterator[None]:
    token = _deadline.set(time.perf_counter() + seconds)
    try:
        yield
    finally:
        _deadline.reset(token)


def check_time() -> None:
    """Compiled code calls this too, which also lets Python act on Ctrl-C."""
    if time.perf_counter() > _deadline.get():
        raise OutOfTime("time limit")
