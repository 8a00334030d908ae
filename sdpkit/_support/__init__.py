"""What every stage may use, and the only private part of sdpkit that lmi_lqr imports.

Arrays and argument checks, errors, the memory limit, threads, the worker process, atomic files,
and the parts that both commands and all reports share. It knows nothing of optimisation.
"""

from .arrays import (
    EPS,
    Array,
    Indices,
    Mask,
    Sparse,
    all_finite,
    asymmetric_entry,
    checked_tolerances,
    finite_array,
    largest,
    positive_number,
    power_of_two,
    real_array,
    shape_text,
    whole_number,
)
from .atomic import write_atomically
from .benchmark_flags import add_benchmark_flags, given_limits, run_options
from .command import (
    NO_ANSWER,
    Parser,
    comma_list,
    number,
    print_json,
    print_table,
    printable,
    run_command,
)
from .compiled import KERNELS, compiled_module
from .errors import BackendUnavailable, FileFormatError, ModelError, ProblemTooLarge
from .limits import ENVIRONMENT_VARIABLE, GIB, default_limit_in_gib, limit_in_gib, require_memory
from .pages import (
    Section,
    can_plot,
    new_figure,
    plain_label,
    rendered,
    require_plotting,
    write_page,
)
from .progress import iteration_log, showing_iterations, solve_in_progress, with_progress_bar
from .threads import (
    all_blas_threads,
    blas_libraries,
    others_are_solving,
    run_interruptibly,
    single_blas_thread,
)
from .version import PACKAGE_VERSION
from .worker import Worker, WorkerStopped, peak_memory

__all__ = [
    "ENVIRONMENT_VARIABLE",
    "EPS",
    "GIB",
    "KERNELS",
    "NO_ANSWER",
    "PACKAGE_VERSION",
    "Array",
    "BackendUnavailable",
    "FileFormatError",
    "Indices",
    "Mask",
    "ModelError",
    "Parser",
    "ProblemTooLarge",
    "Section",
    "Sparse",
    "Worker",
    "WorkerStopped",
    "add_benchmark_flags",
    "all_blas_threads",
    "all_finite",
    "asymmetric_entry",
    "blas_libraries",
    "can_plot",
    "checked_tolerances",
    "comma_list",
    "compiled_module",
    "default_limit_in_gib",
    "finite_array",
    "given_limits",
    "iteration_log",
    "largest",
    "limit_in_gib",
    "new_figure",
    "number",
    "others_are_solving",
    "peak_memory",
    "plain_label",
    "positive_number",
    "power_of_two",
    "print_json",
    "print_table",
    "printable",
    "real_array",
    "rendered",
    "require_memory",
    "require_plotting",
    "run_command",
    "run_interruptibly",
    "run_options",
    "shape_text",
    "showing_iterations",
    "single_blas_thread",
    "solve_in_progress",
    "whole_number",
    "with_progress_bar",
    "write_atomically",
    "write_page",
]
