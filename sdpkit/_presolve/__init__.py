"""Problems derived from the user's, with the maps back.

`chordal` splits sparse blocks, `facial_reduction` removes rows that a zero on a diagonal forces to
zero, `forms` picks the dual form or a substitution, `reduction` drops dependent equalities and
unknowns, and `derived` selects and scales. Nothing here gives a verdict.
"""

from .chordal import Decomposition, find_decomposition
from .derived import DerivedProblem
from .equalities import reconciled
from .facial_reduction import FaceProblem, find_face
from .forms import Form, cheaper_form
from .reduction import Reduction

__all__ = [
    "Decomposition",
    "DerivedProblem",
    "FaceProblem",
    "Form",
    "Reduction",
    "cheaper_form",
    "find_decomposition",
    "find_face",
    "reconciled",
]
