"""The balanced form: a congruence of the printed LMI, in variables that are near I, 0, 1 and 1.

Around a reference S₀ = UᵀU with gain K₀ and multiplier α₀, and with VᵀV = R + B̂ᵀS₀B̂:

    P = U⁻¹P′U⁻ᵀ,    L = K₀P + V⁻¹L′U⁻ᵀ,    α = α₀α′,    γ = γ₀γ′.
"""

from typing import Any

import numpy as np
import scipy.linalg

import sdpkit

from .._guarantee import (
    PlantSet,
    SolverFailure,
    Weights,
    admissible_gains,
    augmented,
    cholesky,
    largest_eigenvalue,
    noise_root,
    psd_root,
    symmetrized,
)
from .._riccati import Reference
from .formulation import Formulation, bound_variable

# Uncertainty this small is only rounding, and would leave α′ free over twenty decades.
_NEGLIGIBLE = 1e-11


def balanced(
    plants: PlantSet,
    weights: Weights,
    reference: Reference,
    level: float | None = None,
    with_cost: bool = True,
    margin: float | None = None,
) -> Formulation:
    """(CP), or without the cost the stabilisation condition, with the widest margin."""
    n, m, N = plants.n, plants.m, plants.N
    A, B = augmented(plants.center, plants.delay)
    gains = admissible_gains(plants)
    assert gains is not None
    basis, K0, alpha0 = gains[1], reference.K, reference.alpha
    roots = cholesky(reference.S), cholesky(basis.T @ (reference.R + B.T @ reference.S @ B) @ basis)
    if roots[0] is None or roots[1] is None:
        raise SolverFailure("the LMI is too ill-conditioned to balance. Use a definite Q and R")
    U = roots[0].T
    U_inv, V_inv = scipy.linalg.solve_triangular(U, np.eye(N)), basis @ np.linalg.inv(roots[1].T)

    model = sdpkit.Model()
    P1, L1 = model.symmetric("P'", N), model.matrix("L'", basis.shape[1], N)
    PU, LU = U_inv @ P1, (K0 @ U_inv) @ P1 + V_inv @ L1

    def times_state_and_input(left: Any, right: Any) -> sdpkit.Expression:
        """(left·P + right·L)Uᵀ."""
        product: sdpkit.Expression = ((left + right @ K0) @ U_inv) @ P1
        return product + (right @ V_inv) @ L1 if right.any() else product

    noise = U[:, :n] @ noise_root(plants) * np.sqrt(alpha0)
    seen = np.zeros((len(plants.F), N + m))
    seen[:, : n + m] = plants.F / np.sqrt(alpha0)
    seen_size = np.linalg.norm((seen[:, :N] + seen[:, N:] @ K0) @ U_inv)
    alpha: sdpkit.Expression | None = None
    grid: list[list[Any]] = [[P1], [times_state_and_input(U @ A, U @ B).T, P1]]
    if max(np.linalg.norm(noise), seen_size) ** 2 > _NEGLIGIBLE:
        alpha1 = model.scalar("alpha'")
        alpha = alpha0 * alpha1
        grid = [
            [P1 - alpha1 * symmetrized(noise @ noise.T)],
            [None, alpha1 * np.eye(len(seen))],
            [grid[1][0], times_state_and_input(seen[:, :N], seen[:, N:]).T, P1],
        ]

    gamma = None
    if with_cost:
        for cost in (psd_root(weights.R).T @ LU, psd_root(weights.Q).T @ PU):
            row: list[Any] = [None] * len(grid) + [np.eye(cost.shape[0])]
            row[2 if alpha else 1] = cost
            grid.append(row)
        model.add_lmi(sdpkit.blocks(grid), name="main", margin=margin)
        gamma0 = largest_eigenvalue(reference.S)
        gamma1 = bound_variable(model, "gamma'", level and level / gamma0)
        performance = sdpkit.blocks([[gamma1 * np.eye(N)], [U / np.sqrt(gamma0), P1]])
        model.add_lmi(performance, name="performance")
        gamma = gamma0 * gamma1
    else:
        main, widest = sdpkit.blocks(grid), model.scalar("margin")
        model.add_lmi(main - widest * np.eye(main.shape[0]), name="main")
        model.add_equality(sdpkit.trace(P1), float(N), name="scale")
        model.maximize(widest)
    return Formulation(model, PU @ U_inv.T, LU @ U_inv.T, alpha, gamma, (U, P1, LU))
