# The interface of `NewtonSystem`, and that class behind it for problems too large for dense work.

cdef class System(Memory):
    cdef Layout layout
    cdef int n
    cdef bint is_iterative
    cdef readonly bint is_singular

    cdef int apply(self, const double* x, double* out) except -1 nogil:
        return 0

    cdef int adjoint(self, const double* y, double* out) except -1 nogil:
        return 0

    cdef int factor(self, ScaledPoint scaled, double growth) except -1 nogil:
        return 0

    cdef int solve(
        self, double* r, double* q, double goal, bint goes_on, double* dx, double* v
    ) except -1 nogil:
        """With `goes_on`, an iterative solve starts from its last solution."""
        return 0

    cdef int correct(
        self, double* r, double* q, double goal, double* weights, double* dx, double* v
    ) except -1 nogil:
        """Iterative refinement in place. Returns whether it changed anything."""
        return 0


cdef class PythonSystem(System):
    cdef object _system, _last

    def __init__(self, system, int unknowns):
        self._system, self.layout, self.n = system, Layout(system.layout), unknowns
        self.is_iterative = system.is_iterative

    @property
    def details(self):
        return self._system.details

    cdef int apply(self, const double* x, double* out) except -1 nogil:
        with gil:
            return from_array(self._system.apply(as_array(x, self.n)), out, self.layout.size)

    cdef int adjoint(self, const double* y, double* out) except -1 nogil:
        with gil:
            return from_array(self._system.adjoint(as_array(y, self.layout.size)), out, self.n)

    cdef int factor(self, ScaledPoint scaled, double growth) except -1 nogil:
        with gil:
            return self._factor(scaled, growth)

    cdef int _factor(self, ScaledPoint scaled, double growth) except -1:
        layout, whole = self._system.layout, as_array(scaled.scaling, self.layout.size)
        axes = as_array(scaled.axes + self.layout.linear, self.layout.flat - self.layout.linear)
        scaling = ConeScaling(layout, whole[: layout.flat], axes, layout.stacks(whole))
        self._threaded(self._system.factor, (scaling, growth))
        self.is_singular, self.is_iterative = self._system.is_singular, self._system.is_iterative
        return 0

    cdef int solve(
        self, double* r, double* q, double goal, bint goes_on, double* dx, double* v
    ) except -1 nogil:
        with gil:
            self._last, image = self._threaded(
                self._system.solve,
                (
                    as_array(r, self.n), as_array(q, self.layout.size), goal,
                    self._last if goes_on else None,
                ),
            )
            self.is_iterative = self._system.is_iterative
            return from_array(self._last, dx, self.n) + from_array(image, v, self.layout.size)

    cdef int correct(
        self, double* r, double* q, double goal, double* weights, double* dx, double* v
    ) except -1 nogil:
        with gil:
            rough = as_array(dx, self.n)
            better, image = self._threaded(
                self._system.correct,
                (
                    as_array(r, self.n), as_array(q, self.layout.size),
                    rough, as_array(v, self.layout.size),
                    goal, as_array(weights, self.n) if weights else None,
                ),
            )
            from_array(better, dx, self.n)
            from_array(image, v, self.layout.size)
            return better is not rough

    cdef object _threaded(self, method, tuple arguments):
        if not (self.is_iterative and self.layout.largest >= limits.THREADED_FROM):
            return method(*arguments)
        with all_blas_threads():
            return method(*arguments)
