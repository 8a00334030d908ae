"""What mends a failed check. Flags are only advised if they pass and allow a design."""

from __future__ import annotations

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from .._guarantee import Check, DesignError
from .._identify import (
    ConfidenceSet,
    Data,
    EnergyBound,
    Noise,
    Record,
    SensorNoise,
    Structure,
    aligned,
    fit_under,
    plants_from_fit,
)
from .._riccati import stabilizing_gain
from .model_checks import ModelChecks
from .outliers import without_bad_values
from .search import Candidate, Given, candidates

# The search is for logs of a few signals; on more it would take longer than the design.
_MOST_SIGNALS = 8
EXPERIMENT = (
    "record a longer experiment in open loop, near one operating point, in which each input "
    "switches at random and independently, with steps both short and long"
)
_OWN_ADVICE = {
    "length": "record a longer experiment, or give a bound --sigma",
    "operating point": "record a log around the point that is to be held",
}
_mends: WeakKeyDictionary[Record, tuple[Candidate, bool] | None] = WeakKeyDictionary()


def model_flags(form: Structure, noise: Noise, drops_outliers: bool) -> list[str]:
    delays = form.delays[: 1 if len(set(form.delays)) == 1 else None]
    flags = ["--drop-outliers"] * drops_outliers + ["--same-row"] * form.same_row
    flags += ["--decimate", str(form.decimate)] * (form.decimate > 1) + ["--offset"] * form.offset
    flags += ["--delay", ",".join(map(str, delays))]
    flags += ["--lags", str(form.lags), "--input-lags", str(form.input_lags)]
    if isinstance(noise, ConfidenceSet | SensorNoise):
        name = "--confidence" if isinstance(noise, ConfidenceSet) else "--sensor-noise"
        flags += [name, repr(noise.level)]
    elif isinstance(noise, EnergyBound):
        flags += ["--sigma", ",".join(map(repr, np.ravel(noise.sigma).tolist()))]
    return flags


def advised(
    checks: list[Check], data: Data, noise: Noise, searches: bool = True
) -> tuple[Check, ...]:
    """With advice on each failure. Without `searches`, no other structure is known to pass."""
    needy = [c for c in checks if c.outcome == "failed" and c.name not in (*_OWN_ADVICE, "offset")]
    advice, flags = _mend(data, noise, searches) if needy else ("", "")
    if not flags and [c.name for c in needy] == ["higher order"]:
        advice = "ask for a gentler controller, with a larger --r"
    return tuple(
        replace(check, advice=advice, flags=flags)
        if check in needy
        else replace(check, advice=_OWN_ADVICE[check.name])
        if check.outcome == "failed" and not check.advice
        else check
        for check in checks
    )


def _mend(data: Data, noise: Noise, searches: bool) -> tuple[str, str]:
    if searches and (data.source is None or len(data.signals.states) + data.m > _MOST_SIGNALS):
        return "let --auto (auto_design) choose the model", ""
    found = None
    if searches and data.source is not None:
        record = data.source[0]
        if record not in _mends:
            _mends[record] = _first_that_passes(record)
        found = _mends[record]
    if found is None or data.source is None:
        return f"no model that was tried both passes and allows a design, so {EXPERIMENT}", ""
    (best, drops_outliers), own = found, data.source[1]
    form = replace(best.structure, offset=best.structure.offset or own.offset)
    if (form, type(best.noise), False) == (own, type(noise), drops_outliers):
        return "ask for a gentler controller, with a larger --r", ""
    flags = " ".join(model_flags(form, best.noise, drops_outliers))
    stale = ["the present noise flag"] * (type(noise) is not type(best.noise))
    stale += ["--same-row"] * (own.same_row > form.same_row)
    stale += ["--decimate"] * (own.decimate > form.decimate == 1)
    instead = f" (leave out {' and '.join(stale)})" if stale else ""
    return f"the log passes with {flags}{instead}", flags


def _first_that_passes(record: Record) -> tuple[Candidate, bool] | None:
    cleaned = without_bad_values(record)
    for one in candidates(cleaned, Given({})):
        if one.failures:
            break
        # A long log was only searched in part.
        data = aligned(cleaned, one.structure)
        try:
            fit = fit_under(one.noise, data)
            has_gain = stabilizing_gain(plants_from_fit(one.noise, data, fit)) is not None
            if has_gain and not ModelChecks(data, one.noise, fit).failures:
                return one, cleaned is not record
        except DesignError:
            continue
    return None
