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
    """A simulation, with one row per instant. `x` has one more row than `u`.

    Attributes
    ----------
    x : ndarray, shape (steps + 1, n)
        The states.
    u : ndarray, shape (steps, m)
        The inputs.
    """

    x: Array
    u: Array


class ClosedLoop:
    """x₊ = A x + B u delayed, under u = K X. The delay follows from the width of K.

    Parameters
    ----------
    A : array_like, shape (n, n)
        The plant's state matrix.
    B : array_like, shape (n, m)
        The plant's input matrix.
    K : array_like, shape (m, N)
        The gain of u = K X, where N = n + m·delay.

    Examples
    --------
    >>> loop = lmi_lqr.ClosedLoop(1.5, 1.0, [[-1.0]])
    >>> print(loop.spectral_radius)
    0.5
    """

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
        """The eigenvalues of the loop."""
        return np.linalg.eigvals(self.matrix)

    @property
    def spectral_radius(self) -> float:
        """The largest modulus of a pole. The loop is stable if it is under 1."""
        return float(np.abs(self.poles).max())

    def cost(self, X0: Any, Q: Any = None, R: Any = None) -> float:
        """The exact J from the augmented state `X0`; inf if the loop is unstable.

        Parameters
        ----------
        X0 : array_like, shape (N,)
            The start, (x₀, u₋d, …, u₋₁).
        Q : float or array_like, optional
            The weight on X: a number, a diagonal, an N×N matrix, or the list of its blocks Q₀…Q_d.
            None means the identity.
        R : float or array_like, optional
            The weight on u: a number, a diagonal or an m×m matrix. None means the identity.

        Returns
        -------
        float
            The cost.
        """
        start, S = self._start(X0), self._cost_matrix(Q, R)
        return np.inf if S is None else float(start @ S @ start)

    def worst_cost(self, Q: Any = None, R: Any = None) -> float:
        """The largest J over ‖X₀‖ = 1, which a design's γ bounds.

        Parameters
        ----------
        Q : float or array_like, optional
            The weight on X: a number, a diagonal, an N×N matrix, or the list of its blocks Q₀…Q_d.
            None means the identity.
        R : float or array_like, optional
            The weight on u: a number, a diagonal or an m×m matrix. None means the identity.

        Returns
        -------
        float
            The cost, or inf if the loop is unstable.
        """
        S = self._cost_matrix(Q, R)
        return np.inf if S is None else float(np.linalg.eigvalsh(S)[-1])

    def simulate(self, X0: Any, steps: int, noise: Any = None) -> Response:
        """Simulate the loop.

        Parameters
        ----------
        X0 : array_like, shape (N,)
            The start, (x₀, u₋d, …, u₋₁).
        steps : int
            The number of samples.
        noise : array_like, shape (steps, n), optional
            What is added to x at each step.

        Returns
        -------
        Response
            The states and the inputs.
        """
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
