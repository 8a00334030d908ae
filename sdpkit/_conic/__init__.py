"""The standard form: minimise cᵀx with b − Ax ∈ K.

The cones and their layout, the problem, A as an operator that keeps each LMI's terms, and the
Newton matrix that follows from those terms.
"""

from .cones import (
    SQRT2,
    Cones,
    flat_size,
    smat,
    square_positions,
    svec,
    triangle,
    triangle_position,
    triangle_size,
)
from .gram import BlockGram
from .operator import LmiTerms, Operator, magnitudes
from .problem import (
    ConicProblem,
    Origin,
    build_matrix,
    from_unweighted,
    origin_of,
    row_groups,
    set_origin,
)
from .reformulation import improving_rays, least_shift, soc_as_psd, without_objective

__all__ = [
    "SQRT2",
    "BlockGram",
    "Cones",
    "ConicProblem",
    "LmiTerms",
    "Operator",
    "Origin",
    "build_matrix",
    "flat_size",
    "from_unweighted",
    "improving_rays",
    "least_shift",
    "magnitudes",
    "origin_of",
    "row_groups",
    "set_origin",
    "smat",
    "soc_as_psd",
    "square_positions",
    "svec",
    "triangle",
    "triangle_position",
    "triangle_size",
    "without_objective",
]
