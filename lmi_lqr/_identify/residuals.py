"""Whether the residuals of a fit are white."""

from dataclasses import dataclass

import numpy as np
import scipy.special

from .data import Data
from .fit import Fit, errors_of

_LEVEL = 0.01
_MOST_LAGS, _CHUNK = 10, 2048


@dataclass(frozen=True)
class Whiteness:
    """The Ljung–Box test on each measured state, with Bonferroni's correction, at the 1% level.

    Attributes
    ----------
    is_white : bool
        Whether the residuals pass.
    p_value : float
        The corrected p-value.
    correlation : float
        The largest autocorrelation, over the states and the lags.
    lags : int
        The number of lags that were tested.
    """

    is_white: bool
    p_value: float
    correlation: float
    lags: int


def whiteness(data: Data, fit: Fit) -> Whiteness:
    T, lags = data.T, max(1, min(_MOST_LAGS, data.T // 5))
    count = len(fit.center)
    sums, tail = np.zeros((lags + 1, count)), np.zeros((count, lags))
    for start in range(0, T, _CHUNK):
        joined = np.hstack([tail, errors_of(data, fit, slice(start, start + _CHUNK))])
        for lag in range(lags + 1):
            sums[lag] += np.einsum(
                "ij,ij->i", joined[:, lags:], joined[:, lags - lag : -lag or None]
            )
        tail = joined[:, -lags:]
    is_noisy = sums[0] > (100 * fit.rounding) ** 2
    if T < 3 or not is_noisy.any():
        return Whiteness(True, 1.0, 0.0, lags)
    correlations = sums[1:, is_noisy] / sums[0, is_noisy]
    statistics = T * (T + 2) * (1 / (T - np.arange(1, lags + 1))) @ correlations**2
    p_value = min(1.0, count * float(scipy.special.chdtrc(lags, statistics.max())))
    return Whiteness(p_value >= _LEVEL, p_value, float(np.abs(correlations).max()), lags)
