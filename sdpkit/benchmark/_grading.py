"""The rule by which a row is `solved`. It is the same for every backend and every benchmark.

A point is solved if its six DIMACS errors, and the relative error of its objective, are all within
`allowed_error`. The objective is held against the most accurate optimum that is known: the case's,
a listed one, or one that was verified on another backend. What the error of that optimum could
explain is not held against it. An infeasible or unbounded problem is solved by a certificate that
passes the check.

Where no optimum is known, the DIMACS errors decide alone.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ._records import Row

# Solvers measure their errors in other norms than DIMACS, so each has this factor in hand.
ALLOWED_TOLERANCES = 10
# No tier counts a larger error as solved.
MOST_ALLOWED = 1e-3
# A near miss is within this many times what is allowed, and under 1%.
NEAR_MISS = 100
_MOST_NEAR_MISS = 1e-2


def allowed_error(tolerance: float) -> float:
    return min(ALLOWED_TOLERANCES * tolerance, MOST_ALLOWED)


def worst_dimacs(row: Row) -> float | None:
    return _largest([getattr(row, f"dimacs_{number}") for number in range(1, 7)])


def worst_error(row: Row) -> float | None:
    """The largest of the row's errors, less what its reference may be off by. None without any."""
    excess = row.objective_error
    if excess is not None and math.isfinite(excess):
        excess = max(excess - (row.reference_error or 0.0), 0.0)
    return _largest([worst_dimacs(row), excess])


def _largest(errors: list[float | None]) -> float | None:
    known = [math.inf if math.isnan(error) else abs(error) for error in errors if error is not None]
    return max(known, default=None)


def objective_error(objective: float, reference: float) -> float:
    """Relative to the reference, or absolute if that is 0."""
    if objective == reference:
        return 0.0
    if not (math.isfinite(objective) and math.isfinite(reference)):
        return math.inf
    return abs(objective - reference) / (abs(reference) or 1.0)


def is_near_miss(row: Row) -> bool:
    error = worst_error(row)
    limit = min(NEAR_MISS * allowed_error(row.tolerance), _MOST_NEAR_MISS)
    return not row.solved and error is not None and error < limit


def graded(row: Row) -> Row:
    """The row with `solved` set. One without any error, of a user's own case, keeps its word."""
    is_confirmed = False
    if row.objective is not None and row.reference is not None and row.reference_error is not None:
        is_confirmed = row.reference_error <= allowed_error(row.tolerance)
        row = replace(row, objective_error=objective_error(row.objective, row.reference))
    error = worst_error(row)
    solved = row.verified if error is None else error <= allowed_error(row.tolerance)
    return replace(row, solved=solved, verified=solved and (row.verified or is_confirmed))


class _Reference(NamedTuple):
    error: float
    value: float
    source: str


def with_best_references(rows: Sequence[Row]) -> list[Row]:
    """The rows, each graded against the most accurate reference that is not its own backend's."""
    offers: dict[tuple[str, str], set[_Reference]] = defaultdict(set)
    for row in rows:
        if row.verified_optimum is not None and row.verified_error is not None:
            offers[row.instance].add(
                _Reference(row.verified_error, row.verified_optimum, row.backend)
            )
        if not row.reference_from:
            offers[row.instance].update(_present_reference(row))

    def regraded(row: Row) -> Row:
        others = sorted(offer for offer in offers[row.instance] if offer.source != row.backend)
        references = [*_present_reference(row), *others]
        if not references or row.objective is None:
            return row
        error, value, source = min(references, key=lambda reference: reference.error)
        return graded(replace(row, reference=value, reference_error=error, reference_from=source))

    return [regraded(row) for row in rows]


def _present_reference(row: Row) -> list[_Reference]:
    if row.reference is None or row.reference_error is None:
        return []
    return [_Reference(row.reference_error, row.reference, row.reference_from)]


def result_of(row: Row) -> str:
    """How a job ended, as the reports word it.

    Parameters
    ----------
    row
        The job's row.

    Returns
    -------
    str
        ``solved``, ``near miss``, ``wrong``, ``no answer``, ``timeout``, ``memory``, ``crashed`` or
        ``skipped``. A point that was returned at the time limit is ``solved`` or a ``timeout``.
    """
    if row.solved:
        return "solved"
    if row.outcome != "finished":
        return row.outcome
    if is_near_miss(row):
        return "near miss"
    return "no answer" if row.objective is None or math.isnan(row.objective) else "wrong"
