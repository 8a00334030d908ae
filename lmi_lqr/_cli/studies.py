"""The commands that make their own data: demo, paper and bench."""

import argparse
import math
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import sdpkit
from sdpkit._support import (
    NO_ANSWER,
    add_benchmark_flags,
    comma_list,
    given_limits,
    number,
    print_table,
    run_options,
    whole_number,
)
from sdpkit.benchmark import Limits, read_results, result_of, run, write_report

from .._guarantee import SolverFailure
from .._lmi import FORMS
from .._studies import (
    NOTES,
    PAPER_SEED,
    SAMPLES,
    design_jobs,
    own_accuracy,
    paper_example,
    swept_cases,
    write_instances,
    write_paper,
)
from .._synthesis import synthesize

_USUAL_TOLERANCE = 1e-5
_BASE = [4, 2, 3, 200]
_SWEEPS = {
    "n": [2, 4, 8, 16, 32],
    "m": [1, 2, 4, 8],
    "d": [1, 2, 4, 8, 16],
    "T": [100, 1000, 10000, 100000],
}
_QUICK_BASE = [2, 1, 2, 50]
_QUICK_SWEEPS = {"n": [2, 3, 4], "m": [1, 2], "d": [1, 2, 4], "T": [50, 500]}
_QUICK_LIMITS = Limits(time=0.5, repeats=1, isolate=False)


def add_commands(commands: Any) -> None:
    demo = commands.add_parser("demo", help="the paper's example on every available backend")
    demo.add_argument("--sigma", type=float, default=0.1, help="default: %(default)s")
    demo.set_defaults(handler=_demo)
    paper = commands.add_parser("paper", help="remake the paper's tables and plots")
    paper.set_defaults(handler=_paper)
    bench = commands.add_parser("bench", help="time and accuracy as n, m, d and T grow")
    bench.add_argument("--quick", action="store_true", help="a small grid, to see that it works")
    for name in _SWEEPS:
        text = "sweep these; if any sweep is given, only those run"
        bench.add_argument(f"--{name}", type=comma_list(int), metavar="A,B", help=text)
    bench.add_argument("--base", type=comma_list(int), metavar="n,m,d,T", help="default: 4,2,3,200")
    text = f"of {', '.join(FORMS)} and {SAMPLES}, which is only swept in T; default: all"
    bench.add_argument(
        "--forms", type=comma_list(str), default=(*FORMS, SAMPLES), metavar="A,B", help=text
    )
    text = "instances of each size, from --seed on; default: %(default)s"
    bench.add_argument("--seeds", type=int, default=1, metavar="K", help=text)
    text = "solve nothing, but write the LMIs and their optima to DIR/instances"
    bench.add_argument("--write-sdpa", action="store_true", help=text)
    add_benchmark_flags(bench)
    bench.set_defaults(handler=_bench)
    for parser in (paper, bench):
        parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    for parser in (demo, paper, bench):
        parser.add_argument("--seed", type=int, default=PAPER_SEED, help="default: %(default)s")


def _demo(arguments: argparse.Namespace) -> int:
    example = paper_example(arguments.seed, arguments.sigma)
    task = example.data, example.noise, example.Q, example.R
    synthesize(*task)  # a σ that allows no design is refused before anything is printed
    backends = sdpkit.backends()
    print(
        f"The paper's example (n = 2, m = 1, d = 4, T = 10), sigma = {arguments.sigma:g}, noise "
        f"from seed {arguments.seed}.\nEach gamma is certified apart from its solver. "
        "The errors and the iterations are those\nof the solver's own point on the balanced LMI, "
        "before anything is polished or certified.\n"
    )
    table, failures = [("solver", "gamma", "error", "DIMACS", "iterations", "ms", "K")], []
    for solver in ["riccati", *(info.name for info in backends if info.available)]:
        try:
            synthesize(*task, solver=solver)  # the first call pays for imports
            started = time.perf_counter()
            design = synthesize(*task, solver=solver)
        except SolverFailure as failure:
            failures.append(f"{solver} failed: {failure}")
            continue
        milliseconds = 1e3 * (time.perf_counter() - started)
        own = own_accuracy(example, solver, _USUAL_TOLERANCE)
        error = abs(own.get("objective", math.nan) / own["reference"] - 1)
        dimacs = [abs(value) for name, value in own.items() if name.startswith("dimacs_")]
        errors = number(error, ".0e"), number(max(dimacs, default=None), ".0e")
        work = number(own.get("iterations"), "d"), f"{milliseconds:.0f}"
        gain = " ".join(f"{k:.3f}" for k in design.K.ravel())
        table.append((solver, f"{design.gamma:.6g}", *errors, *work, gain))
    print_table(table)
    skipped = [f"skipped: {info.reason}" for info in backends if not info.available]
    print("", *failures, *skipped, sep="\n")
    return NO_ANSWER if failures else 0


def _paper(arguments: argparse.Namespace) -> None:
    page = write_paper(arguments.out, arguments.seed)
    print(
        f"Wrote {page}, with its tables and figures beside it. It marks which numbers come from "
        "our own noise sample, and which are recomputed from the printed gains."
    )


def _bench(arguments: argparse.Namespace) -> None:
    quick = arguments.quick
    base = arguments.base or (_QUICK_BASE if quick else _BASE)
    if len(base) != len(_SWEEPS):
        raise ValueError("--base takes four numbers: n,m,d,T")
    chosen = {name: values for name in _SWEEPS if (values := getattr(arguments, name))}
    cases = swept_cases(
        dict(zip(_SWEEPS, base, strict=True)),
        chosen or (_QUICK_SWEEPS if quick else _SWEEPS),
        arguments.forms,
        range(arguments.seed, arguments.seed + whole_number(arguments.seeds, "--seeds", 1)),
    )
    if arguments.write_sdpa:
        folder = arguments.out / "instances"
        print(f"Wrote {write_instances(cases, folder)} SDPA files and optima.csv to {folder}.")
        return
    tolerances = arguments.tolerances or ([_USUAL_TOLERANCE] if quick else [1e-4, 1e-6])
    jobs = design_jobs(cases, arguments.backends, tolerances)
    limits = replace(_QUICK_LIMITS if quick else Limits(), **given_limits(arguments))
    with run_options(arguments) as options:
        rows = run(jobs, limits, **options)
    write_report(read_results(arguments.out), arguments.out, NOTES)
    counts = Counter(map(result_of, rows))
    print(f"{len(rows)} rows: {', '.join(f'{count} {name}' for name, count in counts.items())}.")
    print(f"See {arguments.out / 'report.html'} and {arguments.out / 'results.csv'}.")
