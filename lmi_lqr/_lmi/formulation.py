"""A model, with the paper's unknowns as expressions in its variables."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import sdpkit
from sdpkit._support import Array

from .._guarantee import symmetrized


@dataclass(frozen=True)
class Formulation:
    """`alpha` and `gamma` are None where the LMI has none.

    `coordinates` is (U, P′, L·Uᵀ) for a scaled form, where P = U⁻¹P′U⁻ᵀ. `objective_at` gives the
    model's own objective for a value of γ.
    """

    model: sdpkit.Model
    P: sdpkit.Expression
    L: sdpkit.Expression
    alpha: sdpkit.Expression | None
    gamma: sdpkit.Expression | None
    coordinates: tuple[Array, sdpkit.Expression, sdpkit.Expression] | None = None
    objective_at: Callable[[float], float] = float

    def gain_and_cost(self, solution: sdpkit.Solution, floor: float = 0.0) -> tuple[Array, Array]:
        """K = LP⁻¹ and S = P⁻¹, inverting in the coordinates where P is well conditioned.

        With a `floor`, P's eigenvalues are made positive, and at least that share of the largest.
        """
        U, P, L = self.coordinates or (np.eye(self.P.shape[0]), self.P, self.L)
        matrix = np.reshape(solution[P], P.shape)
        if floor:
            values, vectors = np.linalg.eigh(matrix)
            matrix = vectors * np.maximum(abs(values), floor * abs(values).max()) @ vectors.T
        solved = np.linalg.solve(matrix, U)
        S = U.T @ solved
        return np.reshape(solution[L], L.shape) @ solved, (S + S.T) / 2


def add_performance(
    model: sdpkit.Model,
    P: sdpkit.Expression,
    U: Array,
    objective: str,
    name: str,
    level: float | None,
) -> sdpkit.Expression:
    """A bound on the largest or the mean eigenvalue of UᵀP⁻¹U.

    It is minimised, or is a parameter if a level is to be tested.
    """
    N = len(U)
    bound: sdpkit.Expression
    if objective == "mean":
        above: sdpkit.Expression = model.symmetric("W", N)
        bound, U = sdpkit.trace(above), U / np.sqrt(N)
    else:
        bound = model.scalar(name) if level is None else model.parameter(name, level)
        above = bound * np.eye(N)
    model.add_lmi(sdpkit.blocks([[above], [U, P]]), name="performance")
    if level is None:
        model.minimize(bound)
    return bound


def add_reciprocal_performance(
    model: sdpkit.Model, P: sdpkit.Expression, U: Array
) -> sdpkit.Expression:
    """The least bound 1/t on the largest eigenvalue of UᵀP⁻¹U, by maximising t with P ⪰ t·UUᵀ.

    The block is half as large as that of `add_performance`, and t stays bounded however large γ is.
    """
    t = model.scalar("t")
    model.add_lmi(P - t * symmetrized(U @ U.T), name="performance")
    # A minimisation reads the same in every program that takes SDPA files.
    model.minimize(-t)
    bound: sdpkit.Expression = sdpkit.inv_pos(t)
    return bound
