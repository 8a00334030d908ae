"""Symbolic Cholesky factorisation: an order that keeps the fill low, and the fill itself."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu, splu

from .arrays import Indices

_NO_PIVOTING: dict[str, Any] = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
_ONLY_ORDERING: dict[str, Any] = {
    "drop_tol": 1.0,
    "fill_factor": 1.0,
    "drop_rule": "basic",
    "diag_pivot_thresh": 0.0,
    "relax": 1,
    "panel_size": 1,
    "options": {"SymmetricMode": True, "RowPerm": "NOROWPERM", "Equil": False},
}


def fill_reducing_order(count: int, rows: Indices, cols: Indices) -> Indices:
    """Each node's place in the minimum-degree order of the graph with these edges, each once."""
    degrees = np.bincount(np.concatenate([rows, cols]), minlength=count)
    # Dense rows go last in any case, and would make the ordering quadratic. A few long rows
    # can go last too, since that adds about as many entries to each column as it has.
    typical = np.median(degrees)
    is_dense = degrees > max(10 * typical, count**0.5)
    if np.count_nonzero(is_dense) > 2 * typical:
        is_dense &= degrees > 5 * count**0.5
    kept, steps = ~(is_dense[rows] | is_dense[cols]) & (rows != cols), np.arange(count)
    places = np.concatenate([rows[kept], steps]), np.concatenate([cols[kept], steps])
    values = np.concatenate([np.ones(places[0].size - count), degrees + 1e3])
    # SciPy gives SuperLU's ordering only with a factorisation, so it gets one that drops all.
    entries = sp.coo_array((values, places), (count, count))
    # No entry repeats, and SuperLU needs them in no order. Sorting would take the most time.
    entries.has_canonical_format = True
    matrix = entries.tocsc()
    matrix.has_canonical_format = True
    order = spilu(matrix, permc_spec="MMD_AT_PLUS_A", **_ONLY_ORDERING).perm_c
    return places_by(np.where(is_dense, count + degrees, order))


def places_by(keys: Any) -> Indices:
    """Each key's place once they are sorted."""
    return inverse_order(np.argsort(keys, kind="stable"))


def inverse_order(order: Indices) -> Indices:
    """The inverse of a permutation."""
    places = np.empty(order.size, dtype=np.intp)
    places[order] = np.arange(order.size)
    return places


def factor_columns(count: int, rows: Indices, cols: Indices) -> Iterator[set[int]]:
    """For each node in turn, its later neighbours after fill. Each set is valid until the next."""
    low, high = np.minimum(rows, cols), np.maximum(rows, cols)
    graph = sp.csr_array((np.ones(low.size, dtype=bool), (low, high)), (count, count))
    ends, inherited = graph.indptr.tolist(), dict[int, set[int]]()
    for node in range(count):
        later = inherited.pop(node, set())
        later.update(graph.indices[ends[node] : ends[node + 1]].tolist())
        later.discard(node)
        yield later
        if later:
            parent = node + 1 if node + 1 in later else min(later)
            fewer, more = sorted((inherited.get(parent, set()), later), key=len)
            more |= fewer
            inherited[parent] = more


def factored_in_order(matrix: Any) -> Any:
    """SuperLU's factors of a symmetric CSC matrix, with neither pivoting nor reordering."""
    try:
        return splu(matrix, "NATURAL", **_NO_PIVOTING)
    except RuntimeError as error:
        raise ArithmeticError("the Schur complement is singular") from error


def is_sparse_definite(matrix: Any) -> bool:
    """Whether elimination on a sparse symmetric matrix meets only positive pivots."""
    edges = sp.triu(matrix, 1, format="coo")
    if not edges.nnz:
        return bool((matrix.diagonal() > 0).all())
    order = np.argsort(fill_reducing_order(matrix.shape[0], edges.row, edges.col))
    try:
        factors = factored_in_order(sp.csr_array(matrix)[order][:, order].tocsc())
    except ArithmeticError:
        return False
    return bool((factors.U.diagonal() > 0).all() and (factors.perm_r == factors.perm_c).all())
