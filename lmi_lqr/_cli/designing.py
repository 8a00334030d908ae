"""The commands that end in a design: design, model, analyze and verify."""

import argparse
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import sdpkit
from sdpkit._support import print_json, print_table, printable, require_plotting

from .._deploy import (
    export_mat,
    facts,
    gain_table,
    law,
    load_design,
    save_design,
    without_repeats,
    write_report,
)
from .._guarantee import Design, Signals, checked_plant, input_delays
from .._identify import Data
from .._lmi import FORMS
from .._synthesis import (
    DelayEstimate,
    analyze,
    build_lmi,
    stabilize,
    synthesize,
    synthesize_model,
    with_findings,
)
from . import options

_PRINTED = (
    *("K", "gamma", "delay", "lower_bound", "promise", "promise_kind", "transitions", "dropped"),
    *("solver", "form", "warnings", "notes", "trusted", "flags", "logs"),
)
# With other values than these, the model that --auto chose is solved again as they ask.
_BEYOND_AUTO = {"solver": "auto", "stabilize_only": False} | dict.fromkeys(
    ("gamma", "tolerance", "export_lmi")
)
_INPUTS = ("file", "plant", "a", "b", "q", "q_measured", "r", "gain", "phi")
_OUTPUTS = ("out", "mat", "report", "export_lmi")


def add_commands(commands: Any) -> None:
    design = commands.add_parser("design", help="design a controller from a log")
    options.add_auto(design)
    options.add_log(design)
    options.add_noise(design)
    goal = design.add_mutually_exclusive_group()
    goal.add_argument("--stabilize-only", action="store_true", help="do not minimise the cost")
    design.add_argument("--export-lmi", type=Path, metavar="FILE", help="as .dat-s or .cbf")
    design.set_defaults(handler=_design)

    model = commands.add_parser("model", help="design from a known A and B (Theorem 1)")
    model.add_argument("plant", nargs="?", metavar="FILE", help=".json, .mat or .npz with A and B")
    model.add_argument("--a", metavar="MATRIX", help='such as "1.3,0.5;0,1.2", or a file')
    model.add_argument("--b", metavar="MATRIX")
    model.add_argument("--delay", type=int, required=True, help="in samples")
    model.set_defaults(handler=_model)

    given = commands.add_parser("analyze", help="find the guarantee of a gain of your own")
    options.add_log(given)
    options.add_noise(given)
    given.add_argument("--gain", required=True, metavar="K", help='--gain="-1,2;3,4", or a file')
    given.set_defaults(handler=_analyze)

    verify = commands.add_parser("verify", help="check a saved design again, with no solver")
    verify.add_argument("file", type=Path)
    verify.set_defaults(handler=_verify)

    for parser, group in ((design, goal), (model, model)):
        group.add_argument("--gamma", type=float, help="test whether this level can be guaranteed")
        parser.add_argument("--solver", default="auto", help="auto, riccati or an sdpkit backend")
        parser.add_argument("--form", choices=FORMS, default="balanced", help="of the LMI")
        parser.add_argument("--tolerance", type=float, help="on the optimality of gamma")
        parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="for a backend")
    for parser in (design, model, given):
        options.add_weights(parser)
        parser.add_argument("--out", type=Path, metavar="FILE", help="save the design as JSON")
    for parser in (design, given):
        parser.add_argument("--report", type=Path, metavar="FILE", help="write an HTML report")
    for parser in (design, model, given, verify):
        parser.add_argument("--mat", type=Path, metavar="FILE", help="export to MATLAB")
        options.add_json(parser)


def _design(arguments: argparse.Namespace) -> None:
    _check_outputs(arguments)
    noise, log = options.noise_of(arguments), options.log_of(arguments)
    if not arguments.auto:
        data, estimate = options.data_of(arguments, log)
        weights = options.weights_of(arguments, data.signals, data.delay)
        design = _solved(arguments, data, noise, *weights)
        return _deliver(arguments, with_findings(design, log, estimate), data, estimate)
    design, data, noise = options.automatic(arguments, log)
    if any(getattr(arguments, name) != usual for name, usual in _BEYOND_AUTO.items()):
        again = _solved(arguments, data, noise, design.Q, design.R)
        design = replace(again, flags=design.flags, notes=design.notes + again.notes)
    _deliver(arguments, design, data)


def _solved(arguments: argparse.Namespace, *task: Any) -> Design:
    if arguments.export_lmi:
        if arguments.stabilize_only:
            raise ValueError(
                "--export-lmi writes the LMI with its cost; leave out --stabilize-only"
            )
        lmi = build_lmi(*task, form=arguments.form, gamma=arguments.gamma)
        if arguments.gamma is None:
            lmi.model.minimize(lmi.gamma)  # so that the file's optimum is γ in either form
        sdpkit.write(lmi.model, arguments.export_lmi)
    if arguments.stabilize_only:
        return stabilize(*task, **_route(arguments))
    return synthesize(*task, gamma=arguments.gamma, **_route(arguments))


def _model(arguments: argparse.Namespace) -> None:
    _check_outputs(arguments)
    sources = arguments.a or arguments.plant, arguments.b or arguments.plant
    if None in sources:
        raise ValueError("give a file that holds A and B, or both --a and --b")
    A, B = (options.matrix_of(text, name) for text, name in zip(sources, "AB", strict=True))
    n, k = checked_plant(A, B).shape
    weights = options.weights_of(arguments, Signals.numbered(n, k - n), max(arguments.delay, 0))
    how = _route(arguments)
    _deliver(
        arguments, synthesize_model(A, B, arguments.delay, *weights, gamma=arguments.gamma, **how)
    )


def _analyze(arguments: argparse.Namespace) -> None:
    _check_outputs(arguments)
    K, log = options.matrix_of(arguments.gain, "K"), options.log_of(arguments)
    data, estimate = options.data_of(arguments, log)
    weights = options.weights_of(arguments, data.signals, data.delay)
    design = analyze(K, data, options.noise_of(arguments), *weights)
    _deliver(arguments, with_findings(design, log, estimate), data, estimate)


def _verify(arguments: argparse.Namespace) -> None:
    _check_outputs(arguments)
    design = load_design(arguments.file)
    if not arguments.json:
        print("verified: the certificate holds for the saved gain, weights and plant set\n")
    _deliver(arguments, design)


def _route(arguments: argparse.Namespace) -> dict[str, Any]:
    return {
        name: getattr(arguments, name) for name in ("solver", "form", "tolerance", "time_limit")
    }


def _check_outputs(arguments: argparse.Namespace) -> None:
    """Refuse before any work, and never overwrite a file that is being read."""
    given = vars(arguments)
    sources = map(given.get, _INPUTS)
    taken = {Path(path).resolve() for path in [*given.get("logs", []), *sources] if path}
    for path in filter(None, map(given.get, _OUTPUTS)):
        if path.resolve() in taken:
            raise ValueError(f"{path} is also an input or another output; choose another name")
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise ValueError(f"{path} cannot be written: name a file in a folder that exists")
        taken.add(path.resolve())
    if given.get("report"):
        require_plotting()


def _deliver(
    arguments: argparse.Namespace,
    design: Design,
    data: Data | None = None,
    estimate: DelayEstimate | None = None,
) -> None:
    if getattr(arguments, "out", None):
        save_design(design, arguments.out)
    if arguments.mat:
        export_mat(design, arguments.mat)
    if data is not None and arguments.report:
        write_report(design, data, arguments.report)
    if arguments.json:
        record = {name: getattr(design, name) for name in _PRINTED} | asdict(design.signals)
        record["state_order"] = design.signals.state_names(design.delay)
        record["operating_point"] = design.operating_point and asdict(design.operating_point)
        record["checks"] = [asdict(check) for check in design.checks]
        record["delays"] = input_delays(design.signals, design.delay)
        print_json(record | {"delay_estimate": estimate and asdict(estimate)})
        return
    print_table(facts(design))
    print(f"\n{law(design)}")
    print_table(gain_table(design))
    for warning in without_repeats(design.warnings, design.checks):
        print(f"\nwarning: {printable(warning)}")
