"""The ellipsoid of plants that fit the data."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sdpkit._support import EPS, Array, power_of_two, whole_number

from .matrices import checked_plant, psd_root, symmetrized, unit_diagonal


@dataclass(frozen=True, eq=False)
class PlantSet:
    """The plants Z = [A B] with (Z − Ẑ) M (Z − Ẑ)ᵀ ⪯ Γ.

    Attributes
    ----------
    center, Gamma
        Ẑ and Γ.
    F
        FᵀF = M⁻¹, so the set is Ẑ + Γ^½ Δ F with ‖Δ‖ ≤ 1.
    unexcited
        A basis of the null space of M, along which the plant is not known at all.
    """

    center: Array
    Gamma: Array
    F: Array
    unexcited: Array
    delay: int

    @classmethod
    def exact(cls, A: Any, B: Any, delay: int) -> PlantSet:
        """One known plant, widened only by rounding."""
        Z = checked_plant(A, B)
        n, k = Z.shape
        Gamma = np.eye(n) * (EPS * (np.abs(Z).max() or 1.0)) ** 2
        return cls(Z, Gamma, np.eye(k), np.zeros((k, 0)), whole_number(delay, "delay"))

    @property
    def n(self) -> int:
        return len(self.center)

    @property
    def m(self) -> int:
        return int(self.center.shape[1]) - self.n

    @property
    def N(self) -> int:
        """The size of the augmented state, n + md."""
        return self.n + self.m * self.delay

    @property
    def A(self) -> Array:
        """The central plant's A."""
        return self.center[:, : self.n]

    @property
    def B(self) -> Array:
        return self.center[:, self.n :]

    @property
    def M(self) -> Array:
        root = self._root
        return root.T @ root

    @property
    def Psi(self) -> Array:
        """The paper's Ψ."""
        crossed = self.center @ self.M
        return symmetrized(
            np.block([[self.Gamma - crossed @ self.center.T, crossed], [crossed.T, -self.M]])
        )

    def contains(self, A: Any, B: Any, tolerance: float = 1e-9) -> bool:
        """Whether the plant is in the set, with Γ widened by the relative `tolerance`."""
        Z = checked_plant(A, B)
        if Z.shape != self.center.shape:
            raise ValueError(f"the plant must have {self.n} states and {self.m} inputs")
        distance = (Z - self.center) @ self._root.T
        scaled, scale = unit_diagonal(self.Gamma)
        distance /= scale[:, None]
        return bool(np.linalg.eigvalsh(scaled - distance @ distance.T)[0] >= -tolerance)

    def sample(
        self, count: int, seed: int | np.random.Generator = 0, *, boundary: bool = True
    ) -> list[tuple[Array, Array]]:
        """Random plants (A, B) from the set's boundary, or from inside it."""
        random, G = np.random.default_rng(seed), self._noise_root
        plants = []
        for _ in range(count):
            U, _, Vt = np.linalg.svd(random.normal(size=(G.shape[1], len(self.F))), False)
            Z = self.center + G @ U @ Vt @ self.F * (1.0 if boundary else random.uniform())
            plants.append((Z[:, : self.n], Z[:, self.n :]))
        return plants

    @cached_property
    def _noise_root(self) -> Array:
        return psd_root(self.Gamma)

    @cached_property
    def _root(self) -> Array:
        return np.linalg.inv(np.hstack([self.F.T, self.unexcited]))[: len(self.F)]

    @cached_property
    def _units(self) -> Array:
        norms = np.linalg.norm(np.vstack([self.F, self.unexcited.T]), axis=0)
        units = power_of_two(1 / norms)
        return np.concatenate([units, np.tile(units[self.n :], self.delay)])


def noise_root(plants: PlantSet) -> Array:
    """G with GGᵀ = Γ, and no zero columns."""
    return plants._noise_root


def typical_units(plants: PlantSet) -> Array:
    """A typical size for each entry of (X, u), so that arithmetic can be done near 1."""
    return plants._units


def admissible_gains(plants: PlantSet) -> tuple[Array, Array] | None:
    """K₀ and V such that only the gains K₀ + V·K′ keep the loop on what the data excited."""
    n, m, count = plants.n, plants.m, plants.unexcited.shape[1]
    if not count:
        return np.zeros((m, plants.N)), np.eye(m)
    if plants.delay or count > m:
        return None
    units = plants._units
    null = np.linalg.qr(plants.unexcited * units[:, None])[0]
    _, values, Vt = np.linalg.svd(null[n:].T)
    if values[-1] < 1e-8:
        return None
    gain = -np.linalg.pinv(null[n:].T) @ null[:n].T
    return units[n:, None] * gain / units[:n], units[n:, None] * Vt[count:].T


def admits(plants: PlantSet, K: Array) -> bool:
    """Whether the loop closed by K stays, to rounding, on what the data excited."""
    if not plants.unexcited.size:
        return True
    units = plants._units[: plants.n + plants.m]
    null = np.linalg.qr(plants.unexcited * units[:, None])[0]
    loop = (
        np.vstack([np.eye(plants.N), K])[: units.size] / units[:, None] * plants._units[: plants.N]
    )
    return bool(np.abs(null.T @ loop).max() <= 1e-12 * np.abs(loop).max())
