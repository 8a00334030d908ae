# Memory, and short names for BLAS and LAPACK.

# Up to this order, a loop factors a block faster than a call to LAPACK.
cdef int MOST_FOR_LOOPS = 32
# The fewest columns of a product that are worth a call of their own.
cdef int PANEL = 48


cdef class Memory:
    """Zeroed blocks that live as long as their owner."""

    cdef void* _blocks[48]
    cdef int _count

    cdef void* _take(self, size_t count, size_t each) except NULL:
        cdef void* block = calloc(count + 1, each) if self._count < 48 else NULL
        if block == NULL:
            raise MemoryError
        self._blocks[self._count] = block
        self._count += 1
        return block

    cdef double* doubles(self, size_t count) except NULL:
        return <double*>self._take(count, sizeof(double))

    cdef int* ints(self, size_t count) except NULL:
        return <int*>self._take(count, sizeof(int))

    cdef double* copied(self, const double[::1] values, int count) except NULL:
        cdef double* block = self.doubles(count)
        from_array(values, block, count)
        return block

    def __dealloc__(self):
        for i in range(self._count):
            free(self._blocks[i])


cdef object as_array(const double* values, int count):
    array = np.empty(count)
    cdef double[::1] view = array
    copy(count, values, &view[0])
    return array


cdef int from_array(const double[::1] values, double* target, int count) except -1:
    if values.shape[0] != count:
        raise ValueError(f"{count} numbers were due, not {values.shape[0]}")
    copy(count, &values[0], target)
    return 0


cdef inline void copy(size_t count, const double* source, double* target) noexcept nogil:
    if count:
        memcpy(target, source, count * sizeof(double))


cdef inline void clear(size_t count, double* target) noexcept nogil:
    memset(target, 0, count * sizeof(double))


cdef inline void add(int count, double factor, const double* source, double* target) noexcept nogil:
    for i in range(count):
        target[i] += factor * source[i]


cdef inline double dot(int count, const double* u, const double* v) noexcept nogil:
    cdef int one = 1
    cdef double total = 0.0
    if count > 8:
        return ddot(&count, <double*>u, &one, <double*>v, &one)
    for i in range(count):
        total += u[i] * v[i]
    return total


cdef inline void multiply(
    const char* modes, int rows, int cols, int inner, double* A, double* B, double* C
) noexcept nogil:
    """C = A B. In `modes`, each factor has an N, or a T if it is to be transposed."""
    cdef double one = 1.0, zero = 0.0
    cdef int a = rows if modes[0] == b"N" else inner, b = inner if modes[1] == b"N" else cols
    dgemm(<char*>modes, <char*>modes + 1, &rows, &cols, &inner, &one, A, &a, B, &b, &zero, C, &rows)


cdef void symmetric_product(
    const char* modes, int k, double* A, double* B, double* C
) noexcept nogil:
    """`multiply` for squares whose product is symmetric. Of a large one, half is mirrored."""
    cdef double one = 1.0, zero = 0.0
    cdef int start = 0, rows, cols, width = k if k < 2 * PANEL else max(PANEL, k // 6)
    while start < k:
        rows, cols = k - start, min(width, k - start)
        dgemm(
            <char*>modes, <char*>modes + 1, &rows, &cols, &k, &one,
            A + start * (1 if modes[0] == b"N" else k), &k,
            B + start * (k if modes[1] == b"N" else 1), &k, &zero, C + start * (k + 1), &k,
        )
        start += width
    for j in range(k):
        for i in range(j):
            C[j * k + i] = C[i * k + j]


cdef inline void add_product(
    const char* mode, int rows, int cols, double factor, double* A, const double* x, double* y
) noexcept nogil:
    """y += factor·A x, or factor·Aᵀx if `mode` is T."""
    cdef int step = 1
    cdef double one = 1.0
    if rows and cols:
        dgemv(<char*>mode, &rows, &cols, &factor, A, &rows, <double*>x, &step, &one, y, &step)


cdef inline void add_gram(
    const char* mode, int order, int inner, double* A, double* C
) noexcept nogil:
    """The lower triangle of C gains A Aᵀ, or AᵀA if `mode` is T."""
    cdef double one = 1.0
    cdef int stride = order if mode[0] == b"N" else inner
    if order and inner:
        dsyrk("L", <char*>mode, &order, &inner, &one, A, &stride, &one, C, &order)


cdef inline void times_triangle(const char* modes, int k, double* L, double* M) noexcept nogil:
    """M is multiplied by the lower triangle of L. `modes` has its side, L or R, and then N or T."""
    cdef double one = 1.0
    dtrmm(<char*>modes, "L", <char*>modes + 1, "N", &k, &k, &one, L, &k, M, &k)


cdef inline void triangular_solve(const char* mode, int order, double* L, double* x) noexcept nogil:
    cdef int one = 1
    dtrsv("L", <char*>mode, "N", &order, L, &order, x, &one)


cdef bint cholesky(int k, double* M) noexcept nogil:
    """Overwrite the lower triangle with its factor. False unless the matrix is definite."""
    cdef int i, j, failed = 0
    cdef double pivot
    if k > MOST_FOR_LOOPS:
        dpotrf("L", &k, M, &k, &failed)
        return not failed and isfinite(M[<size_t>k * k - 1])
    for j in range(k):
        for i in range(j):
            add(k - j, -M[i * k + j], M + i * k + j, M + j * k + j)
        if not 0 < M[j * k + j] < INFINITY:
            return False
        pivot = 1.0 / sqrt(M[j * k + j])
        for i in range(j, k):
            M[j * k + i] *= pivot
    return True


cdef inline void symmetrize(int k, double* M) noexcept nogil:
    for j in range(k):
        for i in range(j):
            M[j * k + i] = M[i * k + j] = 0.5 * (M[j * k + i] + M[i * k + j])


cdef int break_down(const char* reason) except -1 nogil:
    with gil:
        raise ArithmeticError(reason.decode())
