"""What a guarantee is, apart from how it was found.

The set of plants, the weights, the certificate that bounds the cost over that set, and the
`Design` that carries them. Nothing here reads data or calls a solver.
"""

from .certificate import Certificate, certify, largest_eigenvalue, tightest
from .closed_loop import ClosedLoop, Response
from .design import Design, OperatingPoint
from .errors import DesignError, NoConsistentPlant, NoGuarantee, NotInformative, SolverFailure
from .matrices import (
    augmented,
    checked_matrix,
    checked_plant,
    checked_symmetric,
    cholesky,
    is_semidefinite,
    lyapunov_sum,
    psd_root,
    symmetric_root,
    symmetrized,
    unit_diagonal,
)
from .outcome import Outcome
from .plants import PlantSet, admissible_gains, admits, noise_root, typical_units
from .signals import Signals
from .weights import Weights, make_weights

__all__ = [
    "Certificate",
    "ClosedLoop",
    "Design",
    "DesignError",
    "NoConsistentPlant",
    "NoGuarantee",
    "NotInformative",
    "OperatingPoint",
    "Outcome",
    "PlantSet",
    "Response",
    "Signals",
    "SolverFailure",
    "Weights",
    "admissible_gains",
    "admits",
    "augmented",
    "certify",
    "checked_matrix",
    "checked_plant",
    "checked_symmetric",
    "cholesky",
    "is_semidefinite",
    "largest_eigenvalue",
    "lyapunov_sum",
    "make_weights",
    "noise_root",
    "psd_root",
    "symmetric_root",
    "symmetrized",
    "tightest",
    "typical_units",
    "unit_diagonal",
]
