"""The MOSEK Fusion backend.

MOSEK does not dualise semidefinite problems, and its cost follows the number of constraints. So it
gets the dual: minimise bᵀy subject to Aᵀy = −c and y ∈ K*, whose multipliers are x.
"""

import time
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sdpkit import BackendUnavailable, Cones, ConicProblem
from sdpkit.backend import (
    Array,
    Backend,
    Claim,
    Indices,
    Options,
    RawResult,
    iteration_log,
    run_interruptibly,
    triangle,
)

__all__ = ["Mosek"]

_NO_LICENCE = (
    "mosek is installed but has no valid licence ({}); get one from mosek.com and save it as "
    "~/mosek/mosek.lic or name it in MOSEKLM_LICENSE_FILE, or use the native backend"
)
# MOSEK solves our dual, so infeasible and unbounded swap.
_CLAIMS = {
    "PrimalAndDualFeasible": Claim.OPTIMAL,
    "PrimalFeasible": Claim.INACCURATE,
    "DualFeasible": Claim.INACCURATE,
    "PrimalInfeasible": Claim.UNBOUNDED,
    "DualInfeasible": Claim.INFEASIBLE,
    "PrimalAndDualInfeasible": Claim.INFEASIBLE,
}
_LIMITS = {100000: "iteration limit", 100001: "time limit", 100006: "stalled"}


class Mosek(Backend):
    """The interior-point method of MOSEK, through Fusion.

    Parameters
    ----------
    server : str, optional
        The URL of an OptServer to solve on. None solves here.
    **parameters
        Fusion's own parameters, such as ``numThreads``.
    """

    name = "mosek"
    licence = "proprietary"
    module = "mosek"
    distribution = "Mosek"

    def __init__(self, server: str | None = None, **parameters: Any) -> None:
        self._server, self._parameters = server, parameters

    def check(self) -> None:
        super().check()
        if self._server is None:
            _require_licence()

    def solve(self, problem: ConicProblem, options: Options) -> RawResult:
        import mosek
        from mosek import fusion

        started = time.perf_counter()
        with fusion.Model() as model:
            self._configure(model, options)
            try:
                parts, equality = _state_dual(model, problem)
                conversion = time.perf_counter() - started
                run_interruptibly(model.solve, model.breakSolver)
            except (mosek.Error, fusion.OptimizeError) as error:
                # What is left, such as a coefficient past MOSEK's range, other units may cure.
                _raise_if_unavailable(error, self._server)
                return RawResult(Claim.UNKNOWN, f"error: {error}")
            status = model.getProblemStatus()
            claim = _claim(status, model.getPrimalSolutionStatus())
            reason = _LIMITS.get(model.getSolverIntInfo("optimizeResponse"), status.name)
            iterations = model.getSolverIntInfo("intpntIter")
            try:
                x, y = np.array(equality.dual()), _dual_point(parts, problem.cones)
            except fusion.SolutionError:
                return RawResult(claim, reason, None, None, iterations, conversion)
            return RawResult(claim, reason, x, y, iterations, conversion)

    def _configure(self, model: Any, options: Options) -> None:
        import mosek
        from mosek import fusion

        tolerances = dict.fromkeys(("Pfeas", "Dfeas", "RelGap"), options.tolerance)
        tolerances["Infeas"] = min(options.certificate_tolerance, 1e-12)
        parameters = {
            **{f"intpntCoTol{name}": value for name, value in tolerances.items()},
            # A linear programme goes to another optimizer, which has tolerances of its own.
            **{f"intpntTol{name}": value for name, value in tolerances.items()},
            "optimizerMaxTime": options.time_limit or -1.0,
            "numThreads": options.threads or 0,
            **self._parameters,
        }
        for name, value in parameters.items():
            try:
                model.setSolverParam(name, value)
            except (fusion.ParameterError, mosek.Error, ValueError, TypeError) as error:
                raise ValueError(
                    f"MOSEK refuses the parameter {name}={value!r}: {error}"
                ) from error
        model.acceptedSolutionStatus(fusion.AccSolutionStatus.Anything)
        if options.log_iterations:
            model.setLogHandler(_LogStream())
        if self._server is not None:
            model.optserverHost(self._server)


@cache
def _require_licence() -> None:
    """Solve the smallest semidefinite problem, once for each process in which that succeeds.

    Fusion's own environment then applies, with any path from ``Model.putlicensepath``, and MOSEK
    itself picks the features that it needs.
    """
    import mosek
    from mosek import fusion

    with fusion.Model() as model:
        X = model.variable(fusion.Domain.inPSDCone(2))
        model.constraint(X.index(0, 1), fusion.Domain.equalsTo(1.0))
        model.objective(fusion.ObjectiveSense.Minimize, fusion.Expr.sum(X.diag()))
        try:
            model.solve()
        except (mosek.Error, fusion.OptimizeError) as error:
            _raise_if_unavailable(error, None)
            raise BackendUnavailable(f"mosek cannot solve: {error}") from error


def _raise_if_unavailable(error: BaseException, server: str | None) -> None:
    code = str(getattr(error, "errno", None) or getattr(error.__context__, "errno", ""))
    if "licens" in code or "flexlm" in code:
        raise BackendUnavailable(_NO_LICENCE.format(code)) from error
    if "err_server" in code and "timeout" not in code:
        advice = "check the address, and that the OptServer is running"
        raise BackendUnavailable(
            f"mosek cannot use the server {server} ({code}); {advice}"
        ) from error


class _LogStream:
    def write(self, text: str) -> None:
        if text.strip():
            iteration_log.info("%s", text.rstrip())

    def flush(self) -> None:
        """Nothing is buffered."""


def _claim(problem_status: Any, solution_status: Any) -> Claim:
    claim = _CLAIMS.get(problem_status.name, Claim.UNKNOWN)
    proven = solution_status.name == "Optimal"
    return Claim.INACCURATE if claim is Claim.OPTIMAL and not proven else claim


class _Part(NamedTuple):
    """One Fusion variable. Its flattened entries `places` stand for the rows `rows` of y."""

    variable: Any
    places: Indices
    rows: Indices


def _dual_variables(model: Any, cones: Cones) -> list[_Part]:
    """All cones of one kind and size share a variable, since Fusion is slow to make each."""
    from mosek.fusion import Domain

    def vectors(domain: Any, rows: Indices) -> _Part:
        return _Part(model.variable(domain), np.arange(rows.size), rows)

    parts = []
    if cones.zero:
        parts.append(vectors(Domain.unbounded(cones.zero), np.arange(cones.zero)))
    if cones.nonneg:
        rows = cones.zero + np.arange(cones.nonneg)
        parts.append(vectors(Domain.greaterThan(0.0, cones.nonneg), rows))
    first = cones.zero + cones.nonneg
    for size, count, rows in _rows_by_length(cones.soc, first):
        domain = Domain.inQCone(count, size) if size > 1 else Domain.greaterThan(0.0, count)
        parts.append(vectors(domain, rows))
    orders = {order * (order + 1) // 2: order for order in cones.psd}
    lengths = [order * (order + 1) // 2 for order in cones.psd]
    for length, count, rows in _rows_by_length(lengths, first + sum(cones.soc)):
        order = orders[length]
        i, j, _ = triangle(order)
        places = (order**2 * np.arange(count)[:, None] + order * i + j).ravel()
        parts.append(_Part(model.variable(Domain.inPSDCone(order, count)), places, rows))
    return parts


def _rows_by_length(lengths: Sequence[int], first: int) -> Iterator[tuple[int, int, Indices]]:
    """Each length, the number of cones with it, and their rows. The cones start at row `first`."""
    starts = first + np.cumsum(lengths) - lengths
    for length in dict.fromkeys(lengths):
        chosen = starts[np.equal(lengths, length)]
        yield int(length), chosen.size, (chosen[:, None] + np.arange(length)).ravel()


def _state_dual(model: Any, problem: ConicProblem) -> tuple[list[_Part], Any]:
    """The variables that make up y, and Aᵀy = −c."""
    from mosek.fusion import Domain, Expr, Matrix, ObjectiveSense, Var

    parts = _dual_variables(model, problem.cones)
    y = Var.vstack([Var.flatten(p.variable).pick(p.places.astype(np.int32)) for p in parts])
    rows = np.concatenate([part.rows for part in parts])
    weights = problem.cones.weights[rows]  # svec's √2 goes into the coefficients
    A = sp.coo_array(problem.A[rows])
    transposed = Matrix.sparse(
        *A.shape[::-1], A.col.astype(np.int32), A.row.astype(np.int32), A.data * weights[A.row]
    )
    equality = model.constraint(Expr.mul(transposed, y), Domain.equalsTo(-problem.c))
    model.objective(ObjectiveSense.Minimize, Expr.dot(problem.b[rows] * weights, y))
    return parts, equality


def _dual_point(parts: list[_Part], cones: Cones) -> Array:
    y = np.empty(cones.size)
    for part in parts:
        y[part.rows] = np.array(part.variable.level())[part.places]
    return y * cones.weights
