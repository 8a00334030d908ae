"""What a guarantee is, apart from how it was found.

The set of plants, the weights, the certificate that bounds the cost over that set, and the
`Design` that carries them. Nothing here reads data or calls a solver.
"""

from .arx import Arx
from .certificate import Certificate, certify, largest_eigenvalue, tightest
from .closed_loop import ClosedLoop, Response
from .design import Check, Design, OperatingPoint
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
from .signals import Entry, Signals, acting, entry_name, held_inputs, input_delays, regressors
from .weights import Weights, make_weights, on_measurements

__all__ = [
    "Arx",
    "Certificate",
    "Check",
    "ClosedLoop",
    "Design",
    "DesignError",
    "Entry",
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
    "acting",
    "admissible_gains",
    "admits",
    "augmented",
    "certify",
    "checked_matrix",
    "checked_plant",
    "checked_symmetric",
    "cholesky",
    "entry_name",
    "held_inputs",
    "input_delays",
    "is_semidefinite",
    "largest_eigenvalue",
    "lyapunov_sum",
    "make_weights",
    "noise_root",
    "on_measurements",
    "psd_root",
    "regressors",
    "symmetric_root",
    "symmetrized",
    "tightest",
    "typical_units",
    "unit_diagonal",
]
