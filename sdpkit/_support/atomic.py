"""Writing a file so that a failure leaves the old one whole."""

import os
import shutil
import sys
import uuid
from contextlib import suppress
from pathlib import Path
from typing import TextIO


def write_atomically(path: Path, content: bytes) -> None:
    if stream := _standard_stream(path):
        # Opened anew, a file that the shell redirected to would lose what is already in it.
        stream.flush()
        with os.fdopen(stream.fileno(), "wb", closefd=False) as raw:
            raw.write(content)
        return
    if path.exists() and not path.is_file():
        path.write_bytes(content)  # a pipe or a device must not be replaced
        return
    target = path.resolve()
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        temporary.unlink(missing_ok=True)


def _standard_stream(path: Path) -> TextIO | None:
    for stream in filter(None, (sys.__stdout__, sys.__stderr__)):
        with suppress(OSError, ValueError):
            if os.path.samestat(path.stat(), os.fstat(stream.fileno())):
                return stream
    return None
