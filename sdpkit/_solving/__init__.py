"""From a problem to a checked solution.

`solver` has the entry points, and `run` is one solve. Within that, a `search` holds the
`attempts` so far, and the table in `recovery` decides what to try next. A `plan` carries the
options, and the `trace` records what ran. The verdict never rests on what the backend claims.
"""

from .bisection import Bisection, bisect
from .model_check import ModelValues, checked_on_model
from .proof import Proof
from .registry import (
    DEFAULT_BACKEND,
    BackendInfo,
    available_backends,
    backend_names,
    backends,
    get_backend,
)
from .run import ONLY_ZERO, STAGES
from .solution import Solution, Timings, has_duals
from .solver import DEFAULT_TOLERANCE, Solver, solve
from .trace import Trace, TraceEntry
from .unaided import UnaidedSolve

__all__ = [
    "DEFAULT_BACKEND",
    "DEFAULT_TOLERANCE",
    "ONLY_ZERO",
    "STAGES",
    "BackendInfo",
    "Bisection",
    "ModelValues",
    "Proof",
    "Solution",
    "Solver",
    "Timings",
    "Trace",
    "TraceEntry",
    "UnaidedSolve",
    "available_backends",
    "backend_names",
    "backends",
    "bisect",
    "checked_on_model",
    "get_backend",
    "has_duals",
    "solve",
]
