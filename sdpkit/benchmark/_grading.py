"""The rule by which a row is `solved`. It is the same for every backend and every benchmark.

A point is solved if its six DIMACS errors, and the relative error of its objective, are all within
`allowed_error`. The objective is held against the exact optimum, or else against the most accurate
one that was verified on the same problem. An infeasible or unbounded problem is solved by a
certificate that passes the check.

Where no optimum is known, the DIMACS errors decide alone. Such a row is solved but not `verified`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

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
    """The largest of the row's errors, or None if it has none."""
    return _largest([worst_dimacs(row), row.objective_error])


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
    has_reference = False
    if row.objective is not None and row.reference is not None and row.reference_error is not None:
        row = replace(row, objective_error=objective_error(row.objective, row.reference))
        has_reference = True
    error = worst_error(row)
    solved = row.verified if error is None else error <= allowed_error(row.tolerance)
    return replace(row, solved=solved, verified=solved and (row.verified or has_reference))


def with_best_references(rows: Sequence[Row]) -> list[Row]:
    """The rows, each graded against the most accurate reference that any has for its problem."""
    best: dict[tuple[str, str], tuple[float, float]] = {}
    for row in rows:
        if row.reference is not None and row.reference_error is not None:
            offered = row.reference_error, row.reference
            best[row.instance] = min(best.get(row.instance, offered), offered)

    def regraded(row: Row) -> Row:
        if row.instance not in best or row.objective is None:
            return row
        error, reference = best[row.instance]
        return graded(replace(row, reference=reference, reference_error=error))

    return [regraded(row) for row in rows]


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
        ``skipped``.
    """
    if row.outcome != "finished":
        return row.outcome
    if row.solved:
        return "solved"
    if is_near_miss(row):
        return "near miss"
    return "no answer" if row.objective is None or math.isnan(row.objective) else "wrong"
