"""Problem files: sparse SDPA and CBF, plain or gzipped.

`formats` picks the reader or writer. Readers go through `lines`, so each error names its line.
"""

from .formats import read, write

__all__ = ["read", "write"]
