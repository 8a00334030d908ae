"""Sparse problems of any size, whose factors fill in or whose equalities depend on each other."""

import numpy as np
import scipy.sparse as sp

import sdpkit


def random_lp(unknowns, seed=0):
    """Twice as many rows, of three random entries each. Its factors are nearly dense."""
    random, rows = np.random.default_rng(seed), 2 * unknowns
    places = np.arange(rows).repeat(3), random.integers(unknowns, size=3 * rows)
    A = sp.csc_array((random.normal(size=3 * rows), places), (rows, unknowns))
    b = A @ random.normal(size=unknowns) + random.uniform(0.5, 1.5, rows)
    c = -A.T @ random.uniform(0.5, 1.5, rows)
    return sdpkit.ConicProblem(c, A, b, sdpkit.Cones(nonneg=rows))


def incidence(tails, heads):
    """A row for each node and a column for each edge."""
    edges = np.arange(tails.size)
    signs = np.repeat([1.0, -1.0], edges.size)
    return sp.csc_array((signs, (np.r_[tails, heads], np.r_[edges, edges])))


def ring(nodes):
    return incidence(np.arange(nodes), (np.arange(nodes) + 1) % nodes)


def grid(side):
    nodes = np.arange(side**3).reshape(side, side, side)
    ends = [np.moveaxis(nodes, axis, 0) for axis in range(3)]
    tails = np.concatenate([one[:-1].ravel() for one in ends])
    return incidence(tails, np.concatenate([one[1:].ravel() for one in ends]))


def flows(graph, seed=0):
    """The cheapest flow. Each node has its balance, so one equality is redundant."""
    random, (nodes, edges) = np.random.default_rng(seed), graph.shape
    A = sp.vstack([graph, -sp.eye_array(edges)])
    b = np.r_[graph @ random.uniform(0.5, 1.5, edges), np.zeros(edges)]
    cones = sdpkit.Cones(zero=nodes, nonneg=edges)
    return sdpkit.ConicProblem(random.uniform(1, 2, edges), A, b, cones)


def potentials(graph, seed=0):
    """Potentials in [−1, 1] with bounded differences. The Schur complement is a Laplacian."""
    random, nodes = np.random.default_rng(seed), graph.shape[0]
    A = sp.vstack([graph.T, -graph.T, sp.eye_array(nodes), -sp.eye_array(nodes)])
    b = random.uniform(0.5, 1.0, A.shape[0])
    return sdpkit.ConicProblem(random.normal(size=nodes), A, b, sdpkit.Cones(nonneg=b.size))


def smoothing(graph, seed=0):
    """The x ≥ 0 that is nearest to given values, and has the least differences, in one norm."""
    random, (nodes, edges) = np.random.default_rng(seed), graph.shape
    identity = sp.eye_array(nodes)
    A = sp.block_array(
        [[-identity, None], [None, -sp.eye_array(1)], [graph.T, None], [identity, None]]
    )
    b = np.r_[np.zeros(nodes + 1 + edges), random.normal(size=nodes)]
    cones = sdpkit.Cones(nonneg=nodes, soc=(1 + edges + nodes,))
    return sdpkit.ConicProblem(np.r_[np.zeros(nodes), 1.0], A, b, cones)
