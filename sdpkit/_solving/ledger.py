"""The clock and the notes of one solve, over all its attempts."""

from __future__ import annotations

import logging
import math
import time
from collections import defaultdict

from ..backend import RawResult

_log = logging.getLogger("sdpkit")


class Ledger:
    def __init__(self, time_limit: float | None, assembly_time: float = 0.0) -> None:
        self._since = time.perf_counter()
        self._deadline = self._since + (math.inf if time_limit is None else time_limit)
        self._phases: list[str] = []
        self.seconds: dict[str, float] = defaultdict(float, assembly=assembly_time)
        self.iterations = 0
        self.notes: list[str] = []

    def remaining(self) -> float | None:
        return (
            None if self._deadline == math.inf else max(0.0, self._deadline - time.perf_counter())
        )

    def note(self, *texts: str) -> None:
        """Each text is noted once."""
        for text in texts:
            if text not in self.notes:
                _log.info("%s", text)
                self.notes.append(text)

    def count(self, raw: RawResult) -> None:
        self.seconds["solve"] -= raw.conversion_time
        self.seconds["conversion"] += raw.conversion_time
        self.iterations += raw.iterations
        self.note(*raw.notes)

    def timing(self, phase: str) -> Ledger:
        """For `with`. Time within an inner phase counts for that one alone."""
        self._book()
        self._phases.append(phase)
        return self

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        self._book()
        self._phases.pop()

    def _book(self) -> None:
        last, self._since = self._since, time.perf_counter()
        if self._phases:
            self.seconds[self._phases[-1]] += self._since - last
