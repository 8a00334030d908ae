"""Seeded designs, to see whether a controller that is built from the point works.

python tests/support/usable_points.py [COUNT]
"""

import runpy
import sys
import time
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import scipy.linalg

import sdpkit
from problems import ROOT


@cache
def example():
    return runpy.run_path(str(ROOT / "examples" / "h_infinity_output_feedback.py"))


def mixed_sensitivity(seed):
    """Lags with a resonance or an unstable pole. The odd seeds have two inputs and two outputs."""
    import control

    random, s, channels = np.random.default_rng(seed), control.tf("s"), 1 + seed % 2
    parts = []
    for _ in range(channels):
        slow, fast = 10 ** random.uniform(0, 1.3), 10 ** random.uniform(-1.5, -0.5)
        last = random.choice([fast * s + 1, (fast * s) ** 2 + 0.6 * fast * s + 1])
        sign = -1 if random.random() < 0.2 else 1
        parts.append(control.ss(10 ** random.uniform(0, 2.3) / ((slow * s + sign) * last)))
    G = control.append(*parts)
    mixing = np.eye(channels) + 0.3 * random.normal(size=(2, channels, channels))
    G = control.ss(G.A, G.B @ mixing[0], mixing[1] @ G.C, G.D)
    bandwidth, peak = 10 ** random.uniform(-0.5, 1), random.uniform(1.3, 2)
    if random.random() < 0.5:
        weight = (s / peak + bandwidth) / (s + bandwidth * 10 ** random.uniform(-4, -2))
    else:
        weight = (s / peak**0.5 + bandwidth) ** 2 / (s + bandwidth / 100) ** 2
    return example()["weighted_plant"](G, weight, 10 ** random.uniform(-1, 0))


def meets_its_level(plant, point, level):
    with np.errstate(all="ignore"):
        K = example()["controller"](plant, point)
        return example()["closed_loop_peak"](plant, K) <= level * (1 + 1e-6)


def backed_off_design(seed, backoff=0.02):
    """The solution, and whether its controller is stable and meets its level."""
    plant = mixed_sensitivity(seed)
    found = sdpkit.solve(example()["synthesis_model"](plant), backoff=backoff)
    return found, found.status == "optimal" and meets_its_level(plant, found, found.objective)


def peers_design(seed, level):
    """Whether CVXPY and Clarabel give such a controller, from the same LMIs at this level."""
    import cvxpy as cp

    plant = mixed_sensitivity(seed)
    model = example()["synthesis_model"](plant)
    problem = model.assemble()
    x = cp.Variable(problem.c.size)
    constraints = [problem.c @ x == level]
    for order, rows in zip(problem.cones.psd, problem.cones.psd_rows, strict=True):
        columns = np.array([sdpkit.smat(one).ravel() for one in problem.A[rows].toarray().T])
        change = cp.reshape(x @ columns, (order, order), order="C")
        constraints.append(sdpkit.smat(problem.b[rows]) - change >> 0)
    try:
        cp.Problem(cp.Minimize(0), constraints).solve(solver="CLARABEL")
    except cp.SolverError:
        return False
    point = replace(sdpkit.solve(problem, retry=False), status=sdpkit.Status.OPTIMAL, x=x.value)
    return x.value is not None and meets_its_level(plant, point, level)


def sampled_plant(seed):
    """A controllable plant, sampled from once in its time constant to 100,000 times."""
    random = np.random.default_rng(seed)
    n, m = random.integers(2, 7), random.integers(1, 3)
    rates = np.vstack([random.normal(size=(n, n + m)), np.zeros((m, n + m))])
    both = scipy.linalg.expm(rates * 10 ** random.uniform(-5, 0))
    return both[:n, :n], both[:n, n:]


def stabilisation(A, B, backend="native"):
    """The solution of the LMI with no margin, and whether its gain stabilises the plant."""
    model = sdpkit.Model()
    Q, Y = model.symmetric("Q", len(A)), model.matrix("Y", *B.T.shape)
    model.add(Q >> 0, sdpkit.blocks([[Q], [A @ Q + B @ Y, Q]]) >> 0)
    found = sdpkit.solve(model, backend)
    if found.status != "optimal" or not np.linalg.eigvalsh(found[Q])[0] > 0:
        return found, False
    gain = np.linalg.solve(found[Q], np.atleast_2d(found[Y]).T).T
    return found, np.abs(np.linalg.eigvals(A + B @ gain)).max() < 1


def main(count):

    ours, plain, peers, ratios = 0, 0, 0, []
    for seed in range(count):
        started = time.process_time()
        plain += backed_off_design(seed, None)[1]
        middle = time.process_time()
        found, works = backed_off_design(seed)
        ratios.append((time.process_time() - middle) / (middle - started))
        ours += works
        peers += np.isfinite(found.objective) and peers_design(seed, found.objective)
        if not works:
            print(f"{seed}: {found.status}, {found.notes}")
    print(f"of {count}: {ours} work with backoff, {plain} without, and {peers} from Clarabel")
    print(
        f"backoff takes {np.median(ratios):.1f} times a plain solve, and {max(ratios):.1f} at most"
    )
    runs = [stabilisation(*sampled_plant(seed)) for seed in range(10 * count)]
    silent = sum(not (works or found.notes) and found.status == "optimal" for found, works in runs)
    print(f"of {len(runs)}: {sum(works for _, works in runs)} stabilise, {silent} fail in silence")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(int(sys.argv[1]) if sys.argv[1:] else 50)
