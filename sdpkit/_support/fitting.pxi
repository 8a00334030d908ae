# Weighted least squares in equations of four unknowns each, as in _conic/least_squares.py.

cdef enum:
    TABLE_SIZE = 16384


def fit_step(
    const int[:, ::1] scales,
    const signed char[:, ::1] signs,
    const double[::1] weights,
    const double[::1] logs,
    int count,
    double regularisation,
):
    """The bits that minimise Σ weight·(log + Σ sign·bits[scale])², and each inner sum for them."""
    cdef Py_ssize_t i, j, row, rows = scales.shape[0]
    cdef int one = 1, failed = 0
    found, sums = np.zeros(count), np.empty(rows)
    cdef double[::1] bits = found, totals = sums, normal = np.zeros(count * count)
    cdef double weighted
    with nogil:
        for row in range(rows):
            for i in range(4):
                weighted = weights[row] * signs[row, i]
                bits[scales[row, i]] -= weighted * logs[row]
                for j in range(4):
                    normal[scales[row, i] * count + scales[row, j]] += weighted * signs[row, j]
        for i in range(count):
            normal[i * (count + 1)] += regularisation
        dposv("L", &count, &one, &normal[0], &count, &bits[0], &count, &failed)
        sum_scales(scales, signs, bits, totals)
    return found, sums


cdef void sum_scales(
    const int[:, ::1] scales, const signed char[:, ::1] signs, const double[::1] bits,
    double[::1] totals,
) noexcept nogil:
    cdef double total
    for row in range(scales.shape[0]):
        total = 0.0
        for i in range(4):
            total += signs[row, i] * bits[scales[row, i]]
        totals[row] = total


def equation_sums(const int[:, ::1] scales, const signed char[:, ::1] signs, bits):
    """Each row's Σ sign·bits[scale]."""
    sums = np.empty(scales.shape[0])
    sum_scales(scales, signs, bits, sums)
    return sums


def pair_slots(const int[:, ::1] scales):
    """The two scales of each slot, and a slot for each of the six pairs in each row of `scales`.

    A pair finds its last slot in a table of fixed size. If it was displaced, it gets another one.
    """
    cdef Py_ssize_t rows = scales.shape[0], count = 0, row, place, slot
    found = np.empty((2, 6 * rows), dtype=np.intp), np.empty((rows, 6), dtype=np.intc)
    cdef Py_ssize_t[:, ::1] pairs = found[0]
    cdef int[:, ::1] slots = found[1]
    cdef int[::1] table = np.full(TABLE_SIZE, -1, dtype=np.intc)
    cdef int first, second, pair
    with nogil:
        for row in range(rows):
            pair = 0
            for i in range(4):
                for j in range(i + 1, 4):
                    first, second = scales[row, i], scales[row, j]
                    place = (<size_t>first * 40503 + second) % TABLE_SIZE
                    slot = table[place]
                    if slot < 0 or pairs[0, slot] != first or pairs[1, slot] != second:
                        slot = table[place] = count
                        pairs[0, slot], pairs[1, slot] = first, second
                        count += 1
                    slots[row, pair] = slot
                    pair += 1
    return found[0][0, :count].copy(), found[0][1, :count].copy(), found[1]


def add_normal_equations(
    const int[:, ::1] scales,
    const signed char[:, ::1] signs,
    const int[:, ::1] slots,
    const double[::1] weights,
    const double[::1] logs,
    double[::1] diagonal,
    double[::1] products,
    double[::1] target,
):
    """For `fit_step`'s problem: the squares, the products of pairs by slot, and the right side."""
    cdef double weighted
    cdef int pair
    with nogil:
        for row in range(scales.shape[0]):
            pair = 0
            for i in range(4):
                weighted = weights[row] * signs[row, i]
                target[scales[row, i]] -= weighted * logs[row]
                diagonal[scales[row, i]] += weighted * signs[row, i]
                for j in range(i + 1, 4):
                    products[slots[row, pair]] += weighted * signs[row, j]
                    pair += 1


def conjugate_gradients(
    const Py_ssize_t[::1] rows,
    const Py_ssize_t[::1] cols,
    const double[::1] values,
    const double[::1] diagonal,
    target,
    int most_steps,
    double goal,
):
    """x with (D + M + Mᵀ)x = `target` to this residual in the norm of D⁻¹, or else None."""
    cdef Py_ssize_t count = diagonal.shape[0], i
    found = np.zeros(count)
    cdef double[::1] x = found, residual = target.copy(), inverses = 1 / np.asarray(diagonal)
    cdef double[::1] direction = np.zeros(count), image = np.empty(count)
    cdef double product, last = INFINITY, ratio, curvature
    for _ in range(most_steps):
        product = curvature = 0.0
        for i in range(count):
            product += residual[i] * residual[i] * inverses[i]
        if not product > goal * goal:
            return found
        ratio, last = product / last, product
        for i in range(count):
            direction[i] = residual[i] * inverses[i] + ratio * direction[i]
            image[i] = diagonal[i] * direction[i]
        for i in range(values.shape[0]):
            image[rows[i]] += values[i] * direction[cols[i]]
            image[cols[i]] += values[i] * direction[rows[i]]
        for i in range(count):
            curvature += direction[i] * image[i]
        ratio = product / curvature
        for i in range(count):
            x[i] += ratio * direction[i]
            residual[i] -= ratio * image[i]
    return None
