"""The algebra of all second-order cones at once. Vectors hold the cones end to end."""

import numpy as np

from sdpkit.backend import Array, ConeScaling, SquareLayout


def _dot(layout: SquareLayout, u: Array, v: Array) -> Array:
    """Each cone's uᵀv, repeated over its entries."""
    return np.add.reduceat(u * v, layout.soc_starts).repeat(layout.soc_sizes)


def _head(layout: SquareLayout, u: Array) -> Array:
    return np.repeat(u[layout.soc_starts], layout.soc_sizes)


def _reflected(layout: SquareLayout, u: Array) -> Array:
    """Ju."""
    result: Array = -u
    result[layout.soc_starts] *= -1.0
    return result


def _radius(layout: SquareLayout, u: Array) -> Array:
    squares = u * u
    squares[layout.soc_starts] = 0.0
    return np.asarray(np.sqrt(np.add.reduceat(squares, layout.soc_starts)))


def _determinant(layout: SquareLayout, u: Array) -> Array:
    """uᵀJu, repeated over each cone's entries."""
    head, radius = u[layout.soc_starts], _radius(layout, u)
    return ((head - radius) * (head + radius)).repeat(layout.soc_sizes)


def product(layout: SquareLayout, u: Array, v: Array) -> Array:
    result: Array = _head(layout, u) * v + _head(layout, v) * u
    result[layout.soc_starts] = np.add.reduceat(u * v, layout.soc_starts)
    return result


def divide(layout: SquareLayout, point: Array, v: Array) -> Array:
    head = _dot(layout, _reflected(layout, point), v) / _determinant(layout, point)
    result = (v - head * point) / _head(layout, point)
    result[layout.soc_starts] = head[layout.soc_starts]
    return result


def spectrum(layout: SquareLayout, point: Array, direction: Array) -> Array:
    """Both eigenvalues of each cone's direction, after the map that takes `point` to (1, 0)."""
    size = np.sqrt(_determinant(layout, point))
    point, direction = point / size, direction / size
    along = _dot(layout, _reflected(layout, point), direction)
    tail = direction - (along + _head(layout, direction)) / (_head(layout, point) + 1) * point
    head, radius = along[layout.soc_starts], _radius(layout, tail)
    return np.concatenate([head - radius, head + radius])


def unscaled(old: ConeScaling, slack: Array, dual: Array) -> tuple[Array, Array]:
    layout = old.layout
    rows = old.rows[layout.linear :]
    inverse = _reflected(layout, old.axes)
    return _turned(layout, inverse, slack) / rows, _turned(layout, old.axes, dual) * rows


def scaling(layout: SquareLayout, slack: Array, dual: Array) -> tuple[Array, Array, Array]:
    """1/β, u and λ."""
    slack_size, dual_size = (np.sqrt(_determinant(layout, side)) for side in (slack, dual))
    s, y = slack / slack_size, dual / dual_size
    middle = (_reflected(layout, s) + y) / np.sqrt(2 + 2 * _dot(layout, s, y))
    middle[layout.soc_starts] += 1.0
    axes, rows = middle / np.sqrt(2 * _head(layout, middle)), np.sqrt(dual_size / slack_size)
    return rows, axes, _turned(layout, axes, slack) * rows


def _turned(layout: SquareLayout, axes: Array, v: Array) -> Array:
    """(2uuᵀ − J)v."""
    return 2 * _dot(layout, axes, v) * axes - _reflected(layout, v)
