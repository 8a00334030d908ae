"""From a model to the standard form.

`Model` collects variables and checked constraints. `lowering` turns complex constraints and convex
functions into real cones. The assembler lays out their rows, and gives A both as merged terms and,
on demand, as a sparse matrix.
"""

from .assembled import (
    assembly_if_any,
    assembly_of,
    multiplier_of,
    objective_slope,
    packed,
    theta_of,
    unpacked,
)
from .assembler import Assembly
from .gradient import gradient_in_theta, named_gradient
from .leaves import named_value
from .model import Model, add_cones

__all__ = [
    "Assembly",
    "Model",
    "add_cones",
    "assembly_if_any",
    "assembly_of",
    "gradient_in_theta",
    "multiplier_of",
    "named_gradient",
    "named_value",
    "objective_slope",
    "packed",
    "theta_of",
    "unpacked",
]
