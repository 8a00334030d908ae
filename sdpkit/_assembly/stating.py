"""The checks on a constraint or an objective, made where the user states it."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from types import GeneratorType
from typing import Any

from .._modelling import (
    CONCAVE,
    CONVEX,
    LOG_DET,
    ComplexExpression,
    Constraint,
    Expression,
    Kind,
    Relation,
    SignRule,
    as_operand,
    constant_entries,
    constant_of,
    has_curvature,
    is_finite_throughout,
    is_symmetric,
    leaves_of,
    needs_exponential_cone,
    real_form,
    real_valued,
    require_curvature,
    require_symmetric,
    sides_of,
    terms_of,
)
from .._support import ModelError, finite_array, positive_number, shape_text
from .lowering import log_determinants

_SIGNS = {"lmi": ">>", "inequality": ">=", "equality": "=="}


def difference(relation: Relation) -> Expression | ComplexExpression:
    """What the relation says is ⪰ 0, ≥ 0 or 0."""
    left, right = sides_of(relation)
    is_turned = not isinstance(left, Expression | ComplexExpression)
    if relation.kind == "lmi":
        sides = as_operand(left), as_operand(right)
        for scalar, matrix in (sides, sides[::-1]):
            parts = (scalar.real, scalar.imag) if scalar.shape == (1, 1) != matrix.shape else ()
            if any(terms_of(part) or constant_of(part).any() for part in parts):
                raise ModelError(
                    f">> and << compare matrices, or a matrix with 0; for a scalar t, write "
                    f"t * np.eye({matrix.shape[0]})"
                )
    if type(right) in (int, float) and right == 0:
        return as_operand(left)
    found: Expression | ComplexExpression = (
        -(as_operand(right) - left) if is_turned else left - right
    )
    return found


def unwrapped(value: Any, kind: Kind) -> Any:
    """An expression as it is, or a relation's difference if the relation is of this kind."""
    if not isinstance(value, Relation):
        return value
    if value.kind != kind:
        raise ModelError(
            f"this takes an expression or a constraint with {_SIGNS[kind]}; "
            f"give one with {_SIGNS[value.kind]} to model.add"
        )
    return difference(value)


def relations_in(given: Iterable[Any]) -> Iterator[Relation]:
    for item in given:
        if isinstance(item, Relation):
            yield item
        elif isinstance(item, list | tuple | GeneratorType):
            yield from relations_in(item)
        else:
            as_operand(item)  # says what is wrong with a bool and the like
            raise ModelError(
                f"model.add takes constraints such as A >> 0, a >= b or a == b, not {item!r}"
            )


def checked_constraint(
    owner: str, name: str, kind: Kind, value: Any, strict: bool, margin: float | None
) -> tuple[Constraint, list[SignRule]]:
    what = f"constraint {name!r}"
    expression = _owned(owner, value, what)
    if margin is not None:
        margin = positive_number(finite_array(margin, "margin").item(), "margin")
    strict = strict or margin is not None
    if kind == "lmi":
        if expression.shape[0] != expression.shape[1]:
            raise ModelError(f"LMI {name!r} must be square, not {shape_text(expression.shape)}")
        require_symmetric(expression, f"LMI {name!r}")
    elif kind == "inequality":
        expression = real_valued(expression, what)
    elif strict:
        raise ModelError(f"{what} is an equality, which cannot be strict")
    rules = []
    if _is_curved(expression):
        wanted, real = 0 if kind == "equality" else CONCAVE, real_form(expression)
        rules = require_curvature(real, wanted, what, as_matrix=kind == "lmi")
        _require_simple_log_det(real, is_allowed=kind == "inequality")
    return Constraint(name, kind, expression, strict, margin, owner), rules


def warn_if_meant_as_lmi(constraint: Constraint) -> None:
    """Papers and YALMIP write ≥ between symmetric matrices for the semidefinite order."""
    expression = constraint.expression
    if constraint.kind != "inequality" or not expression.shape[0] == expression.shape[1] > 1:
        return
    if is_symmetric(expression) and not _is_diagonal(expression):
        warnings.warn(
            f"constraint {constraint.name!r} compares symmetric matrices entry by entry. For an "
            "LMI write >> or <<; to keep this meaning without a warning, use model.add_inequality",
            stacklevel=3,
        )


def _is_diagonal(expression: Expression) -> bool:
    rows, cols, _ = constant_entries(expression)
    terms = (term.entries() for term in terms_of(expression))
    return bool((rows == cols).all()) and all((one.rows == one.cols).all() for one in terms)


def checked_objective(owner: str, value: Any, maximize: bool) -> tuple[Expression, list[SignRule]]:
    objective = real_valued(_owned(owner, value, "the objective"), "the objective")
    if objective.shape != (1, 1):
        raise ModelError(
            f"the objective must be a scalar, not {shape_text(objective.shape)}; "
            "use sdpkit.trace or sdpkit.inner"
        )
    rules = require_curvature(objective, CONCAVE if maximize else CONVEX, "the objective")
    if _is_curved(objective):
        _require_simple_log_det(objective if maximize else -objective, is_allowed=True)
    return objective, rules


def _real_parts(operand: Expression | ComplexExpression) -> tuple[Expression, ...]:
    return (operand,) if isinstance(operand, Expression) else (operand.real, operand.imag)


def _is_curved(operand: Expression | ComplexExpression) -> bool:
    return any(has_curvature(term) for part in _real_parts(operand) for term in terms_of(part))


def _require_simple_log_det(concave: Expression, is_allowed: bool) -> None:
    recipes = [leaf.recipe for leaf in leaves_of(concave) if leaf.recipe]
    inner = (leaf for recipe in recipes for part in recipe.arguments for leaf in leaves_of(part))
    if any(leaf.recipe and leaf.name == LOG_DET for leaf in inner):
        needs_exponential_cone()
    if log_determinants(concave) and not is_allowed:
        needs_exponential_cone()


def _owned(owner: str, value: Any, what: str) -> Expression | ComplexExpression:
    operand = as_operand(value)
    for part in _real_parts(operand):
        for leaf in leaves_of(part):
            if leaf.owner != owner:
                raise ModelError(f"{what} uses {leaf.name!r}, which belongs to another model")
        if not is_finite_throughout(part):
            raise ModelError(f"{what} contains NaN or inf")
    return operand
