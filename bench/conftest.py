"""Each suite times contenders in groups, and ends with their ratios to the group's first.

Groups named "SET: problem" are also summed up by set: the fastest right peer over each of ours.
"""

import math
import statistics
from collections import defaultdict

import pytest

import tasks
from sdpkit._support import peak_memory
from sdpkit.backend import Worker, WorkerStopped

_groups = defaultdict(list)
_kept = []
_MEMORY_LIMIT = 12 * 2**30
# A task this long is timed once, since warming up is nothing beside it.
_LONG_SECONDS = 2.0


def pytest_configure(config):
    config.addinivalue_line("filterwarnings", "ignore:Benchmark fixture was not used")


@pytest.fixture
def measure(benchmark):
    """Times `function(*arguments)` in a worker process. `setup`, a call as a tuple, makes those.

    Returns the function's result, a dictionary of facts that are printed beside the time. Only a
    `fresh` worker has its peak memory reported.
    """

    def run(group, name, function, setup, rounds=1, time_limit=600, fresh=True):
        benchmark.group = group
        worker = _kept.pop() if not fresh and _kept and _kept[-1].alive else Worker()
        worker.call(tasks.prepare, function, setup)
        inner = []

        def call():
            if worker.alive:
                try:
                    limits = {"time_limit": time_limit, "memory_limit": _MEMORY_LIMIT}
                    inner.append(worker.call(tasks.run, **limits))
                except WorkerStopped as stop:
                    inner.append({"stopped": str(stop), "seconds": math.nan})
            return inner[-1]

        if rounds == 1 or call()["seconds"] <= _LONG_SECONDS:
            benchmark.pedantic(call, rounds=rounds)
        facts = dict(inner[-1])
        # The worker's own clock leaves out the pipe, which matters below a millisecond.
        median = statistics.median(one["seconds"] for one in inner[-rounds:])
        del facts["seconds"]
        if fresh and worker.alive:
            facts["peak MiB"] = peak_memory(worker._process.pid) / 2**20
        if fresh:
            worker.close()
        else:
            _kept.append(worker)
        benchmark.extra_info.update(facts, seconds=median)
        _groups[group].append((name, median, facts))
        return facts

    return run


@pytest.fixture
def fastest_right_peer():
    """Its seconds so far in a group, or inf."""
    return _fastest_right_peer


def _fastest_right_peer(group):
    return min((s for _, s, facts in _groups[group] if facts.get("right peer")), default=math.inf)


def pytest_terminal_summary(terminalreporter):
    leads = defaultdict(list)
    for group, rows in _groups.items():
        terminalreporter.section(group)
        for name, seconds, facts in rows:
            shown = (
                f"{k} {v:.4g}" if isinstance(v, float) else f"{k} {v}" for k, v in facts.items()
            )
            line = f"{name:26} {seconds:10.4g} s {seconds / rows[0][1]:9.3g}×  {', '.join(shown)}"
            terminalreporter.write_line(line)
            if ":" in group and "right peer" not in facts and "stopped" not in facts:
                leads[group.partition(":")[0], name].append(_fastest_right_peer(group) / seconds)
    terminalreporter.section("the fastest right peer's time over ours")
    for (label, name), ratios in leads.items():
        if known := [ratio for ratio in ratios if ratio < math.inf]:
            terminalreporter.write_line(
                f"{label}, {name}: geometric mean {statistics.geometric_mean(known):.3g}, least "
                f"{min(known):.3g}; no peer right on {len(ratios) - len(known)} of {len(ratios)}"
            )
