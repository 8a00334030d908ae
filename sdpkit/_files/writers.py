"""Problems as the text of SDPA and CBF files."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from .._conic import (
    ConicProblem,
    block_entries,
    origin_of,
    own_margin_entries,
    soc_as_psd,
    stated_entries,
    weights_at,
)
from .._support import Sparse
from .digits import unweighted_text


def sdpa_text(problem: ConicProblem) -> str:
    """An equality becomes two inequalities, and a second-order cone an arrow-shaped block."""
    if problem.cones.soc:
        cones, lift = soc_as_psd(problem.cones)
        A, b = lift @ problem.A, lift @ problem.b
        problem = ConicProblem(
            problem.c, A, b, cones, offset=problem.offset, maximize=problem.maximize
        )
    cones, zero = problem.cones, problem.cones.zero
    linear = 2 * zero + cones.nonneg
    sizes = ([-linear] if linear else []) + list(cones.psd)
    lines = []
    if zero or problem.offset or problem.maximize:
        sense = "maximize" if problem.maximize else "minimize"
        lines.append(f"* sdpkit 1: {sense}, offset {float(problem.offset)!r}, equalities {zero}")
    lines += [str(problem.c.size), str(len(sizes)), " ".join(map(str, sizes))]
    lines.append(" ".join(map(repr, problem.c.tolist())))
    for matrix, block, i, j, text in _entries(problem):
        text = text if matrix else _negated(text)
        if block >= 0:
            lines.append(f"{matrix} {block + 1 + bool(linear)} {j + 1} {i + 1} {text}")
            continue
        if i < zero:
            lines.append(f"{matrix} 1 {i + 1} {i + 1} {text}")
            text = _negated(text)
        lines.append(f"{matrix} 1 {zero + i + 1} {zero + i + 1} {text}")
    return "\n".join(lines) + "\n"


def cbf_text(problem: ConicProblem) -> str:
    cones, unknowns = problem.cones, problem.c.size
    domains = [("L=", cones.zero), ("L+", cones.nonneg), *(("Q", size) for size in cones.soc)]
    domains = [(name, size) for name, size in domains if size]
    cost = (-problem.c if problem.maximize else problem.c).tolist()
    lists: dict[str, list[str]] = {name: [] for name in ("ACOORD", "BCOORD", "HCOORD", "DCOORD")}
    for matrix, block, i, j, text in _entries(problem):
        if block < 0 and matrix:
            lists["ACOORD"].append(f"{i} {matrix - 1} {text}")
        elif block < 0:
            lists["BCOORD"].append(f"{i} {text}")
        elif matrix:
            lists["HCOORD"].append(f"{block} {matrix - 1} {i} {j} {text}")
        else:
            lists["DCOORD"].append(f"{block} {i} {j} {text}")
    sections = [["VER", "2"], ["OBJSENSE", "MAX" if problem.maximize else "MIN"]]
    if unknowns:
        sections.append(["VAR", f"{unknowns} 1", f"F {unknowns}"])
    sections += _counted("PSDCON", [str(order) for order in cones.psd])
    if domains:
        head = f"{sum(size for _, size in domains)} {len(domains)}"
        sections.append(["CON", head, *(f"{name} {size}" for name, size in domains)])
    sections += _counted("OBJACOORD", [f"{k} {value!r}" for k, value in enumerate(cost) if value])
    if problem.offset:
        sections.append(["OBJBCOORD", repr(float(problem.offset))])
    for keyword, records in lists.items():
        sections += _counted(keyword, records)
    return "\n\n".join("\n".join(section) for section in sections) + "\n"


def _counted(keyword: str, records: list[str]) -> list[list[str]]:
    return [[keyword, str(len(records)), *records]] if records else []


def _negated(text: str) -> str:
    return text[1:] if text.startswith("-") else "-" + text


def _entries(problem: ConicProblem) -> Iterator[tuple[int, int, int, int, str]]:
    """The nonzeros of [b, −A]: column, block (−1 for a scalar row), i ≥ j, and the value."""
    unweighted = origin_of(problem).unweighted
    A, b = unweighted or (problem.A, _sparse_constant(problem))
    table = sp.coo_array(sp.hstack([b, -A], format="csc"))
    table.eliminate_zeros()
    rows = table.row.astype(np.intp)
    weights = np.ones(table.nnz) if unweighted else weights_at(problem.cones, rows)
    block, i, j = block_entries(problem.cones, rows)
    places = np.array([block, np.where(block < 0, rows, i), np.where(block < 0, rows, j)]).tolist()
    return zip(table.col.tolist(), *places, unweighted_text(table.data, weights), strict=True)


def _sparse_constant(problem: ConicProblem) -> Sparse:
    parts = zip(stated_entries(problem), own_margin_entries(problem), strict=True)
    rows, values = map(np.concatenate, parts)
    return sp.csc_array((values, (rows, 0 * rows)), (problem.cones.size, 1))
