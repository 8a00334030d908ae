"""Minimising the convex function γ(α) = λmax(S(α)), or tr S(α)/N, with a lower bound to stop on.

Along the worst trajectory, γ′(α) = (‖w‖² − ‖z‖²)/α², where w is the disturbance and z what the
uncertainty sees. log(‖w‖/‖z‖) is nearly linear in log α, so secant steps find its zero quickly.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import dtrtrs

from sdpkit._support import Array

from .._guarantee import lyapunov_sum
from .game import Game, Step

_MOST_EVALUATIONS = 120
_WIDEST_RANGE = 1e24
_LONGEST_STEP = math.log(1e3)


class _Tangent(NamedTuple):
    alpha: float
    gamma: float
    slope: float
    balance: float

    def at(self, alpha: float) -> float:
        return self.gamma + self.slope * (alpha - self.alpha)


@dataclass(frozen=True)
class Minimum:
    alpha: float
    gamma: float
    step: Step
    lower_bound: float


class Bracket:
    """What is known about where the minimum lies."""

    def __init__(self) -> None:
        self.left: _Tangent | None = None
        self.right: _Tangent | None = None
        self.limit = math.inf
        self.tangents: list[_Tangent] = []
        self._gaps: list[float] = []

    @property
    def ends(self) -> tuple[float, float]:
        return self.left.alpha if self.left else 0.0, self.right.alpha if self.right else self.limit

    def add(self, alpha: float, tangent: _Tangent | None) -> None:
        if tangent is None:
            self.limit = min(self.limit, alpha)
        else:
            self.tangents.append(tangent)
            if tangent.slope < 0:
                self.left = tangent
            else:
                self.right = tangent
        if self.tangents:
            self._gaps.append(min(t.gamma for t in self.tangents) - self.lower_bound())

    def lower_bound(self) -> float:
        """The least value that convexity allows between the ends."""
        if self.left and self.right:
            return self.left.at(self._crossing(self.left, self.right))
        if self.right:
            return self.right.at(0.0)
        return self.left.at(self.limit) if self.left else -math.inf

    def next_alpha(self) -> float:
        low, high = self.ends
        last = self.tangents[-1]
        is_slow = len(self._gaps) > 2 and self._gaps[-1] > 0.25 * self._gaps[-3] > 0
        if self.left and self.right and is_slow and high < 4 * low:
            # At a kink the balance jumps, and the tangents' crossing is the better guess.
            guess = self._crossing(self.left, self.right)
        else:
            guess = last.alpha * math.exp(self._secant_step())
        if low < guess < high and not (is_slow and low and high > 4 * low and high < math.inf):
            return guess
        return high / 10 if not low else low * 10 if high == math.inf else math.sqrt(low * high)

    def _secant_step(self) -> float:
        last, rate = self.tangents[-1], 1.0
        if len(self.tangents) > 1:
            before = self.tangents[-2]
            measured = (last.balance - before.balance) / (
                math.log(last.alpha / before.alpha) or 1.0
            )
            rate = measured if 0 < measured < math.inf else 0.1
        step = -last.balance / rate
        if not (self.left and self.right):
            step *= 1.1  # overshoot, since the lower bound needs a point on each side
        return max(-_LONGEST_STEP, min(_LONGEST_STEP, step))

    @staticmethod
    def _crossing(left: _Tangent, right: _Tangent) -> float:
        step = (right.at(left.alpha) - left.gamma) / (left.slope - right.slope)
        return min(max(left.alpha + step, left.alpha), right.alpha)


def minimize(game: Game, tolerance: float, is_feasible: Callable[[], bool]) -> Minimum | None:
    """The minimum to the relative `tolerance`, or None if no α works.

    `is_feasible` is asked only if the first few guesses of α all fail.
    """
    bracket, alpha = Bracket(), _first_guess(game)
    best: tuple[_Tangent, Step] | None = None
    for count in range(1, _MOST_EVALUATIONS + 1):
        step = game.solve(alpha)
        tangent = None if step is None else _tangent(game, step, alpha)
        bracket.add(alpha, tangent)
        if step and tangent and (best is None or tangent.gamma < best[0].gamma):
            best = tangent, step
        if best is None:
            if (count == 2 and not is_feasible()) or count > 20:
                return None
            alpha /= 30
            continue
        low, high = bracket.ends
        if best[0].gamma - bracket.lower_bound() <= tolerance * best[0].gamma:
            break
        # With Q = 0 and a stable set, γ falls to 0 as α grows, and no relative gap ever closes.
        if high <= low * (1 + 1e-13) or low > _WIDEST_RANGE * bracket.tangents[0].alpha:
            break
        alpha = bracket.next_alpha()
    assert best is not None
    lower = min(max(bracket.lower_bound(), 0.0), best[0].gamma)
    return Minimum(best[0].alpha, best[0].gamma, best[1], lower)


def _first_guess(game: Game) -> float:
    """Where the two terms in α would balance if S were a few times the stage cost."""
    size = 3.0 * (game.delay + 1) * game.cost.diagonal().max()
    noise, gain = np.linalg.norm(game.G), np.linalg.norm(game.F) or 1.0
    return float(min(gain / noise, 0.3 / noise**2) / size)


def _objective(game: Game, step: Step) -> tuple[float, Array]:
    """Its value, and the covariance of the starts that attain it."""
    N, units = game.N, game.units[: game.N]
    S = step.S / units / units[:, None]
    if game.is_mean:
        return float(np.trace(S) / N), np.diag(units**-2 / N)
    values, vectors = scipy.linalg.eigh(S, subset_by_index=(N - 1, N - 1), check_finite=False)
    if not values.size:  # LAPACK's subset driver can miss an eigenvalue that is repeated
        values, vectors = np.linalg.eigh(S)
    start = vectors[:, -1] / units
    return float(values[-1]), np.outer(start, start)


def _tangent(game: Game, step: Step, alpha: float) -> _Tangent | None:
    value, starts = _objective(game, step)
    nominal, worst = game.loops(step)
    with np.errstate(all="ignore"):
        covariance = lyapunov_sum(worst.T, starts, 1e-11)
    if not np.isfinite(covariance).all():
        return None

    def energy(output: Array) -> float:
        return max(float(np.vdot(output @ covariance, output)), 1e-300)

    z = energy(game.F @ np.vstack([np.eye(game.N), step.K])[: game.F.shape[1]])
    w = energy(dtrtrs(step.slack_root, step.push @ nominal, lower=1, trans=1)[0] * np.sqrt(alpha))
    return _Tangent(alpha, value, (w - z) / alpha / alpha, (math.log(w) - math.log(z)) / 2)
