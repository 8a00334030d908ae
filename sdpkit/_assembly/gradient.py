"""The derivative of the optimal value: that of the Lagrangian f − Σ ⟨Y, E⟩ at the solution."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._conic import ConicProblem, smat
from .._modelling import (
    Constraint,
    Derivatives,
    Leaf,
    leaves_of,
    numbers_with_recipes,
    weighted_square,
)
from .._support import Array
from .assembled import assembly_of, objective_slope, theta_of
from .leaves import Named, named_value


def gradient_in_theta(problem: ConicProblem, x: Array, y: Callable[[slice], Array]) -> Array:
    assembly, theta = assembly_of(problem), theta_of(problem)
    lowered, sign = assembly.lowered, 1.0 if problem.maximize else -1.0

    slope = objective_slope(problem, x)

    def numbers_of(leaf: Leaf) -> Array:
        return (theta if leaf.is_parameter else x)[leaf.span]

    # A function whose weight is zero may have a bound that is far above it.
    x, exact = x.copy(), numbers_with_recipes(numbers_of)
    for function, (bound, _) in lowered.epigraphs.items():
        x[bound.span] = exact(function)

    def weights(constraint: Constraint) -> Array:
        own = slope * sign * y(assembly.rows[constraint])
        return smat(own) if constraint.kind == "lmi" else own.reshape(constraint.expression.shape)

    total = Derivatives(numbers_of)
    total.add(lowered.objective, np.full((1, 1), slope))
    if lowered.logarithm:
        total.add(lowered.logarithm[0], np.log([[-problem.c @ x]]))
        total.add(lowered.logarithm[1], np.ones((1, 1)))
    for constraint in assembly.rows:
        if constraint.size and any(leaf.is_parameter for leaf in leaves_of(constraint.expression)):
            total.add(constraint.expression, weights(constraint))
    for function, (bound, constraint) in lowered.epigraphs.items():
        if form := weighted_square(function):
            # xᵀPx enters the Lagrangian with the weight that its bound has, and the other sign.
            (own := Derivatives(numbers_of)).add(constraint.expression, weights(constraint))
            vector = total.value(form[0])
            total.add(form[1], -own.by_leaf()[bound].item() * vector @ vector.T)
    gradient = np.zeros(theta.size)
    for leaf, slopes in total.by_leaf().items():
        if leaf.is_parameter and not leaf.recipe:
            gradient[leaf.span] = slopes
    return gradient


def named_gradient(parameter: Named, gradient: Array) -> Any:
    """In the parameter's shape. A number that stands in two places gives half to each."""
    return named_value(
        parameter, lambda leaf: gradient[leaf.span] / np.bincount(leaf.index.ravel())
    )
