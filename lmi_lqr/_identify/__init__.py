"""From data to the set of plants that fit them.

The aligned data, their fit by least squares or by instruments, and the noise models that turn a
fit into a plant set.
"""

from .data import Data, aligned, steps, transitions
from .fit import Fit, chunks, fit_data, unexcited
from .instruments import InstrumentFit, fit_by_instruments
from .noise import (
    ConfidenceSet,
    EnergyBound,
    Noise,
    QuadraticBound,
    SensorNoise,
    fit_under,
    plants_from_fit,
)
from .operating_point import operating_point
from .record import Record, Structure, each_delay, history, usable_transitions
from .residuals import Whiteness, residuals, whiteness
from .sample_bound import SampleBound, Samples

__all__ = [
    "ConfidenceSet",
    "Data",
    "EnergyBound",
    "Fit",
    "InstrumentFit",
    "Noise",
    "QuadraticBound",
    "Record",
    "SampleBound",
    "Samples",
    "SensorNoise",
    "Structure",
    "Whiteness",
    "aligned",
    "chunks",
    "each_delay",
    "fit_by_instruments",
    "fit_data",
    "fit_under",
    "history",
    "operating_point",
    "plants_from_fit",
    "residuals",
    "steps",
    "transitions",
    "unexcited",
    "usable_transitions",
    "whiteness",
]
