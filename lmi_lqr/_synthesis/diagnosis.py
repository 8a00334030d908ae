"""What a log says about its delay, its excitation and its noise."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sdpkit._support import Mask, single_blas_thread, whole_number

from .._identify import (
    Data,
    Whiteness,
    fit_data,
    offset_warnings,
    transitions,
    unexcited,
    usable_transitions,
    whiteness,
)
from .._logs import Log
from .noise_range import SigmaInterval, interval_of

_USUAL_MOST_DELAY = 20
# Twice the log of a likelihood ratio of about 150.
_CLEAR_LEAD = 10.0


@dataclass(frozen=True)
class DelayEstimate:
    """Delays ranked by the likelihood of their fits to the same `transitions` rows.

    `ranking` pairs each delay with twice the log-likelihood by which it trails the best. The choice
    is clear if the runner-up trails by 10, and the best is not the longest delay tried.
    """

    delay: int
    is_clear: bool
    ranking: tuple[tuple[int, float], ...]
    transitions: int

    def __str__(self) -> str:
        others = ", ".join(f"{delay} (behind by {gap:.1f})" for delay, gap in self.ranking[1:4])
        verdict = "a clear choice" if self.is_clear else "not a clear choice"
        if self.delay == len(self.ranking) - 1:
            verdict += ", and the longest tried, so raise --max-delay"
        return f"{self.delay}, {verdict}; runners-up: {others or 'none'}"


@dataclass(frozen=True)
class Excitation:
    """An input's standard deviation, and the share of it that no other signal explains."""

    name: str
    spread: float
    independent_share: float


@dataclass(frozen=True)
class LogCheck:
    """What `check_log` found. `advice` lists the problems, each with a next step."""

    delay: int
    estimate: DelayEstimate
    transitions: int
    dropped: int
    excitation: tuple[Excitation, ...]
    interval: SigmaInterval
    whiteness: Whiteness
    advice: tuple[str, ...]


def estimate_delay(
    log: Log, max_delay: int | None = None, *, lags: int = 1, input_lags: int = 0
) -> DelayEstimate:
    """Compare the delays from 0 to `max_delay`: by default 20, or a quarter of a short log.

    Every fit has a constant term, so that an offset cannot pass for a delay.
    """
    signals = replace(log.signals, lags=lags, input_lags=input_lags)

    def common_rows(longest: int) -> Mask:
        return usable_transitions(log.x, log.u, log.run, range(longest + 1), signals)

    if max_delay is None:
        max_delay = min(_USUAL_MOST_DELAY, int(np.bincount(log.run).max()) // 4)
        # Each missing input costs a row for every delay tried.
        while max_delay > 1 and 4 * common_rows(max_delay).sum() < len(log.x):
            max_delay //= 2
    delays = range(whole_number(max_delay, "max_delay") + 1)
    usable = common_rows(min(max_delay, len(log.x)))
    needed = len(signals.states) * (lags + 1) + len(signals.inputs) * (input_lags + 1) + 2
    if (count := int(usable.sum())) < needed:
        raise ValueError(
            f"only {count} transitions are complete at every delay up to {max_delay}, too few to "
            "compare them; give --delay, or lower --max-delay"
        )
    scores = []
    for delay in delays:
        fit = fit_data(transitions(log.x, log.u, delay, signals, True, usable))
        covariance = fit.residual @ fit.residual.T + np.diag((100 * fit.rounding) ** 2)
        covariance += np.diag(1e-12 * np.diag(covariance))
        scores.append(count * float(np.linalg.slogdet(covariance)[1]))
    ranking = tuple((d, scores[d] - min(scores)) for d in sorted(delays, key=scores.__getitem__))
    best = ranking[0][0]
    return DelayEstimate(best, best < max_delay and ranking[1][1] >= _CLEAR_LEAD, ranking, count)


def check_log(
    log: Log,
    delay: int | None = None,
    *,
    offset: bool = False,
    lags: int = 1,
    input_lags: int = 0,
    max_delay: int | None = None,
) -> LogCheck:
    """Whether a log can support a design, at `delay` or else at the estimated one."""
    estimate = estimate_delay(log, max_delay, lags=lags, input_lags=input_lags)
    delay = estimate.delay if delay is None else delay
    data = log.data(delay, offset=offset, lags=lags, input_lags=input_lags)
    with single_blas_thread():
        fit = fit_data(data)
        interval, white = interval_of(data, fit), whiteness(data, fit)
    advice = offset_warnings(data, fit)
    if fit.unexcited.size:
        advice.append(unexcited(data, fit))
    elif interval.largest is None:
        advice.append("no sigma gives a design: record more data with larger, more varied inputs")
    if not estimate.is_clear:
        advice.append("the delay is not clear: give --delay, or use inputs that change more often")
    elif delay != estimate.delay:
        advice.append(f"the data favour delay {estimate.delay} over {delay}")
    if not white.is_white:
        advice.append(
            "the residuals are not white, so a confidence level cannot be trusted: "
            "try --lags, or use a bound --sigma"
        )
    return LogCheck(
        delay, estimate, data.T, data.dropped, _excitation(data), interval, white, tuple(advice)
    )


def _excitation(data: Data) -> tuple[Excitation, ...]:
    fit = fit_data(replace(data, offset=True))
    is_still, is_unexcited = fit.never_varied, fit.is_unexcited
    found = []
    for i, name in enumerate(data.signals.inputs, data.n):
        is_dependent = is_still[i] or is_unexcited[i]
        # M⁻¹'s diagonal is one over the energy that regression on the other signals leaves.
        total = float(np.linalg.norm(fit.F[:, i]) * fit.spreads[i] * math.sqrt(data.T))
        spread = 0.0 if is_still[i] else float(fit.spreads[i])
        found.append(Excitation(name, spread, 0.0 if is_dependent else min(1 / total, 1.0)))
    return tuple(found)
