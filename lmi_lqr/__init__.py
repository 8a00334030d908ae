"""From noisy data of a plant with input delay to a controller with a guaranteed LQ cost."""

from sdpkit._support import PACKAGE_VERSION

from ._deploy import Controller, export_mat, load_design, save_design, to_control, write_report
from ._guarantee import (
    ClosedLoop,
    Design,
    DesignError,
    NoConsistentPlant,
    NoGuarantee,
    NotInformative,
    OperatingPoint,
    PlantSet,
    Response,
    Signals,
    SolverFailure,
)
from ._identify import ConfidenceSet, Data, EnergyBound, QuadraticBound, Whiteness
from ._logs import Log, read_log
from ._studies import Example, paper_example, random_example
from ._synthesis import (
    DelayEstimate,
    DesignLmi,
    Excitation,
    LogCheck,
    SigmaInterval,
    analyze,
    build_lmi,
    check_log,
    estimate_delay,
    gamma_curve,
    sigma_interval,
    stabilize,
    synthesize,
    synthesize_model,
)

__all__ = [
    "ClosedLoop",
    "ConfidenceSet",
    "Controller",
    "Data",
    "DelayEstimate",
    "Design",
    "DesignError",
    "DesignLmi",
    "EnergyBound",
    "Example",
    "Excitation",
    "Log",
    "LogCheck",
    "NoConsistentPlant",
    "NoGuarantee",
    "NotInformative",
    "OperatingPoint",
    "PlantSet",
    "QuadraticBound",
    "Response",
    "SigmaInterval",
    "Signals",
    "SolverFailure",
    "Whiteness",
    "analyze",
    "build_lmi",
    "check_log",
    "estimate_delay",
    "export_mat",
    "gamma_curve",
    "load_design",
    "paper_example",
    "random_example",
    "read_log",
    "save_design",
    "sigma_interval",
    "stabilize",
    "synthesize",
    "synthesize_model",
    "to_control",
    "write_report",
]

__version__ = PACKAGE_VERSION
