"""From a model to the standard form.

`Model` collects variables and constraints. The assembler lays out their rows, and gives A both as
merged terms and, on demand, as a sparse matrix that is affine in the parameters.
"""

from .assembler import Assembly, assembly_of, leaf_value, theta_of
from .model import Model

__all__ = ["Assembly", "Model", "assembly_of", "leaf_value", "theta_of"]
