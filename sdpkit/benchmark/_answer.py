"""The tables that open a report: which backend is fastest, and where each one stops."""

from __future__ import annotations

import statistics
from collections import Counter
from collections.abc import Sequence

from ._grading import result_of
from ._records import Row
from ._statistics import (
    contenders,
    grouped,
    problem_names,
    shared_by_all,
    size_text,
    solved_sizes,
    solved_time,
    variant_name,
)
from ._tables import Table

# Times within this factor of each other differ by no more than they do from run to run.
_TIE = 1.1


def fastest(variants: Sequence[list[Row]]) -> Table:
    """A line for each size of each sweep, or problem. A column for each variant and tolerance."""
    names = problem_names([row for rows in variants for row in rows])

    def line_of(row: Row) -> tuple[str, int, str]:
        if row.sweep and row.size is not None:
            return row.sweep, row.size, f"{row.sweep} = {size_text(row.size)}"
        return "", 0, names[row.instance]

    columns = {
        heading: grouped(tier, line_of)
        for rows in variants
        for heading, tier in _tiers(rows).items()
    }
    lines = list(dict.fromkeys(line for column in columns.values() for line in column))
    sweeps = [sweep for sweep, _, _ in lines]
    lines.sort(key=lambda line: (sweeps.index(line[0]), line[1]))
    table = [["problem", *columns]]
    for line in lines:
        table.append([line[-1], *(_podium(column.get(line, [])) for column in columns.values())])
    return table


def stops(variants: Sequence[list[Row]]) -> Table:
    """A line for each variant, tolerance and backend. A column for each sweep."""
    sweeps = list(dict.fromkeys(row.sweep for rows in variants for row in rows if row.sweep))
    table = [["at", "backend", *(f"largest {sweep}" for sweep in sweeps)]]
    for rows in variants:
        for heading, tier in _tiers([row for row in rows if row.sweep]).items():
            for backend, own in grouped(tier, lambda row: row.backend).items():
                cells = (reach([row for row in own if row.sweep == sweep]) for sweep in sweeps)
                table.append([heading, backend, *cells])
    return table


def by_speed(rows: Sequence[Row]) -> list[list[Row]]:
    """Each backend's solved rows of one size. More seeds solved come first, and then less time."""
    groups = contenders(shared_by_all(rows)).values()
    solved = [[row for row in own if row.solved] for own in groups]
    return sorted(filter(None, solved), key=lambda own: (-len(own), _median_time(own)))


def leaders(rows: Sequence[Row]) -> list[str]:
    """The fastest backend at one size and those that tie with it, by name."""
    ranked = by_speed(rows)
    return sorted(
        own[0].backend
        for own in ranked
        if len(own) == len(ranked[0]) and _median_time(own) <= _TIE * _median_time(ranked[0])
    )


def reach(rows: Sequence[Row]) -> str:
    """The largest size of a sweep that one backend solved, and how it missed the next."""
    by_size = grouped((row for row in rows if row.size is not None), lambda row: row.size or 0)
    if not by_size:
        return "-"
    solved = solved_sizes(rows)
    missed = sorted(by_size.keys() - set(solved))
    words = [size_text(solved[-1]) if solved else "none"]
    gaps = [size for size in missed if solved and size < solved[-1]]
    beyond = missed[len(gaps) :]
    if not beyond:
        words[0] += " (largest tried)"
    if gaps:
        words.append(f"but not {', '.join(map(size_text, gaps))}")
    if beyond:
        results = Counter(result_of(row) for row in by_size[beyond[0]] if not row.solved)
        return (
            f"{', '.join(words)}; {max(results, key=results.__getitem__)} at {size_text(beyond[0])}"
        )
    return ", ".join(words)


def _tiers(rows: list[Row]) -> dict[str, list[Row]]:
    """One variant's rows by tolerance, loosest first, under a heading that names both."""
    name = f"{variant_name(rows)}, " if rows and (rows[0].variant or rows[0].head_start) else ""
    loosest_first = sorted(rows, key=lambda row: -row.tolerance)
    return grouped(loosest_first, lambda row: f"{name}tolerance {row.tolerance:g}")


def _podium(rows: list[Row]) -> str:
    """The fastest backend with its seconds, and the next with its multiple of them."""
    if not rows:
        return "-"
    ranked, seeds = by_speed(rows), len({row.instance for row in shared_by_all(rows)})
    if not ranked:
        return "none solved" if seeds or not contenders(rows) else "no seed in common"
    least = _median_time(ranked[0])
    words: list[str] = []
    for own in ranked[:2]:
        time = f"{_median_time(own) / least:.1f}×" if words else f"{least:.3g} s"
        share = f" ({len(own)} of {seeds} seeds)" if len(own) < seeds else ""
        words.append(f"{own[0].backend} {time}{share}")
    return ", then ".join(words)


def _median_time(rows: Sequence[Row]) -> float:
    return statistics.median(map(solved_time, rows))
