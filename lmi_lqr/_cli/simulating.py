"""The simulate command: a saved design in closed loop."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from sdpkit._support import print_json, print_table

from .._deploy import load_design, matrix_table
from .._guarantee import ClosedLoop
from . import options


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("simulate", help="poles, exact cost and response of a design")
    parser.add_argument("file", type=Path, help="a saved design")
    parser.add_argument("--x0", help="the start x, or all of X, as deviations; default: x = 1")
    parser.add_argument("--steps", type=int, default=20, help="default: %(default)s")
    parser.add_argument("--plant", metavar="FILE", help="with A and B; default: the fitted plant")
    options.add_json(parser)
    parser.set_defaults(handler=_simulate)


def _simulate(arguments: argparse.Namespace) -> None:
    design = load_design(arguments.file)
    plants, signals = design.plants, design.signals
    A, B = plants.A, plants.B
    if arguments.plant:
        A, B = (options.matrix_of(arguments.plant, name) for name in "AB")
    is_covered, loop = plants.contains(A, B), ClosedLoop(A, B, design.K)
    start = np.ones(plants.n) if arguments.x0 is None else options.matrix_of(arguments.x0, "X0")
    if start.size == plants.n:
        start = np.r_[start.ravel(), np.zeros(plants.N - plants.n)]
    with np.errstate(all="ignore"):  # an unstable loop may overflow
        response = loop.simulate(start.ravel(), arguments.steps)
    cost, bound = loop.cost(start.ravel(), design.Q, design.R), design.gamma * np.sum(start**2)
    poles = sorted(loop.poles, key=abs, reverse=True)
    if arguments.json:
        record = {"cost": cost, "bound": bound, "plant_is_in_set": is_covered}
        pairs = [(pole.real, pole.imag) for pole in poles]
        print_json(record | {"poles": pairs, "x": response.x, "u": response.u})
        return
    scope = "" if is_covered else ", but this plant is outside the design's set"
    listing = ", ".join(f"{pole:.4f}" for pole in poles)
    print_table([("cost J", f"{cost:.6g}"), ("bound", f"{bound:.6g}{scope}"), ("poles", listing)])
    print()
    values = np.c_[response.x[:-1, : len(signals.states)], response.u]
    steps = [str(t) for t in range(len(values))]
    print_table(matrix_table("t", steps, [*signals.states, *signals.inputs], values))
