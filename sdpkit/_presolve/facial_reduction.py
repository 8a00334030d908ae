"""Facial reduction: removing the rows that a zero on a diagonal forces to zero, repeatedly.

If a block's diagonal entry is zero at every point that satisfies the equalities, so is its whole
row. Such a problem has no interior, and may have no dual solution and no certificate at all. The
row's entries become equalities, which can fix unknowns and so empty further diagonal entries.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._conic import (
    ConicProblem,
    Operator,
    Origin,
    b_without_margins,
    build_matrix,
    has_own_margins,
    layout_of,
    least_margin,
    linear_map,
    origin_of,
    set_constant,
    set_origin,
)
from .._support import EPS, Array, Indices, Mask, Sparse, largest
from .equalities import equality_rows

_ROUNDING = 8 * EPS
_PROOF_TOLERANCE = 1e-13


def find_face(problem: ConicProblem, memory_limit: float | None) -> FaceProblem | None:
    """None if no row can be removed."""
    if not _may_have_a_zero(problem):
        return None
    layout, b = layout_of(problem.cones), problem.b
    A = sp.csr_array(build_matrix(problem, memory_limit))
    A.eliminate_zeros()
    first, second = layout.first[layout.lower], layout.second[layout.lower]
    is_diagonal = (first == second) & _removable(problem)[first]
    is_equality, removed_by = np.arange(b.size) < layout.zero, np.full(layout.node_count, np.inf)
    fixings = _Fixings(A, b)
    proofs: list[Array] = []
    while True:
        fixings.extend(is_equality)
        zeros = is_diagonal & ~is_equality & fixings.vanishing()
        if not zeros.any():
            break
        proof = fixings.proof(zeros)
        if not _proves(proof, A, b, is_equality | zeros):
            break
        removed_by[first[zeros]] = len(proofs)
        proofs.append(proof)
        is_equality |= np.minimum(removed_by[first], removed_by[second]) < np.inf
    return FaceProblem(problem, is_equality, removed_by, proofs) if proofs else None


def _removable(problem: ConicProblem) -> Mask:
    """The nodes of blocks that are not strict. A strict one with a zero is simply infeasible."""
    layout = layout_of(problem.cones)
    nodes = np.arange(layout.node_count) >= layout.linear + layout.soc_sizes.size
    if strict := origin_of(problem).strict_margins:
        for block, own in enumerate(layout.block_nodes()):
            nodes[own] = block not in strict
    return nodes


def _may_have_a_zero(problem: ConicProblem) -> bool:
    """A test that needs no explicit matrix."""
    operator = linear_map(problem)
    layout, x, is_free = operator.layout, np.zeros(problem.c.size), np.ones(problem.c.size)
    if layout.zero:
        fixings = _Fixings(equality_rows(problem), problem.b[: layout.zero])
        fixings.extend(np.ones(layout.zero, dtype=bool))
        x, is_free = fixings.x, fixings.is_free
    is_fixed = (operator.magnitudes.apply(is_free)[layout.diagonal] == 0) & _removable(problem)
    places, b = layout.diagonal[is_fixed], layout.expand(problem.b)
    if not (places.size and layout.zero):
        return not b[places].all()
    terms = np.abs(b) + operator.magnitudes.apply(np.abs(x))
    return bool((np.abs(b - operator.apply(x))[places] <= _ROUNDING * terms[places]).any())


def _proves(y: Array, A: Any, b: Array, allowed: Mask) -> bool:
    """Whether Aᵀy = 0 and bᵀy = 0 by component, so that yᵀ(b − Ax) = 0 for every x."""
    residuals, sizes = np.r_[y @ A, y @ b], np.r_[np.abs(y) @ abs(A), np.abs(y) @ np.abs(b)]
    return not y[~allowed].any() and bool((np.abs(residuals) <= _PROOF_TOLERANCE * sizes).all())


class _Fixings:
    """The unknowns that equalities fix one at a time, and the rows that did so."""

    def __init__(self, A: Any, b: Array) -> None:
        self._A, self._b, self._sizes, self._pattern = A, b, abs(A), (A != 0).astype(float)
        self.x, self.is_free = np.zeros(A.shape[1]), np.ones(A.shape[1])
        self._rounds: list[tuple[Indices, Indices, Array]] = []

    def extend(self, is_equality: Mask) -> None:
        numbers = np.arange(self.x.size)
        while (rows := (is_equality & (self._pattern @ self.is_free == 1)).nonzero()[0]).size:
            held = (self._pattern @ (self.is_free * numbers))[rows].astype(np.intp)
            unknowns, chosen = np.unique(held, return_index=True)
            rows = rows[chosen]
            pivots = (self._A @ self.is_free)[rows]
            self.x[unknowns], self.is_free[unknowns] = self._slack()[rows] / pivots, 0.0
            self._rounds.append((rows, unknowns, pivots))

    def vanishing(self) -> Mask:
        return np.asarray((self._pattern @ self.is_free == 0) & (self._slack() == 0))

    def proof(self, rows: Mask) -> Array:
        """The sum of these rows, with the multiples of equalities that cancel its unknowns."""
        y = rows.astype(float)
        for used, unknowns, pivots in reversed(self._rounds):
            y[used] -= (y @ self._A)[unknowns] / pivots
        return y

    def _slack(self) -> Array:
        slack = self._b - self._A @ self.x
        terms = np.abs(self._b) + self._sizes @ np.abs(self.x)
        return np.where(np.abs(slack) <= _ROUNDING * terms, 0.0, slack)


class FaceProblem(ConicProblem):
    """The rows of `parent` in another order: those that are removed have become equalities.

    Each of `proofs` is a y with Aᵀy = 0 and bᵀy = 0. It is 1 on the diagonal entries that it
    proves to be zero, and 0 elsewhere, but for equalities and rows that earlier ones removed.
    """

    def __init__(
        self, parent: ConicProblem, is_equality: Mask, removed_by: Array, proofs: list[Array]
    ) -> None:
        self._removed_by, is_dead = removed_by, removed_by < np.inf
        self._parent, self.proofs, self.removed = parent, tuple(proofs), int(is_dead.sum())
        self._order = np.argsort(~is_equality, kind="stable")
        self._kept = [~is_dead[nodes] for nodes in layout_of(parent.cones).block_nodes()]
        orders = tuple(int(kept.sum()) for kept in self._kept)
        self.cones = replace(parent.cones, zero=int(is_equality.sum()), psd=orders)
        self.c = parent.c
        self.offset, self.maximize = parent.offset, parent.maximize
        origin, numbers = origin_of(parent), np.cumsum(np.array(orders) > 0) - 1
        strict = {int(numbers[block]): margin for block, margin in origin.strict_margins.items()}
        stated = b_without_margins(parent)[self._order] if has_own_margins(parent) else None
        set_constant(self, parent.b[self._order], stated)
        set_origin(self, Origin(origin.assembly_time, strict))

    @property
    def A(self) -> Sparse:
        return self._reordered

    @cached_property
    def _reordered(self) -> Sparse:
        return self._parent.A[self._order]

    @cached_property
    def operator(self) -> Operator:
        whole, zero = self._parent.operator, self.cones.zero
        if not any(whole.blocks):
            return Operator(self.A, self.cones)
        blocks = tuple(
            tuple(replace(t, left=t.left[:, kept], right=t.right[:, kept]) for t in block)
            for block, kept in zip(whole.blocks, self._kept, strict=True)
            if kept.any()
        )
        explicit = sp.vstack([self.A[:zero], whole.explicit[self._order[zero:]]], format="csc")
        return Operator(sp.csc_array(explicit), self.cones, blocks)

    def reduce_dual(self, y: Array) -> Array:
        return y[self._order]

    def restore_dual(self, y: Array) -> Array:
        """y in the parent's rows. It is brought into the parent's cone if the proofs can do so."""
        layout, whole = layout_of(self._parent.cones), np.empty(y.size)
        whole[self._order] = y
        lifted = whole
        for number, proof in reversed(list(enumerate(self.proofs))):
            is_live = self._removed_by >= number
            for weight in largest(y) * np.r_[0.0, 10.0 ** np.arange(-6, 9)]:
                trial = layout.expand(lifted + weight * proof) * layout.outer(is_live.astype(float))
                if least_margin(layout, trial) >= -1e-9 * largest(y):
                    lifted = lifted + weight * proof
                    break
            else:
                return whole
        return lifted
