"""From data to the set of plants that fit them.

The aligned data, their least-squares fit, the noise models that turn it into a plant set, and the
reasons to doubt those models.
"""

from .data import Data, history, transitions, usable_transitions
from .doubts import model_warnings, offset_warnings, unexcited
from .fit import Fit, chunks, fit_data
from .noise import ConfidenceSet, EnergyBound, Noise, QuadraticBound, fit_under, plants_from_fit
from .operating_point import operating_point
from .residuals import Whiteness, residuals, whiteness

__all__ = [
    "ConfidenceSet",
    "Data",
    "EnergyBound",
    "Fit",
    "Noise",
    "QuadraticBound",
    "Whiteness",
    "chunks",
    "fit_data",
    "fit_under",
    "history",
    "model_warnings",
    "offset_warnings",
    "operating_point",
    "plants_from_fit",
    "residuals",
    "transitions",
    "unexcited",
    "usable_transitions",
    "whiteness",
]
