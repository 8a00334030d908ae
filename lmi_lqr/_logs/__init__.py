"""From files to data.

Reads logs and single matrices in the forms that people really save them in. `files` tells the
format, a reader gives a table of columns, `reading` makes a `Log` of the chosen ones, and that
gives `Data`.
"""

from .columns import MOST_ROWS, Column, require_bytes, resolve
from .log import Log, data_of, record_of, with_states
from .matrices import read_matrices, read_matrix
from .reading import read_log
from .stamps import CLOCKS, DATE_ORDERS
from .text import decoded

__all__ = [
    "CLOCKS",
    "DATE_ORDERS",
    "MOST_ROWS",
    "Column",
    "Log",
    "data_of",
    "decoded",
    "read_log",
    "read_matrices",
    "read_matrix",
    "record_of",
    "require_bytes",
    "resolve",
    "with_states",
]
