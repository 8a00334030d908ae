"""Fits with more lags than the model, of the whole log and of its parts, to try a gain on."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from sdpkit._support import Indices

from .._guarantee import Arx, Entry, held_inputs, regressors
from .._identify import Moments, f_ratios
from .evidence import Evidence

_MORE_LAGS, _LEAST_WEIGHT = (2, 4), 0.25
# A part is fitted with the most lags for which it has this many rows for each coefficient.
_ROWS_PER_COLUMN = 4


class RicherFits:
    def __init__(self, evidence: Evidence) -> None:
        self._found, self._targets = evidence, evidence["residuals"]
        self._base = np.r_[evidence["one"], evidence["regressors"]]

    @cached_property
    def of_the_log(self) -> list[Arx]:
        """With a few more lags, and with all that the tests added."""
        return [self._whole(more) for more in (*_MORE_LAGS, None)]

    @cached_property
    def of_its_parts(self) -> list[Arx] | None:
        """Of each quarter, and of the rows with high and low outputs. None if one is too short."""
        found, fits = self._found, []
        parts = [*zip(found.parts, np.diff(found.edges), strict=True), *found.by_level()]
        for gram, rows in parts:
            for more in (None, *reversed(_MORE_LAGS)):
                if rows >= _ROWS_PER_COLUMN * (self._base.size + self._added(more)[0].size):
                    fits.append(self._part(Moments.of(gram, rows), more))
                    break
            else:
                return None
        return fits

    def _added(self, more: int | None) -> tuple[Indices, list[Entry]]:
        found, data = self._found, self._found.data
        further = found.terms["outputs"] + found.terms["inputs"]

        def is_added(term: Entry) -> bool:
            if more is None or term.kind == "output":
                return more is None or term.lag < data.signals.lags + more
            return data.delay - 1 <= term.lag <= data.delay + held_inputs(data.signals) + more

        columns = np.r_[found["outputs"], found["inputs"]][list(map(is_added, further))]
        return columns, list(filter(is_added, further))

    def _whole(self, more: int | None) -> Arx:
        """The change from the model is shrunk by how much of it is chance, but never to nothing."""
        moments, (added, terms) = self._found.moments, self._added(more)
        before = moments.only(self._targets, self._base, added)
        own = np.arange(len(before.gram))
        targets, base, further = np.split(own, np.cumsum([self._targets.size, self._base.size]))
        before = before.given(base)
        weights = _shrinking(f_ratios(before, before.given(further), targets))
        change = moments.coefficients(self._targets, np.r_[self._base, added])
        return self._changed(change * weights, terms)

    def _part(self, moments: Moments, more: int | None) -> Arx:
        """Likewise for the change from the whole log's fit with the same lags."""
        added, terms = self._added(more)
        targets, columns = self._targets, np.r_[self._base, added]
        whole = self._found.moments.coefficients(targets, columns)
        own = moments.coefficients(targets, columns)
        moves = (own - whole) * moments.scale[columns] / moments.scale[targets, None]
        explained = np.einsum("ij,ij->i", moves @ moments.gram[np.ix_(columns, columns)], moves)
        after = moments.given(columns)
        ratios = explained / after.left(targets) * after.freedom / columns.size
        return self._changed(whole + (own - whole) * _shrinking(ratios), terms)

    def _changed(self, change: np.ndarray, terms: list[Entry]) -> Arx:
        found = self._found
        own = regressors(found.data.signals, found.data.delay) + found.terms["regressors"]
        return Arx(own + terms, np.hstack([found.fit.center, change[:, found["one"].size :]]))


def _shrinking(ratios: np.ndarray) -> np.ndarray:
    return np.asarray(np.maximum(1 - 1.5 / (ratios + 1e-9), _LEAST_WEIGHT)[:, None])
