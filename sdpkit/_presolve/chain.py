"""Presolve: the list of steps, and the one place where it is undone."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from .._conic import ConicProblem
from .._support import Array, Kept
from .chordal import split_dual_form, split_sparse_blocks
from .derived import find_natural_units, rescale, set_margins
from .dual_facial_reduction import remove_free_rows
from .equalities import reconcile_equalities
from .facial_reduction import remove_forced_rows
from .forms import take_cheaper_form
from .reduction import drop_dependent
from .step import Pair, Reduced, Request, Start, Step, unchanged

# Once for each solve. Attempts are judged, and polished, on the problem that these leave.
FOR_A_SOLVE: Sequence[Step] = (
    split_sparse_blocks,  # chordal decomposition
    find_natural_units,  # which the later steps and the verdict look up
    reconcile_equalities,  # constants that conflict only by rounding
    remove_forced_rows,  # facial reduction
    remove_free_rows,  # facial reduction on the dual side
)
# Again for each attempt, since a retry asks for other margins, units or forms.
FOR_AN_ATTEMPT: Sequence[Step] = (
    set_margins,  # of the strict LMIs
    rescale,  # equilibration
    take_cheaper_form,  # the dual form, or substitution
    split_dual_form,  # chordal decomposition, where only the dual form is sparse
    drop_dependent,  # equalities and unknowns
)


class Presolver:
    """Holds what each step keeps from one solve to the next."""

    def __init__(self) -> None:
        self._kept: dict[Step, Kept] = defaultdict(Kept)

    def apply(self, steps: Sequence[Step], problem: ConicProblem, request: Request) -> Chain:
        chain = Chain(problem)
        for step in steps:
            if reduced := step(chain.problem, request, self._kept[step]):
                chain.append(reduced)
                request = request._replace(is_dual=chain.is_dual)
        return chain


class Chain:
    """The steps that applied. `problem` is the last one's. All else is for the first problem."""

    def __init__(self, problem: ConicProblem) -> None:
        self.problem = problem
        self.is_affine = self.is_dual = self.tightens = False
        self.proofs: list[Any] = []
        self.shortcuts: list[Pair] = []
        self.details: dict[str, float] = {}
        self._applied: list[Reduced] = []

    def append(self, reduced: Reduced) -> None:
        self.proofs += [self.restore(None, proof, False)[1] for proof in reduced.proofs]
        if any(part is not None for part in reduced.shortcut):
            self.shortcuts.append(self.restore(*reduced.shortcut, False))
        self.problem = reduced.problem
        self.details.update(reduced.details)
        self.is_affine |= reduced.is_affine
        self.tightens |= reduced.tightens
        self.is_dual ^= reduced.is_dual
        self._applied.append(reduced)

    @property
    def notes(self) -> list[str]:
        return [note for reduced in self._applied for note in reduced.notes]

    @property
    def moves_points(self) -> bool:
        return any(reduced.restore is not unchanged for reduced in self._applied)

    def restore(self, x: Array | None, y: Array | None, is_point: bool = True) -> Pair:
        """A point and its dual, or else a ray and a certificate, for the first problem."""
        for reduced in reversed(self._applied):
            x, y = reduced.restore(x, y, is_point)
        return x, y

    def reduce(self, start: Start | None) -> Start | None:
        for reduced in self._applied:
            start = reduced.reduce(*start) if start and reduced.reduce else None
        return start
