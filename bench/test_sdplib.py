"""SDPLIB through sdpkit, with presolve and checks, beside SDPA alone. SDPLIB_DIR has the files."""

import os
from pathlib import Path

import pytest

import lmi_tasks
from problems import SHARED

FILES = sorted(Path(os.environ.get("SDPLIB_DIR", SHARED / "sdplib")).glob("*.dat-s"))


@pytest.mark.parametrize("solver", ["native", "cvxopt", "sdpa", "SDPA alone"])
@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_sdplib(path, solver, measure):
    setup = lmi_tasks.sdplib_problem, path, solver
    task = lmi_tasks.sdpa_alone if solver == "SDPA alone" else lmi_tasks.solve_file
    facts = measure(f"SDPLIB: {path.stem}", solver, task, setup, rounds=5, fresh=False)
    assert solver != "native" or facts["status"] in ("optimal", "infeasible", "unbounded")
