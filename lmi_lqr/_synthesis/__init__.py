"""The entry points, from data or a model to a design.

Each states a task, takes a route to an outcome, and words either the design or the refusal.
The workable range of σ and the checks of a log are here too, since they need a route.
"""

from .design_lmi import DesignLmi, build_lmi
from .diagnosis import DelayEstimate, Excitation, LogCheck, check_log, estimate_delay
from .entry_points import analyze, stabilize, synthesize, synthesize_model
from .noise_range import SigmaInterval, describe, gamma_curve, interval_and_curve, sigma_interval
from .refusals import refusal
from .task import Task

__all__ = [
    "DelayEstimate",
    "DesignLmi",
    "Excitation",
    "LogCheck",
    "SigmaInterval",
    "Task",
    "analyze",
    "build_lmi",
    "check_log",
    "describe",
    "estimate_delay",
    "gamma_curve",
    "interval_and_curve",
    "refusal",
    "sigma_interval",
    "stabilize",
    "synthesize",
    "synthesize_model",
]
