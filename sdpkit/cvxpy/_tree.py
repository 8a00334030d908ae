"""An affine CVXPY problem as a `Model`, node by node. A CVXPY vector becomes a column."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import cvxpy
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.solution import Solution as Answer

from .._assembly import Model
from .._modelling import (
    Constraint,
    Expression,
    Variable,
    diag,
    hstack,
    kron,
    multiply,
    reshape,
    sum,
    sym,
    trace,
    vstack,
)
from .._solving import Solution

_SIGNS = {"nonneg": 1, "pos": 1, "nonpos": -1, "neg": -1}
_DEFINITE = {"PSD": 1, "NSD": -1}
# For each kind of constraint: ours, and the sign that turns CVXPY's expression into ours.
_CONSTRAINTS = {
    "PSD": ("lmi", 1),
    "NonNeg": ("inequality", 1),
    "NonPos": ("inequality", -1),
    "Inequality": ("inequality", -1),
    "Equality": ("equality", -1),
}


class NotAffine(Exception):
    """The problem has something that only CVXPY's reduction can handle."""


class Translation:
    def __init__(self, problem: cvxpy.Problem) -> None:
        self._model = Model()
        self._done: dict[int, Any] = {}
        self._variables: dict[int, tuple[cvxpy.Variable, Variable]] = {}
        self._constraints = {c.id: (c, self._constraint(c)) for c in problem.constraints}
        is_maximum = isinstance(problem.objective, cvxpy.Maximize)
        objective = self._node(problem.objective.args[0])
        (self._model.maximize if is_maximum else self._model.minimize)(objective)
        self.conic = self._model.assemble()

    def answer(self, solution: Solution, status: str) -> Answer:
        values, duals = {}, {}
        for key, (theirs, ours) in (
            self._variables.items() if status in cvxpy.settings.SOLUTION_PRESENT else ()
        ):
            value = np.reshape(solution[ours], theirs.shape)
            values[key] = sp.diags_array(value.diagonal()) if theirs.attributes["diag"] else value
        for key, (stated, constraint) in (
            self._constraints.items() if solution.y is not None else ()
        ):
            dual = solution.dual(constraint).reshape(
                stated.args[0].shape if constraint.kind == "lmi" else stated.shape
            )
            duals[key] = dual if dual.ndim else dual.item()
        return Answer(status, solution.objective, values, duals, {})

    def _constraint(self, constraint: Any) -> Constraint:
        if type(constraint).__name__ not in _CONSTRAINTS:
            raise NotAffine
        kind, sign = _CONSTRAINTS[type(constraint).__name__]
        expression = self._node(constraint.expr)
        if kind == "lmi":
            return self._model.add_lmi(sym(expression))
        add = self._model.add_equality if kind == "equality" else self._model.add_inequality
        return add(sign * expression)

    def _node(self, node: Any) -> Any:
        """An expression, or an array with two axes if the node holds no variable."""
        if id(node) not in self._done:
            # The node is kept, so that no other can take its id.
            self._done[id(node)] = node, self._translated(node)
        return self._done[id(node)][1]

    def _translated(self, node: Any) -> Any:
        if node.ndim > 2:
            raise NotAffine
        if isinstance(node, cvxpy.Variable):
            return self._variable(node)
        arguments = [self._node(argument) for argument in node.args]
        if not any(isinstance(argument, Expression) for argument in arguments):
            value = node.value
            if value is None or np.iscomplexobj(value) or (not node.args and node.variables()):
                raise NotAffine
            return np.asarray(value.toarray() if sp.issparse(value) else value, float).reshape(
                _shape(node)
            )
        rule = (
            _RULES.get(type(node).__name__) if type(node).__module__.startswith("cvxpy.") else None
        )
        result = None if rule is None else rule(node, *arguments)
        if result is None or result.shape != _shape(node):
            raise NotAffine
        return result

    def _variable(self, node: cvxpy.Variable) -> Variable:
        if node.id in self._variables:
            return self._variables[node.id][1]
        model, name, (rows, cols) = self._model, f"{node.name()} ({node.id})", _shape(node)
        given = {key for key, value in node.attributes.items() if _is_set(value)}
        if given - {"symmetric", "diag", *_SIGNS, *_DEFINITE}:
            raise NotAffine
        if "diag" in given:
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
        self._variables[node.id] = node, variable
        return variable


def _is_set(attribute: Any) -> bool:
    """CVXPY tests an attribute's truth. Bounds and patterns are arrays, which have none."""
    return attribute is not None and bool(not np.isscalar(attribute) or attribute)


def _shape(node: Any) -> tuple[int, int]:
    rows, cols = (*node.shape, 1, 1)[:2]
    return int(rows), int(cols)


def _as_rows(node: Any, arguments: Sequence[Any]) -> list[Any]:
    """Where a vector meets a matrix, NumPy takes it for a row."""
    pairs = zip(node.args, arguments, strict=True)
    return [ours.T if theirs.ndim == 1 and node.ndim == 2 else ours for theirs, ours in pairs]


def _spread(node: Any, argument: Any) -> Any:
    if argument.shape == _shape(node):
        return argument
    if argument.shape == (1, 1) or isinstance(argument, np.ndarray):
        return argument * np.ones(_shape(node))
    return multiply(np.ones(_shape(node)), argument)


def _add(node: Any, *arguments: Any) -> Any:
    return reduce(operator.add, (_spread(node, one) for one in _as_rows(node, arguments)))


def _multiply(node: Any, *arguments: Any) -> Any:
    left, right = _as_rows(node, arguments)
    fixed, varying = (left, right) if isinstance(left, np.ndarray) else (right, left)
    if isinstance(fixed, np.ndarray) and fixed.size and (fixed == fixed.flat[0]).all():
        return _spread(node, float(fixed.flat[0]) * varying)
    return multiply(left, right)


def _divide(node: Any, left: Any, right: Any) -> Any:
    is_constant = isinstance(right, np.ndarray) and right.all()
    return _multiply(node, left, 1 / right) if is_constant else None


def _product(node: Any, left: Any, right: Any) -> Any:
    if node.args[0].ndim == 0 or node.args[1].ndim == 0:
        return _multiply(node, left, right)
    return (left.T @ right).T if node.args[0].ndim == 1 else left @ right


def _index(node: Any, argument: Any) -> Any:
    if len(node.key) != node.args[0].ndim or any(part.step != 1 for part in node.key):
        return _rearranged(node, argument)
    rows, cols = (*(slice(part.start, part.stop) for part in node.key), slice(None))[:2]
    return reshape(argument[rows, cols], _shape(node))


def _rearranged(node: Any, *arguments: Any) -> Any:
    """For a node that only moves entries: it is run on their numbers, to see where they go."""
    ends = np.cumsum([1, *(argument.size for argument in node.args)])
    numbers = [
        np.arange(*pair, dtype=float).reshape(a.shape)
        for pair, a in zip(pairwise(ends), node.args, strict=True)
    ]
    moved = node.numeric(numbers)
    moved = np.asarray(moved.toarray() if sp.issparse(moved) else moved).astype(int).ravel()
    used = moved.nonzero()[0]
    picking = sp.csr_array(
        (np.ones(used.size), (used, moved[used] - 1)), (moved.size, ends[-1] - 1)
    )
    source = vstack([reshape(argument, -1) for argument in arguments])
    return reshape(source.__rmatmul__(picking), _shape(node))


def _sum(node: Any, argument: Any) -> Any:
    if isinstance(node.axis, tuple):
        return None
    return reshape(sum(argument, node.axis if node.args[0].ndim == 2 else None), _shape(node))


_MOVERS = "special_index reshape upper_tri diag_mat Concatenate broadcast_to".split()  # noqa: SIM905
_WRAPS = "psd_wrap nsd_wrap symmetric_wrap nonneg_wrap nonpos_wrap".split()  # noqa: SIM905
_RULES: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(_MOVERS, _rearranged),
    **dict.fromkeys(_WRAPS, lambda _, argument: argument),
    "AddExpression": _add,
    "NegExpression": lambda _, argument: -argument,
    "MulExpression": _product,
    "multiply": _multiply,
    "DivExpression": _divide,
    "Promote": _spread,
    "transpose": lambda node, a: (
        a.T if node.ndim == 2 and node.axes is None else _rearranged(node, a)
    ),
    "index": _index,
    "Hstack": lambda node, *parts: hstack(parts) if node.ndim == 2 else vstack(parts),
    "Vstack": lambda node, *parts: vstack(_as_rows(node, parts)),
    "diag_vec": lambda node, a: _rearranged(node, a) if node.k else diag(a),
    "Sum": _sum,
    "Trace": lambda _, argument: trace(argument),
    "trace": lambda _, argument: trace(argument),
    "kron": lambda _, left, right: kron(left, right),
}
