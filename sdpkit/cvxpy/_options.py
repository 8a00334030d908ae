"""From the keywords of ``problem.solve`` to those of `sdpkit.Solver`."""

from __future__ import annotations

from typing import Any

from .._solving import DEFAULT_BACKEND, get_backend
from ._internals import ARGUMENTS

_OURS = (
    "tolerance",
    "time_limit",
    "memory_limit",
    "presolve",
    "retry",
    "log_iterations",
    "skip",
    "backoff",
)
# Other solvers' names, in lower case. MOSEK's come in a dictionary of their own.
_TOLERANCES = (
    "eps",
    "eps_abs",
    "eps_rel",
    "abstol",
    "reltol",
    "feastol",
    "tol_gap_abs",
    "tol_gap_rel",
    "tol_feas",
    "epsilonstar",
    "epsilondash",
    "msk_dpar_intpnt_co_tol_rel_gap",
    "msk_dpar_intpnt_co_tol_pfeas",
    "msk_dpar_intpnt_co_tol_dfeas",
)
_TIME_LIMITS = "time_limit_secs", "timelimit", "msk_dpar_optimizer_max_time"
_ITERATION_LIMITS = "max_iters", "max_iter", "maxiters", "maxiteration"
# Each backend's own name for its limit.
_ITERATION_SETTINGS = {"native": "max_iterations", "scs": "max_iters", "clarabel": "max_iter"}
# Other solvers' tolerances are on scaled residuals, and are often set below what can be verified.
_LEAST_MAPPED_TOLERANCE = 1e-8


def solver_options(given: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The arguments of `Solver`, and the names that mean nothing to it."""
    given = {key: value for key, value in given.items() if value is not None}
    given |= {str(key): value for key, value in dict(given.pop("mosek_params", ())).items()}
    backend, options, unknown = given.pop("backend", DEFAULT_BACKEND), dict[str, Any](), []
    for key, value in given.items():
        if key.lower() in _TOLERANCES:
            least = max(value, _LEAST_MAPPED_TOLERANCE)
            options["tolerance"] = min(options.get("tolerance", 0.1), least)
        elif key.lower() in _TIME_LIMITS:
            options |= {"time_limit": value} if value > 0 else {}
        elif key.lower() in _ITERATION_LIMITS and backend in _ITERATION_SETTINGS:
            backend = type(get_backend(backend))(**{_ITERATION_SETTINGS[backend]: int(value)})
        elif key not in (*_OURS, *ARGUMENTS, "solver_verbose", "use_quad_obj"):
            unknown.append(key)
    options |= {key: given[key] for key in _OURS if key in given}
    return {"backend": backend, "log_iterations": bool(given.get("verbose"))} | options, unknown


def refuse(unknown: list[str]) -> None:
    if unknown:
        raise ValueError(
            f"sdpkit has no option {unknown[0]!r}; it has: backend, {', '.join(_OURS)}. For a "
            "solver's own settings, give a backend object, as in backend=sdpkit_scs.Scs(alpha=1.6)"
        )
