"""Large sparse LMIs and Gram-matrix problems, in CVXPY. Each gives an objective and constraints."""

from itertools import combinations_with_replacement, pairwise

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import sdpkit
from families import _stable


def _symmetric(order):
    return cp.Variable((order, order), symmetric=True)


def _coupled_plants(g, links, n=3):
    """Stable plants of order n, with a weak random link wherever the graph has an edge."""
    A = sp.kron(links + links.T, np.ones((n, n)), format="csr")
    A.eliminate_zeros()
    A.data = 0.1 * g.standard_normal(A.nnz)
    own = g.standard_normal((links.shape[0], n, n)).clip(-1.5, 1.5) * 0.5 / n**0.5 - 1.5 * np.eye(n)
    return sp.csr_array(A + sp.block_diag(own))


def _decentralised(A, n=3):
    """A Lyapunov function with one block for each plant."""
    unit = sp.eye_array(A.shape[0], format="csc")
    blocks = [_symmetric(n) for _ in range(A.shape[0] // n)]
    product = A @ cp.hstack([unit[:, n * k : n * k + n] @ P for k, P in enumerate(blocks)])
    return cp.Minimize(sum(cp.trace(P) for P in blocks)), [-product - product.T - unit >> 0]


def platoon(g, vehicles):
    return _decentralised(_coupled_plants(g, sp.eye_array(vehicles, k=1)))


def platoon_model(g, vehicles):
    """The same, stated with sdpkit."""
    A, model = _coupled_plants(g, sp.eye_array(vehicles, k=1)), sdpkit.Model()
    blocks = [model.symmetric(f"P{k}", 3) for k in range(vehicles)]
    product = A @ sdpkit.block_diag(*blocks)
    model.add(product + product.T << -sp.eye_array(3 * vehicles))
    model.minimize(sum(sdpkit.trace(P) for P in blocks))
    return model


def grid_network(g, side):
    chain = sp.eye_array(side, k=1)
    return _decentralised(_coupled_plants(g, sp.kronsum(chain, chain), 2), 2)


def tree_network(g, nodes):
    parents = [g.integers(max(0, k - 20), k) for k in range(1, nodes)]
    edges = np.ones(nodes - 1), (parents, np.arange(1, nodes))
    return _decentralised(_coupled_plants(g, sp.csr_array(edges, (nodes, nodes))))


def switched_gain(g, modes, n=5):
    """The l2 gain of a plant that switches along a binary tree, and from each leaf to the root."""
    P, gain, lmis = [_symmetric(n) for _ in range(modes)], cp.Variable(), []
    for k in range(modes):
        A, B = g.standard_normal((n, n)), g.standard_normal((n, 1))
        step, hold = np.c_[0.85 * A / np.linalg.norm(A, 2), B], np.eye(n, n + 1)
        stored = hold.T @ (P[k] - np.eye(n)) @ hold + gain * np.diag(np.arange(n + 1) == n)
        following = [j for j in (2 * k + 1, 2 * k + 2) if j < modes] or [0]
        lmis += [stored >> step.T @ P[j] @ step for j in following]
    return cp.Minimize(gain), lmis


def covariance_steering(g, horizon, n=4, m=2):
    A, B = _stable(g, n, 1.02), g.standard_normal((n, m))
    states, cost, constraints = [np.eye(n), *(_symmetric(n) for _ in range(horizon))], 0, []
    for now, then in pairwise(states):
        U, Y = cp.Variable((m, n)), _symmetric(m)
        moved = A @ now @ A.T + B @ U @ A.T + A @ U.T @ B.T + B @ Y @ B.T
        constraints += [cp.bmat([[now, U.T], [U, Y]]) >> 0, then == moved + 0.01 * np.eye(n)]
        cost = cost + cp.trace(then) + cp.trace(Y)
    return cp.Minimize(cost), [*constraints, states[-1] << 0.2 * np.eye(n)]


def periodic_gain(g, period, n=6):
    P, gain, lmis, column = (
        [_symmetric(n) for _ in range(period)],
        cp.Variable(),
        [],
        np.zeros((n, 1)),
    )
    for k in range(period):
        A = g.standard_normal((n, n))
        step, C = (
            np.c_[0.9 * A / np.linalg.norm(A, 2), g.standard_normal(n)],
            g.standard_normal((1, n)),
        )
        stored = cp.bmat([[P[k] - C.T @ C, column], [column.T, gain * np.eye(1)]])
        lmis.append(stored >> step.T @ P[(k + 1) % period] @ step)
    return cp.Minimize(gain), lmis


def deep_lipschitz(g, layers, width=20):
    n = layers * width
    turns = (np.linalg.qr(g.standard_normal((width, width)))[0] for _ in range(layers))
    weights = sp.block_diag([turn * g.uniform(0.8, 1.2, width) for turn in turns])
    inputs, outputs = weights @ sp.eye_array(n, n + width), sp.eye_array(n, n + width, k=width)
    t, bound, steps = cp.Variable(n), cp.Variable(), np.arange(n + width)
    sector = outputs.T.tocsr() @ cp.diag(t) @ (outputs - inputs).tocsr()
    first, last = (sp.diags_array(1.0 * own).tocsr() for own in (steps < width, steps >= n))
    return cp.Minimize(bound), [sector + sector.T + bound * first >> last, t >= 0]


def sum_of_squares(g, variables):
    """The largest constant that can be taken from a quartic so that it stays a sum of squares."""
    basis = np.array(list(combinations_with_replacement(range(variables + 1), 2)))
    n = len(basis)
    products = np.sort(np.c_[basis.repeat(n, axis=0), np.tile(basis, (n, 1))], axis=1)
    monomials = np.unique(products, axis=0, return_inverse=True)[1].ravel()
    collect = sp.csr_array((np.ones(n * n), (monomials, np.arange(n * n))))
    noise, gram, bound = (
        g.standard_normal((n, n)) / n**0.5,
        cp.Variable((n, n), PSD=True),
        cp.Variable(),
    )
    quartic = collect @ (noise + noise.T + 4 * np.eye(n)).ravel()
    left = quartic - bound * np.eye(1, quartic.size)[0]
    return cp.Maximize(bound), [collect @ cp.vec(gram, order="C") == left]


def unit_diagonal(g, n):
    weights, X = g.standard_normal((n, n)), cp.Variable((n, n), PSD=True)
    return cp.Maximize(cp.sum(cp.multiply(weights + weights.T, X))), [cp.diag(X) == 1]


def worst_case_descent(g, steps):
    """Performance estimation of gradient descent, after Drori and Teboulle: 1/(4·steps + 2)."""
    n = steps + 2
    gram, f, unit = cp.Variable((n, n), PSD=True), cp.Variable(n - 1), np.eye(n)
    slopes = np.r_[unit[1:], np.zeros((1, n))]
    points = np.r_[unit[0] - (np.cumsum(unit[1:], axis=0) - unit[1:]), np.zeros((1, n))]
    values, (i, j) = cp.hstack([f, 0]), np.nonzero(1 - unit)
    apart, turned = points[i] - points[j], slopes[i] - slopes[j]
    forms = np.einsum("ka,kb->kab", slopes[j], apart) + np.einsum("ka,kb->kab", turned, turned) / 2
    bounds = sp.csr_array(forms.reshape(i.size, -1)) @ cp.vec(gram, order="C")
    return cp.Maximize(f[-1]), [values[i] - values[j] >= bounds, gram[0, 0] <= 1]


def tied_blocks(g, count, order=7, shared=30):
    x, constraints, shape = cp.Variable(shared), [], (order, order, shared)
    for _ in range(count):
        half, block = g.standard_normal(shape) * (g.random(shape) < 0.1), _symmetric(order)
        slopes = (half + half.transpose(1, 0, 2)).reshape(-1, shared)
        value = np.eye(order) + cp.reshape(slopes @ x, (order, order), order="C")
        constraints += [block >> 0, block == value]
    return cp.Maximize(cp.sum(x)), constraints


SIZES = [
    *((platoon, 200), (covariance_steering, 200), (periodic_gain, 200), (deep_lipschitz, 20)),
    *((sum_of_squares, 12), (unit_diagonal, 200), (worst_case_descent, 50), (tied_blocks, 60)),
    *((grid_network, 12), (tree_network, 200), (switched_gain, 150)),
]
