# The iterate, with its residuals and its own measures of error, as in _iterate.py.

cdef double WELL_INSIDE = limits.WELL_INSIDE


cdef class Iterate(Memory):
    cdef System system
    cdef ScaledPoint scaled
    cdef int n, size, zero
    cdef bint has_cost
    cdef double* b
    cdef double* c
    cdef double* nodes
    cdef double* columns
    cdef double* x
    cdef double* y
    cdef double* identity
    cdef double* primal_residual
    cdef double* dual_residual
    cdef double cost_unit, first_slack, kappa, tau, residual_ratio, gap, mu, primal_cost, dual_cost

    def __init__(self, System system, b, c, units):
        self.system, self.scaled = system, ScaledPoint(system.layout)
        self.n, self.size, self.zero = system.n, system.layout.size, system.layout.zero
        self.b, self.c = self.copied(b, self.size), self.copied(c, self.n)
        self.nodes = self.copied(units.nodes, system.layout.node_count)
        self.columns, self.cost_unit = self.copied(units.columns, self.n), units.cost
        self.x, self.dual_residual = self.doubles(self.n), self.doubles(self.n)
        self.y, self.primal_residual = self.doubles(self.size), self.doubles(self.size)
        self.identity = self.doubles(self.size)
        cdef double slack = self._largest_row_sum() or 1.0, dual = 0.0
        for j in range(self.n):
            dual = max(dual, fabs(self.c[j] * self.columns[j]))
        self.has_cost, dual = dual > 0, dual or 1.0 / self.cost_unit
        cdef double size = sqrt(slack * dual)
        self.scaled.centre(self.nodes, (dual / slack) ** 0.25, size)
        add(self.size, 1.0 / size, self.scaled.point, self.identity)
        self.first_slack, self.kappa, self.tau, self.residual_ratio = slack, size**2, 1.0, 1.0
        self.measure()

    cdef double _largest_row_sum(self) noexcept:
        """Of |b| in natural units."""
        cdef Layout layout = self.system.layout
        cdef Cone cone
        cdef double most = 0.0, total
        for i in range(layout.linear):
            most = max(most, fabs(self.b[i]) * self.nodes[i] ** 2)
        for cone in layout.socs[: layout.soc_count]:
            total = 0.0
            for i in range(cone.k):
                total += fabs(self.b[cone.start + i])
            most = max(most, total * self.nodes[cone.node] ** 2)
        for cone in layout.blocks[: layout.block_count]:
            for i in range(cone.k):
                total = 0.0
                for j in range(cone.k):
                    total += fabs(self.b[cone.start + i * cone.k + j]) * self.nodes[cone.node + j]
                most = max(most, total * self.nodes[cone.node + i])
        return most

    cdef int measure(self) except -1 nogil:
        """Equation (2)."""
        cdef double* point = self.scaled.point
        self.scaled.dual(self.y)
        self.system.apply(self.x, self.primal_residual)
        for i in range(self.size):
            self.primal_residual[i] = self.b[i] - self.primal_residual[i]
        self.scaled.forward(self.primal_residual)
        add(self.size, -1.0, point, self.primal_residual)
        self.system.adjoint(self.y, self.dual_residual)
        add(self.n, 1.0, self.c, self.dual_residual)
        self.gap = dot(self.size, point, point)
        self.mu = (self.gap + self.kappa) / (self.system.layout.node_count - self.zero + 1)
        self.primal_cost = dot(self.n, self.c, self.x)
        self.dual_cost = -dot(self.size, self.b, self.y)
        return 0

    cdef double optimality_error(self) noexcept nogil:
        cdef double primal = dot(self.size, self.primal_residual, self.scaled.point)
        primal += dot(self.zero, self.primal_residual, self.y)
        cdef double bound = self.gap + fabs(primal) + fabs(dot(self.n, self.dual_residual, self.x))
        return bound / (max(fabs(self.primal_cost), fabs(self.dual_cost)) or 1e-300)

    cdef double feasibility_error(self) noexcept nogil:
        cdef double most = 0.0
        if self.scaled.longest_step(self.primal_residual, WELL_INSIDE) < WELL_INSIDE:
            return self.residual_ratio / self.tau
        for i in range(self.zero):
            most = max(most, fabs(self.primal_residual[i]) * self.nodes[i] ** 2)
        return 1e3 * most

    cdef double certificate_error(self) noexcept nogil:
        cdef double most = 0.0
        for j in range(self.n):
            most = max(most, fabs(self.dual_residual[j] - self.c[j]) * self.columns[j])
        return most / self.dual_cost if self.dual_cost > 0 else INFINITY

    cdef double ray_error(self) noexcept nogil:
        cdef double size = self.first_slack * (1.0 + self.residual_ratio / self.tau)
        return size / self.cost_unit / -self.primal_cost if self.primal_cost < 0 else INFINITY
