"""A CVXPY problem as a `Model`, node by node. A CVXPY vector becomes a column."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import cvxpy
import numpy as np
import scipy.sparse as sp

from .._assembly import Model, add_cones
from .._conic import ConicProblem
from .._modelling import (
    Constraint,
    Expression,
    Variable,
    as_expression,
    as_operand,
    constant_entries,
    constant_of,
    diag,
    is_symmetric,
    multiply,
    real_form,
    reshape,
    sym,
    terms_of,
    vstack,
    with_terms,
)
from .._solving import Solution, has_duals
from ._internals import AffineAtom, Answer, Atom, as_cones, as_real, set_dual_on_demand
from ._rules import (
    BROADCASTING,
    NoRule,
    operands,
    rule_for,
    shape_of,
    spread,
    takes_further_axes,
    with_real_arguments,
)

_SIGNS = {"nonneg": 1, "pos": 1, "nonpos": -1, "neg": -1}
_DEFINITE = {"PSD": 1, "NSD": -1}
# For each constraint by element, the sign that turns CVXPY's expression into ours.
_INEQUALITIES = {"NonNeg": 1, "NonPos": -1, "Inequality": -1}
# The dual of an LMI of a larger order waits until it is read, since it may have to be completed.
_LARGEST_EAGER_DUAL = 100


class Translation:
    """Each largest part that has parameters and no variables becomes one parameter of the model.

    `has_log_det` is for a second try, where CVXPY's reduction would need the exponential cone. Then
    complex numbers are removed first, parameters count as constants, and arrays may have more axes.
    """

    def __init__(self, problem: cvxpy.Problem, has_log_det: bool = False) -> None:
        self._has_log_det = has_log_det
        self._model, self._is_dcp = Model(), problem.is_dcp
        self._done: dict[int, tuple[Any, Any]] = {}
        self._variables: dict[int, tuple[cvxpy.Variable, Variable]] = {}
        self._parameters: dict[int, tuple[Any, Callable[[], Any]]] = {}
        self._back: Callable[[Answer], Answer] | None = None
        self._takes_values, self._mirrored = False, set[Constraint]()
        if has_log_det:
            (problem, self._back), self._takes_values = as_real(problem), True
        self._constraints = [(c, self._constraint(c)) for c in problem.constraints]
        is_maximum = isinstance(problem.objective, cvxpy.Maximize)
        objective = self._whole(problem.objective.args[0]).real
        (self._model.maximize if is_maximum else self._model.minimize)(objective)
        self._stated = [self._variables[variable.id] for variable in problem.variables()]
        self._first, self._is_used = self._model.assemble(), False
        self.is_reusable = bool(self._parameters) and not self._takes_values
        del self._done, self._is_dcp

    def conic(self, _: cvxpy.Problem) -> ConicProblem:
        if not self._is_used:
            self._is_used = True
            return self._first
        values = {ours: value() for ours, value in self._parameters.values()}
        try:
            return self._first.with_parameters(values)
        except ValueError as error:  # such as a bound that has become infinite
            raise NoRule from error

    def answer(self, solution: Solution, status: str) -> Answer:
        """Its attribute "sdpkit" lists what is to be done once CVXPY has unpacked it."""
        duals, later = {}, []
        values = self._values(solution) if status in cvxpy.settings.SOLUTION_PRESENT else {}
        for stated, own in self._constraints if has_duals(solution) else ():
            if isinstance(stated, cvxpy.SOC):
                duals[stated.id] = solution.dual(own).ravel()
            elif own.kind != "lmi":
                dual = solution.dual(own)
                # Either of two mirrored equalities may carry their multiplier. CVXPY's share it.
                dual = ((dual + dual.conj().T) / 2 if own in self._mirrored else dual).reshape(
                    stated.shape
                )
                duals[stated.id] = dual if dual.ndim else dual.item()
            elif stated.shape[0] <= _LARGEST_EAGER_DUAL or self._back:
                duals[stated.id] = solution.dual(own)
            else:
                later.append(partial(set_dual_on_demand, stated, partial(solution.dual, own.name)))
        answer = Answer(status, solution.objective, values, duals, {"sdpkit": later})
        return self._back(answer) if self._back else answer

    def values(self, solution: Solution) -> dict[int, Any]:
        """Each variable's value, by its id."""
        if self._back:
            return dict(self.answer(solution, cvxpy.OPTIMAL).primal_vars)
        return self._values(solution)

    def _values(self, solution: Solution) -> dict[int, Any]:
        values = {}
        for theirs, ours in self._stated:
            value = np.reshape(solution[ours], theirs.shape)
            is_diagonal = theirs.attributes["diag"]
            values[theirs.id] = sp.diags_array(value.diagonal()) if is_diagonal else value
        return values

    def _constraint(self, constraint: Any) -> Constraint:
        kind, model = type(constraint).__name__, self._model
        if kind == "SOC":
            heads, tails = (as_expression(self._whole(part)) for part in constraint.args)
            tails = tails.T if constraint.axis and constraint.args[1].ndim == 2 else tails
            return add_cones(model, vstack([reshape(heads, (1, -1)), tails]).T)
        if kind not in ("PSD", "Equality", *_INEQUALITIES):
            raise NoRule
        expression = as_operand(self._whole(constraint.expr))
        if kind == "PSD":
            return model.add_lmi(sym(expression))
        if kind == "Equality":
            equality = model.add_equality(-expression)
            if expression.shape[0] == expression.shape[1] > 1 and _is_hermitian(expression):
                self._mirrored.add(equality)
            return equality
        return model.add_inequality(_finite(_INEQUALITIES[kind] * expression.real))

    def _whole(self, root: Any) -> Any:
        """An expression, or an array with two axes, in the node's shape."""
        waiting = [root]
        while waiting:
            node = waiting.pop()
            if id(node) in self._done:
                continue
            if node.args and not isinstance(node, Atom):
                raise NoRule
            # CVXPY states a function without a rule as cones, with all that is inside it.
            parts = operands(node) if not node.args or rule_for(node) else node.variables()
            if missing := [part for part in parts if id(part) not in self._done]:
                waiting += [node, *reversed(missing)]
            else:
                # The node is kept, so that no other can take its id.
                self._done[id(node)] = node, self._translated(node, parts)
        return spread(root, self._argument(root))

    def _translated(self, node: Any, parts: Sequence[Any]) -> Any:
        """None if the node holds no variable. What CVXPY promotes from a scalar stays one."""
        has_further_axes = any(len(one.shape) > 2 for one in (node, *node.args))
        if has_further_axes and not (self._has_log_det and takes_further_axes(node)):
            raise NoRule
        if not node.args:
            if type(node) is cvxpy.Constant or not node.variables():
                return None
            if not isinstance(node, cvxpy.Variable):
                raise NoRule
            return self._variable(node)
        if all(self._done[id(part)][1] is None for part in parts):
            return None
        name, rule = type(node).__name__, rule_for(node)
        if name == "DivExpression":
            top, bottom = node.args
            if self._done[id(bottom)][1] is not None:
                raise NoRule
            return self._checked(node, rule(node, self._argument(top), self._fixed(bottom, -1)))
        if not (rule and isinstance(node, AffineAtom)) and not self._is_dcp():
            raise NoRule
        if rule is None:
            return self._bounded(node)
        arguments = [self._argument(part) for part in parts]
        if name not in BROADCASTING:
            arguments = list(map(spread, parts, arguments))
        return self._checked(node, rule(node, *arguments))

    def _checked(self, node: Any, result: Any) -> Any:
        shapes = shape_of(node), (1, 1) if type(node).__name__ in BROADCASTING else None
        if result is None or result.shape not in shapes:
            raise NoRule
        return as_operand(result)

    def _bounded(self, node: Any) -> Any:
        """A convex or concave function, as the cones that CVXPY states it with."""
        if isinstance(node, AffineAtom) or cvxpy.log_det in node.atoms():
            raise NoRule
        self._takes_values |= not node.is_dpp()
        bound, constraints = as_cones(with_real_arguments(node))
        for constraint in constraints:
            self._constraint(constraint)
        return self._checked(node, self._whole(bound))

    def _argument(self, node: Any) -> Any:
        found = self._done[id(node)][1]
        return self._fixed(node) if found is None else found

    def _fixed(self, node: Any, power: int = 1) -> Any:
        """A node without variables, or its reciprocal by element."""
        sign = 1.0
        while type(node).__name__ in ("Promote", "NegExpression"):
            sign, node = sign if type(node).__name__ == "Promote" else -sign, node.args[0]
        value = partial(_value, node, power)
        if (key := power * id(node)) not in self._parameters:
            if type(node) is cvxpy.Constant or self._has_log_det or not node.parameters():
                now = now if isinstance(now := value(), np.ndarray) else as_operand(now)
                return now if sign > 0 else -now
            if not np.isfinite(now := np.array(value())).all():
                raise NoRule
            name = f"{node.name()[:30]} ({len(self._parameters)})"
            self._parameters[key] = self._model.parameter(name, now, symmetric=False), value
        return self._parameters[key][0] if sign > 0 else -self._parameters[key][0]

    def _variable(self, node: cvxpy.Variable) -> Any:
        if node.id in self._variables:
            return self._variables[node.id][1]
        model, name, (rows, cols) = self._model, f"{node.name()} ({node.id})", shape_of(node)
        given = {key for key, value in node.attributes.items() if _is_set(value)}
        variable: Any
        if node.ndim > 2:
            return self._batch(node, name, given)
        if given == {"hermitian"}:
            variable = model.hermitian(name, rows)
        elif given == {"complex"}:
            variable = model.matrix(name, rows, cols, complex=True)
        elif given - {"symmetric", "diag", "bounds", *_SIGNS, *_DEFINITE}:
            raise NoRule
        elif "diag" in given:
            variable = model.diagonal(name, rows)
        elif given & {"symmetric", *_DEFINITE}:
            variable = model.symmetric(name, rows)
        else:
            variable = model.matrix(name, rows, cols)
        for key in sorted(given):
            if key in _SIGNS:
                model.add_inequality(
                    _SIGNS[key] * (diag(variable) if "diag" in given else variable)
                )
            elif key in _DEFINITE:
                model.add_lmi(_DEFINITE[key] * variable)
        for sign, bound in zip((1, -1), node.bounds if "bounds" in given else (), strict=False):
            if not isinstance(bound, np.ndarray | float | int) or "diag" in given:
                raise NoRule
            bound = np.broadcast_to(bound, node.shape).reshape(rows, cols)
            model.add_inequality(_finite(sign * (variable - bound)))
        self._variables[node.id] = node, variable
        return variable

    def _batch(self, node: cvxpy.Variable, name: str, given: set[str]) -> Any:
        """A variable with further axes. Its last two may be symmetric, or semidefinite."""
        if given - {"symmetric", *_SIGNS, *_DEFINITE}:
            raise NoRule
        model, count = self._model, math.prod(node.shape[:-2])
        if given & {"symmetric", *_DEFINITE}:
            parts = [model.symmetric(f"{name} {k}", node.shape[-1]) for k in range(count)]
        else:
            parts = [model.matrix(f"{name} {k}", *node.shape[-2:]) for k in range(count)]
        for key, part in itertools.product(sorted(given), parts):
            if key in _SIGNS:
                model.add_inequality(_SIGNS[key] * part)
            elif key in _DEFINITE:
                model.add_lmi(_DEFINITE[key] * part)
        self._variables[node.id] = node, (whole := reshape(vstack(parts), shape_of(node)))
        return whole


def _value(node: Any, power: int) -> Any:
    value = node.value
    if type(value) is np.ndarray and value.dtype == float and power > 0 and node.is_real():
        return value.reshape(shape_of(node))
    if value is None or (power < 0 and sp.issparse(value)):
        raise NoRule
    if sp.issparse(value):
        return (
            value.toarray().reshape(shape_of(node))
            if node.parameters()
            else value.reshape(shape_of(node))
        )
    value = np.asarray(value, complex) if node.is_complex() else np.array(np.real(value), float)
    value = value.reshape(shape_of(node))
    if power < 0 and not value.all():
        raise NoRule
    return 1 / value if power < 0 else value


def _is_hermitian(square: Any) -> bool:
    return is_symmetric(real_form(square))


def _finite(expression: Expression) -> Expression:
    """An entry that is ±inf ≥ 0 becomes ±1 ≥ 0."""
    if not np.isinf(constant_entries(expression)[2]).any():
        return expression
    is_infinite = np.isinf(constant := constant_of(expression))
    terms: Expression = multiply(
        ~is_infinite, with_terms(expression, terms_of(expression), keeps_constant=False)
    )
    finite: Expression = terms + np.where(is_infinite, np.sign(constant), constant)
    return finite


def _is_set(attribute: Any) -> bool:
    """CVXPY tests an attribute's truth. Bounds and patterns are arrays, which have none."""
    return attribute is not None and bool(not np.isscalar(attribute) or attribute)
