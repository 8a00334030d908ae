"""What is done with a design: running it, saving it, exporting it and reporting on it."""

from .controller import Controller
from .export import export_mat, to_control
from .plots import gamma_figure, panels, poles_figure, signals_figure
from .report import write_report
from .storage import load_design, save_design
from .summary import facts, gain_table, law, matrix_table, trust, without_repeats

__all__ = [
    "Controller",
    "export_mat",
    "facts",
    "gain_table",
    "gamma_figure",
    "law",
    "load_design",
    "matrix_table",
    "panels",
    "poles_figure",
    "save_design",
    "signals_figure",
    "to_control",
    "trust",
    "without_repeats",
    "write_report",
]
