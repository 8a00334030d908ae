"""A problem's data, with the scales of its residuals: each row is measured against its terms."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._conic import (
    ConicProblem,
    Units,
    b_without_margins,
    is_definite,
    is_in_cone,
    linear_map,
    natural_units,
    origin_of,
    shortfall,
)
from .._support import Array, Mask, largest
from .correction import Correction, correction_of
from .tolerances import GAP, LEAST_WEIGHT, MOST_CORRECTION, MOST_CUTS, NEAR_ROUNDING, ROUNDING


class Point(NamedTuple):
    """An x that has been moved onto the equalities, with what follows from it.

    Attributes
    ----------
    x_sizes
        |x|, and more for an entry that the equalities fix from larger ones. `ROUNDING` times this
        bounds the distance to their exact solution.
    slack, safe, terms
        b − Ax, the same less all that rounding could have added, and the size of its terms.
    is_inside
        Whether the equalities hold, and `safe` lies in the cones.
    """

    x: Array
    x_sizes: Array
    slack: Array
    safe: Array
    terms: Array
    is_inside: bool


class ProblemData:
    """Vectors of rows are in the square layout. `b` is without the margins that sdpkit chose."""

    def __init__(self, problem: ConicProblem) -> None:
        self.problem, self.c = problem, problem.c
        self.A = linear_map(problem)
        self.layout, self.magnitudes = self.A.layout, self.A.magnitudes
        self.b = self.layout.expand(b_without_margins(problem))

    @property
    def units(self) -> Units:
        return natural_units(self.problem)

    @cached_property
    def strict_margins(self) -> Array:
        """For each node of a strict LMI, the user's own margin or 0. NaN for the other nodes."""
        margins = np.full(self.layout.node_count, np.nan)
        if strict := origin_of(self.problem).strict_margins:
            nodes = self.layout.block_nodes()
            for block, margin in strict.items():
                margins[nodes[block]] = margin
        return margins

    @cached_property
    def _correction(self) -> Correction:
        return correction_of(self.problem)

    def in_dual_cone(self, y: Array) -> Array:
        """y moved into K*, by a change that is small beside each of its own rows."""
        layout = self.layout
        if is_in_cone(layout, y):
            return y
        roots = np.sqrt(layout.node_sizes(y))
        scaled = y * layout.outer(inverse(roots))
        return (scaled + shortfall(layout, scaled)) * layout.outer(roots)

    def envelope(self, node_sizes: Array) -> Array:
        """The largest that each entry of a point of the cone can be, given its diagonal."""
        return self.layout.outer(np.sqrt(node_sizes))

    def point_at(self, x: Array) -> Point:
        zero, is_met = self.layout.zero, True
        if zero:
            x, reach = self._correction.applied(x, self.b[:zero])
            columns = self.units.columns
            is_met = largest(reach / columns) <= MOST_CORRECTION * largest(x / columns)
        x_sizes = np.abs(x) + reach / ROUNDING if zero and is_met else np.abs(x)
        slack, terms = self.b - self.A.apply(x), np.abs(self.b) + self.magnitudes.apply(x_sizes)
        safe = self.less_rounding(slack, terms)
        if zero:
            is_met = is_met and bool((np.abs(slack[:zero]) <= NEAR_ROUNDING * terms[:zero]).all())
        return Point(x, x_sizes, slack, safe, terms, is_met and is_in_cone(self.layout, safe))

    def row_sizes(self, x_sizes: Array) -> Array:
        """For each node, the size of its terms where the unknowns have these sizes."""
        return self.layout.node_sizes(np.abs(self.b) + self.magnitudes.apply(x_sizes))

    def less_rounding(self, slack: Array, terms: Array) -> Array:
        """The slack less what rounding in a sum of these terms could have added to it.

        An error e between two rows is covered by e·r and e/r on their diagonal entries, for any r.
        Here r follows the slack's own diagonal, so that each row pays in proportion to its size.
        """
        layout = self.layout
        roots = np.sqrt(layout.node_sizes(slack) + LEAST_WEIGHT * layout.node_sizes(terms))
        sums = np.bincount(layout.first, terms * inverse(roots)[layout.second], roots.size)
        safe, allowance = slack.copy(), ROUNDING * sums * roots
        safe[layout.diagonal] -= allowance
        return safe

    def violation(self, slack: Array, sizes: Array) -> tuple[float, Array]:
        """The worst miss of a row relative to its size, and what the cones lack."""
        layout, roots = self.layout, np.sqrt(sizes)
        scales = layout.outer(inverse(roots))
        if not roots.all() and slack[scales == 0].any():
            return np.inf, np.zeros(layout.size)
        scaled = slack * scales
        missing = shortfall(layout, scaled)
        return max(largest(scaled[: layout.zero]), largest(missing)), missing * layout.outer(roots)

    def strict_lmis_hold(self, safe_slack: Array) -> bool:
        if not origin_of(self.problem).strict_margins:
            return True
        margins, layout = self.strict_margins, self.layout
        for group, blocks in zip(layout.groups, layout.stacks(safe_slack), strict=True):
            own = margins[group.nodes][:: group.order]
            strict = own >= 0
            if strict.any():
                shifts = own[strict, None, None] * np.eye(group.order)
                if not is_definite(blocks[strict] + shifts):
                    return False
        return True


def inverse(sizes: Array) -> Array:
    """1/sizes, and 0 for 0."""
    return np.asarray(1.0 / np.where(sizes > 0, sizes, np.inf))


def supports(sizes: Array) -> Iterator[Mask]:
    """Guesses at which entries are not negligible: all, then those above each wide gap.

    A guess only makes a candidate, which must then pass a test in full.
    """
    yield sizes > 0
    ordered = np.sort(sizes[sizes > 0])
    ratios = ordered[1:] / ordered[:-1]
    for cut in np.argsort(-ratios)[:MOST_CUTS]:
        if ratios[cut] > GAP:
            yield sizes > ordered[cut]
