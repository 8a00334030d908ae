"""Other models than the smallest that passes, on which `auto_design` may do better."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from .._checking import Candidate, SearchOptions, candidates, is_oversampled, passing_model
from .._guarantee import input_delays, smoothing_orders
from .._identify import Data, Noise
from .._logs import Log, record_of, with_states
from .tuning import Tuned

# The largest angle that the loop's bandwidth may become at a lower rate.
_SLOWEST_RATE = 0.05
# A rate other than the log's is a burden, so it is only for logs that are this much too fast.
_LEAST_SLOWDOWN = 8
_OF_THE_STRUCTURE = {"decimate", "delays", "lags", "input_lags"}


def faster_models(
    log: Log,
    given: SearchOptions,
    data: Data,
    noise: Noise,
    tuned: Tuned,
    tracked: tuple[int, ...],
    may_drop: bool,
) -> Iterator[Candidate]:
    """For a trusted design on `data`: with room for smoothing, fewer sensors, or a lower rate."""
    assert data.source is not None
    form, missing = data.source[1], 2 - smoothing_orders(data.signals, data.delay)
    if tuned.is_jittery and missing > 0 and "input_lags" not in given.fields:
        more = missing + (data.delay + data.signals.input_lags == 0)
        yield Candidate(replace(form, input_lags=form.input_lags + more), noise, 0, 0.0)
    if given.fields.keys() & _OF_THE_STRUCTURE - {"decimate"}:
        return
    if may_drop and len(tracked) < len(log.signals.states):
        kept = tuple(sorted(tracked))
        at_this_rate = replace(given, fields=given.fields | {"decimate": form.decimate})
        yield from (
            replace(one, states=kept) for one in _first(with_states(log, kept), at_this_rate)
        )
    if tuned.bandwidth is not None and "decimate" not in given.fields:
        yield from _at_a_lower_rate(log, given, data, noise, tuned.bandwidth)


def advised_model(log: Log, tracked: tuple[int, ...], may_drop: bool) -> Iterator[Candidate]:
    """The one whose flags the advice on a design that is not trusted would give."""
    mend = passing_model(record_of(log), tracked, is_searched=True)
    if mend is None or mend.drops_outliers:
        return
    if mend.dropped is None:
        yield mend.candidate
    elif may_drop:
        kept = tuple(i for i in range(len(log.signals.states)) if i != mend.dropped)
        yield replace(mend.candidate, states=kept)


def _at_a_lower_rate(
    log: Log, given: SearchOptions, data: Data, noise: Noise, bandwidth: float
) -> Iterator[Candidate]:
    """Where sensor noise holds the loop back even with smoothing."""
    present = factor = data.signals.decimate
    while 2 * factor / present * bandwidth < _SLOWEST_RATE:
        if not is_oversampled(record_of(log), 2 * factor):
            break
        factor *= 2
    if factor >= _LEAST_SLOWDOWN * present:
        longest = max(input_delays(data.signals, data.delay)) * present // factor + 2
        yield from _first(log, SearchOptions(given.fields | {"decimate": factor}, noise, longest))


def _first(log: Log, given: SearchOptions) -> Iterator[Candidate]:
    return (one for one in islice(candidates(record_of(log), given), 1) if not one.failures)
