"""The choice of a strategy for the Newton system, by estimates of time and memory.

The estimates count operations and calls, and measure nothing, so that a solve can be repeated
exactly. They depend on the problem's structure alone.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._conic import ConicProblem, StackedOperator, dense_form, stacked
from .._support import GIB, Kept, limit_in_gib, require_memory
from .block_sizes import BlockSizes
from .cholesky import REGULARISATIONS
from .deflated import Deflated
from .dense import Dense
from .matrix_free import MatrixFree
from .orthogonal import Orthogonal
from .sparse import Augmented, SparseFactor
from .strategy import Strategy
from .structured import Structured

# These are in seconds.
_FAST = 3e-11  # an operation in a large matrix product
_SLOW = 7e-11  # an operation in a small one
_MOVE = 3e-9  # a number that is moved
_CALL = 3e-6  # a call to NumPy
# An operation of a sparse factorisation, an entry of its matrix, and one of its factor.
_SPARSE, _SPARSE_ENTRY, _FACTOR_ENTRY = 5e-11, 2e-8, 1e-8
# The analysis of an entry, shared among the iterations of a solve.
_ANALYSIS = 1e-8
_FEWEST_SPARSE_UNKNOWNS = 150
_MOST_LOOSE_UNKNOWNS = 400
_MOST_BORDER = 3e7
# Conjugate gradients are tried if a factorisation costs as much as the fewest of their steps.
_FEWEST_STEPS, _MOST_STEPS = 60, 5000
# QR may take this many seconds an iteration. Unless it is cheap, `Deflated` is tried first.
_MOST_QR_SECONDS, _CHEAP_QR = 0.6, 3.0


class Choice:
    """The strategies for one problem, in the order in which they take over from each other."""

    def __init__(
        self,
        problem: ConicProblem,
        memory_limit: float | None,
        details: dict[str, float],
        analysis: Kept,
    ) -> None:
        self._analysis = analysis
        self._problem, self._memory_limit, self._details = problem, memory_limit, details
        self._costs = estimate(stacked(problem.operator))
        self._room = GIB * limit_in_gib(memory_limit)
        self._allows_qr = self._costs.qr < _MOST_QR_SECONDS and self._costs.dense_bytes < self._room
        # On a small problem the compiled iteration turns to QR at once, and so must this one.
        is_small = bool(dense_form(problem))
        self._is_qr_cheap = is_small or self._costs.qr < _CHEAP_QR * self._costs.structured

    def first(self, iterative: bool) -> Strategy:
        costs = self._costs
        rivals = min(costs.structured, costs.iterated if iterative else math.inf)
        least = costs.sparse + (costs.least_fill if costs.structured_bytes < self._room else 0.0)
        if least < rivals and costs.sparse_bytes < self._room:
            matrix = Augmented(self._problem, costs.blocks, self._analysis)
            factors = matrix.factors
            seconds = costs.sparse + _SPARSE * factors.operations + _FACTOR_ENTRY * factors.nonzeros
            needed = costs.sparse_bytes + 20.0 * factors.nonzeros
            if needed < self._room and (seconds < rivals or costs.structured_bytes > self._room):
                return SparseFactor(self._problem, self._details, matrix)
        steps = min((costs.structured - costs.matrix_free) / costs.step, _MOST_STEPS)
        steps = _MOST_STEPS if costs.structured_bytes > self._room else steps
        if iterative and costs.step < math.inf and steps >= _FEWEST_STEPS:
            return MatrixFree(self._problem, self._details, steps)
        require_memory(costs.structured_bytes, "the Schur complement", self._memory_limit)
        return self._direct(costs.dense < costs.structured and costs.dense_bytes < self._room)

    def after(self, failed: Strategy) -> Strategy | None:
        if isinstance(failed, MatrixFree):
            what = "conjugate gradients slowed down, and the Schur complement"
            require_memory(self._costs.structured_bytes, what, self._memory_limit)
            return self._direct(is_dense=False)
        if isinstance(failed, SparseFactor) and not self._allows_qr:
            is_quick = self._costs.structured < _MOST_QR_SECONDS
            fits = self._costs.structured_bytes < self._room
            return self._direct(is_dense=False) if is_quick and fits else None
        if not self._allows_qr or isinstance(failed, Orthogonal):
            return None
        is_last = self._is_qr_cheap or isinstance(failed, Deflated)
        return (Orthogonal if is_last else Deflated)(self._problem, self._details, 0.0)

    def is_costly(self, strategy: Strategy) -> bool:
        """Whether it is a last resort, which takes many times as long as the first choice."""
        return isinstance(strategy, Orthogonal) and not self._is_qr_cheap

    def _direct(self, is_dense: bool) -> Strategy:
        # A regularised step leaves a dual residual that later steps do not remove.
        most = 0.0 if self._allows_qr else REGULARISATIONS[-1]
        return (Dense if is_dense else Structured)(self._problem, self._details, most)


@dataclass(frozen=True)
class Costs:
    """Seconds for one iteration with each form, and for one step of conjugate gradients.

    `step` and `matrix_free` are inf where the problem does not have the structure for them.
    `sparse` leaves out the factorisation, whose fill only an analysis can tell. `least_fill` is
    that of the largest block alone, with an iteration's share of the analysis.
    """

    dense: float
    qr: float
    structured: float
    matrix_free: float
    step: float
    dense_bytes: float
    structured_bytes: float
    matrix_free_bytes: float
    sparse: float
    least_fill: float
    sparse_bytes: float
    blocks: BlockSizes

    @property
    def iterated(self) -> float:
        """For an iteration by conjugate gradients that goes fairly well."""
        return self.matrix_free + 3 * _FEWEST_STEPS * self.step


def is_lifted(problem: ConicProblem) -> bool:
    """Whether the sparse system, by a lifting, is far cheaper than the Schur complement."""
    costs = estimate(stacked(problem.operator))
    return bool(costs.blocks.is_wide.any()) and 5 * costs.sparse < costs.structured


def iteration_seconds(problem: ConicProblem) -> float:
    """With the fastest of the strategies that do not depend on sparsity."""
    costs = estimate(stacked(problem.operator))
    return min(costs.structured, costs.iterated)


def estimate(operator: StackedOperator) -> Costs:
    """The costs stay with the operator."""
    if "costs" not in vars(operator):
        vars(operator)["costs"] = _estimated(operator)
    costs: Costs = vars(operator)["costs"]
    return costs


def _estimated(operator: StackedOperator) -> Costs:
    layout, whole = operator.layout, operator.unknowns
    n = whole if operator.columns is None else operator.columns.size
    cubes = sum(group.blocks.size * group.order**3 for group in layout.groups)
    factoring = _FAST * (n**3 / 3 + 2 * layout.zero * n * (n + layout.zero)) + _MOVE * n**2
    scaling = n * (4 * _SLOW * cubes + _MOVE * layout.size) + 8 * _CALL * len(layout.groups)
    dense = scaling + _FAST * layout.size * n**2 + factoring
    qr = scaling + _SLOW * (layout.size + 2 * n) * n**2

    building, step, sizes = 0.0, 10 * _CALL, {}
    for stack in operator.stacks:
        for first in stack.variables:
            sizes[first.span.start] = first.size
            for second in stack.variables:
                products = 2 * stack.members.size * first.left.shape[2] * second.left.shape[2]
                building += _SLOW * products * first.size * second.size + 15 * _CALL
                (p, q), (r, s) = first.index.shape, second.index.shape
                step += 2 * _FAST * products * p * s * (r + q) + 4 * _CALL
    calls = (
        8 * _CALL * (4 * len(layout.groups) + 3 * sum(len(s.variables) for s in operator.stacks))
    )
    blocks, lengths = BlockSizes(operator), np.diff(operator.flat_rows.indptr).astype(float)
    # For the unknowns that enter a block entry by entry, the cheapest of three ways.
    in_full = _SLOW * blocks.loose * blocks.orders**2 * (4 * blocks.orders + blocks.loose / 2)
    touched = np.minimum(blocks.orders * blocks.loose, 2 * blocks.entries)
    by_unknown = blocks.orders**2 * (_MOVE * blocks.loose + 2 * _SLOW * touched)
    by_unknown += _MOVE / 3 * blocks.loose * blocks.entries
    by_entries = np.minimum.reduce([in_full, by_unknown, _MOVE * blocks.entries**2])
    by_rows = min(_FAST * (layout.flat - layout.zero) * n**2, 3 * _MOVE * lengths @ lengths)
    forming = building + by_entries.sum() + by_rows
    structured = forming + _MOVE * whole**2 + factoring + calls + 50 * _CALL
    loose = n - sum(sizes.values())
    is_whole = operator.columns is None and operator.column_scale is None
    is_suited = (
        is_whole and sizes and loose <= _MOST_LOOSE_UNKNOWNS and layout.zero * n <= _MOST_BORDER
    )
    # Inequalities on the matrix variables are in the preconditioner, as the equalities are.
    rows, columns, _ = operator.entries
    is_held = np.zeros(whole, dtype=bool)
    for start, size in sizes.items():
        is_held[start : start + size] = True
    border = layout.linear if (rows[is_held[columns]] >= layout.zero).any() else layout.zero
    step += _MOVE * n * (4 + (loose + border) / 4)
    setup = loose * 8 * _FAST * cubes + (10 + border / 2) * step + 200 * _CALL * len(sizes)
    working = 400.0 * layout.size
    # After a lifting, a wide block has an unknown and an equality for each row that is touched.
    held = blocks.unknowns + np.where(blocks.is_wide, blocks.touched - blocks.loose, 0.0)
    entries = held @ held + blocks.entries @ blocks.is_wide + lengths.sum() + 3 * (layout.flat + n)
    clique = held.max(initial=0.0)
    if whole + layout.zero < _FEWEST_SPARSE_UNKNOWNS:
        entries = math.inf
    building += np.where(blocks.is_wide, _MOVE * blocks.touched**2, by_entries).sum()
    return Costs(
        dense,
        qr,
        structured,
        setup if is_suited else math.inf,
        step if is_suited else math.inf,
        (24.0 * n + 16.0 * whole) * layout.size + 16.0 * n**2,
        (8.0 if operator.columns is None else 16.0) * whole**2 + 24.0 * layout.zero * n + working,
        64.0 * (loose + layout.zero) * n + working,
        building + _SPARSE_ENTRY * entries + calls + 50 * _CALL,
        _SPARSE * clique**3 / 3 + _FACTOR_ENTRY * clique**2 / 2 + _ANALYSIS * entries,
        100.0 * entries + working,
        blocks,
    )
