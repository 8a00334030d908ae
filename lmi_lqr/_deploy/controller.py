"""The controller at run time, and as a linear system."""

from typing import Any

import numpy as np

from sdpkit._support import Array

from .._guarantee import Design, augmented, checked_matrix


class Controller:
    """Maps each measurement to the next input, in the log's own units, and keeps the past.

    It starts as if the plant had rested at the first measurement, under the operating input.
    """

    _last: Array | None

    def __init__(self, design: Design) -> None:
        self._design = design
        self._p, self._m = len(design.signals.states), design.plants.m
        self._memory_map, self._input_map = _memory_dynamics(design)
        point = design.operating_point
        self._x0 = np.zeros(self._p) if point is None else point.x[: self._p]
        self._u0 = np.zeros(self._m) if point is None else point.u
        self.reset()

    def reset(self, past_inputs: Any = None) -> None:
        """Forget the past. `past_inputs` are the last `delay` inputs as rows, oldest first."""
        delay, memory = self._design.delay, np.zeros(len(self._memory_map))
        if past_inputs is not None and delay:
            past = checked_matrix(past_inputs, "past_inputs", (delay, self._m))
            memory[-past.size :] = (past - self._u0).ravel()
        self._memory, self._last = memory, None

    def step(self, x: Any) -> Array:
        """The input to apply now, for the measurement `x`. A bad `x` changes nothing."""
        deviation = checked_matrix(x, "x", (self._p, 1)).ravel() - self._x0
        if self._last is None:
            older = np.tile(deviation, self._design.signals.lags - 1)
            self._memory[: older.size] = older
        X = np.r_[deviation, self._memory]
        u: Array = self._design.K @ X
        self._last, self._memory = X, self._memory_map @ X + self._input_map @ u
        return u + self._u0

    __call__ = step

    def applied(self, u: Any) -> None:
        """Record that `u` was applied in place of the last step's input, as after clipping."""
        if self._last is None:
            raise ValueError("there is no input to replace before the first step")
        deviation = checked_matrix(u, "u", (self._m, 1)).ravel() - self._u0
        self._memory = self._memory_map @ self._last + self._input_map @ deviation


def _memory_dynamics(design: Design) -> tuple[Array, Array]:
    """The rows of 𝒜 and ℬ below the measured ones: they only shift, and are known exactly."""
    A, B = augmented(design.plants.center, design.delay)
    measured = len(design.signals.states)
    return A[measured:], B[measured:]


def state_space(design: Design) -> tuple[Array, Array, Array, Array]:
    """The controller's A, B, C and D, from x to u, both as deviations from the operating point."""
    p, K = len(design.signals.states), design.K
    memory_map, input_map = _memory_dynamics(design)
    closed = memory_map + input_map @ K
    return closed[:, p:], closed[:, :p], K[:, p:], K[:, :p]
