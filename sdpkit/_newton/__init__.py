"""The Newton system of an interior-point method, for any backend that wants it.

`system` chooses by cost between a dense matrix, one built from each block's structure (`gram`), and
conjugate gradients that never form it (`matrix_free`). It also corrects each solve.
"""

from .factors import cholesky, full_solve
from .gram import BlockGram, Gram
from .scaling import ConeScaling
from .system import NewtonSystem

__all__ = ["BlockGram", "ConeScaling", "Gram", "NewtonSystem", "cholesky", "full_solve"]
