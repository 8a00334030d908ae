"""The last check, on the expressions of a CVXPY problem."""

from __future__ import annotations

from typing import Any

import cvxpy
import numpy as np

from .._solving import ModelValues, Solution, checked_on_model
from ._reduced import Reduced
from ._tree import Translation


def checked_on_problem(
    solution: Solution, problem: cvxpy.Problem, stated: Translation | Reduced, tolerance: float
) -> Solution:
    """The variables keep the values that they had."""
    curved = [one for one in problem.constraints if not all(side.is_affine() for side in one.args)]
    if not curved and problem.objective.args[0].is_affine():
        return solution
    variables = problem.variables()
    earlier = [variable.value for variable in variables]

    def values_at(point: Solution) -> ModelValues:
        values = stated.values(point)
        for variable in variables:
            variable.save_value(values[variable.id])
        return ModelValues(float(problem.objective.value), np.array(list(map(_miss, curved))))

    try:
        with np.errstate(all="ignore"):
            return checked_on_model(solution, values_at, tolerance)
    finally:
        for variable, value in zip(variables, earlier, strict=True):
            variable.save_value(value)


def _miss(constraint: Any) -> float:
    return float(np.max(constraint.residual, initial=0.0))
