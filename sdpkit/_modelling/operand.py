"""What real and complex expressions share: comparisons, and keeping NumPy at bay."""

from __future__ import annotations

import operator
from collections.abc import Callable
from numbers import Number
from typing import Any, ClassVar, Literal, NoReturn

import numpy as np
import scipy.sparse as sp

from .._support import ModelError

Kind = Literal["lmi", "inequality", "equality", "soc"]

FROM_PARTS = "write sdpkit.blocks([[…], […]]) for a matrix, or sdpkit.vstack([…]) for a vector"
_INSTEAD = {
    **dict.fromkeys(("dot", "vdot", "matmul", "outer", "multi_dot"), "@"),
    **dict.fromkeys(("block", "bmat", "concatenate", "stack"), "sdpkit.blocks"),
    **{
        name: f"sdpkit.{name}"
        for name in ("hstack", "vstack", "trace", "diag", "kron", "inner", "sum", "reshape", "norm")
    },
    **{"transpose": ".T", "real": ".real", "imag": ".imag"},
}
# For each of NumPy's functions that is an operator: its method, and the reflected one.
_OPERATORS = {
    "add": ("add", "radd"),
    "subtract": ("sub", "rsub"),
    "multiply": ("mul", "rmul"),
    "divide": ("truediv", "rtruediv"),
    "power": ("pow", "rpow"),
    "matmul": ("matmul", "rmatmul"),
    "right_shift": ("rshift", "rrshift"),
    "left_shift": ("lshift", "rlshift"),
    "greater_equal": ("ge", "le"),
    "less_equal": ("le", "ge"),
    "greater": ("gt", "lt"),
    "less": ("lt", "gt"),
    "equal": ("eq", "eq"),
    "not_equal": ("ne", "ne"),
}


class Relation:
    """`left` ⪰, ≥ or = `right`, as made by ``>>``, ``>=`` or ``==``. Give it to `Model.add`.

    Parameters
    ----------
    kind : str
        "lmi", "inequality" or "equality".
    left : Expression or array_like
        The greater side.
    right : Expression or array_like
        The lesser side.
    """

    __array_ufunc__ = None

    def __init__(self, kind: Kind, left: Any, right: Any) -> None:
        self.kind, self._was_tested = kind, False
        # Copies, so that the caller may reuse its arrays.
        self.left, self.right = (
            side.copy() if isinstance(side, np.ndarray) or sp.issparse(side) else side
            for side in (left, right)
        )

    def __bool__(self) -> bool:
        if self.kind == "equality" and all(
            hasattr(side, "name") and isinstance(side, Operand) for side in (self.left, self.right)
        ):
            # For `P in variables`. If this was part of x == y == z, `Model.add` refuses it.
            self._was_tested = True
            return self.left is self.right
        raise _truth_error()

    def __repr__(self) -> str:
        sign = {"lmi": ">>", "inequality": ">=", "equality": "=="}[self.kind]
        return f"<Relation {self.left!r} {sign} {self.right!r}>"

    def _chained(self, other: Any) -> NoReturn:
        raise _truth_error()

    __rshift__ = __lshift__ = __rrshift__ = __rlshift__ = __le__ = __ge__ = _chained


def sides_of(relation: Relation) -> tuple[Any, Any]:
    if relation._was_tested:
        raise _truth_error()
    return relation.left, relation.right


def _truth_error() -> ModelError:
    return ModelError(
        "a constraint has no truth value, and cannot be chained; "
        "for 0 <= x <= 1, write model.add(0 <= x, x <= 1)"
    )


class _OnTheClass:
    """A method that reads as None on an instance.

    NumPy looks up `__array_ufunc__` on the class. Masked arrays look on the instance, and leave an
    operator to it only if they find None.
    """

    def __init__(self, method: Callable[..., Any]) -> None:
        self._method = method

    def __get__(self, instance: Any, owner: type) -> Any:
        return self._method if instance is None else None


class Operand:
    # A real expression can become a complex one, a square, or a function of parameters, whose
    # modules are built on it. Those modules set these.
    _complex: ClassVar[Callable[[Any, Any], Any]]
    _squared: ClassVar[Callable[[Any], Any]]
    _of_parameters: ClassVar[Callable[..., Any]]

    @_OnTheClass
    def __array_ufunc__(self, function: Any, method: str, *inputs: Any, **options: Any) -> Any:
        """NumPy hands over `array @ expression` and the like, and ``np.exp(parameter)``."""
        name = function.__name__
        if method != "__call__" or options:
            raise TypeError(f"np.{name} cannot write an expression into an array; {FROM_PARTS}")
        if name == "negative":
            return operator.neg(inputs[0])
        if name not in _OPERATORS:
            return Operand._of_parameters(name, *inputs)
        (left, right), (own, reflected) = inputs, _OPERATORS[name]
        if isinstance(left, Operand):
            return getattr(left, f"__{own}__")(right)
        return getattr(right, f"__{reflected}__")(left)

    def __rtruediv__(self, other: Any) -> Any:
        return reciprocal_of(self) * other

    def __abs__(self) -> Any:
        return Operand._of_parameters("absolute", self)

    def __rpow__(self, base: Any) -> Any:
        return Operand._of_parameters("power", base, self)

    def __hash__(self) -> int:
        return id(self)

    def __rshift__(self, other: Any) -> Relation:
        return Relation("lmi", self, other)

    def __lshift__(self, other: Any) -> Relation:
        return Relation("lmi", other, self)

    def __ge__(self, other: Any) -> Relation:
        return Relation("inequality", self, other)

    def __le__(self, other: Any) -> Relation:
        return Relation("inequality", other, self)

    __rrshift__, __rlshift__ = __lshift__, __rshift__

    def __eq__(self, other: Any) -> Relation:  # type: ignore[override]
        if (
            isinstance(other, Operand | Number | np.ndarray | np.generic | list)
            or sp.issparse(other)
            or hasattr(other, "__array__")
        ):
            return Relation("equality", self, other)
        return NotImplemented

    def __ne__(self, other: Any) -> bool:
        return self is not other

    def __gt__(self, other: Any) -> NoReturn:
        raise ModelError(
            "< and > are not constraints; write model.add(A >> B, strict=True) for a definite "
            "matrix, or model.add(a >= b, strict=True) by element"
        )

    __lt__ = __gt__

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        """NumPy would take the expression for one number, so it gets a stand-in that objects."""
        stand_in = np.empty((), dtype=object)
        stand_in[()] = NotAnArray()
        return stand_in

    def __array_function__(self, function: Any, types: Any, arguments: Any, named: Any) -> Any:
        shape = getattr(self, "shape")  # noqa: B009  (each subclass has it)
        known = {"shape": shape, "ndim": 2, "size": shape[0] * shape[1]}
        if function.__name__ in known:
            return known[function.__name__]
        instead = _INSTEAD.get(function.__name__, "@ and sdpkit's own functions")
        raise ModelError(f"np.{function.__name__} does not work on expressions; use {instead}")


def reciprocal_of(divisor: Any) -> Any:
    try:
        return Operand._of_parameters("reciprocal", divisor)
    except ModelError:
        raise ModelError(
            "an expression can only be divided by a nonzero number, or by a real scalar in the "
            "parameters; for 1/x of a variable, see sdpkit.inv_pos"
        ) from None


class NotAnArray:
    def _refuse(self, *_: Any) -> NoReturn:
        raise ModelError(
            "NumPy cannot compute with an expression. Use @ for a product, as in W @ P for "
            f"W.dot(P), and {FROM_PARTS}"
        )

    __mul__ = __rmul__ = __add__ = __radd__ = __sub__ = __rsub__ = __neg__ = __float__ = _refuse
