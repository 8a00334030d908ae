# The Newton system of a small problem, with the equations of sdpkit/_newton: `dense`, `direct`,
# `orthogonal` and the refinement in `system`. Each block holds Ã only for its own unknowns, with
# the lower triangle packed and weighted so that inner products are kept.

cdef double DEPENDENT_PIVOT = NewtonSystem.thresholds["dependent_pivot"]
cdef double ROUGH = NewtonSystem.thresholds["rough"]
cdef int MOST_REFINEMENTS = NewtonSystem.thresholds["most_refinements"]
cdef int REFINING_PATIENCE = NewtonSystem.thresholds["patience"]


cdef struct Coefficient:
    # The matrix of one unknown in one block, on the `count` rows that it touches.
    int unknown, count
    int* rows
    double* values


cdef struct BlockColumns:
    int count, length
    Coefficient* coefficients
    double* scaled


cdef int ascending(const void* a, const void* b) noexcept nogil:
    return ((<double*>a)[0] > (<double*>b)[0]) - ((<double*>a)[0] < (<double*>b)[0])


cdef class DenseSystem(System):
    """`_flat` and `_flat_scaled` have a column for each unknown. The first rows are E."""

    cdef BlockColumns* _columns
    cdef double* _flat
    cdef double* _flat_scaled
    cdef double* _sizes
    cdef double* _factor
    cdef double* _weights
    cdef double* _crossed
    cdef double* _equality_factor
    cdef double* _reflectors
    cdef double* _half
    cdef double* _scratch
    cdef double* _packed
    cdef double* _local
    cdef double* _refining
    cdef int _height, _choleskys, _qrs, _corrections
    cdef bint _uses_qr

    def __init__(self, layout, const double[:, ::1] matrix, columns):
        self.layout, self.n = Layout(layout), matrix.shape[1]
        if matrix.shape[0] != self.layout.size or not self.n:
            raise ValueError("the matrix does not have the rows of its layout, or has no columns")
        cdef int n = self.n, flat = self.layout.flat, zero = self.layout.zero, i, j
        self._sizes, self._factor = self.copied(columns, n), self.doubles(n * n)
        self._flat, self._flat_scaled = self.doubles(flat * n), self.doubles(flat * n)
        for i in range(flat):
            for j in range(n):
                self._flat[j * flat + i] = matrix[i, j]
        self._read_blocks(&matrix[0, 0])
        self._weights, self._crossed = self.doubles(zero), self.doubles(zero * n)
        self._equality_factor, self._half = self.doubles(zero * zero), self.doubles(n)
        self._scratch = self.doubles(max(n * (n + 64), 3 * self.layout.largest**2, zero * zero))
        self._packed, self._local = self.doubles(self._height), self.doubles(n)
        self._refining = self.doubles(5 * n + 4 * self.layout.size)

    @property
    def details(self):
        counts = {"dense": self._choleskys, "qr": self._qrs, "corrections": self._corrections}
        return {name: float(count) for name, count in counts.items() if count}

    cdef int _read_blocks(self, const double* A) except -1:
        """First the room that the coefficients need is counted, and then they are copied."""
        cdef Layout layout = self.layout
        cdef int* is_touched = self.ints(layout.node_count * self.n)
        cdef int n = self.n, squares = 0, touched = 0, columns = 0, scaled = 0, count, b, i, j, u
        cdef const double* row
        cdef Cone cone
        self._height = layout.flat + n
        for cone in layout.blocks[: layout.block_count]:
            self._height += cone.k * (cone.k + 1) // 2
            for i in range(cone.k * cone.k):
                row, j = A + (cone.start + i) * n, (cone.node + i // cone.k) * n
                for u in range(n):
                    is_touched[j + u] |= row[u] != 0
            for u in range(n):
                count = 0
                for i in range(cone.k):
                    count += is_touched[(cone.node + i) * n + u]
                touched, squares = touched + count, squares + count * count
                columns += count > 0
                scaled += (count > 0) * cone.k * (cone.k + 1) // 2
        self._columns = <BlockColumns*>self._take(layout.block_count, sizeof(BlockColumns))
        cdef Coefficient* own = <Coefficient*>self._take(columns, sizeof(Coefficient))
        cdef int* rows = self.ints(touched)
        cdef double* values = self.doubles(squares)
        cdef double* room = self.doubles(scaled)
        for b in range(layout.block_count):
            cone = layout.blocks[b]
            self._columns[b] = BlockColumns(0, cone.k * (cone.k + 1) // 2, own, room)
            for u in range(n):
                count = 0
                for i in range(cone.k):
                    rows[count] = i
                    count += is_touched[(cone.node + i) * n + u]
                for i in range(count):
                    row = A + (cone.start + rows[i] * cone.k) * n + u
                    for j in range(count):
                        values[i * count + j] = row[rows[j] * n]
                if count:
                    own[0] = Coefficient(u, count, rows, values)
                    own, rows, values = own + 1, rows + count, values + count * count
                    room += self._columns[b].length
                    self._columns[b].count += 1
        return 0

    cdef int apply(self, const double* x, double* out) except -1 nogil:
        cdef Coefficient F
        cdef double* row
        clear(self.layout.size, out)
        add_product("N", self.layout.flat, self.n, 1.0, self._flat, x, out)
        for b in range(self.layout.block_count):
            for F in self._columns[b].coefficients[: self._columns[b].count]:
                for i in range(F.count):
                    row = out + self.layout.blocks[b].start + F.rows[i] * self.layout.blocks[b].k
                    for j in range(F.count):
                        row[F.rows[j]] += x[F.unknown] * F.values[i * F.count + j]
        return 0

    cdef int adjoint(self, const double* y, double* out) except -1 nogil:
        cdef Coefficient F
        cdef const double* row
        cdef double total
        clear(self.n, out)
        add_product("T", self.layout.flat, self.n, 1.0, self._flat, y, out)
        for b in range(self.layout.block_count):
            for F in self._columns[b].coefficients[: self._columns[b].count]:
                for i in range(F.count):
                    row = y + self.layout.blocks[b].start + F.rows[i] * self.layout.blocks[b].k
                    total = 0.0
                    for j in range(F.count):
                        total += row[F.rows[j]] * F.values[i * F.count + j]
                    out[F.unknown] += total
        return 0

    cdef int factor(self, ScaledPoint scaled, double growth) except -1 nogil:
        cdef bint is_first = not (self._choleskys or self._qrs)
        self._scale(scaled)
        if self._uses_qr or not self._factor_by_cholesky(is_first):
            self.is_singular |= is_first
            self._factor_by_qr()
        return self._eliminate_equalities(is_first) if self.layout.zero else 0

    cdef void _scale(self, ScaledPoint scaled) noexcept nogil:
        """Ã = TA. For each block and unknown, RᵀFR needs only the rows of R that F touches."""
        cdef int k, flat = self.layout.flat, square = self.layout.largest**2
        cdef Coefficient F
        cdef double* near = self._scratch
        cdef double* column
        cdef double* root
        copy(<size_t>flat * self.n, self._flat, self._flat_scaled)
        for j in range(self.n if flat else 0):
            scaled.scale_flat(self._flat_scaled + j * flat)
        for b in range(self.layout.block_count):
            k, column = self.layout.blocks[b].k, self._columns[b].scaled
            root = scaled.scaling + self.layout.blocks[b].start
            for F in self._columns[b].coefficients[: self._columns[b].count]:
                for i in range(F.count):
                    copy(k, root + F.rows[i] * k, near + i * k)
                multiply("NN", k, F.count, F.count, near, F.values, near + square)
                multiply("NT", k, k, F.count, near + square, near, near + 2 * square)
                pack(k, near + 2 * square, column)
                column += self._columns[b].length

    cdef bint _factor_by_cholesky(self, bint is_first) noexcept nogil:
        cdef int n = self.n, zero = self.layout.zero, flat = self.layout.flat, inner = flat - zero
        cdef double* H = self._factor
        cdef double one = 1.0
        cdef BlockColumns own
        clear(<size_t>n * n, H)
        if inner:
            dsyrk("L", "T", &n, &inner, &one, self._flat_scaled + zero, &flat, &one, H, &n)
        for own in self._columns[: self.layout.block_count]:
            if own.count == n:
                add_gram("T", n, own.length, own.scaled, H)
                continue
            clear(own.count**2, self._scratch)
            add_gram("T", own.count, own.length, own.scaled, self._scratch)
            for j in range(own.count):
                column = H + own.coefficients[j].unknown * n
                for i in range(j, own.count):
                    column[own.coefficients[i].unknown] += self._scratch[j * own.count + i]
        for j in range(n):
            self._half[j] = H[j * (n + 1)]
        self._weigh_equalities(self._half)
        add_gram("N", n, zero, self._crossed, H)
        for j in range(n):
            self._half[j] = H[j * (n + 1)]
        if not cholesky(n, H):
            return False
        for j in range(n if is_first else 0):
            self.is_singular |= not H[j * (n + 1)] ** 2 > DEPENDENT_PIVOT * self._half[j]
        self._choleskys += 1
        return True

    cdef void _weigh_equalities(self, const double* diagonal) noexcept nogil:
        """The weights w from H's diagonal. `_crossed` becomes Eᵀ·diag(√w)."""
        cdef int count = 0, n = self.n, flat = self.layout.flat
        cdef double norm
        for j in range(n if self.layout.zero else 0):
            self._local[count] = diagonal[j] * self._sizes[j] ** 2
            count += diagonal[j] > 0
        qsort(self._local, count, sizeof(double), ascending)
        for i in range(self.layout.zero):
            norm = 0.0
            for j in range(n):
                norm += (self._flat[j * flat + i] * self._sizes[j]) ** 2
            self._weights[i] = (self._local[count // 2] if count else 1.0) / (norm or 1.0)
            for j in range(n):
                self._crossed[i * n + j] = sqrt(self._weights[i]) * self._flat[j * flat + i]

    cdef int _factor_by_qr(self) except -1 nogil:
        cdef int n = self.n, height = self._height, flat = self.layout.flat, zero = self.layout.zero
        cdef int row = flat, room = n * 64, failed = 0
        cdef BlockColumns own
        if not self._reflectors:
            with gil:
                self._reflectors = self.doubles(<size_t>(height + 1) * n)
        cdef double* M = self._reflectors
        clear(<size_t>height * n, M)
        for own in self._columns[: self.layout.block_count]:
            for j in range(own.count):
                column = M + own.coefficients[j].unknown * height
                copy(own.length, own.scaled + j * own.length, column + row)
            row += own.length
        for j in range(n):
            copy(flat - zero, self._flat_scaled + j * flat + zero, M + j * height + zero)
            self._half[j] = dot(height, M + j * height, M + j * height)
        self._weigh_equalities(self._half)
        for j in range(n):
            column = M + j * height
            for i in range(zero):
                column[i] = self._crossed[i * n + j]
            # A regularisation at the rounding level keeps L invertible.
            column[row + j] = 1e-15 * sqrt(dot(row, column, column)) + 1e-150
        dgeqrf(&height, &n, M, &height, M + height * n, self._scratch, &room, &failed)
        for j in range(n):
            for i in range(j, n):
                self._factor[j * n + i] = M[i * height + j]
        self._uses_qr, self._qrs = True, self._qrs + 1
        return 0

    cdef int _eliminate_equalities(self, bint is_first) except -1 nogil:
        """C = L⁻¹Eᵀ, and the factor of CᵀC."""
        cdef int n = self.n, zero = self.layout.zero
        cdef double one = 1.0, regularisation = 0.0
        for i in range(zero):
            for j in range(n):
                self._crossed[i * n + j] = self._flat[j * self.layout.flat + i]
        dtrsm("L", "L", "N", "N", &n, &zero, &one, self._factor, &n, self._crossed, &n)
        clear(zero * zero, self._scratch)
        add_gram("T", zero, n, self._crossed, self._scratch)
        cdef double* factor = self._equality_factor
        while regularisation < 0.1:
            copy(zero * zero, self._scratch, factor)
            for i in range(zero):
                factor[i * (zero + 1)] += regularisation * (factor[i * (zero + 1)] or 1.0)
            if cholesky(zero, factor):
                for i in range(zero if is_first else 0):
                    least = DEPENDENT_PIVOT * self._scratch[i * (zero + 1)]
                    self.is_singular |= not factor[i * (zero + 1)] ** 2 > least
                return 0
            self.is_singular |= is_first
            regularisation = max(100 * regularisation, 1e-14)
        return break_down("the Schur complement is singular")

    cdef void _solve_reduced(self, double* dx, const double* e, double* multipliers) noexcept nogil:
        """H dx + Eᵀdν = r and E dx = e. `dx` holds r on entry, and `e` may be null for zero."""
        cdef int n = self.n, zero = self.layout.zero
        for i in range(zero if e else 0):
            for j in range(n):
                dx[j] += self._weights[i] * e[i] * self._flat[j * self.layout.flat + i]
        triangular_solve("N", n, self._factor, dx)
        if zero:
            for i in range(zero):
                multipliers[i] = -e[i] if e else 0.0
            add_product("T", n, zero, 1.0, self._crossed, dx, multipliers)
            triangular_solve("N", zero, self._equality_factor, multipliers)
            triangular_solve("T", zero, self._equality_factor, multipliers)
            add_product("N", n, zero, -1.0, self._crossed, multipliers, dx)
        copy(n, dx, self._half)
        triangular_solve("T", n, self._factor, dx)

    cdef void _scaled_apply(self, const double* dx, double* v) noexcept nogil:
        """Ã dx on the cones, for the dx of the last solve. The equalities' entries stay."""
        cdef int n = self.n, height = self._height, row = self.layout.flat, one = 1, failed = 0
        cdef BlockColumns own
        cdef bint is_orthogonal = self._qrs > 0
        clear(height, self._packed)
        if is_orthogonal:
            copy(n, self._half, self._packed)
            dormqr(
                "L", "N", &height, &one, &n, self._reflectors, &height,
                self._reflectors + height * n, self._packed, &height, self._scratch, &one, &failed,
            )
        else:
            add_product("N", row, n, 1.0, self._flat_scaled, dx, self._packed)
        copy(row - self.layout.zero, self._packed + self.layout.zero, v + self.layout.zero)
        for b in range(self.layout.block_count):
            own = self._columns[b]
            if not is_orthogonal:
                for j in range(own.count):
                    self._local[j] = dx[own.coefficients[j].unknown]
                target = self._packed + row
                add_product("N", own.length, own.count, 1.0, own.scaled, self._local, target)
            unpack(self.layout.blocks[b].k, self._packed + row, v + self.layout.blocks[b].start)
            row += own.length

    cdef void _residual(self, double* r, double* v, bint on_cones, double* out) noexcept nogil:
        """r − Ãᵀv. With `on_cones`, v counts as zero on the equalities."""
        cdef BlockColumns own
        copy(self.n, r, out)
        copy(self.layout.flat, v, self._packed)
        clear(self.layout.zero if on_cones else 0, self._packed)
        add_product("T", self.layout.flat, self.n, -1.0, self._flat_scaled, self._packed, out)
        for b in range(self.layout.block_count):
            own = self._columns[b]
            pack(self.layout.blocks[b].k, v + self.layout.blocks[b].start, self._packed)
            clear(own.count, self._local)
            add_product("T", own.length, own.count, 1.0, own.scaled, self._packed, self._local)
            for j in range(own.count):
                out[own.coefficients[j].unknown] -= self._local[j]

    cdef int solve(
        self, double* r, double* q, double goal, bint goes_on, double* dx, double* v
    ) except -1 nogil:
        cdef int zero = self.layout.zero
        self._residual(r, q, True, dx)
        self._solve_reduced(dx, q, v)
        self._scaled_apply(dx, v)
        add(self.layout.size - zero, 1.0, q + zero, v + zero)
        return 0

    cdef int correct(
        self, double* r, double* q, double goal, double* weights, double* dx, double* v
    ) except -1 nogil:
        cdef int n = self.n, size = self.layout.size, zero = self.layout.zero, count, best_at = 0
        cdef double product, excess, least = INFINITY, last = INFINITY, length
        # Each of these has its dx, and then its v.
        cdef double* z = self._refining
        cdef double* direction = z + n + size
        cdef double* best = direction + n + size
        cdef double* residual = best + n + size
        clear(2 * (n + size), z)
        if zero:
            self._residual(r, v, False, z)
            for i in range(zero):
                best[i] = q[i]
                for j in range(n):
                    best[i] -= self._flat[j * self.layout.flat + i] * dx[j]
            self._solve_reduced(z, best, z + n)
            self._scaled_apply(z, z + n)
            add(n, 1.0, z, dx)
            add(size, 1.0, z + n, v)
        for count in range(MOST_REFINEMENTS):
            self._residual(r, v, False, residual)
            copy(n, residual, z)
            self._solve_reduced(z, NULL, z + n)
            for i in range(zero):
                v[i] += z[n + i]
                for j in range(n):
                    residual[j] -= z[n + i] * self._flat[j * self.layout.flat + i]
            product, excess = dot(n, z, residual), 0.0
            for j in range(n if weights else 0):
                excess += (weights[j] * residual[j]) ** 2
            excess = max(sqrt(excess), sqrt(fabs(product)) / goal)
            if excess < least or not count:
                least, best_at = excess, count
                copy(n, dx, best)
                copy(size, v, best + n)
            if not (excess > 1 and product > 0) or count - best_at > REFINING_PATIENCE:
                break
            clear(zero, z + n)
            self._scaled_apply(z, z + n)
            for i in range(n + size):
                direction[i] = z[i] + product / last * direction[i]
            length, last = product / (dot(size, direction + n, direction + n) or INFINITY), product
            add(n, length, direction, dx)
            add(size, length, direction + n, v)
            self._corrections += 1
        copy(n, best, dx)
        copy(size, best + n, v)
        self._uses_qr |= not least <= ROUGH
        return zero or best_at


cdef inline void pack(int k, const double* M, double* packed) noexcept nogil:
    for j in range(k):
        packed[0] = M[j * (k + 1)]
        for i in range(1, k - j):
            packed[i] = M_SQRT2 * M[j * (k + 1) + i]
        packed += k - j


cdef inline void unpack(int k, const double* packed, double* M) noexcept nogil:
    for j in range(k):
        M[j * (k + 1)] = packed[0]
        for i in range(1, k - j):
            M[j * (k + 1) + i] = M[j * (k + 1) + i * k] = M_SQRT1_2 * packed[i]
        packed += k - j
