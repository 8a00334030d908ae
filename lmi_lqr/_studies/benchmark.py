"""Benchmark families: seeded, feasible problems that sweep each of n, m, d and T."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import sdpkit
from sdpkit._support import checked_tolerances, single_blas_thread, whole_number
from sdpkit.benchmark import Case, Job, size_fields, solution_fields

from .._lmi import StatedLmi, checked_form
from .._synthesis import Task, by_riccati, refusal, synthesize
from .examples import random_example

# A solve is verified if its gain is certified within this many tolerances of the exact optimum.
_VERIFIED_WITHIN = 100
NOTES = (
    "Each time runs from the data to a certified gain. The balanced form starts with a rough "
    "Riccati solve, which is counted as balancing. Only SCS gets the printed form rescaled.",
    "Errors are against the optimum from the Riccati route. A solve is verified if its gain is "
    f"certified with a γ within {_VERIFIED_WITHIN} tolerances of that optimum. “riccati” is that "
    "route, which solves only this problem and is not a general backend.",
)


class DesignCase(Case):
    def __init__(self, sizes: Mapping[str, int], sweep: str, form: str, seed: int) -> None:
        self._sizes, self._seed = dict(sizes), seed
        self.name = " ".join(f"{name}={value}" for name, value in sizes.items())
        self.variant, self.sweep, self.size = form, sweep, sizes[sweep]
        self.fingerprint = f"family 1, seed {seed}"

    @property
    def parameters(self) -> dict[str, int]:
        return self._sizes | {"N": self._sizes["n"] + self._sizes["m"] * self._sizes["d"]}

    def prepare(self) -> None:
        n, m, d, T = (self._sizes[name] for name in "nmdT")
        example = random_example(n, m, d, T, self._seed)
        self._task = example.data, example.noise, example.Q, example.R
        self._optimum = synthesize(*self._task, solver="riccati", tolerance=1e-9).gamma

    def measure(self, backend: str | sdpkit.Backend, tolerance: float) -> dict[str, Any]:
        if backend != "riccati":
            return self._measure_lmi(backend, tolerance)
        # As for the backends, the checks of the model are not timed.
        with single_blas_thread():
            task = Task.from_data(*self._task)
            if (found := by_riccati(task, tolerance)) is None:
                raise refusal(task)
        timings = {
            f"time_{phase}": spent for phase, spent in (task.timings | found.timings).items()
        }
        claims = {"claim": "optimal", "status": "optimal", "claimed": True}
        return timings | claims | self._accuracy(found.gamma, found.gamma, tolerance)

    def sizes(self) -> dict[str, int]:
        return size_fields(self._lmi().formulation.model.assemble()) if self.variant else {}

    def _lmi(self) -> StatedLmi:
        with single_blas_thread():
            task = Task.from_data(*self._task)
            lmi = task.lmi(self.variant)
        if lmi is None:
            raise refusal(task)
        return replace(lmi, timings=task.timings | lmi.timings)

    def _measure_lmi(self, backend: str | sdpkit.Backend, tolerance: float) -> dict[str, Any]:
        lmi = self._lmi()
        presolve = lmi.wants_presolve(sdpkit.get_backend(backend))
        solution = sdpkit.solve(
            lmi.formulation.model, backend, tolerance=tolerance, presolve=presolve, retry=False
        )
        fields, started = solution_fields(solution), time.perf_counter()
        has_point = solution.x is not None and solution.status != "unbounded"
        raw = solution[lmi.formulation.gamma] if has_point and lmi.formulation.gamma else math.nan
        # Whatever the verdict on the point, a solver gets credit for a gain that is certified.
        with single_blas_thread(), np.errstate(all="ignore"):
            certificate = lmi.certify(solution, raw) if has_point else None
        certified = certificate.gamma if certificate else math.nan
        if certificate is None:
            fields["reason"] = f"no certified gain ({solution.stop_reason})"
        fields["time_certification"] += time.perf_counter() - started
        for phase, seconds in lmi.timings.items():
            fields[f"time_{phase}"] = fields.get(f"time_{phase}", 0.0) + seconds
        return fields | self._accuracy(raw, certified, tolerance)

    def _accuracy(self, raw: float, certified: float, tolerance: float) -> dict[str, Any]:
        error = abs(certified / self._optimum - 1)
        fields = {
            "objective": raw,
            "reference": self._optimum,
            "objective_error": abs(raw / self._optimum - 1),
            "certified_error": error,
        }
        known = {name: value for name, value in fields.items() if math.isfinite(value)}
        return known | {"verified": error <= _VERIFIED_WITHIN * tolerance}


def design_jobs(
    base: Mapping[str, int],
    sweeps: Mapping[str, Sequence[int]],
    forms: Sequence[str],
    backends: Sequence[str] | None,
    tolerances: Sequence[float],
    seed: int,
) -> list[Job]:
    """Each sweep varies one of n, m, d and T from `base`."""
    known = ["riccati", *(info.name for info in sdpkit.backends())]
    if unknown := set(backends or []) - set(known):
        raise ValueError(f"unknown backend {unknown.pop()!r}; choose from: {', '.join(known)}")
    jobs = []
    for sweep, values in sweeps.items():
        for value in sorted(set(values)):
            sizes = {**base, sweep: value}
            for name, least in (("n", 1), ("m", 1), ("d", 0), ("T", sizes["n"] + sizes["m"] + 1)):
                whole_number(sizes[name], name, least)
            jobs += [
                Job(DesignCase(sizes, sweep, form, whole_number(seed, "seed")), backend, tolerance)
                for tolerance in checked_tolerances(tolerances)
                for backend in dict.fromkeys(backends or known)
                for form in (
                    [""] if backend == "riccati" else map(checked_form, dict.fromkeys(forms))
                )
            ]
    return jobs
