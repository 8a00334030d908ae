"""Keeping every digit across the √2 by which files and the standard form differ.

Most doubles are √2 times some double, rounded, and the file holds that one. The rest are written
with 30 digits, and a number that long is multiplied by √2 exactly before it is rounded.
"""

import math
from decimal import Context, Decimal

import numpy as np

from .._conic import SQRT2
from .._support import Array

_LONG = 30
_CONTEXT = Context(prec=_LONG + 10)


def unweighted_text(weighted: Array, weights: Array) -> list[str]:
    """For each value, the shortest text that reads back as it after weighting."""
    plain = weighted / weights
    texts = [repr(value) for value in plain.tolist()]
    for k in np.flatnonzero(weights != 1):
        value, target = float(plain[k]), float(weighted[k])
        near = value, math.nextafter(value, math.inf), math.nextafter(value, -math.inf)
        exact = [repr(one) for one in near if one * SQRT2 == target]
        if exact:
            texts[k] = min(exact, key=len)
        else:
            texts[k] = f"{_CONTEXT.divide(Decimal(target), Decimal(SQRT2)):.{_LONG - 1}e}"
    return texts


def exactly_weighted(word: str) -> float | None:
    """√2 times a number that `unweighted_text` wrote out long; None for any other."""
    if len(word) <= _LONG or len(word.lstrip("-").partition("e")[0]) != _LONG + 1:
        return None
    try:
        return float(_CONTEXT.multiply(Decimal(word), Decimal(SQRT2)))
    except ArithmeticError:
        return None
