"""Problems × backends: running under limits, storing the rows, and reporting them.

`compare` does all three for problems and files. For other tasks, subclass `Case` and call `run`.
"""

from ._diff import Change, changes, differing_conditions
from ._grading import result_of
from ._problems import compare, problem_jobs
from ._records import Case, Job, Limits, Row, size_fields
from ._report import write_report
from ._runner import run
from ._store import read_results
from ._trial import Trial, solution_fields

__all__ = [
    "Case",
    "Change",
    "Job",
    "Limits",
    "Row",
    "Trial",
    "changes",
    "compare",
    "differing_conditions",
    "problem_jobs",
    "read_results",
    "result_of",
    "run",
    "size_fields",
    "solution_fields",
    "write_report",
]
