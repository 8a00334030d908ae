"""The CSDP backend. It calls the program `csdp` on a file in the SDPA format."""

import math
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from numbers import Real
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from sdpkit import BackendUnavailable, Cones, ConicProblem
from sdpkit.backend import (
    Array,
    Backend,
    Claim,
    Options,
    RawResult,
    Sparse,
    iteration_log,
    soc_as_psd,
    square_positions,
    triangle,
)

__all__ = ["Csdp"]

# By exit status. CSDP's primal problem is sdpkit's dual.
_CLAIMS = {0: Claim.OPTIMAL, 1: Claim.UNBOUNDED, 2: Claim.INFEASIBLE, 3: Claim.INACCURATE}
_SETTINGS = (
    "axtol",
    "atytol",
    "objtol",
    "pinftol",
    "dinftol",
    "maxiter",
    "minstepfrac",
    "maxstepfrac",
    "minstepp",
    "minstepd",
    "usexzgap",
    "tweakgap",
    "affine",
    "perturbobj",
    "fastmode",
)
# In writing the file, and in CSDP's own copies.
_BYTES_PER_ENTRY = 150.0
_LINES_AT_ONCE = 20_000


class Csdp(Backend):
    """The interior-point program CSDP.

    Parameters
    ----------
    **settings
        The settings of ``param.csdp``, such as ``maxiter``.
    """

    name = "csdp"
    licence = "EPL-2.0"
    needs_full_rank = True

    def __init__(self, **settings: float) -> None:
        if unknown := settings.keys() - _SETTINGS:
            raise ValueError(
                f"CSDP has no setting {unknown.pop()!r}; it has: {', '.join(_SETTINGS)}"
            )
        for name, value in settings.items():
            # CSDP would take a word for the value of the line before.
            if not (isinstance(value, Real) and math.isfinite(value)):
                raise ValueError(f"CSDP's setting {name} must be a number, not {value!r}")
        self._settings = settings

    def memory_need(self, problem: ConicProblem) -> float:
        return super().memory_need(problem) + _BYTES_PER_ENTRY * problem.nonzeros

    def check(self) -> None:
        if not shutil.which("csdp"):
            raise BackendUnavailable(
                "the program csdp is not on the path; on Debian or Ubuntu, run: "
                "apt install coinor-csdp libopenblas0"
            )

    def version(self) -> str:
        if not shutil.which("csdp"):
            return ""
        usage = subprocess.run(["csdp"], capture_output=True, text=True).stdout
        return "".join(re.findall(r"CSDP (\d\S*)", usage)[:1])

    def solve(self, problem: ConicProblem, options: Options) -> RawResult:
        started, (cones, lift) = time.perf_counter(), soc_as_psd(problem.cones)
        deadline = started + (options.time_limit or math.inf)
        settings = dict.fromkeys(("axtol", "atytol", "objtol"), options.tolerance)
        settings |= dict.fromkeys(("pinftol", "dinftol"), 1 / options.certificate_tolerance)
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            lines = (
                f"{key}={float(value):.17g}\n" for key, value in (settings | self._settings).items()
            )
            (folder / "param.csdp").write_text("".join(lines))
            with (folder / "problem.dat-s").open("w") as stream:
                for text in _sdpa_text(problem, cones, lift):
                    stream.write(text)
                    if (written := time.perf_counter()) > deadline:
                        return RawResult(Claim.UNKNOWN, "time limit")
            try:
                done = subprocess.run(
                    ["csdp", "problem.dat-s", "solution"],
                    cwd=folder,
                    capture_output=True,
                    text=True,
                    timeout=options.time_limit and deadline - written,
                )
            except subprocess.TimeoutExpired:
                return RawResult(Claim.UNKNOWN, "time limit")
            seconds, output = time.perf_counter() - written, done.stdout.strip().splitlines()
            for line in output if options.log_iterations else ():
                iteration_log.info("%s", line)
            outcomes = [line for line in output if re.match("Success|Partial|Failure", line)]
            reason = (outcomes or output or [f"csdp ended with status {done.returncode}"])[-1]
            if not (folder / "solution").exists():
                return RawResult(Claim.UNKNOWN, reason)
            x, y = _read_solution((folder / "solution").read_text(), cones)
        claim, count = _CLAIMS.get(done.returncode, Claim.UNKNOWN), done.stdout.count("Iter:")
        conversion = time.perf_counter() - started - seconds
        return RawResult(claim, reason, x, y @ lift, count, conversion, {"native": seconds})


def _sdpa_text(problem: ConicProblem, cones: Cones, lift: Sparse) -> Iterator[str]:
    """In pieces, so that a time limit can end it. Each equality becomes two inequalities."""
    table = sp.csr_array(lift @ sp.hstack([sp.csc_array(-problem.b[:, None]), -problem.A]))
    table = sp.diags_array(1 / cones.weights) @ table
    entries = sp.vstack([table[: cones.zero], -table[: cones.zero], table[cones.zero :]]).tocoo()
    scalars = np.arange(2 * cones.zero + cones.nonneg)
    blocks = [(scalars, scalars)] * bool(scalars.size) + [triangle(k)[:2] for k in cones.psd]
    sizes = [-scalars.size] * bool(scalars.size) + list(cones.psd)
    places = np.vstack([np.c_[0 * i + k, j, i] + 1 for k, (i, j) in enumerate(blocks)])
    for line in ([problem.c.size], [len(sizes)], sizes, problem.c.tolist()):
        yield " ".join(map(str, line)) + "\n"
    for start in range(0, entries.nnz, _LINES_AT_ONCE):
        own = slice(start, start + _LINES_AT_ONCE)
        numbers = np.c_[entries.col[own], places[entries.row[own]], entries.data[own]]
        yield "%d %d %d %d %.17g\n" * len(numbers) % tuple(numbers.ravel().tolist())


def _read_solution(text: str, cones: Cones) -> tuple[Array, Array]:
    """The first line is x. Each other is (matrix, block, row, column, value); matrix 2 is y."""
    first, _, rest = text.partition("\n")
    table = np.array(rest.split(), dtype=float).reshape(-1, 5)
    table, zero, y = table[table[:, 0] == 2], cones.zero, np.zeros(cones.size)
    (blocks, i, j), values = table[:, 1:4].T.astype(np.intp) - 1, table[:, 4]
    if count := 2 * zero + cones.nonneg:
        # Each equality was written as two opposite inequalities.
        linear, blocks = np.bincount(i[blocks == 0], values[blocks == 0], count), blocks - 1
        y[: count - zero] = np.r_[linear[:zero] - linear[zero : 2 * zero], linear[2 * zero :]]
    for block, (order, rows) in enumerate(zip(cones.psd, cones.psd_rows, strict=True)):
        own = blocks == block
        y[rows.start + square_positions(order)[i[own], j[own]]] = values[own]
    return np.array(first.split(), dtype=float), y * cones.weights
