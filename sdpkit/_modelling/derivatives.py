"""The derivative of Σ ⟨W, E⟩ in each leaf, by passing the weights W back through the recipes."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from .._support import Array
from .convex import ROOT
from .expression import Expression, numbers_with_recipes
from .functions import _inner, _weighted_sum, multiply
from .of_parameters import ScalarFunction
from .terms import Leaf, inner_first


class Derivatives:
    """Call `add` for each expression, and then `by_leaf` once."""

    def __init__(self, numbers_of: Callable[[Leaf], Array]) -> None:
        self._numbers, self._found = numbers_with_recipes(numbers_of), dict[Leaf, Array]()

    def add(self, expression: Expression, weights: Array) -> None:
        for term in expression._terms:
            leaf, _, _, used, slopes, multiplier = _weighted_sum(term, weights)
            if multiplier:
                other, number = multiplier
                self._of(other)[number] += slopes @ self._numbers(leaf)[used]
                slopes = slopes * self._numbers(other)[number]
            self._of(leaf)[used] += slopes

    def value(self, expression: Expression) -> Array:
        return expression._evaluate(self._numbers)

    def by_leaf(self) -> dict[Leaf, Array]:
        order: dict[Leaf, None] = {}
        for leaf in [leaf for leaf in self._found if leaf.recipe]:
            inner_first(leaf, order, lambda _: None, lambda term: term.leaf.recipe)
        for leaf in reversed(order):
            # The root of a singular matrix has no derivative, so quad_form is added as a whole.
            if leaf.recipe and leaf.name != ROOT:
                sides, weights = leaf.recipe.arguments, self._of(leaf)[leaf.index]
                passed = _passed_back(leaf.recipe.function, weights, *map(self.value, sides))
                for side, own in zip(sides, passed, strict=True):
                    self.add(side, own)
        return self._found

    def _of(self, leaf: Leaf) -> Array:
        if leaf not in self._found:
            self._found[leaf] = np.zeros(leaf.size)
        return self._found[leaf]


def _passed_back(function: Any, W: Array, *sides: Array) -> tuple[Array, ...]:
    """The weights on the arguments of a scalar function, or on the two sides of a bilinear one."""
    if isinstance(function, ScalarFunction):
        return tuple(W * slope for slope in function.slopes(*(side.item() for side in sides)))
    left, right = sides
    if function is operator.matmul:
        return W @ right.T, left.T @ W
    if function in (multiply, _inner):
        return W * right, W * left
    # A Kronecker product, as that with a scalar is too.
    W = W.reshape(left.shape[0], right.shape[0], left.shape[1], right.shape[1])
    return np.einsum("ikjl,kl->ij", W, right), np.einsum("ikjl,ij->kl", W, left)
