"""The figures of a benchmark report. Each shows the rows of one variant."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support import Array, new_figure, plain_label
from ._grading import allowed_error, result_of, worst_error
from ._records import PHASES, Row
from ._statistics import contenders, grouped, performance_ratios, supported_exponent

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Errors beyond these are drawn at them.
_ERROR_RANGE = 1e-12, 1e2
_MARKERS: dict[str, dict[str, Any]] = {
    "solved": {"marker": "o", "markersize": 4},
    "near miss": {"marker": "o", "markersize": 7, "markerfacecolor": "none"},
    "wrong or no answer": {"marker": "x", "markersize": 7},
    "timeout": {"marker": "^", "markersize": 8, "markerfacecolor": "none"},
    "out of memory or crashed": {"marker": "s", "markersize": 7, "markerfacecolor": "none"},
}
_MARKED_AS = dict.fromkeys(("wrong", "no answer"), "wrong or no answer")
_MARKED_AS |= dict.fromkeys(("memory", "crashed"), "out of memory or crashed")
_PANELS_IN_A_ROW = 3

Measure = Callable[[Row], float]


class Figures:
    """A backend keeps its colour and its line across all figures."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self._backends = sorted({own[0].backend for own in contenders(rows).values()})

    def sweep(self, name: str, rows: Sequence[Row]) -> Figure:
        """Medians over the seeds, with bars from the least to the largest value."""
        figure, labels = new_figure(11, 4.2), {}
        times, errors = figure.subplots(1, 2)
        for own in contenders(rows).values():
            backend, slope = own[0].backend, supported_exponent(own)
            growth = "" if slope is None else f" (exponent {slope:.1f})"
            labels[backend] = plain_label(backend) + growth
            by_size = grouped(sorted(own, key=_size), _size)
            self._curve(times, list(by_size.values()), _size, _seconds)
            self._curve(errors, list(by_size.values()), _size, _error)
            for size, same in by_size.items():
                self._bar(times, backend, size, [t for r in same for t in (r.time_min, r.time_max)])
                self._bar(errors, backend, size, [_error(row) for row in same])
        errors.axhline(allowed_error(rows[0].tolerance), color="grey", linewidth=0.8, linestyle=":")
        ticks = sorted({row.size for row in rows if row.size})
        for axes, title in ((times, "seconds"), (errors, "largest error (dotted: allowed)")):
            _use_logarithms(axes)
            axes.set(xlabel=plain_label(name), ylabel=title)
            axes.set_xticks(ticks, [str(tick) for tick in ticks])
            axes.set_xticks([], minor=True)
        self._legend(figure, labels, rows)
        return figure

    def error_against_time(self, problems: dict[str, list[Row]]) -> Figure:
        """A panel for each problem, with a line through each backend's tolerances."""
        columns = min(len(problems), _PANELS_IN_A_ROW)
        lines = math.ceil(len(problems) / columns)
        figure = new_figure(11, 1 + 2.6 * lines)
        for place, (name, rows) in enumerate(problems.items(), 1):
            axes = figure.add_subplot(lines, columns, place)
            for own in contenders(rows).values():
                loosest_first = sorted(own, key=lambda row: -row.tolerance)
                tiers = grouped(loosest_first, lambda row: row.tolerance)
                self._curve(axes, list(tiers.values()), _seconds, _error_or_worst)
            _use_logarithms(axes)
            low, high = axes.get_xlim()
            axes.set_xlim(min(low, high / 12), high)  # so that two powers of ten are labelled
            axes.set_title(plain_label(name), fontsize=10)
            axes.tick_params(which="minor", labelbottom=False)
        figure.supxlabel("seconds", fontsize=10)
        figure.supylabel("largest error", fontsize=10)
        rows = [row for own in problems.values() for row in own]
        backends = (own[0].backend for own in contenders(rows).values())
        self._legend(figure, {backend: plain_label(backend) for backend in backends}, rows)
        return figure

    def phases(self, rows: Sequence[Row]) -> Figure:
        timed = grouped((row for row in rows if row.time_median), lambda row: row.backend)
        figure = new_figure(11, 1.6 + 0.3 * len(timed))
        axes, left = figure.subplots(), np.zeros(len(timed))
        shares = np.array([np.mean([*map(_shares, own)], axis=0) for own in timed.values()])
        for number, (phase, share) in enumerate(zip(PHASES, shares.T, strict=True)):
            if share.any():
                axes.barh(range(len(timed)), share, left=left, label=phase, color=f"C{number}")
            left += share
        axes.set_yticks(range(len(timed)), map(plain_label, timed))
        axes.set(xlabel="mean share of a solve's time", xlim=(0, 1))
        if left.any():
            figure.legend(loc="outside right upper", fontsize=9)
        return figure

    def profile(self, rows: Sequence[Row]) -> Figure:
        figure, ratios, groups = new_figure(11, 4.2), performance_ratios(rows), contenders(rows)
        axes = figure.subplots()
        end = 2 * max(own[np.isfinite(own)].max(initial=1.0) for own in ratios.values())
        for label, own in sorted(ratios.items()):
            finite, backend = own[np.isfinite(own)], groups[label][0].backend
            shares = np.r_[np.arange(finite.size + 1), finite.size] / own.size
            style, text = self._style(backend), plain_label(backend)
            axes.step(np.r_[1, finite, end], shares, where="post", label=text, **style)
        axes.set(xscale="log", xlim=(1, end), ylim=(-0.02, 1.02))
        axes.set(xlabel="time as a multiple of the fastest", ylabel="share of problems solved")
        figure.legend(loc="outside right upper", fontsize=9)
        return figure

    def _style(self, backend: str) -> dict[str, Any]:
        line, colour = divmod(self._backends.index(backend), 10)
        return {"color": f"C{colour}", "linestyle": ("-", "--", ":", "-.")[line % 4]}

    def _marker(self, mark: str, row: Row) -> dict[str, Any]:
        """Jobs that were stopped all lie at the time limit, so their markers nest."""
        if row.outcome == "finished":
            return _MARKERS[mark]
        return _MARKERS[mark] | {"markersize": 6 + 3 * (self._backends.index(row.backend) % 8)}

    def _curve(self, axes: Axes, groups: list[list[Row]], x_of: Measure, y_of: Measure) -> None:
        """A line through the medians of the groups, and a marker for each result in a group."""
        style = self._style(groups[0][0].backend)

        def middle(rows: list[Row]) -> tuple[float, float]:
            known = [(x_of(row), y_of(row)) for row in rows if np.isfinite(x_of(row) + y_of(row))]
            return tuple(np.median(known, axis=0)) if known else (math.nan, math.nan)

        axes.plot(*zip(*map(middle, groups), strict=True), **style)
        for rows in groups:
            for mark, same in grouped(rows, _mark).items():
                if mark in _MARKERS:
                    axes.plot(*middle(same), color=style["color"], **self._marker(mark, same[0]))

    def _bar(self, axes: Axes, backend: str, size: float, values: Sequence[float | None]) -> None:
        if known := [value for value in values if value and math.isfinite(value)]:
            colour = self._style(backend)["color"]
            axes.plot([size, size], [min(known), max(known)], color=colour, alpha=0.5, marker="_")

    def _legend(self, figure: Figure, labels: dict[str, str], rows: Sequence[Row]) -> None:
        from matplotlib.lines import Line2D

        handles = [Line2D([], [], label=labels[one], **self._style(one)) for one in sorted(labels)]
        handles += [
            Line2D([], [], label=mark, color="black", linestyle="", **_MARKERS[mark])
            for mark in _MARKERS
            if mark in map(_mark, rows)
        ]
        figure.legend(handles=handles, loc="outside right upper", fontsize=9)


def _use_logarithms(axes: Axes) -> None:
    points = np.vstack([np.zeros((0, 2)), *(line.get_xydata() for line in axes.lines)])
    if not (points > 0).all(axis=1).any():
        axes.set(xlim=(1e-3, 1), ylim=(1e-3, 1))
    axes.set(xscale="log", yscale="log")


def _mark(row: Row) -> str:
    return _MARKED_AS.get(result_of(row), result_of(row))


def _size(row: Row) -> float:
    return row.size or math.nan


def _seconds(row: Row) -> float:
    """A job that was stopped is drawn at the time limit."""
    is_stopped = row.outcome not in ("finished", "skipped")
    return (row.time_limit if is_stopped else row.time_median) or math.nan


def _error(row: Row) -> float:
    error = worst_error(row)
    return math.nan if error is None else float(np.clip(error, *_ERROR_RANGE))


def _error_or_worst(row: Row) -> float:
    """A job without a point is drawn at the top."""
    return _ERROR_RANGE[1] if worst_error(row) is None and not row.solved else _error(row)


def _shares(row: Row) -> Array:
    seconds = np.array([getattr(row, f"time_{phase}") or 0.0 for phase in PHASES])
    return np.asarray(seconds / (seconds.sum() or 1.0))
