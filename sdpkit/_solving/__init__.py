"""From a problem to a checked solution.

`solver` has the entry points, and `run` is one solve. Within that, `policy` decides what to try,
and `attempts` makes one try. The verdict never rests on what the backend claims.
"""

from .bisection import Bisection, bisect
from .proof import Proof
from .registry import (
    DEFAULT_BACKEND,
    BackendInfo,
    available_backends,
    backend_names,
    backends,
    get_backend,
)
from .solution import Solution, Timings
from .solver import DEFAULT_TOLERANCE, Solver, solve
from .unaided import UnaidedSolve

__all__ = [
    "DEFAULT_BACKEND",
    "DEFAULT_TOLERANCE",
    "BackendInfo",
    "Bisection",
    "Proof",
    "Solution",
    "Solver",
    "Timings",
    "UnaidedSolve",
    "available_backends",
    "backend_names",
    "backends",
    "bisect",
    "get_backend",
    "solve",
]
