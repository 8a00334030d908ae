"""Times random shapes from the CVXPY model to the answer, and lists the worst.

    python bench/random_shapes_beside_clarabel.py [COUNT] [FIRST SEED]

A shape counts if Clarabel solves it in 0.05 to 5 s. Each is also solved with each strategy for the
Newton system, for up to twice the time that the chosen one took.
"""

import itertools
import statistics
import sys
import time
import warnings
from pathlib import Path

import sdpkit.cvxpy  # noqa: F401

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from random_shapes import draw_shape, random_problem

SHORTEST, LONGEST, WORST_SHOWN = 0.05, 5.0, 5


def timed(seed, solver, time_limit=LONGEST, **options):
    problem, started = random_problem(seed), time.perf_counter()
    try:
        problem.solve(solver=solver, time_limit=time_limit, **options)
    except BaseException as error:
        # A panic in Clarabel is no `Exception`, and its class cannot be imported.
        if type(error).__name__ not in ("SolverError", "ProblemTooLarge", "PanicException"):
            raise
        return float("inf"), problem
    return time.perf_counter() - started, problem


def compared(seed):
    """Clarabel's time over ours, and our best strategy's over ours. None if it does not count."""
    theirs, reference = timed(seed, "CLARABEL")
    if reference.status != "optimal" or not SHORTEST <= theirs <= LONGEST:
        return None
    ours, problem = timed(seed, "SDPKIT")
    if problem.status != "optimal" or abs(problem.value / reference.value - 1) > 1e-4:
        print(f"seed {seed}: {problem.status} {problem.value}, but Clarabel has {reference.value}")
        return 0.0, 0.0
    solution, best = problem.solver_stats.extra_stats, ours
    chosen = next(entry.strategy for entry in solution.trace if entry.backend)
    for strategy in ("sparse", "structured", "dense"):
        if chosen.startswith(strategy):
            continue
        seconds, other = timed(seed, "SDPKIT", 2 * ours, backend=f"native:strategy={strategy}")
        best = min(best, seconds) if other.status == "optimal" else best
    return theirs / ours, best / ours


def main(count=200, first_seed=0):
    random_problem(0, 0.01).solve(solver="SDPKIT")
    pairs = ((seed, compared(seed)) for seed in itertools.count(first_seed))
    found = dict(itertools.islice((pair for pair in pairs if pair[1]), count))
    for column, rival in enumerate(["Clarabel", "our best strategy"]):
        ratios = {seed: both[column] for seed, both in found.items()}
        mean = statistics.geometric_mean(ratio for ratio in ratios.values() if ratio)
        slow = sum(ratio < 0.5 for ratio in ratios.values())
        print(
            f"{rival}'s time over ours: geometric mean {mean:.2f}; under 0.5 on {slow} of {count}"
        )
        for seed in sorted(ratios, key=ratios.get)[:WORST_SHOWN]:
            print(f"  {ratios[seed]:.2f}  seed {seed}: {draw_shape(seed)}")


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main(*map(int, sys.argv[1:]))
