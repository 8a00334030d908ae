"""What a route hands back."""

from __future__ import annotations

from dataclasses import dataclass, replace

import sdpkit

from .certificate import Certificate
from .plants import PlantSet


@dataclass(frozen=True)
class Outcome:
    """A certificate, and how it was found. `plants` is its set, if that is not the task's own.

    `Design` describes the other fields.
    """

    certificate: Certificate
    solver: str
    timings: dict[str, float]
    notes: tuple[str, ...] = ()
    form: str | None = None
    lower_bound: float | None = None
    solver_gamma: float | None = None
    solution: sdpkit.Solution | None = None
    plants: PlantSet | None = None

    @property
    def gamma(self) -> float:
        return self.certificate.gamma

    @property
    def value(self) -> float:
        return self.certificate.value

    @property
    def excess(self) -> float:
        """The share by which the certified objective is above the solver's own."""
        return 0.0 if self.solver_gamma is None else self.value / (self.solver_gamma or 1e-300) - 1

    def with_note(self, note: str) -> Outcome:
        return replace(self, notes=(note, *self.notes))
