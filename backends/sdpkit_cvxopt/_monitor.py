"""Watching conelp's iteration: the time limit, the log, and stopping at a good point.

On degenerate problems conelp passes a good point, then stalls or breaks down. It has no callback,
so the iterate is read from its frame when it asks for a factorisation. If a version of CVXOPT
names its variables otherwise, only the time limit is left, and conelp stops by its own test.
"""

import math
import sys
import time
from collections.abc import Callable
from typing import Any

from sdpkit.backend import Array, Claim, Options, iteration_log

from ._layout import Layout, view

_NAMES = {
    "iters",
    "x",
    "y",
    "z",
    "tau",
    "pcost",
    "dcost",
    "gap",
    "pres",
    "dres",
    "pinfres",
    "dinfres",
}
_PATIENCE = 5
_NEAR = 1e-4
# sdpkit asks for a tenth of what it accepts.
_WORTH_JUDGING = 10.0
# In choosing the best iterate, the dual residual counts little, because sdpkit can polish it.
_DUAL_WEIGHT = 1e-3


class Stop(Exception):
    def __init__(self, claim: Claim, reason: str) -> None:
        self.claim, self.reason = claim, reason


class Monitor:
    def __init__(
        self, factor: Callable[[Any], Any], layout: Layout, options: Options, stops_early: bool
    ) -> None:
        self._factor, self._layout, self._options = factor, layout, options
        self._stops_early = stops_early
        self._started = time.perf_counter()
        self._best_error, self._best_at = math.inf, 0
        self.best_point: tuple[Array | None, Array | None] = None, None
        self.iterations = -1

    def factor(self, W: Any) -> Any:
        """conelp's `kktsolver`: called once for the starting point, then once per iteration."""
        state = dict(sys._getframe(1).f_locals)  # a proxy, not a dict, from Python 3.13
        if state.keys() >= _NAMES:
            self._observe(state)
        limit = self._options.time_limit
        if limit is not None and time.perf_counter() - self._started > limit:
            self.iterations = max(self.iterations, 0)
            raise Stop(Claim.UNKNOWN, "time limit")
        self.iterations += 1
        return self._factor(W)

    def _observe(self, state: dict[str, Any]) -> None:
        primal, dual = state["pcost"], state["dcost"]
        gap = max(state["gap"], abs(primal - dual)) / (1 + abs(primal) + abs(dual))
        if self._options.log_iterations and not self._options.prints_log:
            iteration_log.info(
                "%3d  primal %+.8e  dual %+.8e  gap %.1e  residuals %.1e %.1e",
                state["iters"],
                primal,
                dual,
                gap,
                state["pres"],
                state["dres"],
            )
        point_error = max(gap, state["pres"], state["dres"])
        promise = max(gap, state["pres"], _DUAL_WEIGHT * state["dres"])
        error = min(promise, *(state[name] or math.inf for name in ("pinfres", "dinfres")))
        if error < self._best_error or point_error <= self._options.tolerance:
            self._best_error, self._best_at = error, self.iterations
            self.best_point = self._point(state)
        if not self._stops_early:
            return
        if point_error <= self._options.tolerance:
            raise Stop(Claim.OPTIMAL, "reached the tolerance")
        # conelp's residuals are those of its own slack, which drifts near the end while x improves.
        judge = self._options.judge
        if judge is not None and gap < _WORTH_JUDGING * self._options.tolerance:
            point = self._point(state)
            if judge(*point) <= 1:
                self.best_point = point
                raise Stop(Claim.OPTIMAL, "reached the tolerance")
        if self._best_error < _NEAR and self.iterations - self._best_at >= _PATIENCE:
            raise Stop(Claim.INACCURATE, "stalled")

    def _point(self, state: dict[str, Any]) -> tuple[Array, Array]:
        x, y = view(state["x"]), self._layout.dual(state["y"], state["z"])
        return x / state["tau"], y / state["tau"]
