"""Problems × backends: running under limits, storing the rows, and reporting them.

`compare` does all three for problems and files. For other tasks, subclass `Case` and call `run`.
"""

from ._problems import compare, problem_jobs
from ._records import Case, Job, Limits, Row, size_fields, solution_fields
from ._report import write_report
from ._runner import run
from ._store import read_results

__all__ = [
    "Case",
    "Job",
    "Limits",
    "Row",
    "compare",
    "problem_jobs",
    "read_results",
    "run",
    "size_fields",
    "solution_fields",
    "write_report",
]
