"""A small model's data as polynomials in θ, so that solving again costs only the numbers."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from .._conic import Cones, DenseOperator, is_small, layout_of, triangle_position
from .._modelling import (
    NONE,
    Constraint,
    Expander,
    Expression,
    Leaf,
    TooManyMonomials,
    joined,
    leaves_of,
    numbers_with_recipes,
)
from .._support import EPS, Array

_MOST_MONOMIALS = 300_000


class SmallForm:
    """It holds [A b] for the rows of the standard form, unweighted, and below them [cᵀ offset]."""

    def __init__(
        self,
        cones: Cones,
        unknowns: int,
        rows: Mapping[Constraint, slice],
        objective: Expression,
        parameters: int,
    ) -> None:
        expander, parts = Expander(parameters, _MOST_MONOMIALS), []
        for constraint, own in rows.items():
            is_lmi, width = constraint.kind == "lmi", constraint.expression.shape[1]
            found = expander.expand(constraint.expression, lower=is_lmi)
            places = (
                triangle_position(found.rows, found.cols, width)
                if is_lmi
                else found.rows * width + found.cols
            )
            parts.append(found._replace(rows=own.start + places))
        found = expander.expand(objective)
        found = joined([*parts, found._replace(rows=found.rows + cones.size)])
        self._cones = cones
        self._derived = expander.derived
        self._shape = (cones.size + 1, unknowns + 1)
        self._places = found.rows * (unknowns + 1) + found.unknowns % (unknowns + 1)
        # Each constraint reads b − Ax, so its terms enter A negated.
        self._values = (
            np.where((found.unknowns == NONE) | (found.rows == cones.size), 1, -1) * found.values
        )
        self._factors = list(np.ascontiguousarray(found.factors.T))
        self._in_equalities = ((found.rows < cones.zero) & (found.unknowns != NONE)).nonzero()[0]

    @classmethod
    def of(
        cls,
        cones: Cones,
        unknowns: int,
        rows: Mapping[Constraint, slice],
        objective: Expression,
        parameters: int,
    ) -> SmallForm | None:
        """None unless the model is small."""

        def held() -> list[int]:
            lmis = (set(leaves_of(c.expression)) for c in rows if c.kind == "lmi" and c.size)
            return [sum(v.size for v in own if not (v.is_parameter or v.recipe)) for own in lmis]

        try:
            return (
                cls(cones, unknowns, rows, objective, parameters)
                if is_small(cones, unknowns, held)
                else None
            )
        except TooManyMonomials:
            return None

    def at(
        self, theta: Array, numbers_of: Callable[[Leaf], Array]
    ) -> tuple[DenseOperator, Array, Array, float]:
        """A, b without any margins, and the objective's coefficients and constant."""
        values, (rows, columns), zero = self._values, self._shape, self._cones.zero
        if self._factors:
            theta = np.concatenate(
                [theta, *map(numbers_with_recipes(numbers_of), self._derived), [1.0]]
            )
        for factors in self._factors:
            values = values * theta[factors]
        data = np.bincount(self._places, values, rows * columns).astype(float, copy=False)
        if zero:
            # What is left of terms that cancel, as in E = Eᵀ, would otherwise be a real constraint.
            own = self._in_equalities
            sizes = np.bincount(self._places[own], np.abs(values[own]), zero * columns)
            data[: sizes.size] *= np.abs(data[: sizes.size]) >= 16 * EPS * sizes
        data, layout = data.reshape(rows, columns), layout_of(self._cones)
        operator = DenseOperator(layout, data[:, :-1].take(layout.sources, axis=0))
        return operator, data[:-1, -1] * self._cones.weights, data[-1, :-1], float(data[-1, -1])
