"""The entry points, from data or a model to a design.

Each states a task, takes a route to an outcome, and words either the design or the refusal.
The workable range of σ and the checks of a log are here too, since they need a route.
"""

from .automatic import AutoDesign, auto_design
from .design_lmi import DesignLmi, build_lmi
from .diagnosis import (
    DelayEstimate,
    Excitation,
    LogCheck,
    check_log,
    checked,
    estimate_delay,
    with_findings,
)
from .entry_points import analyze, stabilize, synthesize, synthesize_model
from .multipliers import SEARCH_GAP, lmi_of_all_samples
from .noise_range import SigmaInterval, describe, gamma_curve, interval_and_curve, sigma_interval
from .refusals import refusal
from .routes import by_riccati
from .task import Task
from .tuning import USUAL_JITTER, USUAL_SENSITIVITY

__all__ = [
    "SEARCH_GAP",
    "USUAL_JITTER",
    "USUAL_SENSITIVITY",
    "AutoDesign",
    "DelayEstimate",
    "DesignLmi",
    "Excitation",
    "LogCheck",
    "SigmaInterval",
    "Task",
    "analyze",
    "auto_design",
    "build_lmi",
    "by_riccati",
    "check_log",
    "checked",
    "describe",
    "estimate_delay",
    "gamma_curve",
    "interval_and_curve",
    "lmi_of_all_samples",
    "refusal",
    "sigma_interval",
    "stabilize",
    "synthesize",
    "synthesize_model",
    "with_findings",
]
