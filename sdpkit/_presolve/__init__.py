"""Smaller problems, with the maps back. `chain` lists the steps, and `step` has their interface.

Nothing here gives a verdict.
"""

from .chain import FOR_A_SOLVE, FOR_AN_ATTEMPT, Chain, Presolver
from .completion import CliqueDual
from .derived import DerivedProblem
from .facial_reduction import NO_DUAL
from .reduction import Reduction, drop_dependent
from .step import Request, Start

__all__ = [
    "FOR_AN_ATTEMPT",
    "FOR_A_SOLVE",
    "NO_DUAL",
    "Chain",
    "CliqueDual",
    "DerivedProblem",
    "Presolver",
    "Reduction",
    "Request",
    "Start",
    "drop_dependent",
]
