"""One step of a primal-dual method on the self-dual embedding, with Mehrotra's corrector.

The embedding is homogeneous, so each iterate is divided by its τ. If the problem has no solution,
x or y then grows without bound, and becomes the certificate.

A direction is a part of its own plus dτ times the iterate. The Newton system then holds only
residuals and λ, not b and c, whose parts would cancel near the optimum.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sdpkit.backend import Array, NewtonSystem

from ._iterate import Iterate

# The share of the way to the boundary that a step goes: from short steps to full ones.
_LEAST_SHARE, _MOST_SHARE = 0.9, 0.99
_MOST_CORRECTORS, _LONG_STEP = 3, 0.93
# The error that a solve may leave: beside λ now, beside λ at the next iterate, and in the cost
# beside the gap.
_PREDICTOR_ERROR, _CENTRING_ERROR, _COST_ERROR = 0.3, 0.03, 0.1
_LEAST_SIGMA = 0.02
# Moving τ takes one more solve. Where solves are dear, it waits for a step as short as this.
_SHORT_STEP = 0.3


class Direction(NamedTuple):
    """`slack` and `dual` are in the scaled space. On the equalities, `dual` is the change of ν.

    It removes `share` of the residuals, and has slack + dual = `target`.
    """

    x: Array
    slack: Array
    dual: Array
    tau: float
    kappa: float
    share: float
    target: Array


class Stepper:
    def __init__(self, system: NewtonSystem) -> None:
        self._system, self._zero, self._moves_tau = system, system.layout.zero, False
        self._residual_left = 0.0

    def step(self, now: Iterate, final_gap: float) -> Iterate:
        """The next iterate, once the system is factored at this one.

        A step that would bring the gap below `final_gap` is solved for with more digits.
        """
        self._now, point = now, now.scaled.point
        self._moves_tau = self._moves_tau or not self._system.is_iterative
        self._goal = _PREDICTOR_ERROR * math.sqrt(now.mu)
        if self._moves_tau:
            self._along_tau = self._system.solve(*self._right_sides(1.0, -2.0 * point), self._goal)

        predictor = self._direction(1.0, -point, -now.kappa)
        sigma = self._centring(predictor)
        self._goal = _CENTRING_ERROR * math.sqrt(now.mu) * max(sigma, _LEAST_SIGMA)
        corrector, steps = self._corrected(predictor, sigma)
        corrector, steps = self._sharpened(corrector, steps, max(sigma, _LEAST_SIGMA), final_gap)

        share = _LEAST_SHARE + (_MOST_SHARE - _LEAST_SHARE) * min(*steps, 1.0)
        primal, dual = (min(share * step, 1.0) for step in steps)
        self._moves_tau = self._moves_tau or min(primal, dual) < _SHORT_STEP
        self._residual_left = (1 - primal * corrector.share) / (1 + primal * corrector.tau)
        return self._moved(corrector, primal, dual)

    def restored(self, now: Iterate) -> Array:
        """x of the last step's iterate, moved so that b − Ax is as near its slack as can be.

        An iterate misses the cone by its primal residual. This point mostly lies inside.
        """
        if not self._residual_left:
            return now.x
        _, q = self._right_sides(self._residual_left, np.zeros(now.y.size))
        return now.x + self._system.solve(np.zeros(now.x.size), q, self._goal)[0]

    def _right_sides(self, share: float, target: Array) -> tuple[Array, Array]:
        q = target - share * self._now.primal_residual
        if self._zero:
            q[: self._zero] *= -1.0
        return -share * self._now.dual_residual, q

    def _direction(
        self, share: float, target: Array, kappa_target: float, start: Array | None = None
    ) -> Direction:
        now, point, zero, tau = self._now, self._now.scaled.point, self._zero, 0.0
        dx, dy = self._system.solve(*self._right_sides(share, target), self._goal, start)
        if self._moves_tau:
            change = kappa_target + point @ target + share * (now.gap + now.kappa)
            change += now.dual_residual @ dx + now.primal_residual @ dy
            turned = self._along_tau[1] + point
            tau = float(change / (now.kappa + turned[zero:] @ turned[zero:]))
            dx, dy = dx + tau * (self._along_tau[0] + now.x), dy + tau * turned
        ds = target - dy
        if zero:
            dy[:zero] += tau * now.y[:zero]
            ds[:zero] = 0.0
        return Direction(dx, ds, dy, tau, kappa_target - now.kappa * tau, share, target)

    def _longest_steps(self, direction: Direction, limit: float) -> tuple[float, float]:
        if self._moves_tau:
            limit = 1.0 / max(1.0 / limit, -direction.tau, -direction.kappa / self._now.kappa)
        longest = self._now.scaled.longest_step
        return longest(direction.slack, limit), longest(direction.dual, limit)

    def _centring(self, predictor: Direction) -> float:
        """σ, from how far the predictor alone would close the gap."""
        now, point = self._now, self._now.scaled.point
        primal, dual = self._longest_steps(predictor, 1.0)
        gap = (point + primal * predictor.slack) @ (point + dual * predictor.dual)
        gap += (1 + primal * predictor.tau) * (now.kappa + dual * predictor.kappa)
        ratio = min(max(float(gap) / (now.gap + now.kappa), 0.0), 1.0)
        return float(ratio**3)

    def _corrected(self, last: Direction, sigma: float) -> tuple[Direction, tuple[float, float]]:
        """Mehrotra's corrector, taken again from itself for as long as that lengthens the step."""
        now, steps = self._now, (0.0, 0.0)
        centre = sigma * now.mu
        for count in range(1 if self._system.is_iterative else _MOST_CORRECTORS):
            wanted = centre * now.identity - now.scaled.product(last.slack, last.dual)
            target = now.scaled.divide(wanted) - now.scaled.point
            kappa_target = centre - now.kappa - last.tau * last.kappa
            trial = self._direction(1.0 - sigma, target, kappa_target, last.x)
            trial_steps = self._longest_steps(trial, 1.0 / _MOST_SHARE)
            if count and min(trial_steps) < min(steps):
                break
            last, steps = trial, trial_steps
            if min(steps) > _LONG_STEP:
                break
        return last, steps

    def _sharpened(
        self, rough: Direction, steps: tuple[float, float], sigma: float, final_gap: float
    ) -> tuple[Direction, tuple[float, float]]:
        """Exact enough to stay central, and, near the end, for y to be feasible."""
        now, point, zero, tau = self._now, self._now.scaled.point, self._zero, rough.tau
        gap, weights = sigma * now.gap, None
        if gap <= final_gap or not self._system.is_iterative:
            allowed = _COST_ERROR * (max(gap, 0.3 * final_gap) if final_gap < math.inf else gap)
            weights = np.maximum(np.abs(now.x), now.units.columns) / allowed
        dx, dy = rough.x - tau * now.x, rough.dual - tau * point
        dy[:zero] -= tau * now.y[:zero]
        sides = self._right_sides(rough.share + tau, rough.target - 2.0 * tau * point)
        better_dx, better_dy = self._system.correct(*sides, dx, dy, self._goal, weights)
        if better_dx is dx:
            return rough, steps
        change = better_dy - dy
        slack = rough.slack - change
        slack[:zero] = 0.0
        sharp = rough._replace(x=rough.x + (better_dx - dx), slack=slack, dual=rough.dual + change)
        is_same = change[zero:] @ change[zero:] < 1e-6 * now.mu
        return sharp, steps if is_same else self._longest_steps(sharp, 1.0 / _MOST_SHARE)

    def _moved(self, direction: Direction, primal: float, dual: float) -> Iterate:
        now, point, zero = self._now, self._now.scaled.point, self._zero
        primal_tau, dual_tau, step = (
            1 + primal * direction.tau,
            1 + dual * direction.tau,
            min(primal, dual),
        )
        scaled = now.scaled.moved(
            (point + primal * direction.slack) / primal_tau,
            (point + dual * direction.dual) / dual_tau,
        )
        return now.followed_by(
            (now.x + primal * direction.x) / primal_tau,
            (now.y[:zero] + dual * direction.dual[:zero]) / dual_tau,
            scaled,
            kappa=(now.kappa + step * direction.kappa) / (1 + step * direction.tau),
            left=1 - step * direction.share,
            tau=primal_tau,
        )
