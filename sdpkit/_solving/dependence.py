"""Finding the vectors of a set that are combinations of the others."""

from collections.abc import Callable

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import dpstrf

from .._support import Array, Indices

_CANDIDATE = 1e-12
_DEPENDENT = 1e-11


def null_combinations(
    gram: Array, combine: Callable[[Array], Array], project: Callable[[Array], Array]
) -> tuple[Indices, Array]:
    """Which nonzero vectors to drop, and for each a row of weights whose combination vanishes.

    `gram` is the upper triangle of VᵀV, `combine` applies V and `project` applies Vᵀ. The Gram
    matrix only proposes candidates, since it holds half the digits; V itself confirms them.
    """
    count = len(gram)
    norms = np.sqrt(np.maximum(np.diag(gram), 0.0))
    norms[norms == 0] = 1.0
    factor, pivots, rank, _ = dpstrf((gram / norms / norms[:, None]).T, tol=_CANDIDATE, lower=1)
    basis, candidates = pivots[:rank] - 1, pivots[rank:] - 1
    triangular = np.asfortranarray(factor[:rank, :rank])
    dropped, combinations = [], []
    for candidate in candidates:
        weights = np.zeros(count)
        weights[candidate] = 1.0 / norms[candidate]
        for _ in range(2 if rank else 0):
            overlap = (project(combine(weights)) / norms)[basis]
            step = scipy.linalg.cho_solve((triangular, True), overlap, check_finite=False)
            weights[basis] -= step / norms[basis]
        if np.linalg.norm(combine(weights)) <= _DEPENDENT:
            dropped.append(candidate)
            combinations.append(weights)
    return np.array(dropped, dtype=np.intp), np.reshape(combinations, (len(dropped), count))
