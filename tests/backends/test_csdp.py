import pytest

import sdpkit
from problems import random_conic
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
