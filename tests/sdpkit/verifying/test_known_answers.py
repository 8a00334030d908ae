"""No false verdict on generated problems. SDPKIT_SAMPLE=20000 runs the long sample."""

import os
from collections import Counter

import numpy as np

import sdpkit
from known_answers import judged, known_problem

SAMPLE = int(os.environ.get("SDPKIT_SAMPLE", "0"))


def as_conic(known):
    def of_kind(wanted):
        return [F for kind, F in known.blocks if kind == wanted]

    zero, nonneg, soc, psd = map(of_kind, ("zero", "nonneg", "soc", "psd"))
    table = np.hstack([*zero, *nonneg, *soc, *(np.array([*map(sdpkit.svec, F)]) for F in psd)])
    sizes = [[F.shape[1] for F in own] for own in (zero, nonneg, soc, psd)]
    cones = sdpkit.Cones(sum(sizes[0]), sum(sizes[1]), sizes[2], sizes[3])
    return sdpkit.ConicProblem(known.c, -table[1:].T, table[0], cones)


def outcome_of(seed, backend):
    known = known_problem(seed)
    found = sdpkit.solve(as_conic(known), backend, time_limit=None if backend == "native" else 0.3)
    return known, judged(known, found.status, found.x, found.bounds, found.notes)


def test_no_verdict_is_false(backend):
    counts, false = Counter(), {}
    for seed in range(SAMPLE or (300 if backend == "native" else 20)):
        known, outcome = outcome_of(seed, backend)
        counts[outcome] += known.is_well_posed
        if outcome not in ("right", "undecided", "beyond double precision"):
            false[f"seed {seed}"] = outcome, known.history
    print(backend, "on the well-posed ones:", dict(counts))
    assert false == {}
    assert counts["right"] >= (0.98 if backend == "native" else 0.3) * counts.total()


def test_a_row_that_the_point_hardly_uses_does_not_excuse_its_multiplier():
    """Huge and tiny bounds mislead the natural units, and one block's terms all but vanish."""
    assert outcome_of(7331, "native")[1] in ("right", "undecided")
