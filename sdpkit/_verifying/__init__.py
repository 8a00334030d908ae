"""sdpkit's own verdict on what a backend returns, from the problem's data alone.

Every test is by component: a row is measured against its own terms, so that no change of units can
make or break it. `points` bounds the optimum, and `certificates` checks the two kinds of proof.
"""

from .certificates import ROUGHLY, judge_certificate
from .dimacs import DimacsErrors, dimacs_errors
from .feasibility import ONLY_TO_ROUNDING, check_feasibility
from .gauge import Gauge, inverse, supports
from .verdict import Status, Verdict
from .verifier import Verifier, usable

__all__ = [
    "ONLY_TO_ROUNDING",
    "ROUGHLY",
    "DimacsErrors",
    "Gauge",
    "Status",
    "Verdict",
    "Verifier",
    "check_feasibility",
    "dimacs_errors",
    "inverse",
    "judge_certificate",
    "supports",
    "usable",
]
