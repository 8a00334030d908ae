"""The reference of the centred form, which takes only products and one Cholesky factor."""

import numpy as np
import scipy.linalg

from sdpkit._support import Array

from .._guarantee import (
    PlantSet,
    Weights,
    admissible_gains,
    fixed_mode,
    noise_root,
    symmetrized,
    typical_units,
)
from .._riccati import Reference
from .scaled import balancing_factor

# A singular S₀ is no change of coordinates. So each weight gains this share of its diagonal, and
# an entry that has no weight gets this share of the largest, in the data's typical units.
_PADDING = 1e-2


def centred_reference(plants: PlantSet, weights: Weights) -> Reference | None:
    """K₀ = 0, S₀ = Σₖ₌₀ᵈ (Âᵏ)ᵀQÂᵏ, and the α₀ that gives the S-lemma's two terms one size.

    S₀ is the cost of the steps that no input can change. Where the data allow only some gains, K₀
    is the least of those, and where they allow none there is no reference.
    """
    if (gains := admissible_gains(plants)) is None:
        return None
    K = gains[0]
    A, _, F = fixed_mode(plants)
    Q, R = _definite_weights(plants, weights)
    S = Q
    for _ in range(plants.delay):
        S = symmetrized(Q + A.T @ S @ A)
    U = balancing_factor(S).T
    regressors = F @ np.vstack([np.eye(plants.N), K])[: F.shape[1]]
    seen = np.linalg.norm(scipy.linalg.solve_triangular(U, regressors.T, trans="T"), 2)
    noise = np.linalg.norm(U[:, : plants.n] @ noise_root(plants), 2)
    return Reference(S, K, float(seen / noise) if seen and noise else 1.0, R)


def _definite_weights(plants: PlantSet, weights: Weights) -> tuple[Array, Array]:
    units = typical_units(plants)
    diagonal = np.r_[weights.Q.diagonal(), weights.R.diagonal()]
    largest = (diagonal * units**2).max() / units**2
    padding = _PADDING * np.where(diagonal > 0, diagonal, largest)
    return weights.Q + np.diag(padding[: plants.N]), weights.R + np.diag(padding[plants.N :])
