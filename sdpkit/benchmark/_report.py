"""The benchmark report: one HTML page, with its figures also as files."""

import re
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path

from .._support import Section, can_plot, number, rendered, write_page
from ._figures import Figures
from ._records import Row
from ._statistics import (
    SHIFT_SECONDS,
    contenders,
    grouped,
    shifted_geometric_mean,
    supported_exponent,
    verified_time,
)
from ._store import read_runs

_METHOD = (
    "Every solve starts cold in a worker process, at the same tolerance for all backends and with "
    "no retry. Times are medians after a warm-up. A success is claimed when the solver says so, "
    "and verified when a check apart from the solver agrees."
)


def write_report(
    rows: Sequence[Row], directory: str | PathLike[str], notes: Sequence[str] = ()
) -> Path:
    """Write report.html and its figures into `directory`, and return the page's path."""
    directory = Path(directory)
    directory.mkdir(parents=True, exist_ok=True)
    warnings = [] if can_plot() else ["there are no figures, because matplotlib is not installed"]
    ran = contenders(rows)
    absent = {row.backend: row.reason for row in rows if row.label not in ran}
    skips = [f"{backend} was skipped: {reason}." for backend, reason in absent.items()]
    sections = [Section("Method", [_METHOD, *notes, *skips], _machines(directory), None, warnings)]
    figures = Figures(rows) if can_plot() else None
    for tolerance, own in sorted(grouped(rows, lambda row: row.tolerance).items()):
        if contenders(own):
            sections += _tier(tolerance, own, figures, directory)
    sections.append(Section("All rows", table=_all_rows(rows)))
    write_page(directory / "report.html", "Benchmark report", sections)
    return directory / "report.html"


def _tier(
    tolerance: float, rows: list[Row], figures: Figures | None, directory: Path
) -> Iterator[Section]:
    tier = f"at tolerance {tolerance:g}"

    def path(name: str) -> Path:
        return directory / f"{re.sub(r'[^A-Za-z0-9-]', '_', name)}-{tolerance:g}.png"

    yield Section(f"Which backend to use, {tier}", ["The fastest verified solves."], _advice(rows))
    text = (
        f"Shifted geometric means of time, with a shift of {SHIFT_SECONDS:g} s. A solve that was "
        "not verified, or was skipped after a smaller one hit a limit, counts as the time limit."
    )
    yield Section(f"Summary, {tier}", [text], _summary(rows))
    for sweep, own in grouped(rows, lambda row: row.sweep).items():
        if sweep and contenders(own):
            image = rendered(figures.sweep(sweep, own), path(f"sweep-{sweep}")) if figures else None
            text = (
                "× marks a solve that was not verified. Exponents fit the three largest that were."
            )
            yield Section(f"Time and accuracy against {sweep}, {tier}", [text], image=image)
    if figures and any(row.time_median for row in rows):
        yield Section(
            f"Time by phase, {tier}", image=rendered(figures.phases(rows), path("phases"))
        )
        image = rendered(figures.profile(rows), path("profile"))
        yield Section(f"Performance profile, {tier}", image=image)


def _advice(rows: list[Row]) -> list[list[str]]:
    table = [["sweep", "problem", "fastest", "second", "third"]]
    for (sweep, problem), own in grouped(rows, lambda row: (row.sweep, row.problem)).items():
        ranked = sorted((row for row in own if row.verified), key=verified_time)
        cells = [f"{row.label}: {row.time_median:.3g} s" for row in ranked] + ["none"] * 3
        table.append([sweep or "-", problem, *cells[:3]])
    return table


def _summary(rows: list[Row]) -> list[list[str]]:
    sweeps = [sweep for sweep in grouped(rows, lambda row: row.sweep) if sweep]
    table = [
        ["backend", "mean seconds", "claimed", "verified", "claimed only", "failed", "skipped"]
    ]
    table[0] += [f"exponent in {sweep}" for sweep in sweeps]
    for label, own in sorted(contenders(rows).items(), key=lambda g: shifted_geometric_mean(g[1])):
        skipped, verified = sum(r.outcome == "skipped" for r in own), sum(r.verified for r in own)
        counts = [sum(r.claimed for r in own), verified]
        counts += [sum(r.claimed and not r.verified for r in own), len(own) - verified - skipped]
        slopes = [
            number(supported_exponent([r for r in own if r.sweep == s]), ".1f") for s in sweeps
        ]
        mean = number(shifted_geometric_mean(own), ".3g")
        table.append([label, mean, *map(str, counts), str(skipped), *slopes])
    return table


def _all_rows(rows: Sequence[Row]) -> list[list[str]]:
    header = "problem,backend,tolerance,claim,verdict,verified,objective,seconds,MiB,reason"
    return [header.split(",")] + [
        [
            *(row.problem, row.label, f"{row.tolerance:g}", row.claim, row.status or row.outcome),
            *(
                "yes" if row.verified else "no",
                number(row.objective),
                number(row.time_median, ".3g"),
            ),
            *(number(row.peak_memory and row.peak_memory / 2**20, ".0f"), row.reason[:80]),
        ]
        for row in rows
    ]


def _machines(directory: Path) -> list[list[str]]:
    table = [["run started", "machine", "BLAS", "versions"]]
    for run in read_runs(directory):
        blas = (
            f"{b['internal_api']} {b['version']}, {b['num_threads']} threads" for b in run["blas"]
        )
        versions = {"Python": run["python"], **run["versions"]}
        table.append(
            [
                run["started"],
                f"{run['cpu']}, {run['cores']} cores, {run['system']}",
                "; ".join(blas),
                ", ".join(f"{name} {version}" for name, version in versions.items()),
            ]
        )
    return table if len(table) > 1 else []
