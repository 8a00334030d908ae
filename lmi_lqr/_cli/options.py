"""The flags that several commands share, and what they stand for."""

import argparse
import csv
from pathlib import Path
from typing import Any

import numpy as np

from sdpkit._support import comma_list

from .._identify import ConfidenceSet, Data, EnergyBound, Noise, QuadraticBound
from .._logs import MOST_ROWS, Log, read_log, read_matrix
from .._synthesis import DelayEstimate, estimate_delay


def add_log(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the log").add_argument
    add(
        "logs",
        nargs="+",
        type=Path,
        metavar="LOG",
        help="text, xlsx, .mat or .npz; one for each experiment",
    )
    add("--states", required=True, type=columns, metavar="A,B", help="by name, or by number from 1")
    add("--inputs", required=True, type=columns, metavar="C,D")
    add("--time", metavar="COLUMN", help="gives the sample time, and shows gaps")
    add("--delay", type=delay, default="auto", help="in samples, or auto (the default)")
    add("--max-delay", type=int, metavar="D", help="the longest that auto tries; default: 20")
    add("--offset", action="store_true", help="the data are not centred on an equilibrium")
    add("--lags", type=int, default=1, metavar="K", help="the state is the last K measurements")
    add(
        "--input-lags", type=int, default=0, metavar="J", help="and J inputs before the delayed one"
    )
    add("--sheet", help="of a workbook")
    add("--encoding", help="of a text file, where it is not found")
    add("--decimal", choices=(".", ","), metavar="MARK", help=". or , where it is ambiguous")
    add("--max-rows", type=int, default=MOST_ROWS, metavar="N", help="default: %(default)s")


def add_noise(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the noise (default: --confidence 0.95)")
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--sigma",
        type=comma_list(float),
        metavar="S",
        help="a bound on its RMS, or one for each state",
    )
    add("--confidence", type=float, metavar="P", help="the level of a statistical plant set")
    add("--phi", type=Path, metavar="FILE", help="the paper's full matrix Phi")


def add_weights(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "the cost (a number, a list or a file; default: 1)"
    ).add_argument
    add("--q", help="on X; a list has one value for each state, block or entry of X")
    add("--r", help="on u")


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--json", action="store_true", help="print one JSON object and nothing else"
    )


def columns(text: str) -> list[str]:
    """Names between commas; one that holds a comma goes in double quotes."""
    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True), [])]


def delay(text: str) -> int | None:
    return None if text.lower() == "auto" else int(text)


def log_of(arguments: argparse.Namespace) -> Log:
    paths = [path.resolve() for path in arguments.logs]
    if len(set(paths)) < len(paths):
        raise ValueError("a log is given twice, which would count its evidence twice")
    how = {name: getattr(arguments, name) for name in ("time", "sheet", "encoding", "decimal")}
    return read_log(
        arguments.logs, arguments.states, arguments.inputs, max_rows=arguments.max_rows, **how
    )


def data_of(arguments: argparse.Namespace, log: Log) -> tuple[Data, DelayEstimate | None]:
    lags = {"lags": arguments.lags, "input_lags": arguments.input_lags}
    if arguments.delay is not None:
        return log.data(arguments.delay, offset=arguments.offset, **lags), None
    estimate = estimate_delay(log, arguments.max_delay, **lags)
    return log.data(estimate.delay, offset=arguments.offset, **lags), estimate


def noise_of(arguments: argparse.Namespace) -> Noise:
    if arguments.sigma is not None:
        return EnergyBound(arguments.sigma)
    if arguments.phi is not None:
        return QuadraticBound(read_matrix(arguments.phi, "Phi"))
    return ConfidenceSet() if arguments.confidence is None else ConfidenceSet(arguments.confidence)


def matrix_of(text: str, name: str) -> Any:
    """Numbers with commas between columns and semicolons between rows, or the name of a file."""
    try:
        rows = [[float(word) for word in row.split(",")] for row in text.split(";")]
    except ValueError:
        if not Path(text).exists():
            raise ValueError(f"{name} must be numbers or a file, and {text!r} is neither") from None
        return read_matrix(Path(text), name)
    if len(set(map(len, rows))) > 1:
        raise ValueError(f"the rows of {name} differ in length")
    return np.array(rows)


def weights_of(arguments: argparse.Namespace, n: int, m: int, delay: int) -> tuple[Any, Any]:
    Q, R = (
        None if text is None else np.squeeze(matrix_of(text, name))
        for text, name in ((arguments.q, "Q"), (arguments.r, "R"))
    )
    if Q is not None and n > 1 and Q.shape == (n,):
        Q = np.r_[Q, np.zeros(m * delay)]
    return Q, R
