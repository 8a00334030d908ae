"""sdpkit's own verdict on what a backend returns, from the original problem's data."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._conic import ConicProblem, Operator, magnitudes, origin_of, smat
from .._support import EPS, Array, largest
from ..backend import Claim, RawResult
from .scaling import Scaling, equilibrate

# Independent of the user's tolerance: a loose certificate only says that solutions are large.
CERTIFICATE_TOLERANCE = 1e-8
# Violation × size of a block, relative to b². A weakly infeasible block keeps this near 1.
_DIVERGING = 0.1
# The ratio of row scales past which a block is also checked equilibrated.
_UNEVEN = 8.0


class Status(StrEnum):
    """sdpkit's verdict."""

    OPTIMAL = "optimal"
    """Every recomputed error is within the tolerance, and every strict LMI holds."""
    INACCURATE = "inaccurate"
    """The errors are within the square root of the tolerance, and every strict LMI holds."""
    INFEASIBLE = "infeasible"
    """A checked certificate shows that no point satisfies the constraints."""
    UNBOUNDED = "unbounded"
    """There is a feasible point, and a checked ray along which the objective improves."""
    FAILED = "failed"
    """Nothing that the backend returned passed a check."""


class DimacsErrors(NamedTuple):
    """The six DIMACS errors in their usual order, with the slack recomputed as s = b − Ax."""

    dual_residual: float
    dual_cone: float
    primal_residual: float
    primal_cone: float
    gap: float
    complementarity: float


@dataclass(frozen=True)
class Verdict:
    """`error` is the worst of the measures that decided `status`."""

    status: Status
    error: float = math.inf
    x: Array | None = None
    y: Array | None = None
    dimacs: DimacsErrors | None = None
    remark: str = ""

    @property
    def is_final(self) -> bool:
        return self.status not in (Status.INACCURATE, Status.FAILED)

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """Lower is better."""
        return not self.is_final, self.status is Status.FAILED, self.error


class Verifier:
    """Judges points and certificates of one problem."""

    def __init__(self, problem: ConicProblem, tolerance: float) -> None:
        self._problem, self._tolerance = problem, tolerance

    @cached_property
    def scaling(self) -> Scaling:
        return equilibrate(self._problem.operator, self._problem.c.size)

    @cached_property
    def _magnitudes(self) -> Operator:
        return magnitudes(self._problem.operator, 1)

    def judge(self, raw: RawResult) -> Verdict:
        """The claim only orders the checks; any of them may succeed."""
        rows, unknowns = self._problem.shape
        x, y = _usable(raw.x, unknowns), _usable(raw.y, rows)
        verdict = Verdict(Status.FAILED, x=x, y=y)
        with np.errstate(all="ignore"):
            if x is not None and not self._problem.c.any():
                verdict = self._point(x, np.zeros(rows))
            elif x is not None and y is not None:
                verdict = self._point(x, y)
            if verdict.is_final:
                return verdict
            proof = (y is not None and self._infeasibility(y)) or (x is not None and self._ray(x))
        if not proof and raw.claim in (Claim.INFEASIBLE, Claim.UNBOUNDED):
            remark = f"the backend's certificate that the problem is {raw.claim} does not hold"
            return Verdict(verdict.status, verdict.error, x, y, verdict.dimacs, remark)
        return proof or verdict

    def _point(self, x: Array, y: Array) -> Verdict:
        problem = self._problem
        b, c, cones = problem.b, problem.c, problem.cones
        slack, residual = b - problem.operator.apply(x), problem.operator.adjoint(y) + c
        primal, dual = float(c @ x), -float(b @ y)
        if not math.isfinite(float(slack @ slack + residual @ residual) + primal + dual):
            return Verdict(Status.FAILED, x=x, y=y, remark="the point overflows")
        margins = cones.margins(slack)
        dual_errors = np.linalg.norm(residual), max(0.0, -cones.margins(y).min(initial=0.0))
        primal_errors = np.linalg.norm(slack[: cones.zero]), max(0.0, -margins.min(initial=0.0))
        gaps = primal - dual, float(slack @ y)
        b_size, c_size, objective_size = largest(b), largest(c), abs(primal) + abs(dual)
        dimacs = DimacsErrors(
            *(float(error / (1 + c_size)) for error in dual_errors),
            *(float(error / (1 + b_size)) for error in primal_errors),
            *(error / (1 + objective_size) for error in gaps),
        )
        # DIMACS's "1 +" would pass anything on a problem that is small throughout.
        b_unit, c_unit = min(b_size, 1.0) or 1.0, min(c_size, 1.0) or 1.0
        # A small error can still move the objective far, where the other side's point is large.
        doubts = [float(np.linalg.norm(x * residual))]
        if dual_errors[1]:
            doubts.append(abs(float(slack @ (cones.project_dual(y) - y))))
        if primal_errors[1]:
            doubts.append(abs(float(y @ (cones.project_dual(slack) - slack))))
        error = float(
            max(
                max(dual_errors) / (c_unit + c_size),
                max(primal_errors) / (b_unit + b_size),
                max(*map(abs, gaps), *doubts) / (b_unit * c_unit + objective_size),
                self._worst_violation(x, slack, margins),
            )
        )
        block_margins = margins[margins.size - len(cones.psd) :]
        if remark := self._disqualified(slack, block_margins):
            return Verdict(Status.FAILED, error, x, y, dimacs, remark)
        if error <= self._tolerance and self._diverges(slack, block_margins):
            remark = "the point is feasible only because it is huge; the problem is ill-posed"
            return Verdict(Status.INACCURATE, error, x, y, dimacs, remark)
        if error <= self._tolerance:
            return Verdict(Status.OPTIMAL, error, x, y, dimacs)
        near = error <= math.sqrt(self._tolerance)
        return Verdict(Status.INACCURATE if near else Status.FAILED, error, x, y, dimacs)

    def _worst_violation(self, x: Array, slack: Array, margins: Array) -> float:
        """Each constraint against its own size, so that a large one cannot hide a small one.

        Within a block, large rows hide small ones too, so it is measured again equilibrated.
        """
        b, cones = self._problem.b, self._problem.cones
        if not slack[: cones.zero].any() and margins.min(initial=0.0) >= 0:
            return 0.0
        terms, coefficients = (self._magnitudes.apply(v) for v in (np.abs(x), np.ones_like(x)))
        blocks = [rows.start for rows in cones.soc_rows + cones.psd_rows]
        starts = np.r_[np.arange(cones.zero + cones.nonneg), blocks].astype(np.intp)

        def worst(rows: Array | float, margins: Array) -> float:
            constant = np.abs(b * rows)
            own = np.maximum(constant, np.minimum(terms * rows, constant.max()))
            sizes, floors = (np.maximum.reduceat(v, starts) for v in (own, coefficients * rows))
            floors = np.where(floors > 0, np.minimum(floors, 1.0), 1.0)
            violations = np.r_[np.abs(slack * rows)[: cones.zero], -margins]
            return float(np.max(violations / (sizes + (min(constant.max(), 1.0) or 1.0) * floors)))

        if any(block.max() > _UNEVEN * block.min() for block in self.scaling.blocks):
            rows = self.scaling.rows
            return max(worst(1.0, margins), worst(rows, cones.margins(slack * rows)))
        return worst(1.0, margins)

    def _disqualified(self, slack: Array, margins: Array) -> str:
        problem = self._problem
        for block, shift in origin_of(problem).strict_margins.items():
            matrix = smat(slack[problem.cones.psd_rows[block]])
            if not _is_definite(matrix + shift * np.eye(len(matrix))):
                return "a strict LMI does not hold at the point"
        for block in np.flatnonzero(margins <= 0).tolist():
            # Beside a zero on the diagonal, an entry hardly shows in the eigenvalues.
            matrix = smat(slack[problem.cones.psd_rows[block]])
            beside_zero = largest(matrix[np.diag(matrix) == 0])
            if beside_zero > math.sqrt(self._tolerance) * (largest(problem.b) or math.inf):
                return "a block has a zero on its diagonal in a row that is not zero"
        return ""

    def _diverges(self, slack: Array, margins: Array) -> bool:
        sizes = np.array([largest(slack[rows]) for rows in self._problem.cones.psd_rows])
        doubt = np.maximum(EPS * sizes - margins, 0.0)
        return bool((doubt * sizes > _DIVERGING * max(1.0, largest(self._problem.b)) ** 2).any())

    def _infeasibility(self, y: Array) -> Verdict | None:
        """y ∈ K* with bᵀy = −1 shows that every feasible x has ‖x‖₁ ≥ 1/‖Aᵀy‖∞.

        That size must be huge beside b, both after equilibration and in the user's own rows.
        """
        problem = self._problem
        if not problem.b @ y < 0:
            return None
        rows, columns = self.scaling.rows, self.scaling.columns
        y = _with_unit_fall(problem.b, problem.cones.project_dual(y / largest(y) / rows) * rows)
        residual = problem.operator.adjoint(y)
        norms = self._magnitudes.adjoint(np.ones_like(y))
        error = max(
            largest(residual * columns) * _typical(problem.b * rows, y / rows),
            largest(residual / np.where(norms > 0, norms, 1.0)) * _typical(problem.b, y),
        )
        return Verdict(Status.INFEASIBLE, error, y=y) if error <= CERTIFICATE_TOLERANCE else None

    def _ray(self, x: Array) -> Verdict | None:
        """−Ax ∈ K with cᵀx = −1, judged in the same way."""
        problem, cones = self._problem, self._problem.cones
        if not problem.c @ x < 0:
            return None
        x = _with_unit_fall(problem.c, x / largest(x))
        if not np.isfinite(x).all():
            return None
        columns = self.scaling.columns
        slack = -problem.operator.apply(x) * self.scaling.rows
        violation = max(largest(slack[: cones.zero]), -cones.margins(slack).min(initial=0.0))
        error = float(violation * _typical(problem.c * columns, x / columns))
        return Verdict(Status.UNBOUNDED, error, x=x) if error <= CERTIFICATE_TOLERANCE else None


def _with_unit_fall(data: Array, direction: Array) -> Array:
    """`direction` scaled so that its product with `data` is −1; NaN if that is lost in rounding."""
    fall = -float(data @ direction)
    return direction / (fall if fall > 1e3 * EPS * (np.abs(data) @ np.abs(direction)) else math.nan)


def _typical(data: Array, direction: Array) -> float:
    """The size of the entries of `data` that a certificate rests on."""
    shares = np.abs(data * direction)
    return float(shares @ np.abs(data) / shares.sum())


def _usable(vector: Array | None, size: int) -> Array | None:
    if vector is None:
        return None
    vector = np.asarray(vector, dtype=float)
    if vector.shape != (size,):
        raise ValueError(f"the backend returned shape {vector.shape} where {size} numbers were due")
    return vector if np.isfinite(vector).all() else None


def _is_definite(matrix: Array) -> bool:
    diagonal = np.diag(matrix)
    if diagonal.min() <= 0:
        return False
    scaled = matrix / np.sqrt(np.outer(diagonal, diagonal))
    return bool(np.linalg.eigvalsh(scaled)[0] > 4 * len(matrix) * EPS)
