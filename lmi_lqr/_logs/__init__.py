"""From files to data.

Reads logs and single matrices in the forms that people really save them in. `files` tells the
format, a reader gives a table of columns, and `log` turns the chosen ones into `Data`.
"""

from .columns import MOST_ROWS, require_bytes
from .log import Log, read_log
from .matrices import read_matrix
from .text import decoded

__all__ = ["MOST_ROWS", "Log", "decoded", "read_log", "read_matrix", "require_bytes"]
