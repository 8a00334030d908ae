"""The balanced LMI with a multiplier for each of some samples, and its dual on their forms."""

from __future__ import annotations

import time
from collections.abc import Sequence

import numpy as np

import sdpkit
from sdpkit._support import Array

from .._guarantee import Forms, Mode, PlantSet, Weights
from .._riccati import Reference
from .scaled import scaled_lmi, widened
from .stated import StatedLmi


def with_multipliers(
    plants: PlantSet,
    weights: Weights,
    reference: Reference,
    modes: Sequence[Mode],
    forms: Forms,
    with_cost: bool,
    is_gain_fixed: bool,
) -> StatedLmi:
    """`plants` is the evenly weighted set, whose centre and F are the coordinates of `forms`."""
    started = time.perf_counter()
    reference = widened(reference, modes) if modes else reference
    formulation = scaled_lmi(
        plants, weights, reference, None, with_cost, None, modes, forms, is_gain_fixed
    )
    timings = {"assembly": time.perf_counter() - started}
    return StatedLmi(plants, weights, "balanced", formulation, timings, modes, reference)


def dual_on_forms(lmi: StatedLmi, forms: Forms, solution: sdpkit.Solution) -> Array:
    """The Y for which ⟨Y, form⟩ is what a unit of that form's multiplier would gain."""
    assert lmi.formulation.coordinates is not None and lmi.reference is not None
    scaling, N = forms.scaling(lmi.formulation.coordinates[0], lmi.reference.alpha), lmi.plants.N
    rows = np.r_[: forms.measured, N : N + len(scaling) - forms.measured]
    names = [name for name in lmi.formulation.model.constraints if name.startswith("main")]
    total = sum(solution.dual(name)[np.ix_(rows, rows)] for name in names)
    return np.asarray(scaling.T @ total @ scaling)
