"""Problems derived from the user's, with the maps back.

`facial_reduction` removes rows that a zero on a diagonal forces to zero, `reduction` drops
dependent equalities and unknowns, and `derived` selects and scales. Nothing here gives a verdict.
"""

from .derived import DerivedProblem
from .equalities import reconciled
from .facial_reduction import FaceProblem, find_face
from .reduction import Reduction

__all__ = ["DerivedProblem", "FaceProblem", "Reduction", "find_face", "reconciled"]
