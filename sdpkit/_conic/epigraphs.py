"""The cones ‖v‖ ≤ t and ‖v‖² ≤ t·q, where q is a positive constant and no other row holds t.

Whatever the other unknowns are, some t satisfies such a cone. So it says nothing of feasibility.
"""

from __future__ import annotations

import numpy as np

from .._support import Array
from .rotated import rotated_cones
from .stacked import StackedOperator


class Epigraphs:
    """`nodes` are those of the cones. `b` is in the square layout."""

    def __init__(self, operator: StackedOperator, b: Array) -> None:
        self._layout = layout = operator.layout
        rows, cols, values = operator.entries
        # For each row that t may be in, its cone's q. That is 0 if the cone is not rotated.
        constants = np.full(layout.size, np.nan)
        constants[layout.linear + layout.soc_starts] = 0.0
        self._rotated = rotated = rotated_cones(operator)
        if rotated:
            rows, cols, values = rotated.entries
            factors = rotated.factors_of(b)
            factors[factors <= 0] = factors[rows] = np.nan
            constants[rotated.heads] = factors[rotated.tails]
            constants[rotated.tails] = factors[rotated.heads]
        is_private = np.bincount(cols, minlength=operator.unknowns) == 1
        for stack in operator.stacks:
            for terms in stack.variables:
                is_private[terms.span] = False
        own = ((constants[rows] >= 0) & is_private[cols] & (values != 0)).nonzero()[0]
        self.nodes, first = np.unique(layout.first[rows[own]], return_index=True)
        own = own[first]
        self._rows = rows[own]
        self._unknowns = cols[own]
        self._slopes = -values[own]
        self._constants = constants[self._rows]

    def raised(self, x: Array, slack: Array, room: Array) -> Array | None:
        """x with each t so large that its cone holds by its node's `room`. None if all do so."""
        cones, margins = self.nodes - self._layout.linear, room[self.nodes]
        heads, radii = (part[cones] for part in self._layout.soc_parts(slack))
        is_short = heads - radii < margins
        if not is_short.any():
            return None
        lacks = radii + 2 * margins - heads
        if rotated := self._rotated:
            lengths = np.zeros(self._layout.node_count)
            lengths[rotated.nodes] = rotated.lengths(slack)
            # h − ‖(u, v)‖ ≥ m follows from p·(q − 2m) ≥ ‖v‖² + 2m·q. Here m is twice the room.
            q, m = self._constants, np.minimum(2 * margins, self._constants / 4)
            least = (lengths[self.nodes] ** 2 + 2 * m * q) / np.where(q > 0, q - 2 * m, 1.0)
            lacks = np.where(q > 0, least - rotated.factors_of(slack)[self._rows], lacks)
        x = x.copy()
        x[self._unknowns] += np.maximum(lacks, 0.0) * is_short / self._slopes
        return x
