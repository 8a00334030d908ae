"""Functions of scalar parameters alone, such as powers, quotients and `np.exp`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support import ModelError
from .expression import Expression, as_expression, from_recipe, holds_variables
from .operand import Operand
from .terms import Recipe

# The derivative in each argument, by the name of NumPy's function.
_SLOPES: dict[str, Callable[..., tuple[float, ...]]] = {
    "positive": lambda a: (1.0,),
    "absolute": lambda a: (np.sign(a),),
    "reciprocal": lambda a: (-1 / a**2,),
    "square": lambda a: (2 * a,),
    "sqrt": lambda a: (0.5 / np.sqrt(a),),
    "exp": lambda a: (np.exp(a),),
    "expm1": lambda a: (np.exp(a),),
    "log": lambda a: (1 / a,),
    "log1p": lambda a: (1 / (1 + a),),
    "log10": lambda a: (1 / (a * np.log(10)),),
    "sin": lambda a: (np.cos(a),),
    "cos": lambda a: (-np.sin(a),),
    "tan": lambda a: (1 / np.cos(a) ** 2,),
    "sinh": lambda a: (np.cosh(a),),
    "cosh": lambda a: (np.sinh(a),),
    "tanh": lambda a: (1 / np.cosh(a) ** 2,),
    "arctan": lambda a: (1 / (1 + a**2),),
    "power": lambda a, b: (b and b * a ** (b - 1), a**b * np.log(a) if a > 0 else 0.0),
    "maximum": lambda a, b: (float(a >= b), float(a < b)),
    "minimum": lambda a, b: (float(a <= b), float(a > b)),
}


@dataclass(frozen=True)
class ScalarFunction:
    """NumPy's function of this name, on expressions that are numbers."""

    name: str

    def __call__(self, *arguments: Expression) -> Expression:
        value = self._at(*(one._constant for one in arguments))
        if not np.isfinite(value).all():
            given = ", ".join(f"{one._constant.item():g}" for one in arguments)
            raise ModelError(f"with these parameters, {self.name}({given}) has no finite value")
        return Expression(value)

    def anywhere(self, *arguments: Expression) -> Expression:
        """For a test at random parameters. Outside the domain it is some number of its own."""
        numbers = [one._constant for one in arguments]
        value = self._at(*numbers)
        return Expression(np.where(np.isfinite(value), value, 2 + np.sin(sum(numbers))))

    def slopes(self, *numbers: float) -> tuple[float, ...]:
        return _SLOPES[self.name](*map(np.float64, numbers))

    def _at(self, *numbers: Any) -> Any:
        with np.errstate(all="ignore"):
            return getattr(np, self.name)(*numbers)


def of_parameters(name: str, *operands: Any) -> Expression:
    if name not in _SLOPES:
        known = ", ".join(_SLOPES)
        raise ModelError(
            f"np.{name} does not work on expressions; on parameters, these do: {known}"
        )
    arguments = tuple(map(as_expression, operands))
    for one in arguments:
        if holds_variables(one):
            raise ModelError(
                f"np.{name} works on parameters alone, not on {one!r}; for variables see "
                "sdpkit.sum_squares, norm, inv_pos and log_det"
            )
        if one.shape != (1, 1):
            raise ModelError(f"np.{name} works on a scalar parameter, not on {one!r}")
    if not any(one._terms for one in arguments):
        return ScalarFunction(name)(*arguments)
    return from_recipe(name, Recipe(ScalarFunction(name), arguments), (1, 1))


Operand._of_parameters = of_parameters
