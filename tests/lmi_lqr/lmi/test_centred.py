from dataclasses import replace

import numpy as np
import pytest
import scs

import lmi_lqr
import sdpkit
from lmi_lqr._lmi import stated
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


def in_other_units(scale):
    random = np.random.default_rng(0)
    X, U = random.normal(size=(2, 60)), random.normal(size=(1, 60))
    after = np.array([[1.05, 0.2], [0, 0.8]]) @ X + np.array([[0], [1]]) @ U
    after += random.uniform(-1e-3, 1e-3, X.shape)
    return lmi_lqr.Data.from_matrices(after, X, scale * U, 3), lmi_lqr.EnergyBound(1e-3)


@pytest.mark.parametrize(("scale", "Q", "R"), [(1e3, 1, 1), (1, 1e-8, 1), (1, 1, 1e6)])
def test_a_badly_scaled_solve_is_centred_on_its_own_point(scale, Q, R, monkeypatch):
    task = *in_other_units(scale), Q, R
    exact = lmi_lqr.synthesize(*task, solver="riccati").gamma
    assert abs(sdpkit.solve(lmi_lqr.build_lmi(*task, form="centred").model).objective) < 1e-4
    monkeypatch.delattr(stated, "reference_point")
    design = lmi_lqr.synthesize(*task, solver="cvxopt", form="centred")
    assert design.gamma == pytest.approx(exact, rel=2e-5)


@pytest.mark.parametrize("status", [sdpkit.Status.FAILED, sdpkit.Status.INACCURATE])
def test_a_doubtful_point_far_from_the_centre_is_not_the_answer(status, monkeypatch):
    solve, objectives = sdpkit.solve, []

    def doubtful_at_first(*arguments, **options):
        solution = solve(*arguments, **options)
        objectives.append(solution.objective)
        return solution if objectives[1:] else replace(solution, status=status)

    monkeypatch.setattr(sdpkit, "solve", doubtful_at_first)
    example = lmi_lqr.benchmark_example(4, 2, 3, 200)
    design = lmi_lqr.synthesize(example.data, example.noise, R=1e4, solver="native", form="centred")
    assert objectives == pytest.approx([-0.0021, -1], rel=0.01)
    assert "re-centred" in design.notes[0]


def test_a_recentred_point_that_the_verdict_rejects_is_still_certified(monkeypatch):
    task, solve = in_other_units(1e3), sdpkit.solve
    failed = sdpkit.Status.FAILED
    monkeypatch.setattr(sdpkit, "solve", lambda *a, **k: replace(solve(*a, **k), status=failed))
    design = lmi_lqr.synthesize(*task, solver="native", form="centred")
    assert design.gamma == pytest.approx(lmi_lqr.synthesize(*task).gamma, rel=2e-5)


@pytest.mark.parametrize(
    ("sigma", "level", "form"), [(0.5, None, "centred"), (0.1, 5, "centred"), (0.1, 5, "balanced")]
)
def test_the_design_of_a_solution_is_refused_as_by_synthesize(sigma, level, form):
    task = lmi_lqr.paper_example().data, lmi_lqr.EnergyBound(sigma)
    with pytest.raises(lmi_lqr.NotInformative) as expected:
        lmi_lqr.synthesize(*task, gamma=level)
    lmi = lmi_lqr.build_lmi(*task, form=form, gamma=level)
    with pytest.raises(lmi_lqr.NotInformative) as raised:
        lmi.design(sdpkit.solve(lmi.model))
    assert str(raised.value) == str(expected.value)


@pytest.mark.parametrize("factor", [None, 2])
def test_the_data_are_not_blamed_for_an_added_constraint(factor):
    case, task = load_case("paper_sigma_0.1")
    lmi = lmi_lqr.build_lmi(
        *task, form="centred", gamma=factor and factor * case["expected"]["gamma"]
    )
    lmi.model.add_inequality(-1 - lmi.P[0, 0])
    with pytest.raises(lmi_lqr.SolverFailure):
        lmi.design(sdpkit.solve(lmi.model))


def test_a_level_that_was_changed_is_the_one_that_is_refused():
    case, task = load_case("paper_sigma_0.1")
    lmi = lmi_lqr.build_lmi(*task, form="centred", gamma=2 * case["expected"]["gamma"])
    problem = lmi.model.assemble().with_parameters({"gamma'": 0.1})
    with pytest.raises(lmi_lqr.NotInformative, match="the least is"):
        lmi.design(sdpkit.solve(problem))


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
