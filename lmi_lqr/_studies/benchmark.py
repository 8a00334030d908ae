"""The cases of `lmi-lqr bench`: sweeps of seeded instances, or a user's own data."""

import csv
import hashlib
import io
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

import sdpkit
from sdpkit._support import checked_tolerances, whole_number, write_atomically
from sdpkit.benchmark import Job

from .._guarantee import Design
from .._identify import SampleBound
from .._lmi import FORMS
from .._synthesis import synthesize
from .cases import RICCATI, SAMPLES, DesignCase, DesignProblem
from .examples import Example
from .instances import FAMILY, Grid, benchmark_example, checked_condition

NOTES = (
    "The problem is the LMI of Theorem 2 in Ayaka, Namba and Takaba, for n states, m inputs, a "
    "delay of d samples and T transitions. Its matrix variable has the order N = n + md, and cond "
    "is the condition number of the data's Gram matrix. The centred form is a congruence of the "
    "printed one, which takes no solve.",
    "Each time runs from the data to the backend's point. Every backend gets the LMI as it is "
    "stated, without presolve. The exact optimum comes from the Riccati route. The certified error "
    "is that of the γ which lmi_lqr proves for the gain afterwards, and earns a backend nothing.",
)
# The bound on each sample is the largest noise that the example has, with this much to spare.
_SAMPLE_SLACK = 1.001


class SweptCase(DesignCase):
    def __init__(self, sizes: Mapping[str, int], sweep: str, form: str, seed: int) -> None:
        shown = {name: value for name, value in sizes.items() if (name, value) != ("cond", 1)}
        super().__init__(" ".join(f"{name}={value}" for name, value in shown.items()), form)
        self._sizes = dict(sizes)
        self.sweep = sweep
        self.size = sizes[sweep]
        self.seed: int = seed
        self.fingerprint = f"{FAMILY}, seed {seed}"

    @property
    def parameters(self) -> dict[str, int]:
        return self._sizes | {"N": self._sizes["n"] + self._sizes["m"] * self._sizes["d"]}

    def design_problem(self) -> DesignProblem:
        n, m, d, T = (self._sizes[name] for name in "nmdT")
        example = benchmark_example(n, m, d, T, self.seed, self._sizes["cond"])
        data = example.data
        if self.variant != SAMPLES:
            return DesignProblem(data, example.noise, example.Q, example.R)
        noise = data.X_plus - example.A @ data.X_minus - example.B @ data.U_delayed
        bound = SampleBound(_SAMPLE_SLACK * np.linalg.norm(noise, axis=0).max())
        return DesignProblem(data, bound, example.Q, example.R)


class GivenCase(DesignCase):
    def __init__(
        self, name: str, form: str, problem: DesignProblem, design: Design | None = None
    ) -> None:
        super().__init__(name, form)
        self._given = problem
        self._parameters: dict[str, int] = {}
        if design is not None:
            plants = design.plants
            self._parameters = {"n": plants.n, "m": plants.m, "d": plants.delay, "N": plants.N}
            self._parameters["T"] = design.transitions
            arrays = plants.center, plants.Gamma, plants.F, design.Q, design.R
            digest = hashlib.sha256(b"".join(array.tobytes() for array in arrays))
            self.fingerprint = "sha256:" + digest.hexdigest()[:16]

    @property
    def parameters(self) -> dict[str, int]:
        return self._parameters

    def design_problem(self) -> DesignProblem:
        return self._given


def own_accuracy(example: Example, backend: str, tolerance: float) -> dict[str, Any]:
    """The fields of a benchmark row for a backend's own point on the balanced LMI."""
    problem = DesignProblem(example.data, example.noise, example.Q, example.R)
    case = GivenCase("example", RICCATI if backend == "riccati" else "balanced", problem)
    case.prepare()
    return case.measure(backend, tolerance) | case.accuracy(math.inf)


def swept_cases(grid: Grid, forms: Sequence[str]) -> list[DesignCase]:
    """Each instance has a Riccati case too.

    Only the size of the form `SAMPLES` depends on T, so it is in that sweep alone.
    """
    variants = _variants(forms)
    cases: list[DesignCase] = []
    for sweep, values in grid.sweeps.items():
        for value in sorted(set(values)):
            sizes = {**grid.base, sweep: value}
            for name, least in (("n", 1), ("m", 1), ("d", 0), ("T", sizes["n"] + sizes["m"] + 1)):
                whole_number(sizes[name], name, least)
            checked_condition(sizes["cond"])
            own = [form for form in variants if form != SAMPLES or sweep == "T"]
            for seed in grid.seeds:
                cases += [SweptCase(sizes, sweep, form, whole_number(seed, "seed")) for form in own]
    return cases


def given_cases(
    name: str, problem: DesignProblem, forms: Sequence[str]
) -> tuple[list[DesignCase], dict[str, str]]:
    """The cases of a user's data, and the reason for each form that cannot state them.

    Data that allow no design are refused here, as `synthesize` refuses them.
    """
    design = synthesize(*problem, solver="riccati")
    is_bounded = isinstance(problem.noise, SampleBound)
    # Under a bound on each sample, a form with one multiplier gets the best ellipsoid.
    on_one_set = problem._replace(data=design.plants, noise=None) if is_bounded else problem
    cases: list[DesignCase] = []
    left_out = {}
    for form in _variants(forms):
        if form == SAMPLES and not is_bounded:
            left_out[form] = "it needs a bound on each sample, from --epsilon"
        elif form == "printed" and design.plants.known is not None:
            left_out[form] = "it cannot state a delay for each input"
        else:
            cases.append(GivenCase(name, form, problem if form == SAMPLES else on_one_set, design))
    return cases, left_out


def _variants(forms: Sequence[str]) -> list[str]:
    known = (*FORMS, SAMPLES)
    for form in forms:
        if form not in known:
            raise ValueError(f"form must be one of {', '.join(known)}, not {form!r}")
    return [*dict.fromkeys(forms), RICCATI]


def design_jobs(
    cases: Sequence[DesignCase], backends: Sequence[str] | None, tolerances: Sequence[float]
) -> list[Job]:
    chosen = dict.fromkeys(backends or ["riccati", *(info.name for info in sdpkit.backends())])
    for backend in chosen.keys() - {"riccati"}:
        with suppress(sdpkit.BackendUnavailable):
            sdpkit.get_backend(backend)
    return [
        Job(case, backend, tolerance)
        for case in cases
        for tolerance in checked_tolerances(tolerances)
        for backend in chosen
        if (backend == "riccati") == (case.variant == RICCATI)
    ]


def write_instances(cases: Sequence[DesignCase], directory: Path) -> int:
    """Write each LMI as an SDPA file, and list their optima in optima.csv. Return their number."""
    directory.mkdir(parents=True, exist_ok=True)
    path, table = directory / "optima.csv", {}
    if path.exists():
        table = {line[0]: line for line in csv.reader(path.read_text().splitlines()[1:]) if line}
    named = {_file_name(case): case for case in cases if case.variant != RICCATI}
    for name, case in named.items():
        case.prepare()
        formulation = case.lmi().formulation
        sdpkit.write(formulation.model, directory / name)
        optimum = formulation.objective_at(case.optimum)
        table[name] = [name, repr(float(optimum)), repr(float(case.optimum)), repr(case.error)]
    text = io.StringIO()
    header = ["file", "optimum", "gamma", "error"]
    # An earlier release wrote no errors.
    lines = [[*line, ""][: len(header)] for line in table.values()]
    csv.writer(text, lineterminator="\n").writerows([header, *lines])
    write_atomically(path, text.getvalue().encode())
    return len(named)


def _file_name(case: DesignCase) -> str:
    words = re.sub(r"[^A-Za-z0-9_]+", "-", case.name.replace("=", ""))
    seed = "" if case.seed is None else f"-seed{case.seed}"
    return f"{case.variant}-{words}{seed}.dat-s"
