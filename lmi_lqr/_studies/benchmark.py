"""Benchmark families: seeded, feasible problems that sweep each of n, m, d and T."""

import csv
import io
import math
import time
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import sdpkit
from sdpkit._support import checked_tolerances, single_blas_thread, whole_number, write_atomically
from sdpkit.benchmark import Case, Job, Trial, size_fields

from .._identify import Data, Noise, SampleBound
from .._lmi import StatedLmi, checked_form
from .._synthesis import SEARCH_GAP, Task, by_riccati, lmi_of_all_samples, refusal, synthesize
from .examples import Example, random_example

NOTES = (
    "Each time runs from the data to the backend's point. Every backend gets the LMI as it is "
    "stated, without presolve. The exact optimum comes from the Riccati route. The certified error "
    "is that of the γ which lmi_lqr proves for the gain afterwards, and earns a backend nothing.",
)
SAMPLES = "samples"
_HEAD_STARTS = {
    "balanced": "The balanced form has a head start. It is centred on a rough Riccati solve, whose "
    "time is counted, so its solution is near the identity before the backend begins.",
    SAMPLES: "The form with a multiplier for each sample is balanced in the same way. It is "
    "another problem than the other two, with an optimum of its own, which comes from "
    "column generation.",
    "": "The Riccati route has a head start. It is no general solver: it uses the structure of "
    "this one problem, needs no LMI, and at a tighter tolerance supplies the exact optimum itself.",
}


class DesignCase(Case):
    """`form` is "" for the Riccati route."""

    def __init__(self, name: str, form: str) -> None:
        self.name, self.variant, self.head_start = name, form, _HEAD_STARTS.get(form, "")

    @abstractmethod
    def example(self) -> Example:
        """The data, which are made in the worker."""

    def prepare(self) -> None:
        example = self.example()
        self._task: tuple[Data, Noise, Any, Any] = example.data, example.noise, example.Q, example.R
        self.optimum = synthesize(*self._task, solver="riccati", tolerance=1e-9).gamma

    def measure(self, backend: str | sdpkit.Backend, tolerance: float) -> dict[str, Any]:
        if backend == "riccati":
            return self._measure_riccati(tolerance)
        vars(self).pop("_trial", None)  # or its memory would count towards the next solve
        self._stated = self.lmi()
        self._trial = Trial(self._stated.formulation.model, backend, tolerance, presolve=False)
        fields = self._trial.time_fields()
        for phase, seconds in self._stated.timings.items():
            fields[f"time_{phase}"] = fields.get(f"time_{phase}", 0.0) + seconds
        return fields

    def accuracy(self, time_limit: float) -> dict[str, Any]:
        exact = {"reference": self.optimum, "reference_error": 0.0}
        if not self.variant:
            return exact
        fields, solution = self._trial.accuracy_fields() | exact, self._trial.solution
        if not self._trial.has_point:
            return fields
        gamma, started = self._stated.formulation.gamma, time.perf_counter()
        assert gamma is not None
        fields["objective"] = solution[gamma]
        with single_blas_thread(), np.errstate(all="ignore"):
            certificate = self._stated.certify(solution, fields["objective"])
        fields["time_certification"] += time.perf_counter() - started
        if certificate is not None and math.isfinite(certificate.gamma):
            fields["certified_error"] = abs(certificate.gamma / self.optimum - 1)
        return fields

    def sizes(self) -> dict[str, int]:
        return size_fields(self._trial.solution.problem) if self.variant else {}

    def lmi(self) -> StatedLmi:
        with single_blas_thread():
            task = Task.from_data(*self._task)
            lmi = task.lmi(self.variant)
        if lmi is None:
            raise refusal(task)
        return replace(lmi, timings=task.timings | lmi.timings)

    def _measure_riccati(self, tolerance: float) -> dict[str, Any]:
        # As for the backends, the checks of the model are not timed.
        with single_blas_thread():
            task = Task.from_data(*self._task)
            if (found := by_riccati(task, tolerance)) is None:
                raise refusal(task)
        timings = task.timings | found.timings
        return {f"time_{phase}": seconds for phase, seconds in timings.items()} | {
            "claim": "optimal",
            "status": "optimal",
            "claimed": True,
            "verified": True,
            "objective": found.gamma,
            "certified_error": abs(found.gamma / self.optimum - 1),
        }


class SweptCase(DesignCase):
    def __init__(self, sizes: Mapping[str, int], sweep: str, form: str, seed: int) -> None:
        super().__init__(" ".join(f"{name}={value}" for name, value in sizes.items()), form)
        self._sizes, self.sweep, self.size = dict(sizes), sweep, sizes[sweep]
        self.seed: int = seed
        self.fingerprint = f"family 1, seed {seed}"

    @property
    def parameters(self) -> dict[str, int]:
        return self._sizes | {"N": self._sizes["n"] + self._sizes["m"] * self._sizes["d"]}

    def example(self) -> Example:
        n, m, d, T = (self._sizes[name] for name in "nmdT")
        return random_example(n, m, d, T, self.seed)


class SampleCase(SweptCase):
    """The noise is bounded at each sample, by the largest that the example has."""

    def __init__(self, sizes: Mapping[str, int], seed: int) -> None:
        super().__init__(sizes, "T", SAMPLES, seed)
        # Cases of one name share their reference, and this one has another optimum.
        self.name += " bounded"

    def prepare(self) -> None:
        example = self.example()
        data = example.data
        noise = data.X_plus - example.A @ data.X_minus - example.B @ data.U_delayed
        bound = SampleBound(1.001 * np.linalg.norm(noise, axis=0).max())
        self._task = data, bound, example.Q, example.R
        self.optimum = synthesize(*self._task, solver="riccati", tolerance=1e-9).gamma

    def accuracy(self, time_limit: float) -> dict[str, Any]:
        if self._trial.has_point:
            assert self._samples is not None
            multipliers = np.ravel(self._trial.solution["tau"])
            plants = self._samples.plants(np.arange(multipliers.size - 1), multipliers)
            self._stated = replace(self._stated, plants=plants or self._stated.plants)
        return super().accuracy(time_limit) | {"reference_error": SEARCH_GAP}

    def lmi(self) -> StatedLmi:
        with single_blas_thread():
            task, started = Task.from_data(*self._task), time.perf_counter()
            lmi, self._samples = lmi_of_all_samples(task), task.samples
        if lmi is None:
            raise refusal(task)
        balancing = time.perf_counter() - started - lmi.timings["assembly"]
        return replace(lmi, timings=task.timings | {"balancing": balancing} | lmi.timings)


class _GivenCase(DesignCase):
    def __init__(self, example: Example, form: str) -> None:
        super().__init__("example", form)
        self._example = example

    def example(self) -> Example:
        return self._example


def own_accuracy(example: Example, backend: str, tolerance: float) -> dict[str, Any]:
    """The fields of a benchmark row for a backend's own point on the balanced LMI."""
    case = _GivenCase(example, "" if backend == "riccati" else "balanced")
    case.prepare()
    return case.measure(backend, tolerance) | case.accuracy(math.inf)


def swept_cases(
    base: Mapping[str, int],
    sweeps: Mapping[str, Sequence[int]],
    forms: Sequence[str],
    seeds: Sequence[int],
) -> list[SweptCase]:
    """Each sweep varies one of n, m, d and T from `base`. Each instance has a Riccati case too.

    Only the size of the form `SAMPLES` depends on T, so it is in that sweep alone.
    """
    variants = [*(checked_form(form) for form in dict.fromkeys(forms) if form != SAMPLES), ""]
    cases = []
    for sweep, values in sweeps.items():
        for value in sorted(set(values)):
            sizes = {**base, sweep: value}
            for name, least in (("n", 1), ("m", 1), ("d", 0), ("T", sizes["n"] + sizes["m"] + 1)):
                whole_number(sizes[name], name, least)
            for seed in seeds:
                whole_number(seed, "seed")
                cases += [SweptCase(sizes, sweep, form, seed) for form in variants]
                if sweep == "T" and SAMPLES in forms:
                    cases.append(SampleCase(sizes, seed))
    return cases


def design_jobs(
    cases: Sequence[SweptCase], backends: Sequence[str] | None, tolerances: Sequence[float]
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
        if (backend == "riccati") == (not case.variant)
    ]


def write_instances(cases: Sequence[SweptCase], directory: Path) -> int:
    """Write each LMI as an SDPA file, and list their optima in optima.csv. Return their number."""
    directory.mkdir(parents=True, exist_ok=True)
    path, table = directory / "optima.csv", {}
    if path.exists():
        table = {line[0]: line for line in csv.reader(path.read_text().splitlines()[1:]) if line}
    named = {_file_name(case): case for case in cases if case.variant}
    for name, case in named.items():
        case.prepare()
        lmi = case.lmi()
        sdpkit.write(lmi.formulation.model, directory / name)
        # The balanced form minimises γ as a multiple of its reference's.
        unit = 1.0 if lmi.reference is None else lmi.weights.value(lmi.reference.S)
        table[name] = [name, repr(float(case.optimum / unit)), repr(float(case.optimum))]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([["file", "optimum", "gamma"], *table.values()])
    write_atomically(path, text.getvalue().encode())
    return len(named)


def _file_name(case: SweptCase) -> str:
    sizes = case.name.replace("=", "").replace(" ", "-")
    return f"{case.variant}-{sizes}-seed{case.seed}.dat-s"
