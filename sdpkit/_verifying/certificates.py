"""Certificates of infeasibility and rays, measured by component as Oettli and Prager do.

One that passes is exact for data that differ, entry by entry, by the relative error found. A test
by norms would also pass one that needs a change in an entry that is zero, or small by its units.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from .._conic import closure
from .._support import EPS, Array, largest
from .gauge import Gauge, inverse, supports
from .sharpening import sharpened
from .verdict import Status, Verdict

# Independent of the user's tolerance: a loose certificate only says that solutions are large.
CERTIFICATE_TOLERANCE = 1e-11
RAY_TOLERANCE = 1e-9
# A certificate this good is sharpened at once, and a rough one only as a further attempt.
NEARLY, ROUGHLY = 1e-7, 1e-2
# What a certificate proves must stand this far above its error.
_CLEARANCE = 1e5
# In natural units. What is further off than this is not worth a closer look.
_PLAUSIBLE = 1e-3


def _candidates(gauge: Gauge, y: Array) -> Iterator[tuple[float, Array]]:
    """y with each guess at its negligible rows set to zero, and its error then."""
    layout, units = gauge.layout, gauge.units
    y = layout.expand(y)
    sizes = layout.node_sizes(y) / units.nodes**2
    if not 0 < (size := largest(sizes)) < math.inf:
        return
    y /= size
    if largest(gauge.A.adjoint(y) * units.columns) > _PLAUSIBLE:
        return
    for kept in supports(sizes):
        candidate = gauge.in_dual_cone(y * layout.outer(kept.astype(float)))
        yield _certificate_error(gauge, candidate), candidate


def judge_certificate(gauge: Gauge, y: Array, sharpen_from: float = NEARLY) -> Verdict:
    """y ∈ K* with Aᵀy = 0 and bᵀy < 0. For strict LMIs that have a part in it, bᵀy ≤ 0 will do."""
    least = math.inf
    for error, candidate in _with_sharpened(gauge, _candidates(gauge, y), sharpen_from):
        if error <= CERTIFICATE_TOLERANCE:
            proof, problem = gauge.layout.compress(candidate), gauge.problem
            fall = max(-problem.b @ proof, (closure(problem) - problem.b) @ proof) or 1.0
            return Verdict(Status.INFEASIBLE, error, y=proof / fall, bounds=(math.inf, math.inf))
        least = min(least, error)
    return Verdict(Status.FAILED, least)


def _with_sharpened(
    gauge: Gauge, candidates: Iterable[tuple[float, Array]], sharpen_from: float
) -> Iterator[tuple[float, Array]]:
    near = []
    for pair in candidates:
        yield pair
        near += [pair] if pair[0] <= sharpen_from else []
    for error, candidate in sorted(near, key=lambda pair: pair[0])[:2]:
        for cut in (100 * error, math.sqrt(error)):
            sharp = gauge.in_dual_cone(
                sharpened(gauge, candidate, min(cut, 0.01), CERTIFICATE_TOLERANCE / 1e4)
            )
            yield _certificate_error(gauge, sharp), sharp


def _certificate_error(gauge: Gauge, y: Array) -> float:
    """Aᵀy by component, provided that what y proves stands clear of that error.

    A feasible set with no interior has a y₀ ∈ K* with Aᵀy₀ = 0 and bᵀy₀ = 0. A large multiple of y₀
    hides the residual of anything added to it, so the rows with constants must have a part in y.
    """
    sizes = gauge.layout.node_sizes(y)
    envelope, natural = gauge.envelope(sizes), sizes / gauge.units.nodes**2
    error = largest(gauge.A.adjoint(y) * inverse(gauge.magnitudes.adjoint(envelope)))
    fall = -float(gauge.b @ y / (np.abs(gauge.b) @ envelope or 1.0))
    parts = natural / (largest(natural) or 1.0)
    on_constants = largest(gauge.envelope(parts)[gauge.b != 0])
    on_strict = largest(parts[gauge.strict_margins == 0])
    return min(_cleared(error, fall * on_constants), _cleared(max(error, -fall), on_strict))


def _cleared(error: float, share: float, tolerance: float = CERTIFICATE_TOLERANCE) -> float:
    """The error, raised past the tolerance unless the share that is the proof is far above."""
    if not share > 0:
        return math.inf
    return max(error, tolerance * _CLEARANCE * max(error, EPS) / share)


def judge_ray(gauge: Gauge, x: Array) -> Verdict:
    """−Ax ∈ K with cᵀx < 0."""
    sizes, least = np.abs(x) / gauge.units.columns, math.inf
    if not (gauge.c @ x < 0 and largest(sizes) < math.inf):
        return Verdict(Status.FAILED)
    for kept in supports(sizes):
        ray = x * kept / largest(sizes)
        terms = gauge.layout.node_sizes(gauge.magnitudes.apply(np.abs(ray)))
        fall = -float(gauge.c @ ray)
        share = fall / (float(np.abs(gauge.c) @ np.abs(ray)) or 1.0)
        share *= largest(sizes[kept & (gauge.c != 0)]) / largest(sizes)
        error = _cleared(gauge.violation(-gauge.A.apply(ray), terms)[0], share, RAY_TOLERANCE)
        if error <= RAY_TOLERANCE:
            return Verdict(Status.UNBOUNDED, error, x=ray / fall, bounds=(-math.inf, -math.inf))
        least = min(least, error)
    return Verdict(Status.FAILED, least)
