"""The SDPA backend.

SDPA prints from C++, exits the process on some errors, and has neither a time limit nor a way to
interrupt it. So it runs in a child process, which is kept for the next solve.
"""

import queue
import time
from contextlib import suppress
from dataclasses import replace
from difflib import get_close_matches
from numbers import Real

from sdpkit import ConicProblem
from sdpkit.backend import Backend, Claim, Options, RawResult, Worker, WorkerStopped, iteration_log

from ._native import load, solve_here

__all__ = ["Sdpa"]

_MOST_START_UP_SECONDS = 120.0
# sdpa-python ignores a name that it does not know, and a value that is not exactly of this type.
_SETTINGS = {
    float: "epsilonStar epsilonDash lambdaStar omegaStar lowerBound upperBound betaStar betaBar "
    "gammaStar rho zeroPoint",
    int: "maxIteration mpfPrecision numThreads",
    bool: "isSymmetric isDimacs",
    str: "print xPrint yPrint sPrint infPrint resultFile sdpaResult frvMethod convMethod "
    "domainMethod rangeMethod",
}
_TYPES = {name: kind for kind, names in _SETTINGS.items() for name in names.split()}

_idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()


class Sdpa(Backend):
    """The interior-point method SDPA, in a child process.

    Parameters
    ----------
    **settings
        sdpa-python's own settings, such as ``lambdaStar``.
    """

    name = "sdpa"
    licence = "GPL-2.0"
    module = "sdpap"
    distribution = "sdpa-python"
    needs_full_rank = True

    def __init__(self, **settings: object) -> None:
        self._settings = {name: _checked_setting(name, value) for name, value in settings.items()}

    def prepare(self) -> None:
        with suppress(WorkerStopped):  # the solve then reports it
            _idle.put(_take_worker())

    def solve(self, problem: ConicProblem, options: Options) -> RawResult:
        started = time.perf_counter()
        settings = {
            "epsilonStar": options.tolerance,
            "epsilonDash": options.tolerance,
            "print": "display" if options.log_iterations else "no",
            # SDPA would call any objective past ±1e5 unbounded.
            "lowerBound": -1e20,
            "upperBound": 1e20,
            **({"numThreads": options.threads} if options.threads else {}),
            **self._settings,
        }
        data = problem.c, problem.A, problem.b, problem.cones
        try:
            worker = _take_worker()
            raw = worker.call(solve_here, *data, settings, time_limit=options.time_limit)
        except WorkerStopped as stop:
            return RawResult(Claim.UNKNOWN, "time limit" if stop.cause == "timeout" else str(stop))
        for line in worker.output.splitlines() if options.log_iterations else []:
            iteration_log.info("%s", line)
        _idle.put(worker)
        return replace(raw, conversion_time=time.perf_counter() - started - raw.details["native"])


def _checked_setting(name: str, value: object) -> object:
    if name not in _TYPES:
        close = get_close_matches(name, _TYPES) or list(_TYPES)
        raise ValueError(f"SDPA has no setting {name!r}; did you mean: {', '.join(close)}?")
    kind = _TYPES[name]
    if kind in (float, int) and isinstance(value, Real) and not isinstance(value, bool):
        if kind is float or float(value).is_integer():
            return kind(float(value))
    elif isinstance(value, kind) and kind is not int:
        return value
    raise ValueError(f"SDPA's setting {name} must be of type {kind.__name__}, not {value!r}")


def _take_worker() -> Worker:
    while True:
        try:
            worker = _idle.get_nowait()
        except queue.Empty:
            worker = Worker()
            worker.call(load, time_limit=_MOST_START_UP_SECONDS)
        if worker.alive:
            return worker
