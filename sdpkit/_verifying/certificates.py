"""Farkas certificates and improving rays, measured by component as Oettli and Prager do.

    y ∈ K*, Aᵀy = 0, bᵀy < 0;    error = maxⱼ |Aᵀy|ⱼ / (|A|ᵀ|y|)ⱼ.
    −Ax ∈ K, cᵀx < 0;            error = the violation of K, relative to |A||x|.

One that passes is exact for data that differ, entry by entry, by the relative error found. A test
by norms would also pass one that needs a change in an entry that is zero, or small by its units.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from .._conic import b_without_margins
from .._support import EPS, Array, largest
from .residuals import ProblemData, inverse, supports
from .sharpening import sharpened
from .tolerances import (
    CERTIFICATE_TOLERANCE,
    CLEARANCE,
    NEAR_ROUNDING,
    NEARLY,
    PLAUSIBLE,
    RAY_TOLERANCE,
)
from .verdict import Status, Verdict


def _candidates(data: ProblemData, y: Array) -> Iterator[tuple[float, Array]]:
    """y with each guess at its negligible rows set to zero, and its error then."""
    layout, units = data.layout, data.units
    y = layout.expand(y)
    if layout.soc_sizes.size:
        # No certificate has a part in a cone that an unknown of its own can always satisfy.
        y *= ~data.is_epigraph[layout.first]
    sizes = layout.node_sizes(y) / units.nodes**2
    if not 0 < (size := largest(sizes)) < math.inf:
        return
    y /= size
    if largest(data.A.adjoint(y) * units.columns) > PLAUSIBLE:
        return
    for kept in supports(sizes):
        candidate = data.in_dual_cone(y * layout.outer(kept.astype(float)))
        yield _certificate_error(data, candidate), candidate


def judge_certificate(data: ProblemData, y: Array, sharpen_from: float = NEARLY) -> Verdict:
    """y ∈ K* with Aᵀy = 0 and bᵀy < 0. For strict LMIs that have a part in it, bᵀy ≤ 0 will do."""
    least = math.inf
    for error, candidate in _with_sharpened(data, _candidates(data, y), sharpen_from):
        if error <= CERTIFICATE_TOLERANCE:
            proof, problem = data.layout.compress(candidate), data.problem
            fall = max(-problem.b @ proof, (b_without_margins(problem) - problem.b) @ proof) or 1.0
            return Verdict(Status.INFEASIBLE, error, y=proof / fall, bounds=(math.inf, math.inf))
        least = min(least, error)
    return Verdict(Status.FAILED, least)


def _with_sharpened(
    data: ProblemData, candidates: Iterable[tuple[float, Array]], sharpen_from: float
) -> Iterator[tuple[float, Array]]:
    near = []
    for pair in candidates:
        yield pair
        near += [pair] if pair[0] <= sharpen_from else []
    for error, candidate in sorted(near, key=lambda pair: pair[0])[:2]:
        for cut in (100 * error, math.sqrt(error)):
            sharp = data.in_dual_cone(sharpened(data, candidate, 0.0, min(cut, 0.01)))
            yield _certificate_error(data, sharp), sharp


def _certificate_error(data: ProblemData, y: Array) -> float:
    """Aᵀy by component, provided that what y proves stands clear of that error.

    A feasible set with no interior has a y₀ ∈ K* with Aᵀy₀ = 0 and bᵀy₀ = 0. A large multiple of y₀
    hides the residual of anything added to it, so the rows with constants must have a part in y.
    """
    sizes = data.layout.node_sizes(y)
    envelope, natural = data.dual_envelope(y), sizes / data.units.nodes**2
    image, price = data.dual_products(y)
    error = largest(image * inverse(data.magnitudes.adjoint(envelope)))
    fall = -price / float(data.b_sizes @ envelope or 1.0)
    if fall > 0 and error <= NEARLY and -price <= NEAR_ROUNDING * _linear_terms(data, envelope):
        fall = 0.0
    parts = natural / (largest(natural) or 1.0)
    on_constants = largest(data.envelope(parts)[data.b != 0])
    on_strict = largest(parts[data.strict_margins == 0])
    return min(_cleared(error, fall * on_constants), _cleared(max(error, -fall), on_strict))


def _linear_terms(data: ProblemData, envelope: Array) -> float:
    """|y|ᵀ|A||x| on the linear rows, for an x of the size that is needed.

    Changing those rows by rounding moves what y proves by that fraction of this, so a smaller
    bᵀy proves nothing. An unknown is left out if y also bounds it, by a row of its own or by a
    curved cone, since that multiplier can take up the change. One in an equality never is, since
    the equalities pass the rounding of large entries on to small ones.
    """
    layout, A = data.layout, data.magnitudes
    is_linear = np.arange(layout.size) < layout.linear
    weights = A.adjoint(envelope * is_linear)
    if not weights.any():
        return 0.0
    is_bound = ~is_linear
    is_bound[: layout.flat] |= np.diff(data.problem.operator.flat_rows.indptr) == 1
    is_free = A.adjoint(envelope * is_bound) <= CLEARANCE * NEAR_ROUNDING * weights
    is_free |= A.adjoint(envelope * ~is_bound * (np.arange(layout.size) < layout.zero)) > 0
    return float(weights @ (data.needed_sizes * is_free))


def _cleared(error: float, strength: float, tolerance: float = CERTIFICATE_TOLERANCE) -> float:
    """The error, raised past the tolerance unless the strength of the proof is far above it."""
    if not strength > 0:
        return math.inf
    return max(error, tolerance * CLEARANCE * max(error, EPS) / strength)


def judge_ray(data: ProblemData, x: Array) -> Verdict:
    """−Ax ∈ K with cᵀx < 0."""
    sizes, least = np.abs(x) / data.units.columns, math.inf
    if not (data.c @ x < 0 and largest(sizes) < math.inf):
        return Verdict(Status.FAILED)
    for kept in supports(sizes):
        ray = x * kept / largest(sizes)
        slack, terms = -data.A.apply(ray), data.magnitudes.apply(np.abs(ray))
        fall = -float(data.c @ ray)
        strength = fall / (float(np.abs(data.c) @ np.abs(ray)) or 1.0)
        strength *= largest(sizes[kept & (data.c != 0)]) / largest(sizes)
        violation = data.violation(slack, data.layout.node_sizes(terms))[0]
        violation = max(violation, data.rotated_violation(ray, terms, is_ray=True))
        error = _cleared(violation, strength, RAY_TOLERANCE)
        if error <= RAY_TOLERANCE:
            return Verdict(Status.UNBOUNDED, error, x=ray / fall, bounds=(-math.inf, -math.inf))
        least = min(least, error)
    return Verdict(Status.FAILED, least)
