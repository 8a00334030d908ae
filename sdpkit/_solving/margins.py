"""The margins that keep strict LMIs strict, where the user gave none.

They are a means of solving, and no part of the problem: verdicts are about the strict LMIs
themselves. So they follow the problem's units, and then what a solve has shown.
"""

from __future__ import annotations

import numpy as np

from .._conic import has_own_margins
from .._support import Array, largest
from .._verifying import ProblemData, Verdict, inverse

# The margins in natural units. The slight one is for a backend that stops on sdpkit's verdict.
_USUAL, _SLIGHT = 1e-6, 1e-9
_SHRINK = 1e-4


def stated_margins(data: ProblemData) -> Array:
    """For each node, what the assembler took from its diagonal entry."""
    return np.asarray((data.b - data.layout.expand(data.problem.b))[data.layout.diagonal])


def first_margins(data: ProblemData, is_slight: bool) -> Array | None:
    if not has_own_margins(data.problem):
        return None
    stated, has_cost = stated_margins(data), data.c.any()
    natural = np.where(data.strict_margins == 0, data.units.nodes**-2, 0.0)
    if data.b.any():
        small = (_SLIGHT if is_slight and has_cost else _USUAL) * natural
        return np.where(stated > 0, np.minimum(stated, small), small)
    # With no constants, a solution can be scaled up to any margin.
    return stated if has_cost else natural * largest(stated * data.units.nodes**2)


def next_margins(
    data: ProblemData, margins: Array | None, best: Verdict, tolerance: float
) -> Array | None:
    """As large as the objective can afford; if there is no point to tell, much smaller."""
    if margins is None or not data.b.any():
        return margins
    if best.x is None or best.y is None or not data.c.any() or not best.error < 1:
        return _SHRINK * margins
    prices = data.layout.node_sizes(data.layout.expand(best.y)) * np.count_nonzero(margins)
    affordable = 0.3 * tolerance * abs(float(data.c @ best.x)) * inverse(prices)
    return np.clip(affordable, _SHRINK * margins, np.maximum(margins, stated_margins(data)))


def constant_with(data: ProblemData, margins: Array) -> Array:
    b = data.b.copy()
    b[data.layout.diagonal] -= margins
    return data.layout.compress(b)
