"""A complex equality as real rows."""

from __future__ import annotations

import numpy as np

from .complex import ComplexExpression
from .expansion import RandomNumbers, expanded
from .expression import Expression, evaluate, terms_of, with_terms
from .functions import multiply

_ROUNDING = 1e-14


def parts_without_dust(equality: ComplexExpression) -> list[Expression]:
    """The real and imaginary parts. An entry of one that is rounding beside the other is zero.

    tr(AX) = b for a Hermitian X leaves such an entry if A is Hermitian only to rounding. As a row
    of its own, it would be a constraint that nobody stated.
    """
    numbers_of, parts = RandomNumbers(), [equality.real, equality.imag]
    linear = [with_terms(part, terms_of(part), keeps_constant=False) for part in parts]
    fixed = [expanded(part, numbers_of) for part in linear]
    sizes = []
    for part in fixed:
        magnitudes = tuple(term.absolute() for term in terms_of(part))
        sizes.append(evaluate(with_terms(part, magnitudes, keeps_constant=False), numbers_of))
    for number, part in enumerate(fixed):
        is_dust = np.abs(evaluate(part, numbers_of)) <= _ROUNDING * (sizes[0] + sizes[1])
        if (is_dust & (sizes[number] > 0)).any():
            constant = with_terms(parts[number], (), keeps_constant=True)
            parts[number] = constant + multiply(1.0 * ~is_dust, linear[number])
    return parts
