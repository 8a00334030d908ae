"""A bound on each sample's noise, and the ellipsoids that hold all the plants within it.

If wₜwₜᵀ ⪯ E² at every sample, then Σ τₜwₜwₜᵀ ⪯ (Σ τₜ)E² for any τ ≥ 0. That is an energy bound on
the weighted data, so each τ gives a `PlantSet` (Bisoffi, De Persis and Tesi).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sdpkit._support import Array, Indices

from .._guarantee import Forms, NoConsistentPlant, PlantSet
from .data import Data, rows_in_log
from .fit import Fit, chunks, fit_data
from .noise import Noise, checked_bound, for_each_state, listed, rounded_up, within
from .samples import minimax_fit, residuals_and_regressors

# E is this much wider than ε, since Γ is a difference that can cancel to rounding.
_WIDER = 1 + 1e-10
_MOST_ROWS_NAMED = 5


@dataclass(frozen=True)
class SampleBound(Noise):
    """The noise is bounded at every sample: |wₜ| ≤ ε. The promise is a worst-case one.

    A design chooses the ellipsoid around the consistent plants that suits it best, and
    `design.plants` is that one. `plant_set` gives the ellipsoid that weights all samples alike.

    Parameters
    ----------
    epsilon : float or sequence of float
        One number bounds the Euclidean norm of wₜ. One for each measured state bounds each entry
        on its own.

    Examples
    --------
    >>> example = lmi_lqr.random_example(n=2, m=1, delay=2, T=100)
    >>> design = lmi_lqr.synthesize(example.data, lmi_lqr.SampleBound(0.05))
    >>> design.promise_kind
    'bound'
    """

    epsilon: Any
    kind = "bound"

    def __post_init__(self) -> None:
        object.__setattr__(self, "epsilon", checked_bound(self.epsilon, "epsilon"))

    @property
    def promise(self) -> str:
        """What a design under this assumption guarantees, in words."""
        return (
            "worst case, for every plant that fits the data with noise within "
            f"epsilon = {listed(self.epsilon)} at each sample"
        )

    def _plants(self, data: Data, fit: Fit) -> PlantSet:
        return Samples(self, data, fit).evenly_weighted


class Samples:
    """Raises `NoConsistentPlant` unless a plant fits. A sample's vector is v = (residual, −φ).

    Attributes
    ----------
    radii
        The diagonal of E.
    evenly_weighted
        The plant set for equal τ.
    """

    def __init__(self, noise: SampleBound, data: Data, fit: Fit) -> None:
        self._data, self._noise = data, noise
        residuals, regressors = residuals_and_regressors(data, fit)
        self._vectors, count = np.vstack([residuals, -regressors]), len(residuals)
        bounds = for_each_state(noise.epsilon, count, "epsilon")
        is_box = isinstance(noise.epsilon, tuple)
        groups = np.arange(count)[:, None] if is_box else np.arange(count)[None]
        allowed = [_WIDER * bounds[own[0]] + np.linalg.norm(fit.rounding[own]) for own in groups]
        fits = [
            minimax_fit(residuals[own], regressors, most)
            for own, most in zip(groups, allowed, strict=True)
        ]
        if broken := [one for one, most in zip(fits, allowed, strict=True) if one.lower > most]:
            # The least ε of the states that fit is needed too, and their search ended early.
            least = [minimax_fit(residuals[own], regressors, 0.0).upper for own in groups]
            raise self._no_plant(least, np.concatenate([one.forcing for one in broken]))
        # Where ε is the least to within the solver's accuracy, the set must still hold a plant.
        reached = np.maximum(allowed, [_WIDER * one.upper for one in fits])
        # A box lies in the ellipsoid through its corners.
        self.radii = np.sqrt(count) * reached if is_box else np.full(count, reached[0])
        bound = np.diag(data.T * np.square(np.sqrt(count) * bounds if is_box else bounds))
        even = within(bound, data, fit) or within(np.diag(data.T * self.radii**2), data, fit)
        assert even is not None
        self.evenly_weighted = even

    @cached_property
    def _mean_product(self) -> Array:
        return np.asarray(self._vectors @ self._vectors.T / self._data.T)

    def forms(self, chosen: Indices) -> Forms:
        """vvᵀ − diag(E², 0) for each chosen sample, and last the mean of that over all samples."""
        own = self._vectors[:, chosen].T
        found = np.concatenate([own[:, :, None] * own[:, None], [self._mean_product]])
        places = np.arange(self.radii.size)
        found[:, places, places] -= self.radii**2
        return Forms(found, self.radii.size, self._data.T)

    def prices(self, Y: Array) -> Array:
        """⟨Y, form⟩ for every sample."""
        bound = Y.diagonal()[: self.radii.size] @ self.radii**2
        return np.asarray(np.einsum("it,it->t", Y @ self._vectors, self._vectors) - bound)

    def plants(self, chosen: Indices, multipliers: Array) -> PlantSet | None:
        """The set for these multipliers of `forms`. They are scaled to sum to T."""
        data, multipliers = self._data, np.maximum(multipliers, 0.0)
        if not 0 < multipliers.sum() < np.inf:
            return None
        weights = np.full(data.T, multipliers[-1] / data.T)
        weights[chosen] += multipliers[:-1]
        stack = np.hstack(list(chunks(data))) * np.sqrt(weights * data.T / weights.sum())
        return within(np.diag(data.T * self.radii**2), data, fit_data(data, stack))

    def _no_plant(self, least: list[float], forcing: Indices) -> NoConsistentPlant:
        rows = tuple(dict.fromkeys(rows_in_log(self._data, forcing).tolist()))
        named = ", ".join(map(str, rows[:_MOST_ROWS_NAMED])) + ", …" * (
            len(rows) > _MOST_ROWS_NAMED
        )
        place = "rows" if self._data.source else "transitions"
        return NoConsistentPlant(
            f"no plant fits the data with noise within epsilon = {listed(self._noise.epsilon)} at "
            f"each sample: the least epsilon that fits is {', '.join(map(rounded_up, least))}. "
            f"It is forced by the {place} {named}, most of all by the first. If one holds a spike, "
            "drop it (--drop-outliers). Otherwise raise epsilon, or check the delay and the offset",
            smallest_epsilon=tuple(least) if len(least) > 1 else least[0],
            rows=rows,
        )
