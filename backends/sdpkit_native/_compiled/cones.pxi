# A slack and a dual as their Nesterov–Todd scaling, as in _cones.py.

# From this order on, LAPACK's divide and conquer finds eigenvectors faster than its QR iteration.
cdef int DIVIDE_AND_CONQUER_FROM = 26
# From this order on, an estimate saves most of the factorisations that find a step.
cdef int LANCZOS_FROM = 80, LANCZOS_STEPS = 20
cdef double[::1] LADDER = np.array(limits.LADDER)


cdef struct Cone:
    # Its length or its order, its first entry and its first node.
    int k, start, node


cdef class Layout(Memory):
    """A `SquareLayout`, cone by cone."""

    cdef int zero, linear, flat, size, node_count, soc_count, block_count, largest
    cdef Cone* socs
    cdef Cone* blocks

    def __init__(self, layout):
        self.zero, self.linear, self.flat = layout.zero, layout.linear, layout.flat
        self.size, self.node_count, self.largest = layout.size, layout.node_count, 1
        lengths = layout.soc_sizes.tolist()
        orders = [group.order for group in layout.groups for _ in range(len(group.blocks))]
        self.soc_count, self.block_count = len(lengths), len(orders)
        self.socs = <Cone*>self._take(self.soc_count, sizeof(Cone))
        self.blocks = <Cone*>self._take(self.block_count, sizeof(Cone))
        cdef int i, k, start = self.linear, node = self.linear
        for i, k in enumerate(lengths):
            self.socs[i] = Cone(k, start, node)
            start, node = start + k, node + 1
        for i, k in enumerate(orders):
            self.blocks[i] = Cone(k, start, node)
            start, node, self.largest = start + k * k, node + k, max(self.largest, k)


cdef class ScaledPoint(Memory):
    """`scaling` has the factor of each row before the blocks, and then each Rᵀ by columns."""

    cdef Layout layout
    cdef double* values
    cdef double* point
    cdef double* scaling
    cdef double* axes
    cdef double* _first
    cdef double* _roots
    cdef double* _work
    cdef int* _integer_work

    def __init__(self, Layout layout):
        cdef size_t square = <size_t>layout.largest * layout.largest
        self.layout, self.values = layout, self.doubles(layout.node_count)
        self.point, self.scaling = self.doubles(layout.size), self.doubles(layout.size)
        self.axes, self._roots = self.doubles(layout.flat), self.doubles(layout.largest)
        self._first = self.doubles(square)
        self._work = self.doubles(2 * square + 40 * layout.largest)
        self._integer_work = self.ints(3 + 5 * layout.largest)

    cdef void centre(self, const double* nodes, double factor, double size) noexcept nogil:
        """The slack size/(factor·nodes)² and the dual size·(factor·nodes)², on the diagonal."""
        cdef Cone cone
        for i in range(self.layout.node_count):
            self.values[i] = size
        for i in range(self.layout.linear):
            self.scaling[i] = 1.0 if i < self.layout.zero else (factor * nodes[i]) ** 2
            self.point[i] = 0.0 if i < self.layout.zero else size
        for cone in self.layout.socs[: self.layout.soc_count]:
            self.axes[cone.start], self.point[cone.start] = 1.0, size
            for i in range(cone.k):
                self.scaling[cone.start + i] = (factor * nodes[cone.node]) ** 2
        for cone in self.layout.blocks[: self.layout.block_count]:
            for i in range(cone.k):
                self.scaling[cone.start + i * (cone.k + 1)] = factor * nodes[cone.node + i]
                self.point[cone.start + i * (cone.k + 1)] = size

    cdef void scale_flat(self, double* v) noexcept nogil:
        """T on the rows before the blocks, in place. It is symmetric there."""
        cdef Cone cone
        for i in range(self.layout.flat):
            v[i] *= self.scaling[i]
        for cone in self.layout.socs[: self.layout.soc_count]:
            turn(cone.k, self.axes + cone.start, 1.0, v + cone.start)

    cdef void forward(self, double* v) noexcept nogil:
        """v becomes Tv."""
        cdef Cone cone
        cdef int k
        self.scale_flat(v)
        for cone in self.layout.blocks[: self.layout.block_count]:
            k = cone.k
            multiply("NN", k, k, k, self.scaling + cone.start, v + cone.start, self._first)
            symmetric_product("NT", k, self._first, self.scaling + cone.start, v + cone.start)

    cdef void backward(self, double* v) noexcept nogil:
        """v becomes Tᵀv."""
        cdef Cone cone
        cdef int k
        self.scale_flat(v)
        for cone in self.layout.blocks[: self.layout.block_count]:
            k = cone.k
            multiply("TN", k, k, k, self.scaling + cone.start, v + cone.start, self._first)
            symmetric_product("NN", k, self._first, self.scaling + cone.start, v + cone.start)

    cdef void dual(self, double* y) noexcept nogil:
        """Tᵀλ, but for the equalities, whose multipliers stay."""
        cdef Cone cone
        cdef int k
        cdef double* root
        k = self.layout.zero
        copy(self.layout.flat - k, self.point + k, y + k)
        self.scale_flat(y)
        for cone in self.layout.blocks[: self.layout.block_count]:
            k, root = cone.k, self.scaling + cone.start
            for j in range(k):
                for i in range(k):
                    self._first[j * k + i] = self.values[cone.node + i] * root[j * k + i]
            symmetric_product("TN", k, root, self._first, y + cone.start)

    cdef void product(self, double* u, double* v, double* out) noexcept nogil:
        """The Jordan product u ∘ v."""
        cdef Cone cone
        for i in range(self.layout.linear):
            out[i] = u[i] * v[i]
        for cone in self.layout.socs[: self.layout.soc_count]:
            cone_product(cone.k, u + cone.start, v + cone.start, out + cone.start)
        for cone in self.layout.blocks[: self.layout.block_count]:
            multiply("NN", cone.k, cone.k, cone.k, u + cone.start, v + cone.start, out + cone.start)
            symmetrize(cone.k, out + cone.start)

    cdef void divide(self, double* v) noexcept nogil:
        """v becomes the u with λ ∘ u = v, and zero on the equalities."""
        cdef Cone cone
        cdef double* values
        for i in range(self.layout.linear):
            v[i] = 0.0 if i < self.layout.zero else v[i] / self.values[i]
        for cone in self.layout.socs[: self.layout.soc_count]:
            cone_divide(cone.k, self.point + cone.start, v + cone.start)
        for cone in self.layout.blocks[: self.layout.block_count]:
            values = self.values + cone.node
            for j in range(cone.k):
                for i in range(cone.k):
                    v[cone.start + j * cone.k + i] *= 2.0 / (values[i] + values[j])

    cdef double longest_step(self, const double* direction, double limit) noexcept nogil:
        """Nearly the longest step up to `limit` that keeps λ + step·direction in the cone."""
        cdef Cone cone
        cdef double least = -1.0 / limit
        for i in range(self.layout.zero, self.layout.linear):
            least = min(least, direction[i] / self.values[i])
        for cone in self.layout.socs[: self.layout.soc_count]:
            least = min(least, cone_least(cone.k, self.point + cone.start, direction + cone.start))
        limit = -1.0 / least
        for i in reversed(range(self.layout.block_count)):
            limit = self._longest_block_step(self.layout.blocks[i], direction, limit)
        return limit

    cdef double _longest_block_step(self, Cone cone, const double* v, double limit) noexcept nogil:
        cdef int k = cone.k, outside = -1, inside = LADDER.shape[0], middle
        cdef double* values = self.values + cone.node
        v += cone.start
        for i in range(k):
            limit = 1.0 / max(1.0 / limit, -1.001 * v[i * (k + 1)] / values[i])
        if k >= LANCZOS_FROM:
            # The estimate is never below the eigenvalue, so a step that it rules out is outside.
            least = limit * self._least_eigenvalue(k, values, v)
            while outside + 1 < inside and least * LADDER[outside + 1] < -1.0:
                outside += 1
        if outside + 1 < inside and self._is_inside(k, values, v, limit * LADDER[outside + 1]):
            return limit * LADDER[outside + 1]
        outside = min(outside + 1, inside - 1)
        while inside - outside > 1:
            middle = (inside + outside) // 2
            if self._is_inside(k, values, v, limit * LADDER[middle]):
                inside = middle
            else:
                outside = middle
        if inside < LADDER.shape[0]:
            return limit * LADDER[inside]
        for j in range(k):
            for i in range(j, k):
                self._first[j * k + i] = v[j * k + i] / sqrt(values[i] * values[j])
        return 1.0 / max(1.0 / limit, -self._roots[0]) if self._decompose(k, "N") else 0.0

    cdef double _least_eigenvalue(self, int k, double* values, const double* v) noexcept nogil:
        """An estimate from above for Λ^(−½) V Λ^(−½), by Lanczos's method."""
        cdef double* now = self._work
        cdef double* last = now + k
        cdef double* scaled = last + k
        cdef double* diagonal = scaled + k
        cdef double* beside = diagonal + k
        cdef double length = 0.0, one = 1.0
        cdef int count = 0, failed = 0, step = 1
        for i in range(k):
            self._roots[i], now[i], last[i] = sqrt(values[i]), sin(1.0 + 0.7 * i * i), 0.0
        length = sqrt(dot(k, now, now))
        while count < LANCZOS_STEPS and length > 1e-8:
            for i in range(k):
                now[i] /= length
                scaled[i], last[i] = now[i] / self._roots[i], -length * last[i] * self._roots[i]
            dsymv("L", &k, &one, <double*>v, &k, scaled, &step, &one, last, &step)
            diagonal[count] = dot(k, scaled, last)
            for i in range(k):
                last[i] = last[i] / self._roots[i] - diagonal[count] * now[i]
            now, last = last, now
            beside[count] = length = sqrt(dot(k, now, now))
            count += 1
        if not isfinite(length):
            return 0.0
        dsterf(&count, diagonal, beside, &failed)
        return diagonal[0]

    cdef bint _is_inside(self, int k, double* values, const double* v, double step) noexcept nogil:
        copy(<size_t>k * k, v, self._first)
        for i in range(k):
            self._first[i * (k + 1)] += values[i] / step
        return cholesky(k, self._first)

    cdef bint _decompose(self, int k, char* job) noexcept nogil:
        """The eigenvalues of `_first` go to `_roots`. With the job V, it becomes the vectors."""
        cdef int failed = 0, room = 2 * k * k + 40 * k, integers = 3 + 5 * k
        if k < DIVIDE_AND_CONQUER_FROM:
            dsyev(job, "L", &k, self._first, &k, self._roots, self._work, &room, &failed)
        else:
            dsyevd(
                job, "L", &k, self._first, &k, self._roots,
                self._work, &room, self._integer_work, &integers, &failed,
            )
        return not failed

    cdef int move(self, double* slack, double* dual) except -1 nogil:
        """Take a new slack and dual, given in the present scaled space. They are overwritten."""
        cdef Cone cone
        cdef bint is_inside = True
        for i in range(self.layout.zero, self.layout.linear):
            self.values[i] = self.point[i] = sqrt(slack[i] * dual[i])
            self.scaling[i] *= dual[i] / self.values[i]
            is_inside &= self.values[i] > 0
        for cone in self.layout.socs[: self.layout.soc_count]:
            i = cone.start
            cone_move(cone.k, slack + i, dual + i, self.scaling + i, self.axes + i, self.point + i)
            is_inside &= isfinite(self.point[i]) != 0
        for cone in self.layout.blocks[: self.layout.block_count]:
            is_inside = is_inside and self._move_block(cone, slack + cone.start, dual + cone.start)
        return 0 if is_inside else break_down("the iterate left the cone")

    cdef bint _move_block(self, Cone cone, double* S, double* L) noexcept nogil:
        cdef int k = cone.k
        cdef double* root = self.scaling + cone.start
        if not cholesky(k, L):
            return False
        copy(<size_t>k * k, S, self._first)
        times_triangle("RN", k, L, self._first)
        times_triangle("LT", k, L, self._first)
        if not (isfinite(dot(k * k, self._first, S)) and self._decompose(k, "V")):
            return False
        copy(<size_t>k * k, self._first, S)
        times_triangle("LN", k, L, S)
        for j in range(k):
            self.values[cone.node + j] = self.point[cone.start + j * (k + 1)] = sqrt(self._roots[j])
            self._roots[j] = 1.0 / sqrt(self.values[cone.node + j])
            for i in range(k):
                S[j * k + i] *= self._roots[j]
        copy(<size_t>k * k, root, self._first)
        multiply("TN", k, k, k, S, self._first, root)
        return self.values[cone.node] > 0
