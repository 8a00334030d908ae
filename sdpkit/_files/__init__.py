"""Problem files: sparse SDPA and CBF, plain or gzipped.

`formats` picks the reader or writer. Readers go through `lines`, so each error names its line.
"""

from .formats import is_problem_file, read, write

__all__ = ["is_problem_file", "read", "write"]
