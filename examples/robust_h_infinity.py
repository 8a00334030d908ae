"""H∞ state feedback for every plant of a set: an objective that lmi_lqr has no function for.

The plants are [A B] = centre + Γ^½ Δ F with ‖Δ‖ ≤ 1, and x₊ = A x + B u + w. The level bounds the
gain from w to (x, u). Petersen's lemma covers all Δ with one multiplier.
"""

import numpy as np

import lmi_lqr
import sdpkit


def robust_h_infinity(plants):
    """K and the level. The law is u = K X, where X is x and then the inputs on their way."""
    n, m, N = plants.n, plants.m, plants.N
    model = sdpkit.Model()
    P, L = model.symmetric("P", N), model.matrix("L", m, N)
    multiplier, squared_level = model.scalar("multiplier"), model.scalar("squared level")
    # Times P, the first n + m rows are x and the input that acts. The others move up.
    rows = sdpkit.vstack([P, L])
    acting, into_state = rows[: n + m, :], np.eye(N, n)
    loop = into_state @ plants.center @ acting + np.eye(N, N - n, k=-n) @ rows[n + m :, :]
    # This scale keeps the multiplier near 1, however small the set is.
    scale = np.sqrt(np.linalg.norm(plants.Gamma, 2)) / np.linalg.norm(plants.F, 2)
    noise = into_state @ (np.eye(n) + multiplier * (plants.Gamma / scale)) @ into_state.T
    seen, outputs = np.sqrt(scale) * plants.F @ acting, sdpkit.vstack([P[:n, :], L])
    grid = [
        [P - noise],
        [loop.T, P],
        [None, seen, multiplier * np.eye(seen.shape[0])],
        [None, outputs, None, squared_level * np.eye(n + m)],
    ]
    model.add_lmi(sdpkit.blocks(grid))
    model.minimize(squared_level)
    solution = sdpkit.solve(model)
    if solution.status != "optimal":
        raise ValueError(f"no gain was found for this set: the LMI is {solution.status}")
    return solution[L] @ np.linalg.inv(solution[P]), np.sqrt(solution.objective)


CENTER = np.array([[1.1, 0.5, 0.0], [0.0, 0.9, 1.0]])

if __name__ == "__main__":
    for radius in (0.03, 0.01, 0.001, 0.0):
        plants = lmi_lqr.PlantSet.from_ellipsoid(CENTER, radius**2, 1, delay=1)
        print(f"plants within {radius:g} of the centre: level {robust_h_infinity(plants)[1]:.4f}")
