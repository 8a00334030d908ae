"""Which of CVXPY's solves come to sdpkit."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import cvxpy

from .._support import BackendUnavailable, ModelError, ProblemTooLarge
from ._internals import cvxpys_own_solve
from ._options import refuse, solver_options
from ._solver import SDPKIT, Unsupported
from ._solving import names_sdpkit, solve


class _Scope(NamedTuple):
    options: dict[str, Any]
    warned: set[str]


_scopes: list[_Scope] = []


@contextmanager
def everywhere(**options: Any) -> Iterator[None]:
    """Inside, every CVXPY solve of this process goes to sdpkit, whatever solver it names.

    `options` are those of `solve`. The other solver's tolerances and limits are mapped, and the
    rest of its options ignored with one warning. What sdpkit cannot state goes to that solver.

    Parameters
    ----------
    **options
        Arguments of `sdpkit.solve`, or other solvers' names for a tolerance or a limit.

    Yields
    ------
    None
        The block runs with the routing in force.
    """
    refuse(solver_options(options)[1])
    _scopes.append(scope := _Scope(options, set()))
    try:
        yield
    finally:
        _scopes[:] = [other for other in _scopes if other is not scope]


class _TooLarge(ProblemTooLarge, cvxpy.SolverError):  # type: ignore[misc]
    pass


class _Unavailable(BackendUnavailable, cvxpy.SolverError):  # type: ignore[misc]
    pass


@contextmanager
def _as_solver_errors() -> Iterator[None]:
    """On a ``solver_path``, CVXPY tries the next solver only after its own kind of error."""
    kinds = {ProblemTooLarge: _TooLarge, BackendUnavailable: _Unavailable, ModelError: Unsupported}
    try:
        yield
    except cvxpy.SolverError:
        raise
    except (ProblemTooLarge, BackendUnavailable, ModelError) as error:
        both = next(both for ours, both in kinds.items() if isinstance(error, ours))
        raise both(str(error)) from error


def routed(problem: cvxpy.Problem, given: dict[str, Any]) -> Any:
    if names_sdpkit(solver := given.get("solver")):
        with _as_solver_errors():
            return solve(problem, **given)
    if not _scopes:
        return cvxpys_own_solve(problem, **given)
    scope, unknown = _scopes[-1], solver_options(given)[1]
    ours = {key: value for key, value in given.items() if key not in unknown}
    if "mosek_params" in ours:
        ours["mosek_params"] = {
            k: v for k, v in ours["mosek_params"].items() if str(k) not in unknown
        }
    # Another solver's own setting of this name, such as "on", is not ours.
    if not isinstance(ours.get("presolve", True), bool):
        unknown.append("presolve")
        del ours["presolve"]
    try:
        value = solve(problem, **ours | scope.options | {"solver": SDPKIT()})
    except ModelError as error:
        warnings.warn(f"{error}, so it goes to {solver or 'the default solver'}", stacklevel=4)
        return cvxpys_own_solve(problem, **given)
    if new := sorted(set(unknown) - scope.warned):
        scope.warned.update(new)
        warnings.warn(f"sdpkit ignores the options {', '.join(new)}", stacklevel=4)
    return value
