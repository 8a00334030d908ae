"""sdpkit's own verdict on what a backend returns, from the problem's data alone.

Every test is by component: a row is measured against its own terms, so that no change of units can
make or break it. `feasibility` checks a point, `points` bounds the optimum, and `certificates`
checks Farkas certificates and rays. `tolerances` has every threshold.
"""

from .certificates import judge_certificate
from .dimacs import DimacsErrors, dimacs_errors
from .feasibility import ONLY_TO_ROUNDING, check_feasibility
from .points import STRICT_LIMIT
from .residuals import ProblemData, inverse, supports
from .sharpening import sharpened
from .stated import stated_fault
from .tolerances import ROUGHLY
from .verdict import Status, Verdict
from .verifier import Verifier, usable

__all__ = [
    "ONLY_TO_ROUNDING",
    "ROUGHLY",
    "STRICT_LIMIT",
    "DimacsErrors",
    "ProblemData",
    "Status",
    "Verdict",
    "Verifier",
    "check_feasibility",
    "dimacs_errors",
    "inverse",
    "judge_certificate",
    "sharpened",
    "stated_fault",
    "supports",
    "usable",
]
