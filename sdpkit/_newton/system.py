"""The Newton system, in whichever form costs least."""

from __future__ import annotations

import math
import time
from collections import defaultdict
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._conic import ConicProblem, natural_units, stacked
from .._support import GIB, Array, limit_in_gib, require_memory
from .costs import estimate
from .factors import SHIFTS, Factored, Orthogonal, cholesky
from .gram import Gram
from .matrix_free import MatrixFree, TooSlow
from .scaling import ConeScaling

_MOST_CORRECTIONS = 15
_MOST_RESTARTS = 4
# Conjugate gradients are tried if a factorisation costs as much as this many of their steps.
_FEWEST_STEPS = 60
_MOST_STEPS = 5000
# QR is for when Cholesky's factor has lost its digits, and may take this many seconds an iteration.
_MOST_QR_SECONDS = 0.6
_MOST_SHIFT = 1e-10
_ROUGH = 5.0
_DEPENDENT_PIVOT = 1e-11


class NewtonSystem:
    """Solves Ãᵀv = r and v = Ã dx + q, where Ã = TA is the scaled constraint matrix.

    v and q are in the square `layout`. On the equalities v is free, and q = Ã dx instead.
    Without `iterative`, the Newton matrix ÃᵀÃ is always formed. `memory_limit` is in GiB.

    Attributes
    ----------
    details
        Iterations by the form that they used, steps of conjugate gradients, and seconds.
    is_singular
        Whether the last factorisation met unknowns or equalities that depend on the others.
    """

    def __init__(
        self, problem: ConicProblem, *, iterative: bool = True, memory_limit: float | None = None
    ) -> None:
        self._operator = stacked(problem.operator)
        self.layout, self._problem = self._operator.layout, problem
        self._costs = costs = estimate(self._operator)
        self._memory_limit, room = memory_limit, GIB * limit_in_gib(memory_limit)
        self._qr_is_affordable = costs.qr < _MOST_QR_SECONDS and costs.dense_bytes < room
        self._dense: Array | None = None
        self._gram: Gram | None = None
        self._free: MatrixFree | None = None
        self._uses_qr, self._shift, self._was_rough = False, 0, False
        self._most_steps = min((costs.structured - costs.matrix_free) / costs.step, _MOST_STEPS)
        if costs.structured_bytes > room:
            self._most_steps = _MOST_STEPS
        self.details: dict[str, float] = defaultdict(float)
        self.is_singular = False
        if iterative and costs.step < math.inf and self._most_steps >= _FEWEST_STEPS:
            self._free = MatrixFree(self._operator)
        elif costs.dense < costs.structured and costs.dense_bytes < room:
            self._make_dense()

    @staticmethod
    def memory_need(problem: ConicProblem, *, iterative: bool = True) -> float:
        """The bytes that its cheapest form needs."""
        costs = estimate(stacked(problem.operator))
        is_free = iterative and costs.step < math.inf
        return min(costs.structured_bytes, costs.matrix_free_bytes if is_free else math.inf)

    @property
    def is_iterative(self) -> bool:
        """Whether each solve, and each further digit of it, costs more than `factor`."""
        return self._free is not None

    def apply(self, x: Array) -> Array:
        """Ax, in the square layout."""
        return self._operator.apply(x) if self._dense is None else self._dense @ x

    def adjoint(self, y: Array) -> Array:
        """Aᵀy, from the square layout."""
        return self._operator.adjoint(y) if self._dense is None else y @ self._dense

    def factor(self, scaling: ConeScaling) -> None:
        """Prepare for solves at this scaling. Raises `ArithmeticError` if that breaks down."""
        self._scaling = scaling
        if self._free is not None:
            self._step_limit = self._free.steps + self._most_steps
            self._free.factor(scaling)
            self.details["matrix_free"] += 1
            return
        if self._was_rough and self._qr_is_affordable:
            self._uses_qr = True
        if not self._uses_qr and not self._factor_by_cholesky():
            self._uses_qr = True
        if self._uses_qr:
            self._factor_by_qr()

    def solve(
        self, r: Array, q: Array, goal: float = math.inf, start: Array | None = None
    ) -> tuple[Array, Array]:
        """dx and v, by one solve with the factors, or iteratively to an error in v of `goal`.

        Given the last dx as `start`, an iterative solve goes on from it. Raises `ProblemTooLarge`
        if it slows down, and the matrix to fall back to does not fit in memory.
        """
        zero = self.layout.zero
        target, e = r - self._backward(_without(q, zero)), q[:zero]
        if self._free is None:
            dx, multipliers = self._factored.solve(target, e)
        else:
            try:
                dx, multipliers = self._free.solve(target, e, goal, start, self._step_limit)
            except TooSlow:
                self._leave_matrix_free()
                return self.solve(r, q)
            self.details["cg_steps"] = self._free.steps
        v = self._image(dx)
        v += q
        v[:zero] = multipliers
        return dx, v

    def correct(
        self, r: Array, q: Array, dx: Array, v: Array, goal: float, weights: Array | None = None
    ) -> tuple[Array, Array]:
        """Improve a solution until the error in v is `goal`, and ‖weights·(r − Ãᵀv)‖ is 1.

        The Newton matrix holds the square of the system's condition number, so near the optimum
        one solve with it leaves a residual that no later step removes. If rounding allows no more,
        the best solution is returned.
        """
        zero = self.layout.zero
        for _ in range(_MOST_RESTARTS):
            if self._free is None or weights is None:
                break
            residual = r - self._backward(v)
            if not (excess := float(np.linalg.norm(residual * weights))) > 1:
                break
            goal = min(goal, self._free.error) / (2 * excess)
            change, image = self.solve(residual, np.zeros(v.size), goal)
            dx, v = dx + change, v + image
        if self._free is not None:
            return dx, v
        if zero:
            missed = q[:zero] - self._equalities @ dx
            change, multipliers = self._factored.solve(r - self._backward(v), missed)
            image = self._image(change)
            image[:zero] = multipliers
            dx, v = dx + change, v + image
        return self._conjugate_gradients(r, dx, v, goal, weights)

    def _conjugate_gradients(
        self, r: Array, dx: Array, v: Array, goal: float, weights: Array | None
    ) -> tuple[Array, Array]:
        """On the true residual, with the factor as preconditioner."""
        zero, best, least, stale = self.layout.zero, (dx, v), math.inf, 0
        direction, image, previous = dx, v, math.inf
        for _ in range(_MOST_CORRECTIONS):
            residual = r - self._backward(v)
            z, multipliers = self._factored.solve(residual, np.zeros(zero))
            if zero:
                v[:zero] += multipliers
                residual -= multipliers @ self._equalities
            product = float(z @ residual)
            excess = math.sqrt(abs(product)) / goal
            if weights is not None:
                excess = max(excess, float(np.linalg.norm(residual * weights)))
            best, least, stale = (
                ((dx, v), excess, 0) if excess < least else (best, least, stale + 1)
            )
            if not (excess > 1 and product > 0) or stale > 2:
                break
            direction = z + product / previous * direction
            image, previous = _without(self._image(z) + product / previous * image, zero), product
            length = product / (float(image @ image) or math.inf)
            dx, v = dx + length * direction, v + length * image
            self.details["corrections"] += 1
        self._was_rough = least > _ROUGH
        return best

    def _image(self, x: Array) -> Array:
        """Ãx, for the x of the last solve with the factors."""
        if self._uses_qr:
            return self.layout.expand(self._orthogonal.times(self._factored.half))
        if self._dense is None:
            return self._scaling.forward(self._operator.apply(x))
        return self.layout.symmetrize(self._scaled @ x)

    def _backward(self, v: Array) -> Array:
        if self._dense is None:
            return self._operator.adjoint(self._scaling.backward(v))
        return v @ self._scaled

    def _leave_matrix_free(self) -> None:
        assert self._free is not None
        self.details["cg_steps"], self._free = self._free.steps, None
        what = "conjugate gradients slowed down, and the Newton matrix"
        require_memory(self._costs.structured_bytes, what, self._memory_limit)
        self.details["matrix_free"] -= 1
        self.factor(self._scaling)

    def _make_dense(self) -> None:
        self._dense = self._operator.dense()
        self._scaled, self._gram = np.empty(self._dense.shape), None

    @cached_property
    def _equalities(self) -> Array:
        if not self.layout.zero:
            return np.zeros((0, self._problem.c.size))
        return self._operator.lower(self._operator.flat_rows[: self.layout.zero].toarray())

    def _equality_weights(self, diagonal: Array) -> Array:
        """Weights that bring each equality to the size of a typical entry of H."""
        if not self.layout.zero:
            return np.zeros(0)
        squares = natural_units(self._problem).columns ** 2
        sizes = (diagonal * squares)[diagonal > 0]
        norms = self._equalities**2 @ squares
        return (np.median(sizes) if sizes.size else 1.0) / np.where(norms > 0, norms, 1.0)

    def _newton_matrix(self) -> Array:
        if self._dense is not None:
            cones = self._scaling.forward_columns(self._dense, self._scaled)[self.layout.zero :]
            return cones.T @ cones
        self._gram = self._gram or Gram(self._operator)
        rows = _without(self._scaling.rows, self.layout.zero)
        return self._gram.upper(replace(self._scaling, rows=rows))

    def _factor_by_cholesky(self) -> bool:
        """False if the matrix is indefinite by rounding, and QR can take over."""
        E, is_first = self._equalities, "newton_matrix" not in self.details
        for self._shift in range(max(self._shift - 1, 0), len(SHIFTS)):  # noqa: B020
            started = time.perf_counter()
            H = self._newton_matrix()
            weights = self._equality_weights(H.diagonal())
            if len(E):
                H += (E.T * weights) @ E
            diagonal, built = H.diagonal().copy(), time.perf_counter()
            factor = cholesky(H, SHIFTS[self._shift])
            self.details["newton_matrix"] += built - started
            self.details["cholesky"] += time.perf_counter() - built
            if factor is not None:
                self._factored = Factored(factor, E, weights)
                if is_first:
                    pivot = (factor.diagonal() ** 2 / diagonal).min()
                    least = min(pivot, self._factored.least_equality_pivot)
                    self.is_singular = bool(self._shift or not least > _DEPENDENT_PIVOT)
                for kind in self._gram.kinds if self._gram else ["dense"]:
                    self.details[kind] += 1
                return True
            is_cheap = self._costs.qr < 3 * self._costs.structured
            if self._qr_is_affordable and (is_cheap or SHIFTS[self._shift] >= _MOST_SHIFT):
                self.is_singular = is_first
                return False
        raise ArithmeticError("the Newton matrix is singular")

    def _factor_by_qr(self) -> None:
        started, layout = time.perf_counter(), self.layout
        if self._dense is None:
            self._make_dense()
        assert self._dense is not None
        scaled = self._scaling.forward_columns(self._dense, self._scaled)
        packed = scaled[layout.lower] * self._problem.cones.weights[:, None]
        weights = self._equality_weights((packed[layout.zero :] ** 2).sum(axis=0))
        packed[: layout.zero] *= np.sqrt(weights)[:, None]
        built = time.perf_counter()
        self._orthogonal = Orthogonal(packed)
        self._factored = Factored(self._orthogonal.factor, self._equalities, weights)
        self.details["newton_matrix"] += built - started
        self.details["cholesky"] += time.perf_counter() - built
        self.details["qr"] += 1


def _without(vector: Array, zero: int) -> Array:
    """The vector with zeros on the equalities."""
    return np.concatenate([np.zeros(zero), vector[zero:]]) if zero else vector
