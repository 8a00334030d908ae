"""The design report: one HTML page."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sdpkit._support import Section, rendered, require_plotting, write_page

from .._guarantee import ClosedLoop, Design
from .._identify import Data, chunks, fit_data, residuals, whiteness
from .._synthesis import describe, interval_and_curve
from .plots import gamma_figure, panels, poles_figure, signals_figure
from .summary import facts, gain_table, law, matrix_table

_SAMPLED_PLANTS = 30
_LONGEST_RESPONSE = 1000


def write_report(design: Design, data: Data, path: str | PathLike[str]) -> None:
    """One self-contained page on a design and the data that it came from. It needs matplotlib."""
    require_plotting()
    plants, signals = design.plants, design.signals
    if (data.n, data.m, data.delay) != (plants.n, plants.m, plants.delay):
        raise ValueError("the data do not have the design's states, inputs and delay")
    names = [*signals.states, *signals.inputs]
    measured = np.vstack([data.X_minus[: len(signals.states)], data.U_delayed])
    loops = [
        ClosedLoop(A, B, design.K)
        for A, B in [(plants.A, plants.B), *plants.sample(_SAMPLED_PLANTS)]
    ]
    poles = {
        "sampled plants": np.concatenate([loop.poles for loop in loops[1:]]),
        "fitted plant": loops[0].poles,
        "without control": np.linalg.eigvals(plants.A),
    }
    worst = max(loop.worst_cost(design.Q, design.R) for loop in loops)
    sections = [
        Section(
            "Result", [law(design)], [("item", "value"), *facts(design)], None, design.warnings
        ),
        Section("Gain", table=gain_table(design)),
        Section(
            "Data",
            ["The transitions that were used. Inputs are shifted by the delay."],
            image=rendered(signals_figure(names, measured)),
        ),
        _fit_section(design, data),
        Section(
            "Closed-loop poles",
            [f"For the fitted plant and {_SAMPLED_PLANTS} plants from the boundary of the set."],
            image=rendered(poles_figure(poles)),
        ),
        _noise_section(design, data),
        Section(
            "Responses",
            [
                "Deviations after each measured state starts one standard deviation of the data "
                "away, on the fitted plant (dark) and the sampled ones. From initial states of "
                f"length 1, their largest cost is {worst:.6g}; the bound is {design.gamma:.6g}."
            ],
            image=rendered(_responses(design, loops, measured.std(axis=1), names)),
        ),
    ]
    write_page(Path(path), "Controller design", sections)


def _fit_section(design: Design, data: Data) -> Section:
    fit, signals = fit_data(data), design.signals
    test = whiteness(data, fit)
    errors = np.hstack([residuals(piece, data, fit) for piece in chunks(data)])
    regressors = signals.state_names(data.delay)[: data.n] + [
        f"{u}, delayed" for u in signals.inputs
    ]
    text = (
        f"The one-step residuals of the least-squares fit, and its [A B]. The residuals are "
        f"{'' if test.is_white else 'not '}white (Ljung–Box p = {test.p_value:.2g})."
    )
    table = matrix_table("next value of", signals.states, regressors, fit.center)
    return Section("Fit", [text], table, rendered(signals_figure(list(signals.states), errors)))


def _noise_section(design: Design, data: Data) -> Section:
    interval, sigmas, gammas = interval_and_curve(data, design.Q, design.R, points=25)
    text = [f"With a bound on the noise, {describe(interval)}."]
    figure = gamma_figure(sigmas, gammas, {"this design": design.gamma}) if sigmas.size else None
    return Section("γ against the noise level", text, image=figure and rendered(figure))


def _responses(design: Design, loops: list[ClosedLoop], spreads: Any, names: list[str]) -> Any:
    p, lags = len(design.signals.states), design.signals.lags
    start = np.zeros(design.plants.N)
    start[: p * lags] = np.tile(spreads[:p], lags)
    radius = max(max(loop.spectral_radius for loop in loops), 0.5)
    steps = int(min(design.delay + 10 - 4 / np.log(min(radius, 1 - 1e-9)), _LONGEST_RESPONSE))
    figure, column = panels(names, "sample")
    for loop in reversed(loops):
        response = loop.simulate(start, steps)
        style = {"color": "navy"} if loop is loops[0] else {"color": "C0", "alpha": 0.25}
        for axes, signal in zip(column, [*response.x.T[:p], *response.u.T], strict=False):
            axes.plot(signal, linewidth=1.2, **style)
    return figure
