"""A model, with the paper's unknowns as expressions in its variables."""

from dataclasses import dataclass

import numpy as np

import sdpkit
from sdpkit._support import Array


@dataclass(frozen=True)
class Formulation:
    """`alpha` and `gamma` are None where the LMI has none.

    `coordinates` is (U, P′, L·Uᵀ) for a balanced form, where P = U⁻¹P′U⁻ᵀ.
    """

    model: sdpkit.Model
    P: sdpkit.Expression
    L: sdpkit.Expression
    alpha: sdpkit.Expression | None
    gamma: sdpkit.Expression | None
    coordinates: tuple[Array, sdpkit.Expression, sdpkit.Expression] | None = None

    def gain_and_cost(self, solution: sdpkit.Solution) -> tuple[Array, Array]:
        """K = LP⁻¹ and S = P⁻¹, inverting in the coordinates where P is well conditioned."""
        U, P, L = self.coordinates or (np.eye(self.P.shape[0]), self.P, self.L)
        solved = np.linalg.solve(np.reshape(solution[P], P.shape), U)
        S = U.T @ solved
        return np.reshape(solution[L], L.shape) @ solved, (S + S.T) / 2


def bound_variable(model: sdpkit.Model, name: str, level: float | None) -> sdpkit.Expression:
    """γ: minimised, or a parameter if a level is to be tested."""
    if level is not None:
        parameter: sdpkit.Parameter = model.parameter(name, level)
        return parameter
    gamma = model.scalar(name)
    model.minimize(gamma)
    return gamma
