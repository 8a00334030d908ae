"""A known plant under a given gain: poles, exact cost and simulation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from sdpkit._support import Array, finite_array, shape_text, whole_number

from .matrices import augmented, checked_matrix, checked_plant, lyapunov_sum
from .weights import make_weights


@dataclass(frozen=True, eq=False)
class Response:
    """A simulation, with one row per instant. `x` has one more row than `u`."""

    x: Array
    u: Array


class ClosedLoop:
    """x₊ = A x + B u delayed, under u = K X. The delay follows from the width of K."""

    def __init__(self, A: Any, B: Any, K: Any) -> None:
        Z, self.K = checked_plant(A, B), np.atleast_2d(finite_array(K, "K"))
        self._n, self._m = n, m = len(Z), Z.shape[1] - len(Z)
        self.delay, extra = divmod(self.K.shape[1] - n, m)
        if self.K.shape[:-1] != (m,) or self.delay < 0 or extra:
            raise ValueError(f"K must be {m}×({n} + {m}·delay), not {shape_text(self.K.shape)}")
        A_augmented, B_augmented = augmented(Z, self.delay)
        self.matrix: Array = A_augmented + B_augmented @ self.K

    @property
    def poles(self) -> Any:
        return np.linalg.eigvals(self.matrix)

    @property
    def spectral_radius(self) -> float:
        return float(np.abs(self.poles).max())

    def cost(self, X0: Any, Q: Any = None, R: Any = None) -> float:
        """The exact J from the augmented state `X0`; inf if the loop is unstable."""
        start, S = self._start(X0), self._cost_matrix(Q, R)
        return np.inf if S is None else float(start @ S @ start)

    def worst_cost(self, Q: Any = None, R: Any = None) -> float:
        """The largest J over ‖X₀‖ = 1, which a design's γ bounds."""
        S = self._cost_matrix(Q, R)
        return np.inf if S is None else float(np.linalg.eigvalsh(S)[-1])

    def simulate(self, X0: Any, steps: int, noise: Any = None) -> Response:
        """From X₀ = (x₀, u₋d, …, u₋₁). `noise` has a row to add to x at each step."""
        steps, n = whole_number(steps, "steps"), self._n
        w = np.zeros((steps, n)) if noise is None else checked_matrix(noise, "noise", (steps, n))
        X = np.empty((steps + 1, len(self.matrix)))
        X[0] = self._start(X0)
        for t in range(steps):
            X[t + 1] = self.matrix @ X[t]
            X[t + 1, :n] += w[t]
        return Response(X[:, :n], X[:-1] @ self.K.T)

    def _start(self, X0: Any) -> Array:
        return checked_matrix(X0, "X0", (len(self.matrix), 1)).ravel()

    def _cost_matrix(self, Q: Any, R: Any) -> Array | None:
        weights = make_weights(Q, R, self._n, self._m, self.delay)
        if self.spectral_radius >= 1:
            return None
        stage = weights.Q + self.K.T @ weights.R @ self.K
        matrix, (scale, _) = scipy.linalg.matrix_balance(self.matrix, permute=False, separate=True)
        outer = np.outer(scale, scale)
        return np.asarray(lyapunov_sum(matrix, stage * outer, 1e-18) / outer)
