"""Plots that the design report and the paper's numerical section share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sdpkit._support import Array, new_figure, plain_label

_MOST_POINTS = 4000
_MOST_PANELS = 8


def panels(names: list[str], xlabel: str) -> tuple[Any, list[Any]]:
    """A figure with one panel for each of the first few signals."""
    names = names[:_MOST_PANELS]
    figure = new_figure(9, 1.0 + 1.5 * len(names))
    column = list(figure.subplots(len(names), sharex=True, squeeze=False)[:, 0])
    for axes, name in zip(column, names, strict=True):
        axes.set_ylabel(plain_label(name))
    column[-1].set_xlabel(xlabel)
    return figure, column


def signals_figure(names: list[str], signals: Array) -> Any:
    """`signals` has one row for each name. A long record is thinned."""
    figure, column = panels(names, "transition")
    step = max(1, signals.shape[1] // _MOST_POINTS)
    for axes, signal in zip(column, signals, strict=False):
        marker = "o" if signal.size < 40 else None
        axes.plot(np.arange(0, signal.size, step), signal[::step], linewidth=1, marker=marker)
    return figure


def poles_figure(poles: Mapping[str, Any]) -> Any:
    figure = new_figure(7.5, 5)
    axes, angles = figure.subplots(), np.linspace(0, 2 * np.pi, 361)
    axes.plot(np.cos(angles), np.sin(angles), color="0.4", linewidth=1)
    for i, (label, values) in enumerate(poles.items()):
        marker = "." if values.size > 60 else "x+1234"[i % 6]
        axes.plot(
            values.real, values.imag, marker, label=label, markersize=3 if marker == "." else 9
        )
    axes.set(aspect="equal", xlabel="real part", ylabel="imaginary part")
    figure.legend(loc="outside right upper")
    return figure


def gamma_figure(sigmas: Array, gammas: Array, marked: Mapping[str, float]) -> Any:
    figure = new_figure(9, 4)
    axes = figure.subplots()
    axes.semilogy(sigmas, gammas, ".-", label="least γ under a noise bound σ")
    for i, (label, gamma) in enumerate(marked.items()):
        axes.axhline(gamma, color=f"C{i + 1}", linestyle="--", linewidth=1, label=label)
    axes.set(xlabel="σ", ylabel="γ")
    axes.legend()
    return figure
