"""CVXPY problems of random shape. Each has a known interior point, and a cost that is bounded."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp


@dataclass(frozen=True)
class Shape:
    blocks: int
    order: int
    scalars: int
    scalars_in_a_block: int
    entries_of_a_scalar: int
    matrices: str  # "none", "lyapunov" or "bare"
    cones: int
    cone_length: int
    equalities: int
    dense_rows: int
    dense_columns: int
    has_bounds: bool
    is_complex: bool
    short_cones: int


def draw_shape(seed, size=1.0):
    """`size` scales the largest counts."""
    g = np.random.default_rng([seed, 0])

    def between(least, most):
        return round(np.exp(g.uniform(np.log(least), np.log(max(most, least)))))

    is_complex = bool(g.random() < 0.2)
    order = between(2, (20 if is_complex else 40) * size**0.5)
    blocks, scalars = between(1, 3000 * size / order**2), between(5, 4000 * size)
    cone_length = between(3, scalars)
    return Shape(
        blocks=blocks,
        order=order,
        scalars=scalars,
        scalars_in_a_block=between(1, min(scalars, 10_000 * size / blocks)),
        entries_of_a_scalar=between(1, order**2),
        matrices=str(g.choice(["none", "lyapunov", "bare"], p=[0.5, 0.3, 0.2])),
        cones=between(1, min(2 * scalars / cone_length, 300)) * (g.random() < 0.6),
        cone_length=cone_length,
        equalities=between(1, 0.7 * scalars) * (g.random() < 0.6),
        dense_rows=between(1, 10) * (g.random() < 0.4),
        dense_columns=between(1, 5) * (g.random() < 0.4),
        has_bounds=g.random() < 0.6,
        is_complex=is_complex,
        short_cones=between(1, scalars) * (g.random() < 0.25),
    )


def random_problem(seed, size=1.0):
    """x = 0 is inside every cone, and the cost is a sum of terms that the cones keep positive."""
    shape, g = draw_shape(seed, size), np.random.default_rng([seed, 1])
    x, costs, constraints = cp.Variable(shape.scalars), [], []
    slope, is_held = np.zeros(shape.scalars), np.zeros(shape.scalars, dtype=bool)

    for block in range(shape.blocks):
        own = _near(g, shape, block / shape.blocks, shape.scalars_in_a_block)
        coefficients = _coefficients(g, shape, own.size)
        F = cp.reshape(coefficients @ x[own], (shape.order,) * 2, "C") + np.eye(shape.order)
        dual = np.diag(g.uniform(0.5, 2, shape.order))
        slope[own] += (coefficients.T @ dual.ravel()).real
        if shape.matrices == "none":
            constraints.append(F >> 0)
            continue
        kind = "hermitian" if shape.is_complex else "symmetric"
        P = cp.Variable(dual.shape, **{kind: True})
        if shape.matrices == "lyapunov":
            A = _normal(g, shape, dual.shape) / (3 * shape.order**0.5) - 1.5 * np.eye(shape.order)
            constraints.append(F - 2 * np.eye(shape.order) - A.conj().T @ P - P @ A >> 0)
            cost = cp.trace(-(A @ dual + dual @ A.conj().T) @ P)
        else:
            constraints += [P >> 0, cp.diag(P) == cp.diag(F)]
            noise = _normal(g, shape, dual.shape) / (8 * shape.order**0.5)
            cost = cp.trace((dual + noise + noise.conj().T) @ P)
        costs.append(cp.real(cost) if shape.is_complex else cost)

    for cone in range(shape.cones):
        own = _near(g, shape, cone / shape.cones, shape.cone_length)
        constraints.append(cp.norm(x[own] - g.normal(size=own.size) / own.size**0.5 / 4) <= 2)
        is_held[own] = True
    if shape.equalities:
        pivots = np.linspace(0, shape.scalars - 1, shape.equalities).astype(int)
        rows = sp.lil_array((shape.equalities, shape.scalars))
        for row, pivot in enumerate(pivots):
            own = _near(g, shape, pivot / shape.scalars, 3)
            rows[row, own] = g.normal(size=own.size)
            rows[row, pivot] = 4.0
        constraints.append(rows.tocsr() @ x == 0)
    if shape.dense_rows:
        constraints.append(g.normal(size=(shape.dense_rows, shape.scalars)) @ x <= 1)
    if shape.has_bounds:
        constraints += [x <= 1, x >= -1]
    elif not is_held.all():
        costs.append(cp.sum_squares(x[(~is_held).nonzero()[0]]))
    slope += g.normal(size=shape.scalars)
    if shape.short_cones:
        first = g.integers(0, shape.scalars - 2, shape.short_cones)
        pairs = cp.vstack([x[first], x[first + 1] - x[first + 2]])
        costs.append(0.1 * cp.sum(cp.norm(pairs, axis=0)))
    return cp.Problem(cp.Minimize(slope @ x + sum(costs)), constraints)


def _near(g, shape, place, count):
    """Scalars from a window around `place`, which is between 0 and 1, and the dense columns."""
    width = min(2 * count, shape.scalars)
    start = int(place * (shape.scalars - width))
    own = start + g.choice(width, min(count, width), replace=False)
    return np.union1d(own, np.arange(min(shape.dense_columns, shape.scalars)))


def _normal(g, shape, size):
    return (
        g.normal(size=size) + 1j * g.normal(size=size) if shape.is_complex else g.normal(size=size)
    )


def _coefficients(g, shape, count):
    """A column for each scalar: its Hermitian matrix, by rows."""
    order, columns = shape.order, np.arange(count).repeat(shape.entries_of_a_scalar)
    i, j = g.integers(0, order, (2, columns.size))
    values = _normal(g, shape, columns.size) / shape.entries_of_a_scalar**0.5
    places = np.r_[i * order + j, j * order + i], np.r_[columns, columns]
    return sp.csr_array((np.r_[values, values.conj()], places), (order**2, count))
