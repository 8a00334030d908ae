"""SCS takes SIGINT for the whole process while it runs. This hands the signal on to the program."""

import ctypes
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Unlike the module `signal`, these see a handler that C has set, and work in any thread.
_get_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
_set_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(
    ("PyOS_setsig", ctypes.pythonapi)
)


class _Runs:
    """The runs of SCS that overlap in time. `handler` is the program's, from before the first."""

    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.count = 0
        self.handler: int | None = None
        self.holds_signal = False

    def enter(self) -> None:
        with self.changed:
            self.changed.wait_for(lambda: not self.holds_signal)
            if not self.count:
                self.handler = _get_handler(signal.SIGINT)
            self.count += 1

    def leave(self, caught_signal: bool) -> None:
        """The last to leave sends the signal again, since until then SCS would catch it."""
        with self.changed:
            self.count -= 1
            self.holds_signal |= caught_signal
            if self.count:
                self.changed.wait_for(lambda: not (caught_signal and self.holds_signal))
                return
            # Of two runs that overlap, older versions of SCS leave their own handler behind.
            if _get_handler(signal.SIGINT) != self.handler:
                _set_handler(signal.SIGINT, self.handler)
            if self.holds_signal:
                self.holds_signal = False
                self.changed.notify_all()
                _send_to_main_thread()


_runs = _Runs()


@contextmanager
def passing_on_sigint() -> Iterator[Callable[[], None]]:
    """For a run of SCS. It gives the function to call if SCS has caught the signal.

    The program's handler then runs in the main thread. If that is Python's own, which ends the
    program, `KeyboardInterrupt` is raised in this thread too.
    """
    caught = threading.Event()
    _runs.enter()
    try:
        yield caught.set
    finally:
        _runs.leave(caught.is_set())
    if caught.is_set() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        raise KeyboardInterrupt


def _send_to_main_thread() -> None:
    main = threading.main_thread().ident
    if os.name == "posix" and main is not None:
        signal.pthread_kill(main, signal.SIGINT)  # this also wakes it from a wait
    else:
        signal.raise_signal(signal.SIGINT)
