"""One job, measured in a worker process."""

import contextlib
import os
import statistics
import threading
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._conic import Cones, ConicProblem
from .._solving import backend_names, get_backend, solve
from .._support import (
    ENVIRONMENT_VARIABLE,
    GIB,
    BackendUnavailable,
    ProblemTooLarge,
    Worker,
    WorkerStopped,
    peak_memory,
)
from ._environment import cpu_name
from ._records import Job, Limits, Row

# Beside a solve this long, warming up is nothing, so the first solve is the measurement.
_LONG_SECONDS = 5.0
_SETUP_SECONDS = 120.0

_kept = threading.local()


def blank_row(job: Job, limits: Limits, outcome: str, reason: str = "") -> Row:
    case = job.case
    return Row(
        *(case.name, case.variant, case.sweep, case.size, job.backend_name, job.tolerance),
        outcome=outcome,
        reason=reason,
        time_limit=limits.time,
        memory_limit=limits.memory,
        fingerprint=case.fingerprint,
        parameters=case.parameters,
    )


def measure(job: Job, limits: Limits) -> Row:
    """Whatever happens to the worker, the result is a row."""
    worker = getattr(_kept, "worker", None)
    if limits.isolate or worker is None or not worker.alive:
        worker = Worker()
    try:
        row = replace(blank_row(job, limits, "finished"), **_measure(worker, job, limits))
    except WorkerStopped as stop:
        row = blank_row(job, limits, stop.cause, str(stop))
    except BackendUnavailable as error:
        row = blank_row(job, limits, "skipped", str(error))
    except (ProblemTooLarge, MemoryError) as error:
        row = blank_row(job, limits, "memory", str(error))
    except Exception as error:  # noqa: BLE001  (a backend's bug is a result, not the run's end)
        row = blank_row(job, limits, "crashed", f"{type(error).__name__}: {error}")
    if limits.isolate:
        worker.close()
    else:
        _kept.worker = worker
    return replace(row, cpu=cpu_name())


def release_worker() -> None:
    if worker := getattr(_kept, "worker", None):
        worker.close()


def _measure(worker: Worker, job: Job, limits: Limits) -> dict[str, Any]:
    memory, patient = limits.memory * GIB, max(limits.time, _SETUP_SECONDS)
    worker.peak_memory = 0
    worker.call(_prepare, job, limits.memory, time_limit=patient, memory_limit=memory)
    samples = [worker.call(_solve, time_limit=limits.time, memory_limit=memory)]
    if samples[0]["time_median"] < _LONG_SECONDS:
        samples = [
            worker.call(_solve, time_limit=limits.time, memory_limit=memory)
            for _ in range(limits.repeats)
        ]
    totals = [sample["time_median"] for sample in samples]
    fields = samples[-1] | {
        name: statistics.median(sample.get(name, 0.0) for sample in samples)
        for name in samples[-1]
        if name.startswith("time_")
    }
    fields |= {"time_min": min(totals), "time_max": max(totals), "repeats": len(samples)}
    return fields | worker.call(_finish, time_limit=patient)


# What follows runs in the worker.


def _prepare(job: Job, memory_limit: float) -> None:
    os.environ[ENVIRONMENT_VARIABLE] = str(memory_limit)
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")  # restarts the peak of resident memory
    if not isinstance(job.backend, str) or job.backend in backend_names():
        _start_up(job)
    job.case.prepare()
    _kept.job = job


def _start_up(job: Job) -> None:
    """Imports and helper processes must not count against a short time limit."""
    solve(ConicProblem([1.0], [[-1.0]], [-1.0], Cones(psd=(1,))), get_backend(job.backend))


def _solve() -> dict[str, Any]:
    job: Job = _kept.job
    started = time.perf_counter()
    fields = job.case.measure(job.backend, job.tolerance)
    return fields | {"time_median": time.perf_counter() - started}


def _finish() -> dict[str, Any]:
    return {"peak_memory": peak_memory(os.getpid()), **_kept.job.case.sizes()}
