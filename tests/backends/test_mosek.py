import socket

import numpy as np
import pytest

import lmi_lqr
import sdpkit
from problems import load_case
from sdpkit import Claim
from sdpkit.backend import Options
from sdpkit_mosek import Mosek, _claim, _raise_if_unavailable

fusion = pytest.importorskip("mosek.fusion")
HAS_LICENCE = "mosek" in sdpkit.available_backends()


def test_mosek_gets_the_dual_form_and_accepts_the_solution(mosek_server):
    case, task = load_case("paper_sigma_0.1")
    design = lmi_lqr.synthesize(*task, solver=Mosek(server=mosek_server.url))
    assert design.gamma == pytest.approx(case["expected"]["gamma"], rel=1e-4)
    sent, problem = mosek_server.tasks[-1], design.solution.problem
    assert sent["constraints"] == problem.c.size
    assert sorted(sent["matrix_variables"]) == sorted(problem.cones.psd)
    assert sent["violation"] < 1e-6  # MOSEK's own check of signs and layout


@pytest.mark.parametrize(
    ("problem", "solution", "claim"),
    [
        ("PrimalAndDualFeasible", "Optimal", Claim.OPTIMAL),
        ("PrimalAndDualFeasible", "Feasible", Claim.INACCURATE),
        ("PrimalFeasible", "Feasible", Claim.INACCURATE),
        ("PrimalInfeasible", "Unknown", Claim.UNBOUNDED),
        ("DualInfeasible", "Certificate", Claim.INFEASIBLE),
        ("IllPosed", "Unknown", Claim.UNKNOWN),
        ("PrimalInfeasibleOrUnbounded", "Unknown", Claim.UNKNOWN),
        ("Unknown", "Unknown", Claim.UNKNOWN),
    ],
)
def test_statuses_swap_with_the_dual(problem, solution, claim):
    statuses = getattr(fusion.ProblemStatus, problem), getattr(fusion.SolutionStatus, solution)
    assert _claim(*statuses) is claim


@pytest.mark.skipif(HAS_LICENCE, reason="there is a MOSEK licence")
def test_without_a_licence_the_error_says_what_to_do(command):
    problem = sdpkit.ConicProblem([1], -np.eye(1), [0], sdpkit.Cones(nonneg=1))
    with pytest.raises(sdpkit.BackendUnavailable, match=r"no valid licence.*mosek\.lic"):
        sdpkit.solve(problem, "mosek")
    assert (
        "unavailable: mosek is installed but has no valid licence"
        in command("sdpkit", "backends")[1]
    )


@pytest.mark.skipif(not HAS_LICENCE, reason="there is no MOSEK licence")
@pytest.mark.parametrize("name", ["paper_sigma_0.1", "two_inputs_delay_3"])
def test_real_solve(name):
    case, task = load_case(name)
    design = lmi_lqr.synthesize(*task, solver="mosek")
    assert design.gamma == pytest.approx(case["expected"]["gamma"], rel=1e-4)


def test_a_second_order_cone_of_size_one(mosek_server):
    problem = sdpkit.ConicProblem([1], -np.eye(1), [-2], sdpkit.Cones(soc=(1,)))
    assert sdpkit.solve(problem, Mosek(mosek_server.url)).objective == pytest.approx(2)


def test_the_tolerance_reaches_a_linear_programme(mosek_server):
    problem = sdpkit.ConicProblem([1], -np.eye(1), [-2], sdpkit.Cones(nonneg=1))
    Mosek(mosek_server.url).solve(problem, Options(1e-4))
    assert mosek_server.tasks[-1]["linear_tolerances"] == [1e-4] * 3


def test_cones_of_one_size_share_a_variable(mosek_server, monkeypatch):
    cones = sdpkit.Cones(zero=1, nonneg=2, soc=(3, 1, 2, 3, 1), psd=(2, 3, 1, 2, 3))
    identities = [np.eye(size)[0] for size in cones.soc]
    identities += [sdpkit.svec(np.eye(order)) for order in cones.psd]
    inner = np.concatenate([[0, 1, 1], *identities])
    A = np.random.default_rng(0).normal(size=(cones.size, 6))
    problem = sdpkit.ConicProblem(-A.T @ inner, A, inner, cones)
    made, variable = [], fusion.Model.variable
    monkeypatch.setattr(fusion.Model, "variable", lambda *a: made.append(a) or variable(*a))
    found = Mosek(mosek_server.url).solve(problem, Options(1e-8))
    assert len(made) == 2 + 3 + 3
    assert problem.c @ found.x == pytest.approx(sdpkit.solve(problem).objective, rel=1e-4)
    np.testing.assert_allclose(A.T @ found.y, -problem.c, atol=1e-4)
    np.testing.assert_allclose(cones.project_dual(found.y), found.y, atol=1e-4)


def test_a_coefficient_past_its_range_is_rescaled_or_reported(mosek_server):
    problem = sdpkit.ConicProblem([1], [[-1e21]], [-2e21], sdpkit.Cones(nonneg=1))
    backend = Mosek(mosek_server.url)
    assert sdpkit.solve(problem, backend).objective == pytest.approx(2)
    plain = sdpkit.solve(problem, backend, presolve=False, retry=False)
    assert plain.status == "failed" and plain.stop_reason.startswith("error")


def test_a_misspelt_parameter_is_bad_input(mosek_server):
    problem = sdpkit.ConicProblem([1], -np.eye(1), [0], sdpkit.Cones(nonneg=1))
    with pytest.raises(ValueError, match="numThraeds"):
        sdpkit.solve(problem, Mosek(mosek_server.url, numThraeds=1))


def test_an_unreachable_server_is_no_numerical_failure():
    problem = sdpkit.ConicProblem([1], -np.eye(1), [0], sdpkit.Cones(nonneg=1))
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(sdpkit.BackendUnavailable, match="cannot use the server"):
            sdpkit.solve(problem, Mosek(f"http://127.0.0.1:{closed.getsockname()[1]}"))


@pytest.mark.parametrize("code", ["err_flexlm", "err_license_feature", "err_platform_not_licensed"])
def test_each_licence_error_is_named(code):
    import mosek

    with pytest.raises(sdpkit.BackendUnavailable, match=code):
        _raise_if_unavailable(mosek.Error(getattr(mosek.rescode, code), "no"), None)
