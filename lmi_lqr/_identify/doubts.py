"""Reasons to doubt the model behind a plant set, in words."""

import numpy as np

from .data import Data
from .fit import Fit
from .noise import ConfidenceSet, Noise
from .residuals import whiteness

# In standard errors. Serial correlation inflates the score, so the bar is high.
_PLAIN_OFFSET = 4.0
_FEW_SAMPLES = 50


def unexcited(data: Data, fit: Fit) -> str:
    """Which signals make M singular, and what to do about it."""
    names = np.array(data.signals.state_names(data.delay)[: data.n] + list(data.signals.inputs))
    if (needed := names.size + data.offset) > data.T:
        return (
            f"{data.T} transitions are fewer than the {needed} needed. Record a longer experiment"
        )
    involved = fit.is_unexcited
    if (still := fit.never_varied & involved).any():
        return (
            f"{' and '.join(names[still])} never varied. "
            "Vary every input in a new experiment, or leave out what is constant"
        )
    return (
        f"{' and '.join(names[involved])} only ever moved together, as under feedback or an "
        "unstable mode. Add an independent signal to each input, or leave out a redundant column"
    )


def offset_warnings(data: Data, fit: Fit) -> list[str]:
    is_off_centre = (np.abs(fit.means) > 2 * fit.spreads)[: data.n].any()
    if data.offset or not (
        fit.constant_score > _PLAIN_OFFSET or (is_off_centre and fit.constant_score > 2)
    ):
        return []
    return [
        f"the data seem to have a constant offset ({fit.constant_score:.1f} standard errors), "
        "which the model lacks: add --offset (offset=True)"
    ]


def model_warnings(data: Data, noise: Noise, fit: Fit) -> list[str]:
    found = offset_warnings(data, fit)
    if fit.unexcited.size:
        found.append(f"the gain keeps to what the data excited, since {unexcited(data, fit)}")
    if not isinstance(noise, ConfidenceSet):
        return found
    if not (test := whiteness(data, fit)).is_white:
        found.append(
            f"the residuals are not white (autocorrelation up to {test.correlation:.2f}), so the "
            "confidence level cannot be trusted: try --lags, another delay, or a bound --sigma"
        )
    if fit.freedom < _FEW_SAMPLES:
        found.append(
            f"the confidence level is asymptotic, and with {data.T} transitions cannot be trusted"
        )
    return found
