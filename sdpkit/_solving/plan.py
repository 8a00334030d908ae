"""The one record of options, which travels from `Solver` through every stage to the backend."""

from __future__ import annotations

from typing import NamedTuple

from .._conic import Units
from .._presolve import Start
from .._support import Array
from ..backend import Backend

# The fraction of the tolerance that a backend is asked for, since each measures in its own way.
AIM = 0.1


class Plan(NamedTuple):
    """How to make one attempt. The user sets the first fields, and the stages set the others.

    Attributes
    ----------
    skip
        The names of the stages that must not run. `presolve` and `retry` are already in it.
    retry
        Whether a point that is only nearly feasible needs a feasible one to confirm it.
    backoff
        The fraction of the optimum that may be given up for a point well inside.
    start
        An earlier x and y, for a backend that can start warm.
    aim
        The fraction of the tolerance that the backend is asked for.
    units
        Those to solve in. None leaves the problem unscaled.
    scale
        Whether the backend may scale the problem itself.
    margins
        Those of the strict LMIs, by node. None leaves them as they were assembled.
    is_retry
        Whether an attempt has already failed, so that a dearer presolve is worth it.
    is_judged
        Whether a backend that sees its iterates may stop on sdpkit's verdict.
    """

    backend: Backend
    tolerance: float
    time_limit: float | None = None
    memory_limit: float | None = None
    skip: frozenset[str] = frozenset()
    retry: bool = True
    log_iterations: bool = False
    backoff: float | None = None
    start: Start | None = None
    aim: float = AIM
    units: Units | None = None
    scale: bool = True
    margins: Array | None = None
    iteration_limit: int | None = None
    is_retry: bool = False
    is_judged: bool = True

    def without(self, *stages: str) -> Plan:
        return self._replace(skip=self.skip.union(stages))
