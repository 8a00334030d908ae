"""Structures for a log, in order of preference: the smallest that pass the checks come first.

A criterion such as BIC alone keeps adding lags to a measured log. So it only chooses the delays
for each number of lags, and the checks say when the lags are enough.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sdpkit._support import report_progress

from .._guarantee import DesignError
from .._identify import (
    ConfidenceSet,
    InstrumentFit,
    LagTable,
    Noise,
    Record,
    SensorNoise,
    Structure,
    aligned,
    best_windows,
    fit_by_instruments,
    fit_under,
    lag_table,
)
from .evidence import REACH
from .feedback import Timing
from .model_checks import ModelChecks

_MOST_LAGS, _MOST_SENSOR_LAGS, _MOST_MOVES = 6, 4, 12
# A longer log is searched on its liveliest stretch of this many rows.
_ROWS = 5000
# Decimation is tried while a step changes the measurements by less than this share of their spread.
_OVERSAMPLED, _FEWEST_ROWS = 0.25, 300


@dataclass(frozen=True)
class Candidate:
    """`score` is BIC per row. `states` are the measured signals that it keeps, if not all."""

    structure: Structure
    noise: Noise
    failures: int
    score: float
    states: tuple[int, ...] | None = None

    def size(self, outputs: int) -> int:
        form = self.structure
        return outputs * form.lags + len(form.delays) * (form.input_lags + 1)


@dataclass(frozen=True)
class SearchOptions:
    """What the user has fixed: fields of `Structure`, the noise, and the longest delay to try."""

    fields: dict[str, Any]
    noise: Noise | None = None
    most_delay: int | None = None


def candidates(record: Record, given: SearchOptions) -> Iterator[Candidate]:
    """Those that pass, smallest first and decimated last; then the others, the likeliest first."""
    failed: list[Candidate] = []
    for factor in _decimations(record, given):
        for one in _Search(_liveliest(record, factor), factor, given).by_size():
            if not one.failures:
                yield one
            elif factor == given.fields.get("decimate", 1):
                failed.append(one)
    yield from sorted(failed, key=lambda one: one.score)


def _decimations(record: Record, given: SearchOptions) -> Iterator[int]:
    yield (factor := given.fields.get("decimate", 1))
    is_free = given.fields.keys().isdisjoint({"decimate", "delays"})
    while is_free and is_oversampled(record, factor := 2 * factor):
        yield factor


def is_oversampled(record: Record, factor: int) -> bool:
    """Whether one row in `factor` would still show the plant, and leave enough rows."""
    if len(x := record.x) < _FEWEST_ROWS * factor:
        return False
    # The variance of a change, less the part that sensor noise adds at every distance.
    near, far = (np.nanvar(x[n:] - x[:-n], axis=0) for n in (factor // 2, factor))
    return bool((far - near < _OVERSAMPLED**2 * np.nanvar(x, axis=0)).all())


def _liveliest(record: Record, factor: int) -> Record:
    rows = _ROWS * factor
    if len(record.x) <= 1.5 * rows:
        return record

    def liveliness(start: int) -> float:
        x, u = record.x[start : start + rows], record.u[start : start + rows]
        changes = (np.abs(np.diff(u, axis=0)) > 0).sum(axis=0).min()
        return float(changes * np.isfinite(x).all(axis=1).mean())

    start = max(range(0, len(record.x) - rows, rows // 2), key=liveliness)
    return record.rows(slice(start, start + rows))


class _Search:
    def __init__(self, record: Record, decimate: int, given: SearchOptions) -> None:
        self._record, self._given = record, given
        self._p, self._m = record.x.shape[1], record.u.shape[1]
        self._most_delay = REACH if given.most_delay is None else given.most_delay
        self._base = Structure((0,) * self._m, offset=True, decimate=decimate)
        self._has_feedback = False
        if (first := self._checked(self._base, ConfidenceSet())) is not None:
            self._has_feedback = first.tests.timing is Timing.FEEDBACK
            self._base = replace(self._base, same_row=first.tests.timing is Timing.OWN_ROW)
        self._base = replace(self._base, same_row=given.fields.get("same_row", self._base.same_row))
        self._timed = record.retimed(self._base.same_row, decimate)
        self._scores: dict[Structure, float] = {}

    def by_size(self) -> Iterator[Candidate]:
        table, fixed = lag_table(self._timed, reach=self._most_delay + 4), self._given.fields
        waiting: list[Candidate] = []
        most = min(_MOST_LAGS, table.output_lags if table else 1)
        for lags in [fixed["lags"]] if "lags" in fixed else range(1, most + 1):
            report_progress(
                f"searching models with {lags} lag(s), on one row in {self._base.decimate}"
            )
            waiting += self._with_lags(table, lags)
            waiting.sort(key=lambda one: one.size(self._p))
            while waiting and waiting[0].size(self._p) <= self._p * (lags + 1) + self._m:
                yield waiting.pop(0)
        yield from waiting

    def _with_lags(self, table: LagTable | None, lags: int) -> Iterator[Candidate]:
        noise = self._given.noise
        plain = self._windowed(table, lags, lags)
        if not isinstance(noise, SensorNoise):
            for one in self._judged(plain, noise or ConfidenceSet()):
                yield one
                if not one.failures and plain.input_lags <= lags:
                    return
        is_open = noise is None and not self._has_feedback and lags <= _MOST_SENSOR_LAGS
        if is_open or isinstance(noise, SensorNoise):
            # Under sensor noise only a long autoregression shows where an input starts to act.
            start = self._windowed(table, lags, _MOST_LAGS + 2)
            start = replace(replace(start, input_lags=lags - 1), **self._given.fields)
            yield from self._judged(self._descend([start, plain]), noise or SensorNoise())

    def _windowed(self, table: LagTable | None, lags: int, fitted_lags: int) -> Structure:
        found = replace(self._base, lags=lags)
        if table is not None:
            windows = best_windows(
                table, min(fitted_lags, table.output_lags), self._most_delay, self._m
            )
            found = replace(found, delays=windows[0], input_lags=windows[1])
        return replace(found, **self._given.fields)

    def _descend(self, starts: list[Structure]) -> Structure:
        best = min(starts, key=self._sensor_score)
        for _ in range(_MOST_MOVES):
            least = self._sensor_score(best)
            better = next(
                (s for s in self._neighbours(best) if self._sensor_score(s) < least), None
            )
            if better is None:
                break
            best = better
        return best

    def _neighbours(self, form: Structure) -> Iterator[Structure]:
        every = np.ones(self._m, dtype=int)
        moves = [(0 * every, -1), (every, -1), (-every, 0), (every, 0), (-every, 1), (0 * every, 1)]
        moves += [
            (sign * one, 0) for one in np.diag(every)[: self._m * (self._m > 1)] for sign in (1, -1)
        ]
        moves += [(np.array(min(form.delays)) - form.delays, 0)]
        for shift, more in moves:
            delays, older = tuple((form.delays + shift).tolist()), form.input_lags + more
            # Ever more input lags would only stand in for a missing lag of the measurements.
            is_lean = more < 1 or older <= form.lags + 1
            if is_lean and min(*delays, older) >= 0 and max(delays) <= self._most_delay:
                yield replace(replace(form, delays=delays, input_lags=older), **self._given.fields)

    def _sensor_score(self, form: Structure) -> float:
        if form not in self._scores:
            try:
                # The same rows for all, so that the likelihoods compare.
                skipped = min(self._most_delay, len(self._timed.x) // 20)
                data = aligned(self._timed, replace(form, same_row=False, decimate=1), skipped)
                self._scores[form] = fit_by_instruments(data).deviance + self._price(form)
            except (DesignError, ValueError):
                self._scores[form] = math.inf
        return self._scores[form]

    def _price(self, form: Structure) -> float:
        size = self._p * (self._p * form.lags + self._m * form.input_lags) + len(set(form.delays))
        return float(size * math.log(len(self._timed.x)) / len(self._timed.x))

    def _judged(self, form: Structure, noise: Noise) -> Iterator[Candidate]:
        if (checked := self._checked(form, noise)) is None:
            return
        if "offset" not in self._given.fields and self._is_centred(checked):
            without = self._checked(replace(form, offset=False), noise)
            if without is not None and without.failures <= checked.failures:
                form, checked = replace(form, offset=False), without
        fit = checked.fit
        if isinstance(fit, InstrumentFit):
            deviance = fit.deviance
        else:
            moments = fit.residual @ fit.residual.T / fit.samples + np.diag(fit.rounding**2)
            deviance = float(np.linalg.slogdet(moments)[1])
        yield Candidate(form, noise, checked.failures, deviance + self._price(form))

    def _is_centred(self, checked: ModelChecks) -> bool:
        fit = checked.fit
        return bool((np.abs(fit.means) < 0.5 * fit.spreads).all() and fit.constant_score < 2.5)

    def _checked(self, form: Structure, noise: Noise) -> ModelChecks | None:
        try:
            data = aligned(self._record, form)
            return ModelChecks(data, noise, fit_under(noise, data))
        except (DesignError, ValueError):
            return None
