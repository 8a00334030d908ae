"""Affine matrix expressions, as the user writes them.

An expression is a constant and a sum of terms, each U X Vᵀ or a list of entries. Functions and
block grids make new expressions, and a constraint names one.
"""

from .blocks import block_diag, blocks, hstack, vstack
from .constraint import Constraint, same_model, smallest_eigenvalue
from .expression import (
    Expression,
    Parameter,
    Variable,
    as_expression,
    constant_of,
    evaluate,
    leaf_of,
    leaves_of,
    partition_of,
    terms_of,
)
from .functions import diag, inner, kron, sym, trace
from .symmetry import require_symmetric
from .terms import EntryTerm, Factor, Leaf, ProductTerm, Term, is_finite

__all__ = [
    "Constraint",
    "EntryTerm",
    "Expression",
    "Factor",
    "Leaf",
    "Parameter",
    "ProductTerm",
    "Term",
    "Variable",
    "as_expression",
    "block_diag",
    "blocks",
    "constant_of",
    "diag",
    "evaluate",
    "hstack",
    "inner",
    "is_finite",
    "kron",
    "leaf_of",
    "leaves_of",
    "partition_of",
    "require_symmetric",
    "same_model",
    "smallest_eigenvalue",
    "sym",
    "terms_of",
    "trace",
    "vstack",
]
