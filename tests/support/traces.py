"""Questions that tests ask of `solution.trace`."""

from sdpkit._presolve import PRESOLVE_STEPS


def stages(solution):
    return [entry.stage for entry in solution.trace]


def presolve_of(solution):
    """The name and the summary of each step of presolve that ran, as one text."""
    steps = [entry for entry in solution.trace if entry.kind == "presolve"]
    return "\n".join(f"{entry.stage}: {entry.detail}" for entry in steps)


def strategies(solution):
    return {name for entry in solution.trace for name in entry.strategy.split(", ") if name}


def retries(solution):
    return [entry.stage for entry in solution.trace if entry.kind == "retry"]


def presolve_except(*kept):
    """For `skip`."""
    return [name for name in PRESOLVE_STEPS if name not in kept]
