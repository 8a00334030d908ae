# One second-order cone of length k. The algebra is that of _second_order.py.

cdef inline double determinant(int k, const double* u) noexcept nogil:
    cdef double radius = sqrt(dot(k - 1, u + 1, u + 1))
    return (u[0] - radius) * (u[0] + radius)


cdef inline void turn(int k, const double* u, double sign, double* v) noexcept nogil:
    """v becomes (2uuᵀ − J)v. With a `sign` of −1, Ju takes the place of u."""
    cdef double along = 2.0 * (u[0] * v[0] + sign * dot(k - 1, u + 1, v + 1))
    v[0] = along * u[0] - v[0]
    add(k - 1, sign * along, u + 1, v + 1)


cdef inline void cone_product(int k, const double* u, const double* v, double* out) noexcept nogil:
    out[0] = dot(k, u, v)
    for i in range(1, k):
        out[i] = u[0] * v[i] + v[0] * u[i]


cdef inline void cone_divide(int k, const double* point, double* v) noexcept nogil:
    v[0] = (point[0] * v[0] - dot(k - 1, point + 1, v + 1)) / determinant(k, point)
    for i in range(1, k):
        v[i] = (v[i] - v[0] * point[i]) / point[0]


cdef double cone_least(int k, const double* point, const double* direction) noexcept nogil:
    """The lesser eigenvalue of the direction, after the map that takes `point` to (1, 0)."""
    cdef double size = sqrt(determinant(k, point)), squares = 0.0
    cdef double along = (point[0] * direction[0] - dot(k - 1, point + 1, direction + 1)) / size**2
    cdef double factor = (along + direction[0] / size) / (point[0] / size + 1)
    for i in range(1, k):
        squares += ((direction[i] - factor * point[i]) / size) ** 2
    return along - sqrt(squares)


cdef void cone_move(
    int k, double* s, double* y, double* rows, double* axes, double* point
) noexcept nogil:
    """Update 1/β, u and λ for a slack and a dual in the scaled space, which are overwritten."""
    cdef double s_size = sqrt(determinant(k, s)), y_size = sqrt(determinant(k, y))
    for i in range(k):
        s[i] /= s_size
        y[i] /= y_size
        rows[i] *= sqrt(y_size / s_size)
    cdef double gamma = sqrt((1 + dot(k, s, y)) / 2), size = sqrt(s_size * y_size)
    turn(k, axes, -1.0, s)
    turn(k, axes, 1.0, y)
    cdef double head = (s[0] + y[0]) / (2 * gamma) + 1
    axes[0], point[0] = sqrt(head / 2), size * gamma
    for i in range(1, k):
        axes[i] = (y[i] - s[i]) / (2 * gamma * sqrt(2 * head))
        point[i] = size * ((gamma + y[0]) * s[i] + (gamma + s[0]) * y[i]) / (2 * gamma * head)
