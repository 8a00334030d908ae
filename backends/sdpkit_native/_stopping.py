"""When to stop, and which iterate to hand back. No test here depends on units."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from sdpkit import ConicProblem
from sdpkit.backend import Array, Claim, Options, RawResult, iteration_log

from ._iterate import Iterate

# sdpkit asks for a tenth of what it accepts. Its own check is dearer, so it waits until then.
_WORTH_JUDGING = 15.0
# Once the embedding's residuals are down to this, a certificate or an optimum of 0 may be at hand.
_CONVERGED = 1e-8
# An iterate that sdpkit has not seen ranks behind those that it found to be close.
_UNJUDGED = 1e6
_DIVERGING = 1e-6
_EXHAUSTED = 1e-60
_PATIENCE = 6


class Stopping:
    def __init__(
        self, problem: ConicProblem, options: Options, started: float, max_iterations: int
    ) -> None:
        self._options, self._max_iterations = options, max_iterations
        self._deadline = started + (options.time_limit or math.inf)
        self._has_cost = bool(problem.c.any())
        self._count, self._best_at, self._least = -1, 0, math.inf
        self._best: tuple[Claim, Array, Array] | None = None
        self._progress: list[float] = []

    def reason(self, now: Iterate, restored: Callable[[Iterate], Array]) -> str:
        """Why to stop at this iterate, or "" to go on."""
        self._count += 1
        self._progress.append(now.progress)
        claim, distance = self._estimate(now)
        if self._options.log_iterations:
            iteration_log.info(
                "%3d  primal %+.8e  dual %+.8e  error %.1e  residuals %.1e",
                *(self._count, now.primal_cost, now.dual_cost),
                *(now.optimality_error(), now.progress),
            )
        is_near, judge = distance <= _WORTH_JUDGING, self._options.judge
        x = restored(now) if is_near and claim is Claim.OPTIMAL else now.x
        if judge is not None and (is_near or now.progress < _CONVERGED):
            distance = judge(x, now.dual())
        elif judge is not None:
            distance += _UNJUDGED
        if distance < self._least:
            self._least, self._best_at = distance, self._count
            self._best = claim, x, now.dual()
        if distance <= 1:
            return "reached the tolerance" if claim is Claim.OPTIMAL else "found a certificate"
        if time.perf_counter() > self._deadline:
            return "time limit"
        if self._count >= self._max_iterations:
            return "iteration limit"
        return "stalled" if self._has_stalled(now) else ""

    def final_gap(self, now: Iterate) -> float:
        """The gap at which the next iterate may be the last."""
        if not self._has_cost or now.certificate_error() < 1e-3 or now.ray_error() < 1e-3:
            return math.inf
        return _WORTH_JUDGING * self._options.tolerance * abs(now.primal_cost)

    def result(self, reason: str, now: Iterate, details: dict[str, float]) -> RawResult:
        claim, x, y = self._best or (Claim.UNKNOWN, now.x, now.dual())
        if self._least > 1 and (claim is Claim.OPTIMAL or now.progress > _CONVERGED):
            claim = Claim.INACCURATE if self._least < 1e3 else Claim.UNKNOWN
        return RawResult(claim, reason, x, y, self._count, details=dict(details))

    def _estimate(self, now: Iterate) -> tuple[Claim, float]:
        """What the iterate is nearest to being, and its error then, in tolerances."""
        error = now.optimality_error() if self._has_cost else now.feasibility_error()
        found = [(error / self._options.tolerance, Claim.OPTIMAL)]
        if now.progress < _DIVERGING:
            tolerance = self._options.certificate_tolerance
            found.append((now.certificate_error() / tolerance, Claim.INFEASIBLE))
            found.append((now.ray_error() / tolerance, Claim.UNBOUNDED))
        distance, claim = min(found)
        return claim, distance if distance >= 0 else math.inf

    def _has_stalled(self, now: Iterate) -> bool:
        if now.progress < _EXHAUSTED:
            return True
        if self._count - self._best_at < _PATIENCE:
            return False
        is_spent = self._has_cost and now.gap < 1e-3 * self._options.tolerance * abs(
            now.primal_cost
        )
        return is_spent or now.progress > 0.5 * self._progress[-_PATIENCE]
