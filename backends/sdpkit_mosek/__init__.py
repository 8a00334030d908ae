"""The MOSEK Fusion backend.

MOSEK does not dualise semidefinite problems, and its cost follows the number of constraints. So it
gets the dual: minimise bᵀy subject to Aᵀy = −c and y ∈ K*, whose multipliers are x.
"""

import time
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpkit import BackendUnavailable, ConicProblem
from sdpkit.backend import (
    Array,
    Backend,
    Claim,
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
                x, y = np.array(equality.dual()), np.concatenate([_level(*p) for p in parts])
            except fusion.SolutionError:
                return RawResult(claim, reason, None, None, iterations, conversion)
            return RawResult(claim, reason, x, y, iterations, conversion)

    def _configure(self, model: Any, options: Options) -> None:
        import mosek
        from mosek import fusion

        parameters = {
            **{f"intpntCoTol{name}": options.tolerance for name in ("Pfeas", "Dfeas", "RelGap")},
            "intpntCoTolInfeas": min(options.certificate_tolerance, 1e-12),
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


def _state_dual(model: Any, problem: ConicProblem) -> tuple[list[tuple[Any, int]], Any]:
    """The variables that make up y, each with its order if it is a matrix, and Aᵀy = −c."""
    from mosek.fusion import Domain, Expr, Matrix, ObjectiveSense, Var

    cones = problem.cones
    domains = [Domain.unbounded(cones.zero)] if cones.zero else []
    domains += [Domain.greaterThan(0.0, cones.nonneg)] if cones.nonneg else []
    domains += [Domain.inQCone(n) if n > 1 else Domain.greaterThan(0.0, 1) for n in cones.soc]
    parts = [(model.variable(domain), 0) for domain in domains]
    parts += [(model.variable(Domain.inPSDCone(order)), order) for order in cones.psd]
    pieces = [
        part.pick(*(side.astype(np.int32) for side in triangle(order)[:2])) if order else part
        for part, order in parts
    ]
    y = Var.vstack(pieces)  # unweighted: svec's √2 goes into the coefficients
    A = sp.coo_array(problem.A)
    values = A.data * cones.weights[A.row]
    transposed = Matrix.sparse(
        *A.shape[::-1], A.col.astype(np.int32), A.row.astype(np.int32), values
    )
    equality = model.constraint(Expr.mul(transposed, y), Domain.equalsTo(-problem.c))
    model.objective(ObjectiveSense.Minimize, Expr.dot(problem.b * cones.weights, y))
    return parts, equality


def _level(variable: Any, order: int) -> Array:
    values = np.array(variable.level())
    if not order:
        return values
    rows, cols, weights = triangle(order)
    return np.asarray(values.reshape(order, order)[rows, cols] * weights)
