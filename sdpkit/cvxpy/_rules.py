"""For each kind of CVXPY node, the same on sdpkit's expressions and on arrays with two axes."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import cvxpy
import numpy as np
import scipy.sparse as sp

from .._modelling import (
    as_expression,
    diag,
    hstack,
    inner,
    is_large_and_sparse,
    kron,
    log_det,
    multiply,
    quad_form,
    reshape,
    sum,
    sym,
    trace,
    vstack,
)
from ._internals import AffineAtom

# These take a scalar for a whole matrix of it, and may give one.
BROADCASTING = "AddExpression", "NegExpression", "multiply", "DivExpression", "Promote"


class NoRule(Exception):
    """The problem has something that only CVXPY's reduction can handle."""


def rule_for(node: Any) -> Any:
    name = type(node).__name__
    if (
        name == "QuadForm"
        and all(argument.is_real() for argument in node.args)
        and not node.args[1].variables()
        and (node.args[1].parameters() or is_large_and_sparse(node.args[1].value))
    ):
        # CVXPY takes the root of a singular matrix by a dense decomposition, whatever its size.
        return lambda _, x, P: quad_form(x, sym(P))
    if not type(node).__module__.startswith("cvxpy."):
        return None
    return _RULES.get(name, _by_slopes if isinstance(node, AffineAtom) else None)


def operands(node: Any) -> Sequence[Any]:
    """Its arguments. The sum of a product by element is one inner product, of two operands."""
    if (
        type(node).__name__ == "Sum"
        and node.size == 1
        and type(node.args[0]).__name__ == "multiply"
    ):
        left, right = node.args[0].args
        if left.shape == right.shape and left.ndim <= 2:
            return left, right
    arguments: Sequence[Any] = node.args
    return arguments


def with_real_arguments(node: Any) -> Any:
    """A convex function of a complex argument, as one of its real and imaginary parts."""
    if node.is_affine():
        return node
    name, arguments = type(node).__name__, [with_real_arguments(one) for one in node.args]
    if all(argument.is_real() for argument in arguments):
        return node if all(map(operator.is_, arguments, node.args)) else node.copy(arguments)
    first, *others = arguments
    real, imag = cvxpy.real(first), cvxpy.imag(first)
    if name in ("lambda_max", "sigma_max"):
        return node.copy([cvxpy.bmat([[real, -imag], [imag, real]])])
    if name not in ("abs", "Pnorm", "PnormApprox", "norm1", "norm_inf", "quad_over_lin"):
        raise NoRule
    pairs = cvxpy.vstack([cvxpy.vec(real, order="F"), cvxpy.vec(imag, order="F")])
    is_euclidean = name == "quad_over_lin" or getattr(node, "p", None) == 2
    if is_euclidean and getattr(node, "axis", None) is None:
        return node.copy([cvxpy.vec(pairs, order="F"), *others])
    moduli = cvxpy.reshape(cvxpy.norm(pairs, 2, axis=0), first.shape, order="F")
    return moduli if name == "abs" else node.copy([moduli, *others])


def shape_of(node: Any) -> tuple[int, int]:
    """Further axes follow the second, in C's order."""
    return (*node.shape, 1)[0], math.prod(node.shape[1:])


def takes_further_axes(node: Any) -> bool:
    """Whether its rule is right for more than two axes: it moves entries, or acts on each alone."""
    name = type(node).__name__
    if name in BROADCASTING:
        return all(one.shape == node.shape or one.size == 1 for one in node.args)
    is_total = name == "Sum" and node.size == 1
    return not node.args or is_total or name in ("index", "special_index", "transpose")


def spread(node: Any, argument: Any) -> Any:
    if argument.shape == shape_of(node):
        return argument
    if argument.shape == (1, 1) or isinstance(argument, np.ndarray):
        return argument * np.ones(shape_of(node))
    return multiply(np.ones(shape_of(node)), argument)


def _broadcast(node: Any, arguments: Sequence[Any]) -> list[Any]:
    if not node.shape:
        return list(arguments)
    return [one if one.shape == (1, 1) else spread(node, one) for one in _as_rows(node, arguments)]


def _as_rows(node: Any, arguments: Sequence[Any]) -> list[Any]:
    """Where a vector meets a matrix, NumPy takes it for a row."""
    pairs = zip(node.args, arguments, strict=True)
    return [ours.T if theirs.ndim == 1 and node.ndim == 2 else ours for theirs, ours in pairs]


def _add(node: Any, *arguments: Any) -> Any:
    return reduce(operator.add, _broadcast(node, arguments))


def _multiply(node: Any, *arguments: Any) -> Any:
    left, right = _broadcast(node, arguments)
    fixed, varying = (left, right) if isinstance(left, np.ndarray) else (right, left)
    if isinstance(fixed, np.ndarray) and fixed.size and (fixed == fixed.flat[0]).all():
        return fixed.flat[0].item() * varying
    return left * right if (1, 1) in (left.shape, right.shape) else multiply(left, right)


def _product(node: Any, left: Any, right: Any) -> Any:
    if node.args[0].ndim == 0 or node.args[1].ndim == 0:
        return spread(node, _multiply(node, left, right))
    if node.args[0].ndim == node.args[1].ndim == 1:
        return _bilinear_sum(left, right)
    return (left.T @ right).T if node.args[0].ndim == 1 else left @ right


def _bilinear_sum(left: Any, right: Any) -> Any:
    """Σ left·right. `inner` would conjugate its first side."""
    return inner(left.conj(), right)


def _index(node: Any, argument: Any) -> Any:
    if not len(node.key) == node.args[0].ndim <= 2 or any(part.step != 1 for part in node.key):
        return _rearranged(node, argument)
    rows, cols = (*(slice(part.start, part.stop) for part in node.key), slice(None))[:2]
    return reshape(argument[rows, cols], shape_of(node))


def _rearranged(node: Any, *arguments: Any) -> Any:
    """For a node that only moves entries: it is run on their numbers, to see where they go.

    The number 0 is for an entry that is zero.
    """
    ends = np.cumsum([1, *(argument.size for argument in node.args)])
    numbers = [
        np.arange(*pair, dtype=float).reshape(a.shape)
        for pair, a in zip(pairwise(ends), node.args, strict=True)
    ]
    moved = node.numeric(numbers)
    moved = np.asarray(moved.toarray() if sp.issparse(moved) else moved).astype(int).ravel()
    source = vstack([np.zeros((1, 1)), *(reshape(argument, -1) for argument in arguments)])
    return reshape(source[moved, :], shape_of(node))


def _by_slopes(node: Any, *arguments: Any) -> Any:
    """For any other affine atom, from CVXPY's own derivative."""
    is_fixed = [one.parameters() and not one.variables() for one in node.args]
    if any(is_fixed) or any(one.is_complex() for one in node.args) or not node.is_affine():
        return None
    unknowns = [
        cvxpy.Variable(one.shape, value=np.zeros(one.shape)) if one.variables() else one
        for one in node.args
    ]
    try:
        atom = node.copy(unknowns)
        slopes, total = atom.grad, np.reshape(atom.value, (-1, 1), order="F")
    except NotImplementedError:
        return None
    for unknown, argument in zip(unknowns, arguments, strict=True):
        if unknown.variables():
            matrix = sp.csr_array(
                np.atleast_2d(slope) if np.isscalar(slope := slopes[unknown]) else slope
            ).T
            total = total + as_expression(matrix) @ reshape(argument, (-1, 1), "F")
    return reshape(total, shape_of(node), "F")


def _sum(node: Any, argument: Any, other: Any = None) -> Any:
    if other is not None:
        return _bilinear_sum(argument, other)
    if isinstance(node.axis, tuple):
        return None
    return reshape(sum(argument, node.axis if node.args[0].ndim == 2 else None), shape_of(node))


_MOVERS = "special_index upper_tri Concatenate broadcast_to".split()  # noqa: SIM905
_WRAPS = ("psd", "nsd", "symmetric", "skew_symmetric", "hermitian", "nonneg", "nonpos")
_RULES: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(_MOVERS, _rearranged),
    **dict.fromkeys(
        ("Promote", *(f"{kind}_wrap" for kind in _WRAPS)), lambda _, argument: argument
    ),
    "AddExpression": _add,
    "real": lambda _, argument: argument.real,
    "imag": lambda _, argument: argument.imag,
    "conj": lambda _, argument: argument.conj(),
    "NegExpression": lambda _, argument: -argument,
    "MulExpression": _product,
    "multiply": _multiply,
    # It is given the divisor's reciprocal.
    "DivExpression": _multiply,
    "transpose": lambda node, a: (
        a.T if node.ndim == 2 and node.axes is None else _rearranged(node, a)
    ),
    "reshape": lambda node, argument: reshape(argument, shape_of(node), node.order),
    "index": _index,
    "Hstack": lambda node, *parts: hstack(parts) if node.ndim == 2 else vstack(parts),
    "Vstack": lambda node, *parts: vstack(_as_rows(node, parts)),
    "diag_vec": lambda node, a: _rearranged(node, a) if node.k else diag(a),
    "diag_mat": lambda node, a: _rearranged(node, a) if node.k else diag(a),
    "Sum": _sum,
    "Trace": lambda _, argument: trace(argument),
    "trace": lambda _, argument: trace(argument),
    "kron": lambda _, left, right: kron(left, right),
    "log_det": lambda _, argument: log_det(sym(argument)),
}
