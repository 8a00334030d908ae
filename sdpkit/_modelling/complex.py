"""Complex expressions, as pairs of real ones."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._support import Array, ModelError, shape_text
from .constants import is_complex
from .expansion import RandomNumbers, expanded
from .expression import Expression, Parameter, Variable, as_expression, evaluate
from .operand import Operand
from .terms import Leaf

# An imaginary part this small beside its own terms is rounding.
_ROUNDING = 1e-11


class ComplexExpression(Operand):
    """A complex matrix, with the operators of `Expression`. ``.H`` is its conjugate transpose."""

    def __init__(self, real: Expression, imag: Expression) -> None:
        self.real, self.imag = real, imag

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return self.real.shape

    @property
    def T(self) -> ComplexExpression:
        """The transpose, without conjugation."""
        return ComplexExpression(self.real.T, self.imag.T)

    @property
    def H(self) -> ComplexExpression:
        """The conjugate transpose."""
        return ComplexExpression(self.real.T, -self.imag.T)

    def conj(self) -> ComplexExpression:
        """Conjugate each entry.

        Returns
        -------
        ComplexExpression
            The conjugate.
        """
        return ComplexExpression(self.real, -self.imag)

    def __repr__(self) -> str:
        return f"<complex {repr(self.real + self.imag)[1:]}"

    def __getitem__(self, key: Any) -> ComplexExpression:
        return ComplexExpression(self.real[key], self.imag[key])

    def __neg__(self) -> ComplexExpression:
        return ComplexExpression(-self.real, -self.imag)

    def __pos__(self) -> ComplexExpression:
        return self

    def __add__(self, other: Any) -> ComplexExpression:
        real, imag = parts(other)
        total = self.real + real
        return ComplexExpression(
            total, self.imag + (np.zeros(total.shape) if imag is None else imag)
        )

    __radd__ = __add__

    def __sub__(self, other: Any) -> ComplexExpression:
        return -(-self).__add__(other)

    def __rsub__(self, other: Any) -> ComplexExpression:
        return (-self).__add__(other)

    def __mul__(self, other: Any) -> ComplexExpression:
        return complex_product(operator.mul, self, other)

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> ComplexExpression:
        if is_complex(other) and np.size(other) == 1 and np.any(other):
            return self.__mul__(1 / np.asarray(other).item())
        return ComplexExpression(self.real / other, self.imag / other)

    def __matmul__(self, other: Any) -> ComplexExpression:
        return complex_product(operator.matmul, self, other)

    def __rmatmul__(self, other: Any) -> ComplexExpression:
        return complex_product(operator.matmul, other, self)


Operand._complex = ComplexExpression


class ComplexNamed(ComplexExpression):
    """A complex variable or parameter. If Hermitian, (M + Mᵀ)/2 + i(M − Mᵀ)/2 for a real M."""

    def __init__(self, name: str, holders: Sequence[Variable | Parameter]) -> None:
        self.name, self._holders = name, tuple(holders)
        if len(holders) == 1:
            M, flipped = holders[0], holders[0].T
            super().__init__((M + flipped) * 0.5, (M - flipped) * 0.5)
        else:
            super().__init__(*holders)

    def __repr__(self) -> str:
        return f"<{type(self._holders[0]).__name__} {self.name}: {shape_text(self.shape)} complex>"


def holders_of(named: Variable | Parameter | ComplexNamed) -> tuple[Leaf, ...]:
    """The leaves that hold a variable's or a parameter's numbers."""
    holders = named._holders if isinstance(named, ComplexNamed) else (named,)
    return tuple(holder._leaf for holder in holders)


def holds_complex(*values: Any) -> bool:
    return any(isinstance(value, ComplexExpression) or is_complex(value) for value in values)


def parts(value: Any) -> tuple[Any, Any]:
    """The real and the imaginary part, which is None for what is real."""
    if isinstance(value, ComplexExpression):
        return value.real, value.imag
    if not is_complex(value):
        return value, None
    array = value if sp.issparse(value) else np.asarray(value)
    return array.real, array.imag


def as_operand(value: Any) -> Expression | ComplexExpression:
    real, imag = parts(value)
    if imag is None:
        return as_expression(real)
    return ComplexExpression(as_expression(real), as_expression(imag))


def complex_product(
    function: Callable[[Any, Any], Any], left: Any, right: Any
) -> ComplexExpression:
    """A function that is real and bilinear, on sides of which one at least is complex."""
    (a, b), (c, d) = parts(left), parts(right)
    real = as_expression(function(a, c))
    imag = real.imag
    if b is not None:
        imag += function(b, c)
    if d is not None:
        imag += function(a, d)
    return ComplexExpression(real if b is None or d is None else real - function(b, d), imag)


def on_both_parts(function: Callable[..., Expression]) -> Callable[..., Any]:
    """Extend a function that is real and linear in its first argument to complex ones."""

    @wraps(function)
    def extended(expression: Any, *arguments: Any, **named: Any) -> Any:
        real, imag = parts(expression)
        result = function(real, *arguments, **named)
        return (
            result
            if imag is None
            else ComplexExpression(result, function(imag, *arguments, **named))
        )

    return extended


def real_valued(value: Any, what: str) -> Expression:
    """`value`, whose imaginary part must vanish for every value of its variables."""
    operand = as_operand(value)
    if isinstance(operand, Expression):
        return operand
    numbers_of = RandomNumbers()
    imag, real = (expanded(part, numbers_of) for part in (operand.imag, operand.real))
    sizes = sum(
        evaluate(
            Expression(np.abs(part._constant), tuple(t.absolute() for t in part._terms)), numbers_of
        )
        for part in (imag, real)
    )
    if (np.abs(evaluate(imag, numbers_of)) > _ROUNDING * np.abs(sizes)).any():
        raise ModelError(f"{what} must be real, but has an imaginary part; take its .real")
    return operand.real


def value_of(operand: Expression | ComplexExpression, numbers_of: Callable[[Leaf], Array]) -> Any:
    real = evaluate(operand.real, numbers_of)
    return (
        real if isinstance(operand, Expression) else real + 1j * evaluate(operand.imag, numbers_of)
    )
