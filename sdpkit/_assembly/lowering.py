"""From what the user stated to real, affine constraints in the cones that backends have."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from typing import Literal, NamedTuple

import numpy as np

from .._conic import square_positions
from .._modelling import (
    LOG_DET,
    ComplexExpression,
    Constraint,
    Expression,
    Leaf,
    Term,
    Variable,
    below_root_of_determinants,
    coefficients,
    has_curvature,
    holds_variables,
    leaf_of,
    needs_exponential_cone,
    parts_without_dust,
    real_form,
    terms_of,
    vstack,
    weight_of,
    with_terms,
)
from .._support import Indices
from .leaves import full_index, number_count, pattern_index

_MOST_LOG_DET_WEIGHT = 16


class Lowering:
    """`constraints` pairs each real constraint with the name of the user's one that it serves.

    `epigraphs` has each convex function's bound, and the last of the constraints that state it.

    Where the objective is a log-determinant, `objective` is a mean t of eigenvalues, and the user's
    own is scale·log(t) + offset. `logarithm` has those two, which may hold parameters.
    """

    def __init__(
        self,
        owner: str,
        unknowns: int,
        constraints: Iterable[Constraint],
        objective: Expression,
        maximize: bool,
    ) -> None:
        self._owner, self.unknowns = owner, unknowns
        self.epigraphs: dict[Leaf, tuple[Leaf, Constraint]] = {}
        self.constraints: list[tuple[str, Constraint]] = []
        self.own: dict[str, list[Constraint]] = {}
        for constraint in constraints:
            self._serves = constraint.name
            self.own[constraint.name] = [self._added(one) for one in self._real(constraint)]
        self._serves, self.maximize = "objective", maximize
        self.stated_objective = objective
        self.logarithm: tuple[Expression, Expression] | None = None
        if found := log_determinants(objective if maximize else -objective):
            sign, self.maximize = 1.0 if maximize else -1.0, True
            self.logarithm = sign * found.scale, sign * found.rest
            objective = self.matrix(1, 1)
            below_root_of_determinants(self, objective, found.matrices)
        self.objective = self._affine(objective)
        self.has_functions = self.unknowns > unknowns

    def matrix(self, rows: int, cols: int) -> Variable:
        return self._variable("matrix", full_index(rows, cols))

    def symmetric(self, order: int) -> Variable:
        return self._variable("symmetric", square_positions(order))

    def triangular(self, order: int) -> Variable:
        return self._variable("patterned", pattern_index(np.tri(order, dtype=bool), False))

    def require(self, kind: Literal["lmi", "inequality", "soc"], expression: Expression) -> None:
        self._added(Constraint("", kind, expression))

    def _variable(self, kind: str, index: Indices) -> Variable:
        leaf = Leaf("auxiliary", self._owner, kind, index, number_count(index), self.unknowns)
        self.unknowns += leaf.size
        return Variable(leaf)

    def _real(self, constraint: Constraint) -> list[Constraint]:
        """One constraint, but for a strict inequality, each of whose entries is a strict LMI."""
        expression = constraint.expression
        if isinstance(expression, ComplexExpression):
            is_lmi = constraint.kind == "lmi"
            real = real_form(expression) if is_lmi else vstack(parts_without_dust(expression))
            return [replace(constraint, expression=real)]
        if constraint.kind != "inequality":
            return [constraint]
        if found := log_determinants(expression):
            # scale·log(t) + constant ≥ 0, as its tangent at the bound, which has the same dual.
            least, t = np.exp(-found.rest / found.scale), self.matrix(1, 1)
            below_root_of_determinants(self, t, found.matrices)
            expression = found.scale * (t / least - 1.0)
        if not constraint.strict:
            return [replace(constraint, expression=expression)]
        entries = (expression[i, j] for i, j in np.ndindex(expression.shape))
        return [replace(constraint, kind="lmi", expression=entry) for entry in entries]

    def _added(self, constraint: Constraint) -> Constraint:
        if (affine := self._affine(constraint.expression)) is not constraint.expression:
            constraint = replace(constraint, expression=affine)
        self.constraints.append((self._serves, constraint))
        return constraint

    def _affine(self, expression: Expression) -> Expression:
        """Each convex function is replaced by a variable that bounds it."""
        terms = terms_of(expression)
        if not any(map(has_curvature, terms)):
            return expression
        replaced: list[Term] = []
        for term in terms:
            if has_curvature(term):
                term = term._replace(leaf=self._stand_in(term.leaf))
            if term.multiplier and term.multiplier[0].recipe:
                # A function of parameters has no place in θ, so its product is deferred.
                alone = with_terms(expression, (term._replace(multiplier=None),), False)
                replaced += terms_of(weight_of(term) * alone)
            else:
                replaced.append(term)
        return with_terms(expression, tuple(replaced), keeps_constant=True)

    def _stand_in(self, leaf: Leaf) -> Leaf:
        if leaf not in self.epigraphs:
            assert leaf.recipe and leaf.recipe.epigraph
            leaf.recipe.epigraph(self, t := self.matrix(1, 1), *leaf.recipe.arguments)
            self.epigraphs[leaf] = leaf_of(t), self.constraints[-1][1]
        return self.epigraphs[leaf][0]


class LogDeterminants(NamedTuple):
    """rest + scale·log of the geometric mean of the eigenvalues, each matrix counted so often."""

    scale: Expression
    rest: Expression
    matrices: list[tuple[Expression, int]]


def log_determinants(concave: Expression) -> LogDeterminants | None:
    """None if there is no log_det. An error if the rest of the expression holds variables."""
    terms = terms_of(concave)
    if not any(term.leaf.recipe and term.leaf.name == LOG_DET for term in terms):
        return None
    weights = coefficients(concave)
    if concave.shape != (1, 1) or not weights:
        needs_exponential_cone()
    logs = [term for term in terms if term.leaf.recipe and term.leaf.name == LOG_DET]
    others = tuple(term for term in terms if not (term.leaf.recipe and term.leaf.name == LOG_DET))
    rest = with_terms(concave, others, keeps_constant=True)
    if holds_variables(rest) or len({term.multiplier for term in logs}) > 1:
        needs_exponential_cone()
    # The sign of a parameter's weight has been checked, so all have one sign.
    sign = math.copysign(1.0, next(iter(weights.values())).item())
    values = [sign * matrix.item() for matrix in weights.values()]
    if min(values) <= 0:
        needs_exponential_cone()
    ratios = [
        Fraction(value / min(values)).limit_denominator(_MOST_LOG_DET_WEIGHT) for value in values
    ]
    unit = min(values) / math.lcm(*(ratio.denominator for ratio in ratios))
    counts = [round(value / unit) for value in values]
    if max(counts) > _MOST_LOG_DET_WEIGHT or not np.allclose(
        np.multiply(counts, unit), values, 1e-12, 0
    ):
        needs_exponential_cone()
    arguments = [leaf.recipe.arguments[0] for leaf, _ in weights if leaf.recipe]
    matrices = list(zip(arguments, counts, strict=True))
    scale = sign * unit * sum(one.shape[0] * count for one, count in matrices)
    return LogDeterminants(scale * weight_of(logs[0]), rest, matrices)
