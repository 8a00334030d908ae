import numpy as np
import pytest
import scs

import lmi_lqr
import sdpkit
from lmi_lqr._riccati import game
from problems import load_case, random_plant, simulate, true_cost


def seeded(seed, d, radius):
    random = np.random.default_rng([seed, d])
    n, m = random.integers(1, 4), random.integers(1, 3)
    (A, B), u = random_plant(random, n, m, radius), random.normal(size=(30, m))
    x = simulate(A, B, d, u, 1e-5 * random.normal(size=(30, n)))
    return lmi_lqr.Data.from_trajectory(x, u, d), lmi_lqr.EnergyBound(2e-5), A, B


@pytest.mark.parametrize("d", range(9))
@pytest.mark.parametrize("radius", [0.9, 1.15])
@pytest.mark.parametrize("is_singular", [False, True])
def test_gamma_is_that_of_the_riccati_route(d, radius, is_singular):
    data, noise, A, B = seeded(0, d, radius)
    Q = np.eye(data.n + data.m * d)[0] if is_singular else 1.0
    exact = lmi_lqr.synthesize(data, noise, Q, solver="riccati").gamma
    lmi = lmi_lqr.build_lmi(data, noise, Q, form="centred")
    solution = sdpkit.solve(lmi.model)
    assert solution.status == "optimal"
    assert solution[lmi.gamma] == pytest.approx(exact, rel=1e-5)
    design = lmi_lqr.synthesize(data, noise, Q, solver="native", form="centred")
    assert design.form == "centred" and design.gamma == pytest.approx(exact, rel=2e-4)
    assert true_cost(design, A, B) <= design.gamma


def test_it_takes_no_riccati_solve(monkeypatch):
    task = load_case("paper_sigma_0.1")[1]
    monkeypatch.delattr(game.Game, "solve")
    assert sdpkit.solve(lmi_lqr.build_lmi(*task, form="centred").model).status == "optimal"
    with pytest.raises(AttributeError, match="solve"):
        lmi_lqr.build_lmi(*task, form="balanced")


@pytest.mark.parametrize("form", ["centred", "printed", "balanced"])
def test_gamma_and_the_gain_are_read_alike_in_every_form(form):
    case, task = load_case("delay_1")
    lmi = lmi_lqr.build_lmi(*task, form=form)
    solution = sdpkit.solve(lmi.model.assemble())
    assert solution[lmi.gamma] == pytest.approx(case["expected"]["gamma"], rel=1e-5)
    K = solution[lmi.L] @ np.linalg.inv(solution[lmi.P])
    np.testing.assert_allclose(lmi.design(solution).K, K, atol=1e-7)
    np.testing.assert_array_equal(lmi.design(solution.x).K, lmi.design(solution).K)
    lmi.model.minimize(lmi.gamma)
    assert sdpkit.solve(lmi.model).objective == pytest.approx(case["expected"]["gamma"], rel=1e-5)


def test_a_point_from_a_solver_of_the_users_own_is_certified():
    case, task = load_case("delay_1")
    lmi = lmi_lqr.build_lmi(*task, form="centred")
    problem = lmi.model.assemble()
    data = {"c": problem.c, "A": problem.A, "b": problem.b}
    design = lmi.design(scs.solve(data, {"s": list(problem.cones.psd)}, verbose=False)["x"])
    assert design.gamma >= case["expected"]["gamma"] * (1 - 1e-5)
    assert true_cost(design, np.array(case["true_A"]), np.array(case["true_B"])) <= design.gamma
    with pytest.raises(ValueError, match="unknowns"):
        lmi.design(np.ones(3))
    with pytest.raises(lmi_lqr.SolverFailure):
        lmi.design(np.zeros(problem.c.size))


def test_data_that_are_not_informative_get_no_design():
    """Here t = 0 is feasible and optimal, and stands for an infinite γ."""
    task = load_case("paper_not_informative")[1]
    with pytest.raises(lmi_lqr.NotInformative):
        lmi_lqr.synthesize(*task, solver="native", form="centred")


@pytest.mark.parametrize(("factor", "status"), [(1.05, "optimal"), (0.95, "infeasible")])
def test_at_a_given_level(factor, status):
    case, task = load_case("paper_sigma_0.1")
    lmi = lmi_lqr.build_lmi(*task, form="centred", gamma=factor * case["expected"]["gamma"])
    assert sdpkit.solve(lmi.model).status == status


@pytest.mark.parametrize(
    "goal", [{"objective": "mean"}, {"track": 1}, {"delay_range": (1, 2)}, {"R": 0}], ids=str
)
def test_other_goals_agree_with_the_balanced_form(goal):
    example = lmi_lqr.benchmark_example(2, 1, 2, 50, seed=1)
    centred, balanced = (
        lmi_lqr.synthesize(example.data, example.noise, solver="native", form=form, **goal)
        for form in ("centred", "balanced")
    )
    assert centred.gamma == pytest.approx(balanced.gamma, rel=2e-3)
