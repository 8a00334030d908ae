"""The compiled iteration and kernels, beside their twins on NumPy."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import generated_sdps
import sdpkit
from problems import ROOT, random_conic
from sdpkit.backend import Options
from sdpkit_native import Native

IS_COMPILED = "compiled" in Native().version()
needs_the_core = pytest.mark.skipif(not IS_COMPILED, reason="the compiled core was not built")


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_it_is_built_where_there_is_a_compiler(command):
    wanted = "NumPy" if os.environ.get("SDPKIT_NO_COMPILED") else "compiled"
    assert f"({wanted})" in command("sdpkit", "backends")[1]


@needs_the_core
@pytest.mark.parametrize("kind", ["optimal", "infeasible", "unbounded"])
@pytest.mark.parametrize("seed", range(25))
def test_both_paths_agree(seed, kind):
    problem, optimum = random_conic(seed, kind)
    ours, twin = (sdpkit.solve(problem, Native(compiled=one)) for one in (True, False))
    assert ours.status == twin.status == kind
    # With so few unknowns, the planted optimum is mostly the only feasible point.
    allowed = {"polish_point"} if kind == "optimal" else set()
    assert {*ours.trace.recovery, *twin.trace.recovery} <= allowed
    assert [ours.objective, twin.objective] == pytest.approx([optimum] * 2, rel=1e-5)
    assert abs(ours.iterations - twin.iterations) <= 3


@needs_the_core
def test_the_conformance_suite_and_the_traps_on_numpy_alone():
    files = ["tests/backends/test_conformance.py", "tests/sdpkit/verifying/test_traps.py"]
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", *files, "-k", "native and not ctrl_c"],
        cwd=ROOT,
        env=os.environ | {"SDPKIT_NO_COMPILED": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and " passed" in done.stdout, done.stdout


@pytest.mark.parametrize("value", [0.0, 1e-300, 1e300, np.inf, np.nan])
@pytest.mark.parametrize("part", ["b", "c", "A"])
@pytest.mark.parametrize("seed", range(3))
def test_extreme_data_ends_the_iteration(seed, part, value):
    problem = random_conic(seed, "optimal")[0]
    (problem.A.data if part == "A" else getattr(problem, part))[::2] = value
    found = Native().solve(problem, Options(1e-7))
    assert found.stop_reason and found.iterations <= 150


def test_a_time_limit_ends_it_at_once():
    solution = sdpkit.solve(random_conic(1, "optimal")[0], time_limit=1e-9)
    assert (solution.status, solution.stop_reason) == ("failed", "time limit")


@needs_the_core
def test_both_paths_take_the_same_steps_on_a_large_block():
    problem = generated_sdps.max_cut(160, 30)
    ours, twin = (sdpkit.solve(problem, Native(compiled=one)) for one in (True, False))
    assert ours.status == "optimal" and ours.iterations == twin.iterations
    assert not ours.trace.recovery and not twin.trace.recovery
    assert ours.objective == pytest.approx(twin.objective, rel=1e-7)


def test_a_dense_constraint_matrix_keeps_its_digits():
    assert sdpkit.solve(generated_sdps.partitioning(130), retry=False).status == "optimal"
