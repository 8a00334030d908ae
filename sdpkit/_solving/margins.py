"""The margins that keep strict LMIs strict, where the user gave none.

They are a means of solving, and no part of the problem: verdicts are about the strict LMIs
themselves. So they follow the problem's units, and then what a solve has shown.
"""

from __future__ import annotations

import numpy as np

from .._conic import origin_of
from .._support import Array, largest
from .._verifying import Gauge, Verdict, inverse

# In natural units. A backend that stops on sdpkit's own verdict needs hardly any.
_USUAL, _SLIGHT = 1e-6, 1e-9
_SHRINK = 1e-4


def stated_margins(gauge: Gauge) -> Array:
    """For each node, what the assembler took from its diagonal entry."""
    return np.asarray((gauge.b - gauge.layout.expand(gauge.problem.b))[gauge.layout.diagonal])


def unit_margins(gauge: Gauge) -> Array:
    return np.where(gauge.strict_margins == 0, gauge.units.nodes**-2, 0.0)


def first_margins(gauge: Gauge, is_slight: bool) -> Array | None:
    if origin_of(gauge.problem).closure is None:
        return None
    stated, has_cost = stated_margins(gauge), gauge.c.any()
    natural = unit_margins(gauge)
    if gauge.b.any():
        small = (_SLIGHT if is_slight and has_cost else _USUAL) * natural
        return np.where(stated > 0, np.minimum(stated, small), small)
    # With no constants, a solution can be scaled up to any margin.
    return stated if has_cost else natural * largest(stated * gauge.units.nodes**2)


def next_margins(
    gauge: Gauge, margins: Array | None, best: Verdict, tolerance: float
) -> Array | None:
    """As large as the objective can afford; if there is no point to tell, much smaller."""
    if margins is None or not gauge.b.any():
        return margins
    if best.x is None or best.y is None or not gauge.c.any() or not best.error < 1:
        return _SHRINK * margins
    prices = gauge.layout.node_sizes(gauge.layout.expand(best.y)) * np.count_nonzero(margins)
    affordable = 0.3 * tolerance * abs(float(gauge.c @ best.x)) * inverse(prices)
    return np.clip(affordable, _SHRINK * margins, np.maximum(margins, stated_margins(gauge)))


def constant_with(gauge: Gauge, margins: Array) -> Array:
    b = gauge.b.copy()
    b[gauge.layout.diagonal] -= margins
    return gauge.layout.compress(b)
