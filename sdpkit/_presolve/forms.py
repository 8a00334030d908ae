"""Other forms of a problem with a smaller Newton system, and the choice among them by cost."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from .._conic import ConicProblem, build_matrix, dense_form
from .._newton import iteration_seconds
from .dual_form import DualForm, bare_rows
from .equalities import dependent_rows
from .substitution import Substitution, defining_rows

Form = DualForm | Substitution

# A form is built only if its Newton system has at most this fraction of the order.
_MOST_ORDER = 0.6
_LEAST_ORDER, _MOST_ENTRIES = 300, 2e7


def cheaper_form(problem: ConicProblem, memory_limit: float | None) -> Form | None:
    (rows, unknowns), cones = problem.shape, problem.cones
    # Even if every block is a variable, the other rows are the unknowns of the dual form.
    may_dualise = cones.psd and abs(rows - unknowns) < _MOST_ORDER * unknowns
    if unknowns + cones.zero < _LEAST_ORDER or not (may_dualise or 4 * cones.zero > unknowns):
        return None
    if dense_form(problem) or problem.nonzeros > _MOST_ENTRIES:
        return None
    is_kept = np.ones(rows, dtype=bool)
    if cones.zero:
        found = dependent_rows(problem)
        if found.certificate(problem.b[: cones.zero]).any():
            return None
        is_kept[: cones.zero] = found.is_kept
    A = sp.csc_array(build_matrix(problem, memory_limit), copy=True)
    A.data *= is_kept[A.indices]
    A.eliminate_zeros()
    equalities = int(is_kept[: cones.zero].sum())
    order, pivots = unknowns + equalities, defining_rows(problem, A)
    bare = bare_rows(cones, A)
    orders = order - 2 * pivots[0].size, int(is_kept.sum()) + unknowns - 2 * bare.size
    if min(orders) > _MOST_ORDER * order or not min(orders):
        return None
    form: Form = (
        Substitution(problem, A, is_kept, *pivots)
        if orders[0] <= orders[1]
        else DualForm(problem, A, is_kept, bare)
    )
    is_sparse = form.problem.nonzeros <= 5 * A.nnz + 1e4
    return (
        form if is_sparse and iteration_seconds(form.problem) < iteration_seconds(problem) else None
    )
