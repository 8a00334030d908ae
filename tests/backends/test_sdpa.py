import time

import numpy as np
import pytest

import sdpkit
import sdpkit_sdpa
from sdpkit_sdpa import Sdpa

pytest.importorskip("sdpap")
PROBLEM = sdpkit.ConicProblem(
    [1.0], -sdpkit.svec(np.eye(2))[:, None], [-1, 0, -2], sdpkit.Cones(psd=(2,))
)


def test_start_up_does_not_count_against_the_time_limit(monkeypatch):
    delays, clock, start = [], time.perf_counter, sdpkit_sdpa.Worker
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + sum(delays))
    monkeypatch.setattr(sdpkit_sdpa, "Worker", lambda: delays.append(1e4) or start())
    monkeypatch.setattr(sdpkit_sdpa, "_idle", type(sdpkit_sdpa._idle)())
    solution = sdpkit.solve(PROBLEM, "sdpa", time_limit=1e3)
    assert solution.objective == pytest.approx(2) and solution.timings.solve < 1e3 and delays


def test_a_whole_number_is_a_setting_too():
    def iterations(**settings):
        return sdpkit.solve(PROBLEM, Sdpa(**settings), retry=False).iterations

    assert iterations(lambdaStar=10**9) == iterations(lambdaStar=1e9) > iterations()
    assert iterations(maxIteration=2.0) == 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"lambdastar": 1.0}, "did you mean: lambdaStar"), ({"maxIteration": 1.5}, "type int")],
)
def test_a_wrong_setting_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        Sdpa(**settings)
