"""Each suite times contenders in groups, and ends with their ratios to the group's first."""

from collections import defaultdict

import pytest

import tasks
from sdpkit._support import peak_memory
from sdpkit.backend import Worker, WorkerStopped

_groups = defaultdict(list)
_MEMORY_LIMIT = 12 * 2**30


@pytest.fixture
def measure(benchmark):
    """Times `function(*arguments)` in a fresh process. `setup`, a call as a tuple, makes those.

    Returns the function's result, a dictionary of facts that are printed beside the time.
    """

    def run(group, name, function, setup, rounds=1, time_limit=600):
        benchmark.group, worker = group, Worker()
        worker.call(tasks.prepare, function, setup)
        inner = []

        def call():
            if worker.alive:
                try:
                    limits = {"time_limit": time_limit, "memory_limit": _MEMORY_LIMIT}
                    inner.append(worker.call(tasks.run, **limits))
                except WorkerStopped as stop:
                    inner.append({"stopped": str(stop)})
            return inner[-1]

        facts = dict(benchmark.pedantic(call, rounds=rounds, warmup_rounds=int(rounds > 1)))
        # The worker's own clock leaves out the pipe, which matters below a millisecond.
        seconds = sorted(one["seconds"] for one in inner[-rounds:] if "seconds" in one)
        median = seconds[len(seconds) // 2] if seconds else float("nan")
        facts.pop("seconds", None)
        if worker.alive:
            facts["peak MiB"] = peak_memory(worker._process.pid) / 2**20
        worker.close()
        benchmark.extra_info.update(facts, seconds=median)
        _groups[group].append((name, median, facts))
        return facts

    return run


def pytest_terminal_summary(terminalreporter):
    for group, rows in _groups.items():
        terminalreporter.section(group)
        for name, seconds, facts in rows:
            shown = (
                f"{k} {v:.4g}" if isinstance(v, float) else f"{k} {v}" for k, v in facts.items()
            )
            line = f"{name:26} {seconds:10.4g} s {seconds / rows[0][1]:9.3g}×  {', '.join(shown)}"
            terminalreporter.write_line(line)
