"""The figures of a benchmark report."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support import new_figure, plain_label
from ._records import PHASES, Row
from ._statistics import contenders, performance_ratios, supported_exponent

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SMALLEST_ERROR = 1e-12


class Figures:
    """A backend keeps its colour, and a variant its line, across all figures."""

    def __init__(self, rows: Sequence[Row]) -> None:
        ran = [own[0] for own in contenders(rows).values()]
        self._backends = sorted({row.backend for row in ran})
        self._variants = sorted({row.variant for row in ran} - {""})

    def _style(self, row: Row) -> dict[str, Any]:
        line = self._variants.index(row.variant) if row.variant else 0
        colour = f"C{self._backends.index(row.backend) % 10}"
        return {"color": colour, "linestyle": ("-", "--", ":", "-.")[line % 4]}

    def sweep(self, name: str, rows: Sequence[Row]) -> Figure:
        figure = new_figure(11, 4.2)
        times, errors = figure.subplots(1, 2)
        for label, own in sorted(contenders(rows).items()):
            done = sorted((r for r in own if r.time_median and r.size), key=lambda r: r.size or 0)
            sizes, good = (
                np.array([r.size for r in done]),
                np.array([r.verified for r in done], bool),
            )
            seconds = np.array([r.time_median for r in done])
            error = np.maximum(np.array([r.objective_error for r in done], float), _SMALLEST_ERROR)
            slope, style = supported_exponent(own), self._style(own[0])
            text = plain_label(label) + ("" if slope is None else f" ({slope:.1f})")
            for axes, values in ((times, seconds), (errors, error)):
                axes.plot(sizes, values, label=text if axes is times else None, **style)
                axes.plot(sizes[good], values[good], "o", color=style["color"], markersize=4)
                axes.plot(sizes[~good], values[~good], "x", color=style["color"], markersize=7)
        ticks = sorted({row.size for row in rows if row.size})
        for axes, title in (
            (times, "median seconds"),
            (errors, "relative error of the raw objective"),
        ):
            if not any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
                axes.set_ylim(1e-3, 1)
            axes.set(xscale="log", yscale="log", xlabel=plain_label(name), ylabel=title)
            axes.set_xticks(ticks, [str(tick) for tick in ticks])
            axes.set_xticks([], minor=True)
        figure.legend(loc="outside right upper", fontsize=9, title="exponent of time in brackets")
        return figure

    def phases(self, rows: Sequence[Row]) -> Figure:
        groups = {
            label: done
            for label, own in sorted(contenders(rows).items(), reverse=True)
            if (done := [row for row in own if row.time_median])
        }
        figure = new_figure(11, 1.6 + 0.3 * len(groups))
        axes, left = figure.subplots(), np.zeros(len(groups))
        shares = np.array(
            [np.mean([_shares(row) for row in own], axis=0) for own in groups.values()]
        )
        for phase, share in zip(PHASES, shares.T, strict=False):
            axes.barh(range(len(groups)), share, left=left, label=phase)
            left += share
        axes.set_yticks(range(len(groups)), map(plain_label, groups))
        axes.set(xlabel="mean share of a solve's time", xlim=(0, 1))
        figure.legend(loc="outside right upper", fontsize=9)
        return figure

    def profile(self, rows: Sequence[Row]) -> Figure:
        figure, ratios, groups = new_figure(11, 4.2), performance_ratios(rows), contenders(rows)
        axes = figure.subplots()
        end = 2 * max(own[np.isfinite(own)].max(initial=1.0) for own in ratios.values())
        for label, own in sorted(ratios.items()):
            finite = own[np.isfinite(own)]
            shares = np.r_[np.arange(finite.size + 1), finite.size] / own.size
            style = self._style(groups[label][0])
            axes.step(
                np.r_[1, finite, end], shares, where="post", label=plain_label(label), **style
            )
        axes.set(xscale="log", xlim=(1, end), ylim=(-0.02, 1.02))
        axes.set(xlabel="time as a multiple of the fastest", ylabel="share of problems verified")
        figure.legend(loc="outside right upper", fontsize=9)
        return figure


def _shares(row: Row) -> Any:
    seconds = np.array([getattr(row, f"time_{phase}") or 0.0 for phase in PHASES])
    return seconds / (seconds.sum() or 1.0)
