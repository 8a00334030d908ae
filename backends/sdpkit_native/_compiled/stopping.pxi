# When to stop, and which iterate to hand back, as in _stopping.py.

cdef double WORTH_JUDGING = limits.WORTH_JUDGING, UNJUDGED = limits.UNJUDGED
cdef double DIVERGING = limits.DIVERGING, CONVERGED = limits.CONVERGED, EXHAUSTED = limits.EXHAUSTED
cdef double NEAR_CERTIFICATE = limits.NEAR_CERTIFICATE, SPENT_GAP = limits.SPENT_GAP
cdef double STARTING = limits.STARTING, SLOW_PROGRESS = limits.SLOW_PROGRESS
cdef int PATIENCE = limits.PATIENCE
# The seconds between two looks for Ctrl-C, each of which needs the GIL.
cdef double SIGNAL_INTERVAL = 0.02

cdef enum Reason:
    GO_ON, TOLERANCE, CERTIFICATE, TIME, ITERATIONS, STALLED

REASONS = (
    "", "reached the tolerance", "found a certificate", "time limit", "iteration limit", "stalled"
)

# The places in `CLAIMS` of _stopping.py.
cdef enum:
    OPTIMAL, INFEASIBLE, UNBOUNDED, UNKNOWN


cdef class Stopping(Memory):
    cdef Iterate _now
    cdef Stepper _stepper
    cdef object _judge
    cdef bint _has_judge, _logs
    cdef double _tolerance, _certificate_tolerance, _deadline, _looked_at, least
    cdef int _max_iterations, _best_at, _claim, best_claim, count
    cdef double* _ratios
    cdef double* _x
    cdef double* _y
    cdef double* best_x
    cdef double* best_y

    def __init__(self, Iterate now, Stepper stepper, options, judge, seconds, max_iterations):
        self._now, self._stepper, self._judge = now, stepper, judge
        self._has_judge, self._logs = judge is not None, options.log_iterations
        self._tolerance = options.tolerance
        self._certificate_tolerance = options.certificate_tolerance
        self._looked_at, self._max_iterations = perf_counter(), min(max_iterations, 2**30)
        self._deadline, self._ratios = self._looked_at + seconds, self.doubles(PATIENCE)
        self._x, self.best_x = self.doubles(now.n), self.doubles(now.n)
        self._y, self.best_y = self.doubles(now.size), self.doubles(now.size)
        self.least, self.best_claim, self.count = INFINITY, UNKNOWN, -1

    cdef Reason reason(self) except * nogil:
        self.count += 1
        self._ratios[self.count % PATIENCE] = self._now.residual_ratio
        cdef double distance = self._estimate(), time = perf_counter()
        cdef bint is_near = distance <= WORTH_JUDGING
        if self._logs or time > self._looked_at + SIGNAL_INTERVAL:
            with gil:
                self._report(time)
        cdef bint is_judged = self._has_judge and (is_near or self._now.residual_ratio < CONVERGED)
        cdef int n = self._now.n, size = self._now.size
        copy(n, self._now.x, self._x)
        copy(size, self._now.y, self._y)
        if self._claim == OPTIMAL and (is_near or is_judged):
            self._stepper.restore(self._x, self._y)
        if is_judged:
            with gil:
                distance = self._judge(as_array(self._x, n), as_array(self._y, size))
        elif self._has_judge:
            distance += UNJUDGED
        if distance < self.least:
            self.least, self._best_at, self.best_claim = distance, self.count, self._claim
        if self._best_at == self.count:
            copy(n, self._x, self.best_x)
            copy(size, self._y, self.best_y)
        if distance <= 1:
            return TOLERANCE if self._claim == OPTIMAL else CERTIFICATE
        if time > self._deadline:
            return TIME
        if self.count >= self._max_iterations:
            return ITERATIONS
        return STALLED if self._has_stalled() else GO_ON

    cdef double final_gap(self) noexcept nogil:
        cdef double error = min(self._now.certificate_error(), self._now.ray_error())
        if not self._now.has_cost or error < NEAR_CERTIFICATE:
            return INFINITY
        return WORTH_JUDGING * self._tolerance * fabs(self._now.primal_cost)

    cdef int _report(self, double time) except -1:
        cdef Iterate now = self._now
        self._looked_at = time
        if self._logs:
            iteration_log.info(
                limits.LOG_LINE, self.count, now.primal_cost, now.dual_cost,
                now.optimality_error(), now.residual_ratio,
            )
        return PyErr_CheckSignals()

    cdef double _estimate(self) noexcept nogil:
        """The error in tolerances, as whatever the iterate is nearest to being."""
        cdef double error = (
            self._now.optimality_error() if self._now.has_cost else self._now.feasibility_error()
        )
        cdef double distance = error / self._tolerance
        self._claim = OPTIMAL
        if self._now.residual_ratio < DIVERGING:
            error = self._now.certificate_error() / self._certificate_tolerance
            if error < distance:
                distance, self._claim = error, INFEASIBLE
            error = self._now.ray_error() / self._certificate_tolerance
            if error < distance:
                distance, self._claim = error, UNBOUNDED
        return distance if distance >= 0 else INFINITY

    cdef bint _has_stalled(self) noexcept nogil:
        if not self._now.residual_ratio >= EXHAUSTED:
            return True
        if self.count - self._best_at < PATIENCE:
            return False
        cdef double spent = SPENT_GAP * self._tolerance * fabs(self._now.primal_cost)
        if self._now.has_cost and self._now.gap < spent:
            return True
        cdef double needed = SLOW_PROGRESS if self._now.residual_ratio > STARTING else 0.5
        return self._now.residual_ratio > needed * self._ratios[(self.count + 1) % PATIENCE]
