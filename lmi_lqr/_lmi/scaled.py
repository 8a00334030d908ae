"""The scaled forms, balanced and centred: a congruence of the printed LMI about a reference.

Around a reference S₀ = UᵀU with gain K₀ and multiplier α₀, and with VᵀV = R + B̂ᵀS₀B̂:

    P = U⁻¹P′U⁻ᵀ,    L = K₀P + V⁻¹L′U⁻ᵀ,    α = α₀α′,    γ = γ₀γ′.

The balanced form's reference is a rough solution, so its variables are near I, 0, 1 and 1. The
centred form's needs no solve, and that form maximises t = 1/γ′.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from operator import mul, truediv
from typing import Any

import numpy as np
import scipy.linalg

import sdpkit
from sdpkit._support import Array

from .._guarantee import (
    Forms,
    Mode,
    PlantSet,
    SolverFailure,
    Weights,
    admissible_gains,
    cholesky,
    fixed_mode,
    lyapunov_sum,
    noise_root,
    psd_root,
    symmetrized,
)
from .._riccati import Reference
from .formulation import Formulation, add_performance, add_reciprocal_performance

# Uncertainty this small is only rounding, and would leave α′ free over twenty decades.
_NEGLIGIBLE = 1e-11


def scaled_lmi(
    plants: PlantSet,
    weights: Weights,
    reference: Reference,
    level: float | None = None,
    with_cost: bool = True,
    margin: float | None = None,
    modes: Sequence[Mode] = (),
    forms: Forms | None = None,
    is_gain_fixed: bool = False,
    is_centred: bool = False,
) -> Formulation:
    """(CP), or without the cost the stabilisation condition, with the widest margin.

    Each of `modes` has an LMI and an α of its own. With `forms`, all share the
    multipliers "tau" of those in place of α. With `is_gain_fixed`, the gain is the reference's.
    """
    model, modes = sdpkit.Model(), modes or [fixed_mode(plants)]
    unknowns = _Unknowns(model, plants, reference, modes[0].B, is_gain_fixed)
    if forms is not None:
        unknowns.add_multipliers(forms)
    U = unknowns.U
    P1 = unknowns.P1
    PU = unknowns.PU
    LU = unknowns.LU
    tags = [(f" {i + 1}" if len(modes) > 1 else "") for i in range(len(modes))]
    grids, alphas = zip(*map(unknowns.stability, modes, tags), strict=True)

    gamma = None
    objective_at: Callable[[float], float] = float
    if with_cost:
        costs = psd_root(weights.R).T @ LU, psd_root(weights.Q).T @ PU
        for grid, tag in zip(grids, tags, strict=True):
            before = len(grid) - 1
            for cost in costs:
                after = len(grid) - before - 1
                grid.append([*[None] * before, cost, *[None] * after, np.eye(cost.shape[0])])
            model.add_lmi(sdpkit.blocks(grid), name=f"main{tag}", margin=margin)
        gamma0 = weights.value(reference.S)
        root, scaled_level = U / np.sqrt(gamma0), level and level / gamma0
        if is_centred and weights.objective == "worst" and level is None:
            gamma = gamma0 * add_reciprocal_performance(model, P1, root)
            objective_at = partial(truediv, -gamma0)
        else:
            bound = add_performance(model, P1, root, weights.objective, "gamma'", scaled_level)
            gamma = gamma0 * bound
            objective_at = partial(mul, 1 / gamma0)
    else:
        widest = model.scalar("margin")
        for main, tag in zip(map(sdpkit.blocks, grids), tags, strict=True):
            model.add_lmi(main - widest * np.eye(main.shape[0]), name=f"main{tag}")
        model.add_equality(sdpkit.trace(P1), float(plants.N), name="scale")
        model.maximize(widest)
    alpha = alphas[0]
    if len(modes) > 1 and forms is None:
        fixed = 0 * P1[0, 0] + reference.alpha
        alpha = sdpkit.vstack([fixed if one is None else one for one in alphas])
    P, L = PU @ unknowns.U_inv.T, LU @ unknowns.U_inv.T
    return Formulation(model, P, L, alpha, gamma, (U, P1, LU), objective_at)


def balancing_factor(matrix: Array) -> Array:
    """The lower Cholesky factor of a matrix that is to serve as coordinates."""
    if (lower := cholesky(matrix)) is None:
        raise SolverFailure("the LMI is too ill-conditioned to balance. Use a definite Q and R")
    return lower


class _Unknowns:
    """P′ and L′. `PU` and `LU` are PUᵀ and LUᵀ."""

    def __init__(
        self,
        model: sdpkit.Model,
        plants: PlantSet,
        reference: Reference,
        B: Array,
        is_gain_fixed: bool,
    ) -> None:
        gains, N = admissible_gains(plants), plants.N
        assert gains is not None
        basis = gains[1]
        self._K0 = reference.K
        self._alpha0 = reference.alpha
        self._model = model
        basis = basis[:, :0] if is_gain_fixed else basis
        self._sum_of_forms: sdpkit.Expression | None = None
        inputs = balancing_factor(basis.T @ (reference.R + B.T @ reference.S @ B) @ basis)
        self.U = balancing_factor(reference.S).T
        self.U_inv = scipy.linalg.solve_triangular(self.U, np.eye(N))
        self._V_inv = basis @ np.linalg.inv(inputs.T)
        self.P1, self._L1 = model.symmetric("P'", N), model.matrix("L'", basis.shape[1], N)
        self.PU = self.U_inv @ self.P1
        self.LU = (self._K0 @ self.U_inv) @ self.P1 + self._V_inv @ self._L1
        self._noise = self.U[:, : plants.n] @ noise_root(plants) * np.sqrt(self._alpha0)

    def add_multipliers(self, forms: Forms) -> None:
        self._measured, scaling = forms.measured, forms.scaling(self.U, self._alpha0)
        scaled = scaling @ forms.matrices @ scaling.T
        tau = self._model.matrix("tau", len(scaled), 1)
        self._model.add_inequality(tau, name="signs")
        self._sum_of_forms = sdpkit.reshape(scaled.reshape(len(scaled), -1).T @ tau, scaling.shape)

    def stability(self, mode: Mode, tag: str) -> tuple[list[list[Any]], sdpkit.Expression | None]:
        """The blocks that do not hold the cost, and α, unless the uncertainty is only rounding."""
        P1, noise, N = self.P1, self._noise, len(self.U)
        loop = self._times_state_and_input(self.U @ mode.A, self.U @ mode.B)
        seen = np.zeros((len(mode.F), N + len(self._K0)))
        seen[:, : mode.F.shape[1]] = mode.F / np.sqrt(self._alpha0)
        if (total := self._sum_of_forms) is not None:
            # No state or input reaches the last regressors: the disturbances and the offset.
            seen = np.pad(seen, ((0, total.shape[0] - self._measured - len(seen)), (0, 0)))
            top, rest = slice(self._measured), slice(self._measured, None)
            spread = np.eye(N, self._measured)
            return [
                [P1 + spread @ total[top, top] @ spread.T],
                [total[rest, top] @ spread.T, total[rest, rest]],
                [loop.T, self._times_state_and_input(seen[:, :N], seen[:, N:]).T, P1],
            ], None
        seen_size = np.linalg.norm((seen[:, :N] + seen[:, N:] @ self._K0) @ self.U_inv)
        if max(np.linalg.norm(noise), seen_size) ** 2 <= _NEGLIGIBLE:
            return [[P1], [loop.T, P1]], None
        alpha1 = self._model.scalar(f"alpha'{tag}")
        return [
            [P1 - alpha1 * symmetrized(noise @ noise.T)],
            [None, alpha1 * np.eye(len(seen))],
            [loop.T, self._times_state_and_input(seen[:, :N], seen[:, N:]).T, P1],
        ], self._alpha0 * alpha1

    def _times_state_and_input(self, left: Array, right: Array) -> sdpkit.Expression:
        """(left·P + right·L)Uᵀ."""
        product: sdpkit.Expression = ((left + right @ self._K0) @ self.U_inv) @ self.P1
        return product + (right @ self._V_inv) @ self._L1 if right.any() else product


def widened(reference: Reference, modes: Sequence[Mode]) -> Reference:
    """The reference of the first mode, plus the cost of how far the others lead away from it."""
    loops = [A + B @ reference.K for A, B, _ in modes]
    jumps = np.mean([(one - loops[0]).T @ reference.S @ (one - loops[0]) for one in loops], axis=0)
    return replace(reference, S=reference.S + lyapunov_sum(loops[0], jumps))
