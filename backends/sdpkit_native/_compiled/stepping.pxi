# One step, as in _stepping.py. The equations are numbered as in docs/method.md.

cdef double LEAST_STEP_FRACTION = limits.LEAST_STEP_FRACTION
cdef double MOST_STEP_FRACTION = limits.MOST_STEP_FRACTION
cdef double PREDICTOR_ERROR = limits.PREDICTOR_ERROR, CENTRING_ERROR = limits.CENTRING_ERROR
cdef double COST_ERROR = limits.COST_ERROR, LEAST_SIGMA = limits.LEAST_SIGMA
cdef double LONG_STEP = limits.LONG_STEP, SHORT_STEP = limits.SHORT_STEP
cdef int MOST_CORRECTORS = limits.MOST_CORRECTORS


cdef struct Direction:
    double* x
    double* slack
    double* dual
    double* target
    double tau, kappa, eta, primal_step, dual_step


cdef class Stepper(Memory):
    """`_last` is the best direction so far, and `_trial` the one that may replace it."""

    cdef System _system
    cdef Iterate _now
    cdef Direction _last, _trial, _along_tau
    cdef double* _r
    cdef double* _q
    cdef double* _weights
    cdef double _goal
    cdef ScaledPoint _factored
    cdef bint _moves_tau, _has_stepped, _restores_dual

    def __init__(self, System system, Iterate now, bint restores_dual):
        self._system, self._now, self._restores_dual = system, now, restores_dual
        self._factored = ScaledPoint(system.layout) if restores_dual else None
        self._last, self._trial, self._along_tau = self._empty(), self._empty(), self._empty()
        self._r, self._q = self.doubles(now.n), self.doubles(now.size)
        self._weights = self.doubles(now.n)

    cdef Direction _empty(self) except *:
        cdef int size = self._now.size
        return Direction(
            self.doubles(self._now.n), self.doubles(size), self.doubles(size), self.doubles(size),
            0.0, 0.0, 0.0, 0.0, 0.0,
        )

    cdef int step(self, double final_gap) except -1 nogil:
        cdef double* point = self._now.scaled.point
        cdef Direction* d = &self._last
        cdef double sigma, fraction, primal, dual
        self._moves_tau |= not self._system.is_iterative
        self._goal = PREDICTOR_ERROR * sqrt(self._now.mu)
        for i in range(self._now.size):
            self._along_tau.target[i], d.target[i] = -2.0 * point[i], -point[i]
        if self._moves_tau:
            self._right_sides(1.0, self._along_tau.target)
            self._system.solve(
                self._r, self._q, self._goal, False, self._along_tau.x, self._along_tau.dual
            )
            add(self._now.n, 1.0, self._now.x, self._along_tau.x)
            add(self._now.size, 1.0, point, self._along_tau.dual)

        self._direction(d, 1.0, -self._now.kappa, False)
        sigma = self._centring(d)
        self._goal = CENTRING_ERROR * sqrt(self._now.mu) * max(sigma, LEAST_SIGMA)
        self._correct(sigma)
        self._refine(d, max(sigma, LEAST_SIGMA), final_gap)

        fraction = min(d.primal_step, d.dual_step, 1.0)
        fraction = LEAST_STEP_FRACTION + (MOST_STEP_FRACTION - LEAST_STEP_FRACTION) * fraction
        primal, dual = min(fraction * d.primal_step, 1.0), min(fraction * d.dual_step, 1.0)
        self._moves_tau |= min(primal, dual) < SHORT_STEP
        return self._move(d, primal, dual)

    cdef int restore(self, double* x, double* y) except -1 nogil:
        """Move the iterate's x and y by the least that removes their residuals."""
        cdef Direction* d = &self._trial
        if not self._has_stepped:
            return 0
        clear(self._now.n, self._r)
        self._system.solve(self._r, self._q, self._goal, False, d.x, d.dual)
        add(self._now.n, 1.0, d.x, x)
        if self._restores_dual:
            add(self._now.n, -1.0, self._now.dual_residual, self._r)
            clear(self._now.size, d.target)
            self._system.solve(self._r, d.target, self._goal, False, d.x, d.dual)
            self._factored.backward(d.dual)
            add(self._now.size, 1.0, d.dual, y)
        return 0

    cdef void _right_sides(self, double eta, const double* target) noexcept nogil:
        """Those of equation (4)."""
        for j in range(self._now.n):
            self._r[j] = -eta * self._now.dual_residual[j]
        for i in range(self._now.size):
            self._q[i] = target[i] - eta * self._now.primal_residual[i]
        for i in range(self._now.zero):
            self._q[i] *= -1.0

    cdef int _direction(
        self, Direction* d, double eta, double kappa_target, bint goes_on
    ) except -1 nogil:
        """The solution of (3) for `d.target`, by (4) and (5)."""
        cdef int n = self._now.n, size = self._now.size, zero = self._now.zero
        cdef double* along = self._along_tau.dual
        self._right_sides(eta, d.target)
        self._system.solve(self._r, self._q, self._goal, goes_on, d.x, d.dual)
        d.tau, d.eta = 0.0, eta
        if self._moves_tau:
            d.tau = kappa_target + dot(size, self._now.scaled.point, d.target)
            d.tau += eta * (self._now.gap + self._now.kappa) + dot(n, self._now.dual_residual, d.x)
            d.tau += dot(size, self._now.primal_residual, d.dual)
            d.tau /= self._now.kappa + dot(size - zero, along + zero, along + zero)
            add(n, d.tau, self._along_tau.x, d.x)
            add(size, d.tau, along, d.dual)
            add(zero, d.tau, self._now.y, d.dual)
        for i in range(zero, size):
            d.slack[i] = d.target[i] - d.dual[i]
        d.kappa = kappa_target - self._now.kappa * d.tau
        return 0

    cdef void _longest_steps(self, Direction* d, double limit) noexcept nogil:
        if self._moves_tau:
            limit = 1.0 / max(1.0 / limit, -d.tau, -d.kappa / self._now.kappa)
        d.primal_step = self._now.scaled.longest_step(d.slack, limit)
        d.dual_step = self._now.scaled.longest_step(d.dual, limit)

    cdef double _centring(self, Direction* d) noexcept nogil:
        """Equation (6)."""
        cdef double* point = self._now.scaled.point
        self._longest_steps(d, 1.0)
        cdef double gap = (1 + d.primal_step * d.tau) * (self._now.kappa + d.dual_step * d.kappa)
        for i in range(self._now.zero, self._now.size):
            gap += (point[i] + d.primal_step * d.slack[i]) * (point[i] + d.dual_step * d.dual[i])
        return min(max(gap / (self._now.gap + self._now.kappa), 0.0), 1.0) ** 3

    cdef int _correct(self, double sigma) except -1 nogil:
        """Equation (7), repeated for as long as that lengthens the step."""
        cdef double centre = sigma * self._now.mu, step = 0.0, kappa_target
        cdef Direction* d = &self._trial
        for count in range(1 if self._system.is_iterative else MOST_CORRECTORS):
            self._now.scaled.product(self._last.slack, self._last.dual, d.target)
            for i in range(self._now.size):
                d.target[i] = centre * self._now.identity[i] - d.target[i]
            self._now.scaled.divide(d.target)
            add(self._now.size, -1.0, self._now.scaled.point, d.target)
            kappa_target = centre - self._now.kappa - self._last.tau * self._last.kappa
            self._direction(d, 1.0 - sigma, kappa_target, not self._moves_tau)
            self._longest_steps(d, 1.0 / MOST_STEP_FRACTION)
            if count and min(d.primal_step, d.dual_step) < step:
                break
            step = min(d.primal_step, d.dual_step)
            self._last, self._trial = self._trial, self._last
            if step > LONG_STEP:
                break
        return 0

    cdef int _refine(self, Direction* d, double sigma, double final_gap) except -1 nogil:
        """Iterative refinement of d̂, which is held in `_trial` meanwhile."""
        cdef int n = self._now.n, size = self._now.size, zero = self._now.zero
        cdef double* point = self._now.scaled.point
        cdef Direction* own = &self._trial
        cdef double gap = sigma * self._now.gap, moved = 0.0, change
        cdef bint is_weighted = gap <= final_gap or not self._system.is_iterative
        gap = max(gap, 0.3 * final_gap) if final_gap < INFINITY else gap
        for j in range(n):
            self._weights[j] = max(fabs(self._now.x[j]), self._now.columns[j]) / (COST_ERROR * gap)
            own.x[j] = d.x[j] - d.tau * self._now.x[j]
        for i in range(size):
            own.dual[i] = d.dual[i] - d.tau * (self._now.y[i] if i < zero else point[i])
            own.target[i] = d.target[i] - 2.0 * d.tau * point[i]
        self._right_sides(d.eta + d.tau, own.target)
        if not self._system.correct(
            self._r, self._q, self._goal, self._weights if is_weighted else NULL, own.x, own.dual
        ):
            return 0
        for j in range(n):
            d.x[j] += own.x[j] - (d.x[j] - d.tau * self._now.x[j])
        for i in range(size):
            change = own.dual[i] - (d.dual[i] - d.tau * (self._now.y[i] if i < zero else point[i]))
            d.dual[i] += change
            if i >= zero:
                d.slack[i], moved = d.slack[i] - change, moved + change**2
        if not moved < 1e-6 * self._now.mu:
            self._longest_steps(d, 1.0 / MOST_STEP_FRACTION)
        return 0

    cdef int _move(self, Direction* d, double primal, double dual) except -1 nogil:
        """Equation (8). It leaves in `_q` the primal residual that remains, for `restore`."""
        cdef double* point = self._now.scaled.point
        cdef double primal_tau = 1 + primal * d.tau, dual_tau = 1 + dual * d.tau
        cdef double step = min(primal, dual)
        clear(self._now.size, self._trial.target)
        self._right_sides((1 - primal * d.eta) / primal_tau, self._trial.target)
        self._has_stepped = True
        for j in range(self._now.n):
            self._now.x[j] = (self._now.x[j] + primal * d.x[j]) / primal_tau
        for i in range(self._now.zero):
            self._now.y[i] = (self._now.y[i] + dual * d.dual[i]) / dual_tau
        for i in range(self._now.zero, self._now.size):
            d.slack[i] = (point[i] + primal * d.slack[i]) / primal_tau
            d.dual[i] = (point[i] + dual * d.dual[i]) / dual_tau
        if self._restores_dual:
            copy(self._now.size, self._now.scaled.scaling, self._factored.scaling)
            copy(self._system.layout.flat, self._now.scaled.axes, self._factored.axes)
        self._now.scaled.move(d.slack, d.dual)
        self._now.kappa = (self._now.kappa + step * d.kappa) / (1 + step * d.tau)
        self._now.residual_ratio *= 1 - step * d.eta
        self._now.tau *= primal_tau
        return self._now.measure()
