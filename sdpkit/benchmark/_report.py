"""The benchmark report: one HTML page with its figures as files, and on request as LaTeX."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from .._support import Section, can_plot, rendered, write_page
from . import _tables as tables
from ._figures import Figures
from ._grading import ALLOWED_TOLERANCES, MOST_ALLOWED, NEAR_MISS
from ._latex import write_latex
from ._records import Row
from ._statistics import SHIFT_SECONDS, contenders, grouped, problem_names
from ._store import keep_notes, read_record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLE = "Benchmark report"
_METHOD = (
    "Every solve starts cold in a worker process. All backends are asked for the same accuracy, "
    "and each stops by its own test. Nothing is polished or tried again. A time is the median "
    "after a warm-up, and leaves out the check of the answer. Memory is the peak beyond what the "
    "process held before the first solve.",
    "A problem is solved if the six DIMACS errors of the backend's own point, and the relative "
    f"error of its objective, are within {ALLOWED_TOLERANCES} tolerances and {MOST_ALLOWED:g}. The "
    "objective is held against the exact optimum, or else the best one verified. A near miss is "
    f"within {NEAR_MISS} times that, and under 1%. Every ranking goes by what was solved. "
    "sdpkit's own verdict on the same point is stricter, and ranks nothing.",
)
_RANKING = (
    f"The mean is a geometric one, shifted by {SHIFT_SECONDS:g} s. A problem that was not solved, "
    "or was skipped after a smaller one hit a limit, counts as the time limit."
)
_COSTS = (
    "Medians over each backend's own solved problems, which differ between backends. An exponent "
    "is fitted to the three largest sizes."
)
_SPREAD = (
    "Times are medians, with their spread over all seeds and repeats. A job that was stopped is "
    "drawn at the time limit. The table has the largest errors over the seeds."
)
_SOLVERS = "“Cores busy” is the processor time over the elapsed time, in the longest solve."
_OLD_ROWS = (
    "some rows were stored in format 1, whose points may have been polished, and whose times "
    "include the check"
)
_PANELS_IN_A_FIGURE = 9


def write_report(
    rows: Sequence[Row],
    directory: str | PathLike[str],
    notes: Sequence[str] = (),
    *,
    latex: bool = False,
) -> Path:
    """Write report.html and its figures.

    Parameters
    ----------
    rows
        What to report, as `run` or `read_results` gives it.
    directory
        Where to write. Stored results there supply the record of the machines.
    notes
        Further paragraphs on the method. They are kept with stored results, for later reports.
    latex
        Whether also to write report.tex, with each table as LaTeX and each figure as PDF.

    Returns
    -------
    pathlib.Path
        The path of report.html.
    """
    directory = Path(directory)
    directory.mkdir(parents=True, exist_ok=True)
    record = read_record(directory)
    if notes and record["runs"]:
        keep_notes(directory, notes)
    ran = [row for own in contenders(rows).values() for row in own]
    report = _Report(ran, directory, latex)
    labels = {row.label for row in ran}
    absent = {row.backend: row.reason for row in rows if row.label not in labels}
    skips = [f"{backend} was skipped: {reason}." for backend, reason in absent.items()]
    warnings = [] if can_plot() else ["there are no figures, because matplotlib is not installed"]
    warnings += [_OLD_ROWS] if record["runs"] and not all(row.libraries for row in ran) else []
    method = [*_METHOD, *(notes or record["notes"]), *skips]
    report.add("method", Section("Method", method, warnings=warnings))
    variants = grouped(ran, lambda row: (row.variant, row.head_start))
    for own in sorted(variants.values(), key=_place):
        report.add_variant(own, is_alone=len(variants) == 1)
    report.add("solvers", Section("Solvers", [_SOLVERS], tables.solvers(rows)))
    if record["runs"]:
        report.add("machines", Section("Machines", table=tables.machines(record["runs"])))
    report.add("all-rows", Section("All rows", table=tables.all_rows(rows)))
    write_page(directory / "report.html", _TITLE, [section for _, section in report.parts])
    if latex:
        write_latex(directory, _TITLE, report.parts)
    return directory / "report.html"


def _place(rows: list[Row]) -> tuple[bool, int]:
    """Variants without a head start come first, and then those that more backends ran."""
    return bool(rows[0].head_start), -len(contenders(rows))


class _Report:
    """The sections so far, each with the name that its files take."""

    def __init__(self, rows: Sequence[Row], directory: Path, has_pdf: bool) -> None:
        self._figures, self._directory, self._has_pdf = Figures(rows), directory, has_pdf
        self.parts: list[tuple[str, Section]] = []
        self._has_variant = False

    def add(self, name: str, section: Section, draw: Callable[[], Figure] | None = None) -> None:
        name = re.sub(r"[^A-Za-z0-9.-]", "_", name[:100])
        # Some file systems ignore case, and a sweep may be over n or N.
        while name.lower() in (taken.lower() for taken, _ in self.parts):
            name += "-again"
        if draw is not None and can_plot():
            figure = draw()
            section.image = rendered(figure, self._directory / f"{name}.png")
            if self._has_pdf:
                figure.savefig(self._directory / f"{name}.pdf")
        self.parts.append((name, section))

    def add_variant(self, rows: list[Row], is_alone: bool) -> None:
        """The files of the leading variant have the shortest names."""
        backends = {row.backend for row in rows}
        variant = rows[0].variant or (rows[0].backend if len(backends) == 1 else "default")
        suffix, self._has_variant = f"-{variant}" if self._has_variant else "", True
        context = "" if is_alone and not rows[0].variant else f", {variant}"
        tiers = grouped(rows, lambda row: row.tolerance)
        for tolerance in sorted(tiers):
            if contenders(tiers[tolerance]):
                setting = f"{context}, at tolerance {tolerance:g}"
                self._add_tier(tiers[tolerance], setting, f"-{tolerance:g}{suffix}")
        if len(tiers) > 1 and can_plot():
            self._add_error_against_time(rows, f"Error against time{context}", suffix)

    def _add_tier(self, rows: list[Row], setting: str, suffix: str) -> None:
        figures, head_start = self._figures, [rows[0].head_start] if rows[0].head_start else []
        ranking = Section(f"Ranking{setting}", [*head_start, _RANKING], tables.ranking(rows))
        self.add(f"ranking{suffix}", ranking)
        self.add(f"costs{suffix}", Section(f"Costs{setting}", [_COSTS], tables.costs(rows)))
        for sweep, own in grouped(rows, lambda row: row.sweep).items():
            if sweep and contenders(own):
                title = f"Time and accuracy against {sweep}{setting}"
                section = Section(title, [_SPREAD], tables.by_problem(own))
                self.add(f"sweep-{sweep}{suffix}", section, partial(figures.sweep, sweep, own))
            elif not sweep:
                section = Section(f"Each problem{setting}", table=tables.by_problem(own))
                self.add(f"problems{suffix}", section)
        if can_plot() and any(row.time_median for row in rows):
            section = Section(f"Time by phase{setting}")
            self.add(f"phases{suffix}", section, partial(figures.phases, rows))
            if len(contenders(rows)) > 1:
                section = Section(f"Performance profile{setting}")
                self.add(f"profile{suffix}", section, partial(figures.profile, rows))

    def _add_error_against_time(self, rows: list[Row], title: str, suffix: str) -> None:
        names = problem_names(rows)
        problems = list(grouped(rows, lambda row: names[row.instance]).items())
        text = (
            "Each line joins one backend's tolerances. A job without a point is drawn at the top."
        )
        for page, start in enumerate(range(0, len(problems), _PANELS_IN_A_FIGURE)):
            shown = dict(problems[start : start + _PANELS_IN_A_FIGURE])
            name = f"error-against-time{suffix}" + (f"-{page + 1}" if page else "")
            draw = partial(self._figures.error_against_time, shown)
            self.add(name, Section(title, [text]), draw)
