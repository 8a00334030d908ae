"""SDPLIB through sdpkit, with presolve and checks, beside SDPA alone. SDPLIB_DIR has the files."""

import os
import shutil
from pathlib import Path

import pytest

import generated_sdps
import lmi_tasks
from problems import SHARED

FILES = sorted(Path(os.environ.get("SDPLIB_DIR", SHARED / "sdplib")).glob("*.dat-s"))
HARD = sorted((SHARED / "sdplib-hard").glob("[gqt]*.dat-s"))


@pytest.mark.parametrize("solver", ["native", "cvxopt", "sdpa", "SDPA alone"])
@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_sdplib(path, solver, measure):
    setup = lmi_tasks.sdplib_problem, path, solver
    task = lmi_tasks.sdpa_alone if solver == "SDPA alone" else lmi_tasks.solve_file
    facts = measure(f"SDPLIB: {path.stem}", solver, task, setup, rounds=5, fresh=False)
    assert solver != "native" or facts["status"] in ("optimal", "infeasible", "unbounded")


@pytest.mark.skipif(not shutil.which("csdp"), reason="the program csdp is not on the path")
@pytest.mark.parametrize("task", [lmi_tasks.read_and_solve, lmi_tasks.csdp_alone])
@pytest.mark.parametrize("source", [*((path,) for path in FILES + HARD), *generated_sdps.SIZES])
def test_beside_csdp(source, task, measure):
    name = (
        f"{'degenerate' if source[0] in HARD else 'SDPLIB and CSDP'}: {source[0].stem}"
        if len(source) == 1
        else f"generated: {source[0].__name__} {source[1]}"
    )
    facts = measure(name, task.__name__, task, (lmi_tasks.file_of, *source), rounds=5, fresh=False)
    assert facts.get("status") not in ("failed", "inaccurate")
