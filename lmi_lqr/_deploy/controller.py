"""The controller at run time."""

from typing import Any

import numpy as np

from sdpkit._support import Array

from .._guarantee import Design, checked_limits, checked_matrix
from .law import Law


class Controller:
    """Maps each measurement to the next input, in the log's own units, and keeps the past.

    It starts as if the plant had rested at the first measurement, under the operating input.
    `limits` replace the design's own. The guarantee is for the loop while it stays within them.
    """

    _last: Array | None
    _manual: Array | None

    def __init__(self, design: Design, limits: Any = None) -> None:
        self._law = Law(design)
        self._p, self._m = len(design.signals.states), design.plants.m
        self._limits = design.limits if limits is None else checked_limits(limits, self._m)
        # Worked out now, so that no step takes longer than another.
        self._N, self._fade = self._law.N, 1.0
        self.reset()

    def reset(self, past_inputs: Any = None) -> None:
        """Forget the past. `past_inputs` are the last `delay` inputs as rows, oldest first."""
        law = self._law
        delay, memory = law.design.delay, np.zeros(len(law.memory))
        if past_inputs is not None and delay:
            past = checked_matrix(past_inputs, "past_inputs", (delay, self._m))
            memory[-past.size :] = (past - law.u0).ravel()
        self._memory, self._bias, self._last, self._manual = memory, np.zeros(self._m), None, None
        self._target, self._is_new = np.zeros(len(law.tracked)), True

    def take_over(self, u: Any) -> None:
        """Start from the manual input `u` without a bump: the next step returns it.

        The set-point is kept.
        """
        manual, target = self._vector(u, "u", self._m) - self._law.u0, self._target
        self.reset()
        self._manual, self._target, self._fade = manual, target, self._law.fade
        self._memory = np.r_[np.zeros(self._p), manual][self._law.channels]

    def step(self, x: Any, setpoint: Any = None) -> Array:
        """The input to apply now, for the measurement `x`. A bad argument changes nothing.

        `setpoint` has a value for each tracked signal, and holds until the next is given. It
        starts at the operating point.
        """
        law = self._law
        y = self._vector(x, "x", self._p) - law.y0
        if setpoint is not None:
            if not law.tracked:
                raise ValueError("this design takes no set-point; make one with --track (track=)")
            self._target = (
                self._vector(setpoint, "setpoint", len(law.tracked)) - law.y0[law.tracked]
            )
        if self._is_new:
            older = np.tile(y, law.design.signals.lags - 1)
            self._memory[: older.size], self._is_new = older, False
        X = np.concatenate([y, self._memory])
        u = law.K @ X + self._N @ self._target
        if self._manual is not None:
            self._bias, self._manual = self._manual - u, None
        u += self._bias
        self._bias = self._fade * self._bias + law.K_sum @ (y[law.tracked] - self._target)
        self._last, out = np.concatenate([X, u]), u + law.u0
        if self._limits is not None:
            out = np.clip(out, *self._limits)
        self._record(out - law.u0)
        return np.asarray(out)

    __call__ = step

    def applied(self, u: Any) -> None:
        """Record that `u` was applied in place of the last step's input, as after clipping."""
        if self._last is None:
            raise ValueError("there is no input to replace before the first step")
        self._record(self._vector(u, "u", self._m) - self._law.u0)

    def _record(self, u: Array) -> None:
        """The integrators take up what was not applied, so they cannot wind up."""
        assert self._last is not None
        if self._law.tracked:
            self._bias += u - self._last[-self._m :]
        self._last[-self._m :] = u
        self._memory = self._last[self._law.sources]

    def _start_at(self, X: Array) -> None:
        law = self._law
        self._memory, self._is_new = np.delete(X, law.sums)[self._p :], False
        self._bias = law.K_sum @ X[law.sums]

    @staticmethod
    def _vector(value: Any, name: str, size: int) -> Array:
        return checked_matrix(value, name, (size, 1)).ravel()
