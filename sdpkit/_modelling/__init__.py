"""Matrix expressions and constraints, as the user writes them.

An expression is a constant and a sum of terms, each U X Vᵀ or a list of entries. X may stand for a
function of other expressions (a `Recipe`): a convex one, or a product with a matrix parameter. A
complex expression is a pair of real ones.
"""

from .blocks import block_diag, blocks, hstack, real_form, vstack
from .complex import (
    ComplexExpression,
    ComplexNamed,
    as_operand,
    holders_of,
    parts,
    real_valued,
    value_of,
)
from .complex_equality import parts_without_dust
from .constraint import Constraint, same_model, smallest_eigenvalue
from .convex import (
    inv_pos,
    lambda_max,
    lambda_min,
    log_det,
    norm,
    quad_form,
    sum_squares,
    weighted_square,
)
from .curvature import (
    CONCAVE,
    CONVEX,
    SignRule,
    coefficients,
    has_curvature,
    require_curvature,
    require_signs,
)
from .derivatives import Derivatives
from .epigraphs import LOG_DET, below_root_of_determinants, needs_exponential_cone
from .expansion import expanded
from .expression import (
    Expression,
    Parameter,
    Variable,
    as_expression,
    constant_entries,
    constant_of,
    holds_variables,
    is_finite_throughout,
    leaf_of,
    leaves_of,
    numbers_with_recipes,
    partition_of,
    terms_of,
    weight_of,
    with_terms,
)
from .functions import diag, inner, kron, multiply, reshape, sum, sym, trace
from .monomials import NONE, Expander, TooManyMonomials, joined
from .operand import Kind, Relation, sides_of
from .roots import is_large_and_sparse
from .symmetry import is_symmetric, require_symmetric
from .terms import EntryTerm, Factor, Leaf, ProductTerm, Term

__all__ = [
    "CONCAVE",
    "CONVEX",
    "LOG_DET",
    "NONE",
    "ComplexExpression",
    "ComplexNamed",
    "Constraint",
    "Derivatives",
    "EntryTerm",
    "Expander",
    "Expression",
    "Factor",
    "Kind",
    "Leaf",
    "Parameter",
    "ProductTerm",
    "Relation",
    "SignRule",
    "Term",
    "TooManyMonomials",
    "Variable",
    "as_expression",
    "as_operand",
    "below_root_of_determinants",
    "block_diag",
    "blocks",
    "coefficients",
    "constant_entries",
    "constant_of",
    "diag",
    "expanded",
    "has_curvature",
    "holders_of",
    "holds_variables",
    "hstack",
    "inner",
    "inv_pos",
    "is_finite_throughout",
    "is_large_and_sparse",
    "is_symmetric",
    "joined",
    "kron",
    "lambda_max",
    "lambda_min",
    "leaf_of",
    "leaves_of",
    "log_det",
    "multiply",
    "needs_exponential_cone",
    "norm",
    "numbers_with_recipes",
    "partition_of",
    "parts",
    "parts_without_dust",
    "quad_form",
    "real_form",
    "real_valued",
    "require_curvature",
    "require_signs",
    "require_symmetric",
    "reshape",
    "same_model",
    "sides_of",
    "smallest_eigenvalue",
    "sum",
    "sum_squares",
    "sym",
    "terms_of",
    "trace",
    "value_of",
    "vstack",
    "weight_of",
    "weighted_square",
    "with_terms",
]
