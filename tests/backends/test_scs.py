import scs

import sdpkit


def test_a_breakdown_in_setting_up_is_a_failure_and_no_exception(monkeypatch):
    def broken(*arguments, **settings):
        raise ValueError("ScsWork allocation error!")

    monkeypatch.setattr(scs, "SCS", broken)
    problem = sdpkit.ConicProblem([1], [[-1], [0], [-1]], [0, 1, 0], sdpkit.Cones(psd=(2,)))
    solution = sdpkit.solve(problem, "scs")
    assert solution.status == "failed" and "could not factor" in solution.stop_reason
