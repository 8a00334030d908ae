"""Regressions on a Gram matrix, whose columns may depend on each other."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.special
from scipy.linalg.lapack import dpstrf, dtrtrs

from sdpkit._support import Array, Indices

# A column that the others explain but for this share of its energy counts as one of them.
_DEPENDENT = 1e-11


@dataclass(frozen=True)
class Moments:
    """Products of columns of unit length, less what some of the columns explain.

    `freedom` is the number of rows, less the rank of those.
    """

    gram: Array
    scale: Array
    freedom: int

    @classmethod
    def of(cls, gram: Array, rows: int) -> Moments:
        scale = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
        return cls(gram / scale / scale[:, None], scale, rows)

    def only(self, *columns: Indices) -> Moments:
        """These columns, numbered anew in this order."""
        kept = np.concatenate(columns)
        return Moments(self.gram[np.ix_(kept, kept)], self.scale[kept], self.freedom)

    def given(self, *columns: Indices) -> Moments:
        chosen, root = self._independent(np.concatenate(columns))
        if not chosen.size:
            return self
        half = dtrtrs(root, self.gram[chosen], lower=1)[0]
        return Moments(self.gram - half.T @ half, self.scale, self.freedom - chosen.size)

    def left(self, targets: Indices) -> Array:
        """The share of each target's energy that is not explained."""
        return np.maximum(self.gram[targets, targets], _DEPENDENT)

    def log_volume(self, targets: Indices) -> float:
        block = self.gram[np.ix_(targets, targets)] + _DEPENDENT * np.eye(targets.size)
        return float(np.linalg.slogdet(block)[1])

    def coefficients(self, targets: Indices, columns: Indices) -> Array:
        """Of a regression of each target on `columns`, in the units of the data."""
        chosen, root = self._independent(columns)
        found = np.zeros((len(self.gram), targets.size))
        if chosen.size:
            half = dtrtrs(root, self.gram[np.ix_(chosen, targets)], lower=1)[0]
            found[chosen] = dtrtrs(root, half, lower=1, trans=1)[0]
        return np.asarray((found[columns] * self.scale[targets] / self.scale[columns, None]).T)

    def strongest(self, targets: Indices, columns: Indices) -> tuple[int, float]:
        """Which of `columns` is most correlated with a target, and how strongly."""
        sizes = np.outer(self.left(columns) + 1e-8, self.left(targets))
        correlations = np.abs(self.gram[np.ix_(columns, targets)] / np.sqrt(sizes)).max(axis=1)
        return int(correlations.argmax()), float(correlations.max())

    def _independent(self, columns: Indices) -> tuple[Indices, Array]:
        block = self.gram[np.ix_(columns, columns)]
        if not block.diagonal().max(initial=0.0) > _DEPENDENT:
            return columns[:0], block
        root, order, rank, _ = dpstrf(block, tol=_DEPENDENT, lower=1)
        return columns[order[:rank] - 1], root[:rank, :rank]


def f_ratios(before: Moments, after: Moments, targets: Indices) -> Array:
    """For each target, what the further columns explain, over what chance would."""
    added = max(before.freedom - after.freedom, 1)
    excess: Array = np.maximum(before.left(targets) / after.left(targets) - 1, 0)
    return excess * (after.freedom / added)


def chance(before: Moments, after: Moments, targets: Indices) -> float:
    """The p-value of the F-test on the further columns, with Bonferroni's correction."""
    added = before.freedom - after.freedom
    if added < 1 or after.freedom < 1:
        return 1.0
    largest = f_ratios(before, after, targets).max()
    return min(1.0, targets.size * float(scipy.special.fdtrc(added, after.freedom, largest)))
