"""The call to SDPA, which takes only inequalities and semidefinite blocks, as full squares."""

import time
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from sdpkit import Cones
from sdpkit.backend import Array, Claim, RawResult, Sparse, soc_as_psd, square_positions

# The low-level call names the phases by SeDuMi's primal, which is our dual.
_CLAIMS = {
    "pdOPT": Claim.OPTIMAL,
    "pdFEAS": Claim.INACCURATE,
    "pFEAS": Claim.INACCURATE,
    "dFEAS": Claim.INACCURATE,
    "pdINF": Claim.INFEASIBLE,
    "pFEAS_dINF": Claim.INFEASIBLE,
    "pUNBD": Claim.INFEASIBLE,
    "pINF_dFEAS": Claim.UNBOUNDED,
    "dUNBD": Claim.UNBOUNDED,
}


def load() -> None:
    import sdpap  # noqa: F401


def solve_here(c: Array, A: Sparse, b: Array, cones: Cones, settings: dict[str, Any]) -> RawResult:
    import sdpap

    zero = cones.zero
    elimination = _Elimination(A[:zero].toarray(), b[:zero])
    cones, lift = soc_as_psd(Cones(0, cones.nonneg, cones.soc, cones.psd))
    to_squares = _to_squares(cones) @ lift
    G, h = A[zero:] @ elimination.basis, b[zero:] - A[zero:] @ elimination.point
    cost = c @ elimination.basis
    claim = Claim.OPTIMAL
    phase = "the equalities leave nothing to solve"
    iterations = 0
    native = 0.0
    free, z = np.zeros(cost.size), np.zeros(h.size)
    used = np.flatnonzero(abs(G).sum(axis=0))
    if used.size:
        # In SeDuMi's form, our dual is the primal: minimise hᵀz subject to −Gᵀz = c.
        arguments = (
            sp.csc_matrix((to_squares @ G[:, used]).T),
            sp.csc_matrix(-cost[used, None]),
            sp.csc_matrix((to_squares @ h)[:, None]),
            sdpap.SymCone(l=cones.nonneg, s=cones.psd),
            sdpap.param(settings),
        )
        started = time.perf_counter()
        squares, multipliers, _, info = sdpap.sdpacall.solve_sdpa(*arguments)
        native = time.perf_counter() - started
        phase, iterations = info["phasevalue"], int(info["iteration"])
        claim = _CLAIMS.get(phase, Claim.UNKNOWN)
        free[used], z = multipliers.toarray().ravel(), squares.toarray().ravel() @ to_squares
    x = elimination.point + elimination.basis @ free
    y = np.r_[elimination.multipliers(-c - z @ A[zero:]), z]
    return RawResult(claim, phase, x, y, iterations, details={"native": native})


class _Elimination:
    """The solutions of Ex = f as point + basis·v. As two inequalities, they leave no interior."""

    def __init__(self, E: Array, f: Array) -> None:
        count, unknowns = E.shape
        self._E = E
        self.point = np.zeros(unknowns)
        self.basis: Sparse = sp.csc_array(sp.eye_array(unknowns))
        if count:
            Q, R, order = scipy.linalg.qr(E, mode="economic", pivoting=True)
            rank = int(np.sum(np.abs(np.diag(R)) > 1e-13 * abs(R[0, 0])))
            solved = np.linalg.solve(R[:rank, :rank], np.c_[Q[:, :rank].T @ f, -R[:rank, rank:]])
            self.point[order[:rank]] = solved[:, 0]
            solved[np.abs(solved) < 1e-15] = 0.0
            stacked = sp.vstack([sp.csr_array(solved[:, 1:]), sp.eye_array(unknowns - rank)])
            self.basis = sp.csc_array(sp.csr_array(stacked)[np.argsort(order)])

    def multipliers(self, residual: Array) -> Array:
        return np.asarray(np.linalg.lstsq(self._E.T, np.nan_to_num(residual))[0], dtype=np.float64)


def _to_squares(cones: Cones) -> Sparse:
    sources = [np.arange(cones.nonneg)]
    for rows, order in zip(cones.psd_rows, cones.psd, strict=True):
        sources.append(rows.start + square_positions(order).ravel())
    cols = np.concatenate(sources)
    entries = 1 / cones.weights[cols], (np.arange(cols.size), cols)
    return sp.csc_array(entries, (cols.size, cones.size))
