"""The benchmark's instances, in which size and conditioning are separate axes.

A name stands for the same problems in every release. So `benchmark_example` and `SETS` never
change, and other problems get a function and a name of their own. Nothing here rests on a search or
on a threshold, and `RandomState` is the generator whose stream NumPy has frozen.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sdpkit._support import Array, positive_number, whole_number

from .._identify import Data, EnergyBound
from .examples import Example

FAMILY = "delay-lq-1"
_STABLE_POLES = 0.3, 0.9
_UNSTABLE_POLE = 1.05
# The radius of the plant set in the spectral norm, for a stable plant.
_RADIUS = 0.02
# σ over the RMS of the noise, along the direction in which that is largest.
_SLACK = 1.25
# Beyond this, rounding the data moves the optimum by more than the tightest usual tolerance.
_MOST_CONDITION = 1e12


class Grid(NamedTuple):
    """Each sweep varies one of the values of `base`. Each size has an instance for each seed."""

    base: Mapping[str, int]
    sweeps: Mapping[str, Sequence[int]]
    seeds: Sequence[int]


SETS = {
    FAMILY: Grid(
        base={"n": 4, "m": 2, "d": 3, "T": 200, "cond": 1},
        sweeps={
            "n": (4, 8, 16, 32, 54),
            "m": (2, 4, 8, 16),
            "d": (3, 6, 12, 24),
            "T": (200, 2000, 20000),
            "cond": (1, 10**4, 10**8),
        },
        seeds=(0, 1, 2),
    )
}


def benchmark_example(
    n: int, m: int, delay: int, T: int, seed: int = 0, cond: float = 1.0
) -> Example:
    """An instance of the benchmark's family ``delay-lq-1``, which is the same in every release.

    The plant is dense. It has a pole at 1.05 if `seed` is even, and is stable if it is odd. The
    transitions are independent of each other, so the plant does not affect their conditioning.

    Parameters
    ----------
    n : int
        The number of states.
    m : int
        The number of inputs.
    delay : int
        The input delay, in samples.
    T : int
        The number of transitions.
    seed : int, default 0
        The seed of the random numbers.
    cond : float, default 1.0
        The condition number of M, the Gram matrix of the states and inputs, from 1 to 1e12.

    Returns
    -------
    Example
        The data, the bound, the weights and the plant.

    Examples
    --------
    >>> example = lmi_lqr.benchmark_example(n=4, m=2, delay=3, T=200, cond=100)
    >>> round(np.linalg.cond(example.noise.plant_set(example.data).M))
    100
    """
    n, m, delay = whole_number(n, "n", 1), whole_number(m, "m", 1), whole_number(delay, "delay")
    T = whole_number(T, f"T for n = {n} and m = {m}", n + m + 1)
    random = np.random.RandomState([whole_number(seed, "seed"), n, m])
    is_unstable = seed % 2 == 0
    A, B = _plant(random, n, m, is_unstable)

    # M = T·V diag(spread)² Vᵀ exactly, for a rotation V.
    spread = checked_condition(cond) ** np.linspace(0, -0.5, n + m)
    mixing = _orthonormal(random, n + m, n + m) * spread
    regressors = np.sqrt(T) * mixing @ _orthonormal(random, T, n + m).T

    # An error of the model grows with the unstable mode until an input can answer it.
    radius = _RADIUS / (_UNSTABLE_POLE**delay * np.sqrt(1 + delay) if is_unstable else 1.0)
    sigma = float(radius * spread[-1])
    noise = random.standard_normal((n, T))
    noise *= sigma / _SLACK * np.sqrt(T) / np.linalg.norm(noise, 2)
    X_plus = np.hstack([A, B]) @ regressors + noise
    data = Data.from_matrices(X_plus, regressors[:n], regressors[n:], delay)
    return Example(data, EnergyBound(sigma), 1.0, 1.0, A, B)


def checked_condition(cond: float) -> float:
    if not 1 <= positive_number(cond, "cond") <= _MOST_CONDITION:
        raise ValueError(f"cond must be from 1 to {_MOST_CONDITION:g}, not {cond:g}")
    return float(cond)


def _plant(random: np.random.RandomState, n: int, m: int, is_unstable: bool) -> tuple[Array, Array]:
    """A first mode that the inputs reach with gain 1, beside a contraction, in a random basis."""
    least, most = _STABLE_POLES
    A = np.zeros((n, n))
    A[0, 0] = _UNSTABLE_POLE if is_unstable else most
    A[1:, 1:] = _orthonormal(random, n - 1, n - 1) * np.linspace(most, least, n - 1)
    B = random.standard_normal((n, m)) / np.sqrt(max(n, m))
    B[0] /= np.linalg.norm(B[0])
    basis = _orthonormal(random, n, n)
    return basis @ A @ basis.T, basis @ B


def _orthonormal(random: np.random.RandomState, rows: int, cols: int) -> Array:
    """The signs are fixed, since those of a QR factorisation are LAPACK's own choice."""
    Q, R = np.linalg.qr(random.standard_normal((rows, cols)))
    return np.asarray(Q * np.sign(R.diagonal()))
