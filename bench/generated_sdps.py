"""Problems of SDPLIB's kinds and of middle size, in its form: max ⟨C, Y⟩ with ⟨Fᵢ, Y⟩ = cᵢ."""

from itertools import combinations

import numpy as np
import scipy.sparse as sp

import sdpkit
from sdpkit.backend import square_positions


def _problem(C, constraints):
    """Each constraint is its cᵢ and the entries (i, j, value) of Fᵢ, each pair of places once."""
    cones, places = sdpkit.Cones(psd=(len(C),)), square_positions(len(C))
    table = [(places[i, j], k, v) for k, (_, own) in enumerate(constraints) for i, j, v in own]
    rows, cols, values = map(np.array, zip(*table, strict=True))
    A = sp.csc_array((-values * cones.weights[rows], (rows, cols)), (cones.size, len(constraints)))
    return sdpkit.ConicProblem([c for c, _ in constraints], A, -sdpkit.svec(C), cones)


def _graph(n, degree):
    upper = np.triu(np.random.default_rng(n).random((n, n)) < degree / n, 1)
    return (upper | upper.T) * 1.0


def _laplacian(n, degree):
    return np.diag(_graph(n, degree).sum(axis=0)) - _graph(n, degree)


def _unit_diagonal(n):
    return [(1.0, [(i, i, 1.0)]) for i in range(n)]


def _all_ones(nodes):
    return [(i, j, 1.0) for i in nodes for j in nodes if i <= j]


def max_cut(n, degree=10):
    return _problem(_laplacian(n, degree) / 4, _unit_diagonal(n))


def partitioning(n, degree=6):
    return _problem(-_laplacian(n, degree) / 4, [(0.0, _all_ones(range(n))), *_unit_diagonal(n)])


def theta(n, degree=10):
    edges = [(0.0, [(i, j, 1.0)]) for i, j in np.argwhere(np.triu(_graph(n, degree)))]
    return _problem(np.ones((n, n)), [(1.0, [(i, i, 1.0) for i in range(n)]), *edges])


def assignment(n):
    """A relaxation of quadratic assignment. Its feasible set has no interior."""
    flow, distance = (M + M.T for M in np.random.default_rng(n).integers(5, size=(2, n, n)))
    C = np.pad(-np.kron(flow, distance) * 1.0, (1, 0))
    nodes = 1 + np.arange(n * n).reshape(n, n)
    constraints = [(1.0, [(0, 0, 1.0)])]
    constraints += [(0.0, [(k, k, 1.0), (0, k, -0.5)]) for k in nodes.ravel()]
    for line in [*nodes, *nodes.T]:
        constraints += [(0.0, [(i, j, 1.0)]) for i, j in combinations(line, 2)]
    constraints += [(1.0, [(k, k, 1.0) for k in line]) for line in [*nodes, *nodes.T[1:]]]
    return _problem(C, constraints)


SIZES = [(max_cut, 250), (max_cut, 500), (partitioning, 250), (theta, 150), (assignment, 8)]
