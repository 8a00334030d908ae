"""LMIs → conic standard form → checked solutions."""

import logging

from ._assembly import Model
from ._conic import Cones, ConicProblem, smat, svec
from ._files import read, write
from ._modelling import (
    Constraint,
    Expression,
    Parameter,
    Variable,
    block_diag,
    blocks,
    diag,
    hstack,
    inner,
    kron,
    sym,
    trace,
    vstack,
)
from ._solving import (
    BackendInfo,
    Bisection,
    Solution,
    Solver,
    Timings,
    available_backends,
    backends,
    bisect,
    get_backend,
    solve,
)
from ._support import (
    PACKAGE_VERSION,
    BackendUnavailable,
    FileFormatError,
    ModelError,
    ProblemTooLarge,
)
from ._verifying import DimacsErrors, Status
from .backend import Backend, Claim
from .benchmark import compare

__all__ = [
    "Backend",
    "BackendInfo",
    "BackendUnavailable",
    "Bisection",
    "Claim",
    "Cones",
    "ConicProblem",
    "Constraint",
    "DimacsErrors",
    "Expression",
    "FileFormatError",
    "Model",
    "ModelError",
    "Parameter",
    "ProblemTooLarge",
    "Solution",
    "Solver",
    "Status",
    "Timings",
    "Variable",
    "available_backends",
    "backends",
    "bisect",
    "block_diag",
    "blocks",
    "compare",
    "diag",
    "get_backend",
    "hstack",
    "inner",
    "kron",
    "read",
    "smat",
    "solve",
    "svec",
    "sym",
    "trace",
    "vstack",
    "write",
]

__version__ = PACKAGE_VERSION

logging.getLogger("sdpkit").addHandler(logging.NullHandler())
