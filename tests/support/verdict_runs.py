"""Solves the problems of a generator of known answers, and counts what happened.

    python tests/support/verdict_runs.py sparse 2000 --first 0 --backend native --skip fallback

The exit status is 1 if a verdict is false.
"""

import argparse
import copy
import pickle
import sys
import time
from collections import Counter

import numpy as np

import known_answers
import sdpkit
import sparse_answers

NOT_FALSE = "right", "undecided", "beyond double precision"


def small_conic(known):
    def of_kind(wanted):
        return [F for kind, F in known.blocks if kind == wanted]

    zero, nonneg, soc, psd = map(of_kind, ("zero", "nonneg", "soc", "psd"))
    table = np.hstack([*zero, *nonneg, *soc, *(np.array([*map(sdpkit.svec, F)]) for F in psd)])
    sizes = [[F.shape[1] for F in own] for own in (zero, nonneg, soc, psd)]
    cones = sdpkit.Cones(sum(sizes[0]), sum(sizes[1]), sizes[2], sizes[3])
    return sdpkit.ConicProblem(known.c, -table[1:].T, table[0], cones)


def sparse_conic(known):
    cones = sdpkit.Cones(known.zero, known.nonneg, known.soc, known.psd)
    return sdpkit.ConicProblem(*known.stated(), cones)


def solved_small(seed, backend="native", **options):
    """The problem with its answer, the solution, and the checker's word on it."""
    known = known_answers.known_problem(seed)
    found = sdpkit.solve(small_conic(known), backend, **options)
    outcome = known_answers.judged(known, found.status, found.x, found.bounds, found.notes)
    return known, found, outcome


def solved_sparse(seed, backend="native", **options):
    known = sparse_answers.sparse_problem(seed)
    found = sdpkit.solve(sparse_conic(known), backend, **options)
    answer = found.status, found.x, found.y, found.bounds, found.notes
    return known, found, sparse_answers.judged(known, *answer)


GENERATORS = {"small": solved_small, "sparse": solved_sparse}


def survives_copying(solution):
    """Whether a pickle and a deep copy of it hold the same answer."""

    def answer(one):
        vectors = [None if v is None else np.asarray(v).tobytes() for v in (one.x, one.y)]
        return one.status, one.notes, one.trace, one.problem.shape, vectors

    twins = pickle.loads(pickle.dumps(solution)), copy.deepcopy(solution)
    return all(answer(twin) == answer(solution) for twin in twins)


class Tally:
    """`stages` and `strategies` count the problems on which each ran. It prints as a report."""

    def __init__(self):
        self.false, self.undecided, self.retried = {}, {True: [], False: []}, {True: [], False: []}
        self.counts, self.stages, self.strategies = Counter(), Counter(), Counter()

    def add(self, seed, known, solution, outcome):
        trace, posed = solution.trace, bool(known.is_well_posed)
        self.counts[posed] += 1
        if not survives_copying(solution):
            outcome = "a copy of the solution differs"
        if outcome not in NOT_FALSE:
            self.false[seed] = outcome, known.history
        elif outcome != "right":
            self.undecided[posed].append(seed)
        elif any(entry.kind == "retry" for entry in trace):
            self.retried[posed].append(seed)
        self.counts[posed, "right"] += outcome == "right"
        self.stages.update({entry.stage.rpartition("/")[2] for entry in trace})
        self.strategies.update({name for e in trace for name in e.strategy.split(", ") if name})
        forms = [entry.detail for entry in trace if entry.stage == "cheaper_form"]
        self.stages.update(
            {f"cheaper_form ({'dual' if 'dual' in form else 'substitution'})" for form in forms}
        )

    def share_decided(self, is_well_posed=True):
        return self.counts[is_well_posed, "right"] / max(self.counts[is_well_posed], 1)

    def share_without_retry(self, is_well_posed=True):
        retried = len(self.retried[is_well_posed]) / max(self.counts[is_well_posed], 1)
        return self.share_decided(is_well_posed) - retried

    def __str__(self):
        lines = [f"false verdicts: {len(self.false)}"]
        lines += [f"  {seed}: {what}; {', '.join(how)}" for seed, (what, how) in self.false.items()]
        for posed, name in ((True, "well-posed"), (False, "ill-posed")):
            count, share = self.counts[posed], self.share_decided(posed)
            at_once = self.share_without_retry(posed)
            lines.append(f"{name}: {count}, decided {share:.1%}, with no retry {at_once:.1%}")
            lines.append(f"  undecided: {' '.join(map(str, self.undecided[posed]))}")
            lines.append(f"  decided after a retry: {' '.join(map(str, self.retried[posed]))}")
        for name, counts in (("stages", self.stages), ("strategies", self.strategies)):
            lines += [f"{name}:", *(f"  {n:6} {key}" for key, n in counts.most_common())]
        return "\n".join(lines)


def tally_of(generator, seeds, backend="native", **options):
    tally = Tally()
    for seed in seeds:
        tally.add(seed, *GENERATORS[generator](seed, backend, **options))
    return tally


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("generator", choices=GENERATORS)
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--backend", default="native", help="such as native:strategy=sparse")
    parser.add_argument("--skip", nargs="+", default=[], metavar="STAGE")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="for each solve")
    parser.add_argument("--each", action="store_true", help="print a line for each problem")
    parser.add_argument("--trace", action="store_true", help="print each trace too")
    given, tally = parser.parse_args(arguments), Tally()
    options = {"skip": given.skip, "time_limit": given.time_limit}
    # A mistake in the options ends the run here, and is not counted against every problem.
    sdpkit.Solver(small_conic(known_answers.known_problem(0)), given.backend, **options)
    for seed in range(given.first, given.first + given.count):
        started = time.perf_counter()
        try:
            known, found, outcome = GENERATORS[given.generator](seed, given.backend, **options)
        except sdpkit.ProblemTooLarge as error:
            print(f"{seed}: left out: {error}")
            continue
        except Exception as error:  # noqa: BLE001
            tally.false[seed] = f"raised {error!r}", []
            continue
        if given.each or given.trace:
            work = f"{found.iterations} steps, {time.perf_counter() - started:.2f} s"
            about = f"{found.problem.c.size} unknowns; {', '.join(known.history)}"
            print(f"{seed}: {outcome} ({found.status}), {work}; {about}", flush=True)
        if given.trace:
            print(found.trace)
        tally.add(seed, known, found, outcome)
    print(tally)
    return int(bool(tally.false))


if __name__ == "__main__":
    sys.exit(main())
