"""Runs the corpus beside Clarabel, and holds each verdict against the committed baseline.

    python bench/corpus.py [--data DIR] [--only PATTERN,…] [--backend NAME] [--skip STAGE,…]

The status is 1 if a verdict is false, or one that the baseline has is lost.
"""

import argparse
import csv
import math
import statistics
import sys
from collections import defaultdict
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

import scipy.sparse as sp

import sdpkit
from sdpkit.benchmark import Case, Job, Limits, Trial, run, size_fields, write_report

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "tests" / "support"))
from corpus_problems import corpus  # noqa: E402

BASELINE = ROOT / "bench" / "corpus_baseline.csv"
TOLERANCE = 1e-6
PEER = "clarabel"
# A problem is listed if it needs this many times its steps in the baseline, and ten more.
MANY_MORE_STEPS = 1.5
# A peer stops by its own test, and is right if its objective is within this.
PEERS_ERROR = 1e-4
# Where the peer is quicker than this, our ratio shows only the overhead of Python.
SHORTEST_SECONDS = 0.02


class Result(NamedTuple):
    """`verdict` is "right", "undecided" or "false"."""

    verdict: str
    status: str
    objective: float
    steps: int
    attempts: int


class WholeSolve(Case):
    """`sdpkit.solve` as a user calls it, with presolve, the verdict and recovery in its time."""

    def __init__(self, problem, time_limit, skip=()):
        self.name = problem.name
        self._problem = problem
        self._options = {"time_limit": time_limit, "skip": skip}

    def prepare(self):
        self._stated = self._problem.state()

    def measure(self, backend, tolerance):
        self._found = sdpkit.solve(self._stated, backend, tolerance=tolerance, **self._options)
        return {"time_solve": self._found.timings.solve}

    def accuracy(self, time_limit):
        found = self._found
        return {
            "claim": str(found.claim),
            "status": str(found.status),
            "verified": found.status in ("optimal", "infeasible", "unbounded"),
            "objective": found.objective,
            "iterations": found.iterations,
            "attempts": found.trace.attempts,
            "reason": " ".join(found.trace.recovery),
        }

    def sizes(self):
        return size_fields(self._stated)


class PeersSolve(Case):
    """Clarabel at its default tolerance, unchecked. It gets a quadratic cost as it is."""

    def __init__(self, problem, time_limit):
        self.name = problem.name
        self._problem = problem
        self._time_limit = time_limit

    def prepare(self):
        self._stated = (self._problem.quadratic or self._problem.state)()

    def measure(self, backend, tolerance):
        if not self._problem.quadratic:
            self._trial = Trial(self._stated, backend, 1e-8, presolve=False)
            return self._trial.time_fields()
        import clarabel

        P, q, A, b, equalities = self._stated
        cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(b.size - equalities)]
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads, settings.time_limit = False, 1, self._time_limit
        upper = sp.csc_matrix(sp.triu(P))
        self._found = clarabel.DefaultSolver(upper, q, sp.csc_matrix(A), b, cones, settings).solve()
        return {}

    def accuracy(self, time_limit):
        if self._problem.quadratic:
            found = self._found
            is_claimed = str(found.status).endswith("Solved")
            objective, steps = found.obj_val if is_claimed else math.nan, found.iterations
        else:
            found = self._trial.solution
            objective, steps = {"infeasible": math.inf}.get(found.claim, math.nan), found.iterations
            objective = -math.inf if found.claim == "unbounded" else objective
            if found.claim in ("optimal", "inaccurate") and found.x is not None:
                objective = found.problem.objective_at(found.x)
        return {"objective": objective, "iterations": steps, "verified": not math.isnan(objective)}


def is_right(objective, optimum, error):
    if objective is None or not (math.isfinite(objective) and math.isfinite(optimum)):
        return objective == optimum
    return abs(objective - optimum) <= error * (abs(optimum) or 1.0)


def judged(status, objective, optimum, error):
    """An `inaccurate` objective is promised to be within 2%."""
    if status in ("", "failed"):
        return "undecided"
    if status == "inaccurate":
        is_false = optimum is not None and math.isfinite(optimum)
        return "false" if is_false and not is_right(objective, optimum, 0.02) else "undecided"
    return "right" if optimum is None or is_right(objective, optimum, error) else "false"


def optimum_of(problem, baseline):
    """For a problem without a published one, it is the baseline's."""
    known = baseline.get(problem.name)
    is_in_baseline = problem.optimum is None and known and known.verdict == "right"
    return known.objective if is_in_baseline else problem.optimum


def result_of(row, problem, baseline):
    """A verdict that comes after the time limit does not count, unless it is false."""
    verdict = judged(row.status, row.objective, optimum_of(problem, baseline), problem.error)
    if verdict == "right" and row.outcome != "finished":
        verdict = "undecided"
    objective = math.nan if row.objective is None else row.objective
    return Result(
        verdict, row.status or row.outcome, objective, row.iterations or 0, row.attempts or 0
    )


def read_baseline():
    with BASELINE.open() as stream:
        lines = list(csv.reader(stream))[1:]
    return {
        name: Result(verdict, status, float(objective), int(steps), int(attempts))
        for name, verdict, status, objective, steps, attempts in lines
    }


def write_baseline(results):
    with BASELINE.open("w", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(["problem", *Result._fields])
        for name, result in results.items():
            writer.writerow([name, *result._replace(objective=f"{result.objective:.7g}")])


def faults(results, baseline):
    """The verdicts that are false or lost. One that the baseline records as false is no news."""
    found = []
    for name, new in results.items():
        old = baseline.get(name, new._replace(verdict="undecided"))
        if new.verdict == "false" and old.verdict != "false":
            found.append(f"false: {name} is {new.status}, with the objective {new.objective:.7g}")
        elif new.verdict == "undecided" and old.verdict == "right":
            found.append(f"lost: {name} is {new.status}, and was {old.status}")
    return found


def remarks(results, baseline):
    found = []
    for name, new in results.items():
        old = baseline.get(name, new)
        if new.verdict != "right" and new.verdict == old.verdict:
            found.append(f"still {new.verdict}: {name} is {new.status}")
        elif new.verdict == "right" and old.verdict != "right":
            found.append(f"gained: {name} is {new.status}, and was {old.status}")
        elif new.steps > MANY_MORE_STEPS * old.steps + 10:
            found.append(f"many more steps: {name} takes {new.steps}, and took {old.steps}")
    return found


def print_summary(problems, results, seconds, peers, baseline):
    """For each set: how many are right, and the peer's time over ours where both are."""
    sets = defaultdict(list)
    for problem in problems:
        sets[problem.name.partition("/")[0]].append(problem)
    print("set       problems  right  at once  false  peer right  mean ratio  least over 20 ms")
    for name, own in sets.items():
        right = [one.name for one in own if results[one.name].verdict == "right"]
        at_once = sum(results[one].attempts <= 1 for one in right)
        false = sum(results[one.name].verdict == "false" for one in own)
        theirs = {}
        for one in own:
            row, optimum = peers.get(one.name), optimum_of(one, baseline)
            is_in_time = row and row.outcome == "finished" and optimum is not None
            if is_in_time and is_right(row.objective, optimum, max(one.error, PEERS_ERROR)):
                theirs[one.name] = row.time_median
        ratios = {one: theirs[one] / seconds[one] for one in right if one in theirs}
        line = f"{name:9} {len(own):8} {len(right):6} {at_once:8} {false:6}"
        if ratios:
            line += f" {len(theirs):11} {statistics.geometric_mean(ratios.values()):11.2f}"
        if long := [(ratios[one], one) for one in ratios if theirs[one] > SHORTEST_SECONDS]:
            line += "  {:.2f} ({})".format(*min(long))
        print(line)


def parsed(argv):
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    add = parser.add_argument
    add("--data", type=Path, default=ROOT.parent / "shared" / "data", help="the public files")
    add("--only", default="*", help="patterns of names, such as 'lp/*,qp/HS*'")
    add("--backend", default="native", help="with any settings, as in native:strategy=sparse")
    add("--skip", default="", help="the stages to switch off, as the trace names them")
    add("--time-limit", type=float, default=8.0, help="seconds; default: %(default)s")
    add("--repeats", type=int, default=3, help="default: %(default)s")
    add("--no-peer", action="store_true", help="leave out Clarabel")
    add("--update", action="store_true", help="write these results into the baseline")
    add("--out", type=Path, help="keep the rows and a report here")
    return parser.parse_args(argv)


def main(argv=None):
    arguments = parsed(argv)
    if not arguments.data.is_dir():
        print(f"{arguments.data} is absent, so only our own families run. See docs/corpus.md.")
    patterns, limit = arguments.only.split(","), arguments.time_limit
    problems = [p for p in corpus(arguments.data) if any(fnmatch(p.name, one) for one in patterns)]
    if not problems:
        sys.exit(f"no problem matches {arguments.only}")
    skip = tuple(filter(None, arguments.skip.split(",")))
    # The two solvers take turns, so that a change in the machine's speed meets both.
    jobs = []
    for problem in problems:
        jobs.append(Job(WholeSolve(problem, limit, skip), arguments.backend, TOLERANCE))
        jobs += [] if arguments.no_peer else [Job(PeersSolve(problem, limit), PEER, 1e-8)]
    limits = Limits(time=limit, repeats=arguments.repeats, isolate=False)
    rows = run(jobs, limits, out=arguments.out, progress=sys.stderr.isatty(), rerun=True)
    if arguments.out:
        write_report(rows, arguments.out)
    ours = {row.problem: row for row in rows if row.tolerance == TOLERANCE}
    peers = {row.problem: row for row in rows if row.tolerance != TOLERANCE}
    baseline = read_baseline()
    results = {one.name: result_of(ours[one.name], one, baseline) for one in problems}
    seconds = {name: row.time_median for name, row in ours.items()}
    print_summary(problems, results, seconds, peers, results | baseline)
    found = faults(results, baseline)
    print(*remarks(results, baseline), *found, sep="\n")
    if arguments.update:
        write_baseline(baseline | results)
    return 1 if found and not arguments.update else 0


if __name__ == "__main__":
    sys.exit(main())
