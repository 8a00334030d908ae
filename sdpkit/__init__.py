"""LMIs → conic standard form → checked solutions."""

import logging

from ._assembly import Model
from ._conic import Cones, ConicProblem, smat, svec
from ._files import read, write
from ._modelling import (
    ComplexExpression,
    Constraint,
    Expression,
    Parameter,
    Relation,
    Variable,
    block_diag,
    blocks,
    diag,
    hstack,
    inner,
    inv_pos,
    kron,
    lambda_max,
    lambda_min,
    log_det,
    multiply,
    norm,
    quad_form,
    reshape,
    sum,
    sum_squares,
    sym,
    trace,
    vstack,
)
from ._solving import (
    BackendInfo,
    Bisection,
    Proof,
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
    "ComplexExpression",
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
    "Proof",
    "Relation",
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
    "inv_pos",
    "kron",
    "lambda_max",
    "lambda_min",
    "log_det",
    "multiply",
    "norm",
    "quad_form",
    "read",
    "reshape",
    "smat",
    "solve",
    "sum",
    "sum_squares",
    "svec",
    "sym",
    "trace",
    "vstack",
    "write",
]

__version__ = PACKAGE_VERSION

logging.getLogger("sdpkit").addHandler(logging.NullHandler())
