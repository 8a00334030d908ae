"""(CP) by the Riccati route: the search over α, then the certificate."""

import time
from dataclasses import dataclass

import numpy as np

from sdpkit._support import Array

from .._guarantee import (
    Certificate,
    PlantSet,
    SolverFailure,
    Weights,
    admissible_gains,
    admits,
    certify,
    lyapunov_sum,
    tightest,
    typical_units,
)
from .game import Game, Step
from .search import Minimum, minimize

TOLERANCE = 1e-7
_MARGINS = (1e-14, 1e-13, 1e-12, 1e-10, 1e-8, 1e-6)
_RETREATS = (1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1)


@dataclass(frozen=True)
class Optimum:
    certificate: Certificate
    lower_bound: float
    certification_time: float


@dataclass(frozen=True)
class Reference:
    """A rough solution, around which the LMI is balanced, and its definite input weight."""

    S: Array
    K: Array
    alpha: float
    R: Array


def solve_riccati(
    plants: PlantSet, weights: Weights, K: Array | None = None, tolerance: float = TOLERANCE
) -> Optimum | None:
    """The best design, or the best bound for a given K; None if there is none."""
    # γ is not stationary where the mean is least, so it needs α to as many more digits.
    gap = max(tolerance**2, 1e-11) if weights.objective == "mean" else tolerance
    game, found = _search(plants, weights, K, gap)
    if game is None or found is None:
        return None
    started, cost = time.perf_counter(), game.cost
    size = np.diag(np.r_[found.step.S.diagonal(), np.zeros(plants.m)])
    best = _certified(plants, weights, game, found.step, found.alpha, found.gamma)
    for retreat in _RETREATS:
        # At the very limit of α there is no room for the certificate's margin.
        if best is not None and best.value <= found.gamma * (1 + 3 * max(retreat, tolerance)):
            break
        alpha = found.alpha * (1 - retreat)
        game.cost = cost + 1e-6 * retreat * size
        step = game.solve(alpha)
        other = _certified(plants, weights, game, step, alpha, found.gamma) if step else None
        best = tightest(best, other)
    if best is None:
        raise SolverFailure(
            "the Riccati solution is too ill-conditioned to certify in double precision. "
            "Use a definite Q, a shorter delay or a smaller noise bound"
        )
    return Optimum(
        best, min(found.lower_bound * (1 - 1e-9), best.value), time.perf_counter() - started
    )


def stabilizing_gain(plants: PlantSet, K: Array | None = None) -> Array | None:
    """A gain that quadratically stabilises the whole set (K, if given), or None if there is none.

    Without its cost the equation is homogeneous, so one solve decides for every α.
    """
    game = _game(plants, None, K)
    step = game and game.solve(1.0)
    return _unscaled(game, step.S, step.K)[1] if game and step else None


def rough_optimum(
    plants: PlantSet, weights: Weights, tolerance: float
) -> tuple[Array, Array] | None:
    """S and K to this tolerance on the objective, with no certificate."""
    if weights.objective == "fitted":
        return lq_regulator(plants, weights)
    game, found = _search(plants, weights, None, tolerance)
    return _unscaled(game, found.step.S, found.step.K) if game and found else None


def lq_regulator(plants: PlantSet, weights: Weights) -> tuple[Array, Array] | None:
    """S and K of the central plant alone: the game without its uncertainty."""
    if (game := _game(plants, weights, None)) is None:
        return None
    game.G, game.F = 0 * game.G, 0 * game.F
    step = game.solve(1.0)
    return None if step is None else _unscaled(game, step.S, step.K)


def neutral_weights(plants: PlantSet) -> Weights:
    """For a gain that must not depend on the user's weights."""
    weights = typical_units(plants) ** -2
    return Weights(np.diag(weights[: plants.N]), np.diag(weights[plants.N :]))


def reference_point(plants: PlantSet, weights: Weights, K: Array | None = None) -> Reference | None:
    # With singular weights S may be singular too, and could not serve as coordinates.
    units, N = typical_units(plants), plants.N
    floor = 1e-9 * (np.r_[np.diag(weights.Q), np.diag(weights.R)] * units**2).max() / units**2
    Q, R = (
        weight + np.diag(np.where(np.diag(weight) > 0, 1e-6 * np.diag(weight), 1e3 * least))
        for weight, least in ((weights.Q, floor[:N]), (weights.R, floor[N:]))
    )
    game, found = _search(plants, Weights(Q, R, weights.objective), K, 0.5)
    if game is None or found is None:
        return None
    return Reference(*_unscaled(game, found.step.S, found.step.K), found.alpha, R)


def _game(plants: PlantSet, weights: Weights | None, K: Array | None) -> Game | None:
    if K is not None:
        return Game(plants, weights, K, np.zeros((plants.m, 0))) if admits(plants, K) else None
    gains = admissible_gains(plants)
    return gains and Game(plants, weights, *gains)


def _search(
    plants: PlantSet, weights: Weights, K: Array | None, tolerance: float
) -> tuple[Game | None, Minimum | None]:
    game, answers = _game(plants, weights, K), []

    def is_feasible() -> bool:
        answers.append(stabilizing_gain(plants, K) is not None)
        return answers[0]

    found = minimize(game, tolerance, is_feasible) if game else None
    if found is None and any(answers):
        raise SolverFailure(
            "the noise bound is at the very edge of feasibility, where the Riccati equation "
            "breaks down. Lower it a little"
        )
    return game, found


def _certified(
    plants: PlantSet, weights: Weights, game: Game, step: Step, alpha: float, target: float
) -> Certificate | None:
    S, K = _unscaled(game, step.S, step.K)
    best = certify(plants, weights, K, S, alpha)
    if best is not None and best.value <= target * (1 + TOLERANCE):
        return best
    # A singular cost leaves D singular. To first order, this direction adds diag(S) to it.
    diagonal = np.maximum(step.S.diagonal(), 1e-4 * (step.S.diagonal().max() or game.cost.max()))
    direction = _unscaled(game, lyapunov_sum(game.loops(step)[1], np.diag(diagonal)), step.K)[0]
    for margin in _MARGINS:
        other = certify(plants, weights, K, S + margin * direction, alpha)
        if other is not None and best is not None and other.value > best.value and margin > 1e-12:
            break
        best = tightest(best, other)
    return best


def _unscaled(game: Game, S: Array, K: Array) -> tuple[Array, Array]:
    states, inputs = game.units[: game.N], game.units[game.N :]
    return S / states / states[:, None], inputs[:, None] * K / states
