import shutil
import subprocess

import pytest

import sdpkit
from problems import random_conic
from sdpkit.backend import Options
from sdpkit_csdp import Csdp


def test_without_the_program_it_says_how_to_get_it(monkeypatch, command):
    monkeypatch.setenv("PATH", "")
    assert "apt install coinor-csdp" in command("sdpkit", "backends")[1]
    with pytest.raises(sdpkit.BackendUnavailable, match="not on the path"):
        sdpkit.solve(random_conic(0, "optimal")[0], "csdp")


@pytest.mark.parametrize("backend", ["csdp"], indirect=True)
def test_its_settings_take_effect(backend):
    solution = sdpkit.solve(random_conic(0, "optimal")[0], Csdp(maxiter=2), retry=False)
    assert solution.status == "failed" and solution.iterations <= 3
    with pytest.raises(ValueError, match="no setting 'max_iter'"):
        Csdp(max_iter=2)


def test_a_setting_is_a_number():
    with pytest.raises(ValueError, match="must be a number"):
        Csdp(perturbobj="no")


@pytest.mark.skipif(not shutil.which("csdp"), reason="the program csdp is not on the path")
def test_a_switch_is_written_as_a_number_and_writing_is_within_the_limits(monkeypatch):
    problem, written = random_conic(0, "optimal")[0], []

    def run(*_, cwd, **__):
        written.append((cwd / "param.csdp").read_text())
        raise subprocess.TimeoutExpired("csdp", 0)

    monkeypatch.setattr(subprocess, "run", run)
    assert Csdp().solve(problem, Options(1e-7, time_limit=1e-9)).stop_reason == "time limit"
    assert written == []
    Csdp(perturbobj=False).solve(problem, Options(1e-7))
    assert "perturbobj=0\n" in written[0]
    assert Csdp().memory_need(problem) > sdpkit.Backend.memory_need(Csdp(), problem)
