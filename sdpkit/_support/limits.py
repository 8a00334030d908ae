"""The memory limit, checked against estimates before anything large is allocated."""

import os

from .arrays import positive_number
from .errors import ProblemTooLarge

GIB = 2**30
DEFAULT_LIMIT_GIB = 8.0
ENVIRONMENT_VARIABLE = "SDPKIT_MEMORY_LIMIT"


def limit_in_gib(memory_limit: float | None) -> float:
    if memory_limit is not None:
        return positive_number(memory_limit, "memory_limit")
    text = os.environ.get(ENVIRONMENT_VARIABLE, str(DEFAULT_LIMIT_GIB))
    try:
        return positive_number(float(text), ENVIRONMENT_VARIABLE)
    except ValueError:
        raise ValueError(f"{ENVIRONMENT_VARIABLE} must be a number of GiB, not {text!r}") from None


def require_memory(needed_bytes: float, what: str, memory_limit: float | None = None) -> None:
    limit = limit_in_gib(memory_limit)
    if needed_bytes > limit * GIB:
        raise ProblemTooLarge(
            f"{what} needs about {needed_bytes / GIB:.3g} GiB, past the memory limit of "
            f"{limit:g} GiB; raise it with memory_limit=, --memory-limit or {ENVIRONMENT_VARIABLE}"
        )
