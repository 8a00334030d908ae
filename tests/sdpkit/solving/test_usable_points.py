"""Points that a controller can be built from: `backoff`, the notes, and solves without a cost."""

import itertools
import json

import numpy as np
import pytest
import scipy.linalg

import control_lmis
import sdpkit
import usable_points
from problems import SHARED, needs_shared
from sdpkit._cli import main
from sdpkit._solving.run import EXTREME, NOT_INSIDE, ONLY_ZERO

A, EYE = np.array([[0.0, 1.0], [-2.0, -1.0]]), np.eye(2)


def lyapunov(sign=1, offset=0.0):
    model = sdpkit.Model()
    P, level = model.symmetric("P", 2), model.parameter("level", 1.0)
    model.add(A.T @ P + P @ A << -level * EYE, name="decrease")
    (model.minimize if sign > 0 else model.maximize)(sign * (sdpkit.trace(P) + offset))
    return model


@pytest.mark.parametrize("sign", [1, -1])
def test_backoff_gives_both_values_and_a_point_well_inside(sign, backend):
    solution = sdpkit.solve(lyapunov(sign, 1.5), backend, backoff=0.02)
    assert solution.status == "optimal" and solution.optimum == pytest.approx(sign * 4, rel=1e-5)
    assert 4.004 < sign * solution.objective <= 4.08
    assert solution.objective == pytest.approx(sign * (np.trace(solution["P"]) + 1.5))
    assert solution.smallest_eigenvalues()["decrease"] > 1e-3
    assert solution.gradient("level") == pytest.approx(sign * 2.5, rel=1e-3)
    assert "backoff" in [entry.stage for entry in solution.trace]


def test_without_backoff_the_optimum_is_the_objective():
    solution = sdpkit.solve(lyapunov())
    assert solution.optimum == solution.objective and not solution.notes


def test_backoff_from_an_optimum_of_zero_is_absolute():
    solution = sdpkit.Solver(lyapunov(offset=-2.5), backoff=0.1).solve()
    assert 0.005 < solution.objective <= 0.1 and "absolute" in solution.notes[0]


def test_backoff_from_a_logarithm_and_from_a_square():
    model = sdpkit.Model()
    P = model.symmetric("P", 2)
    model.add(P << 5 * EYE, P >> EYE)
    model.maximize(sdpkit.log_det(P))
    assert 0.98 <= sdpkit.solve(model, backoff=0.02).objective / np.log(25) < 0.9999
    model.minimize(sdpkit.sum_squares(P))
    assert 1.0001 < sdpkit.solve(model, backoff=0.02).objective / 2 <= 1.02


def test_backoff_leaves_other_verdicts_and_refuses_bad_values():
    model = lyapunov()
    model.add(sdpkit.trace(model.variables["P"]) <= 1)
    assert sdpkit.solve(model, backoff=0.02).status == "infeasible"
    with pytest.raises(ValueError, match="backoff"):
        sdpkit.solve(model, backoff=-0.02)


def test_backoff_keeps_the_terms_of_a_large_lmi():
    B = np.random.default_rng(0).normal(size=(40, 40)) / 10 - np.eye(40)
    solution = sdpkit.solve(control_lmis.lyapunov_trace(B, np.eye(40), np.eye(40)), backoff=0.02)
    least = np.trace(scipy.linalg.solve_continuous_lyapunov(B.T, -np.eye(40)))
    assert 1.001 < solution.objective / least <= 1.02


def test_backoff_on_the_command_line(tmp_path, capsys):
    sdpkit.write(lyapunov().assemble(), path := tmp_path / "lyapunov.dat-s")
    assert main(["solve", str(path), "--backoff", "0.02", "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert record["optimum"] == pytest.approx(2.5, rel=1e-5) and 2.501 < record["objective"] <= 2.55


def test_backoff_through_cvxpy():
    cp = pytest.importorskip("cvxpy")
    import sdpkit.cvxpy  # noqa: F401

    P = cp.Variable((2, 2), symmetric=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(P)), [P >> EYE])
    assert 2.001 < problem.solve(solver="SDPKIT", backoff=0.02) <= 2.04
    assert problem.solver_stats.extra_stats.optimum == pytest.approx(2, rel=1e-5)


def test_the_least_level_of_a_textbook_design_has_a_note_and_one_step_to_a_controller():
    pytest.importorskip("control")
    example = usable_points.example()
    model = example["synthesis_model"](plant := example["textbook_plant"]())
    plain, backed_off = sdpkit.solve(model), sdpkit.solve(model, backoff=0.02)
    works = usable_points.meets_its_level(plant, plain, 1.001 * plain.objective)
    assert works or "backoff" in " ".join(plain.notes)
    assert backed_off.optimum == pytest.approx(2.18411, rel=1e-3)
    assert usable_points.meets_its_level(plant, backed_off, backed_off.objective)


def test_controllers_from_backoff_meet_their_level():
    pytest.importorskip("control")
    assert sum(usable_points.backed_off_design(seed)[1] for seed in range(8)) >= 7


@needs_shared
def test_state_feedback_on_compleib_meets_its_level():
    results = []
    for plant in json.loads((SHARED / "compleib.json").read_text()).values():
        if "hinf_feedback" in plant["right"]:
            A, B, B1 = (np.array(plant[key]) for key in ("A", "B", "B1"))
            found = sdpkit.solve(control_lmis.hinf_feedback(A, B, B1), backoff=0.02)
            K = np.atleast_2d(found["Y"]) @ np.linalg.inv(found["X"])
            peak = control_lmis.peak_gain(A + B @ K, B1, np.vstack([np.eye(len(A)), K]))
            results.append(np.linalg.eigvals(A + B @ K).real.max() < 0 and peak <= found.objective)
    assert np.mean(results) >= 0.95


def test_a_huge_point_has_a_note():
    """The optimum needs t = 1e10, which costs nothing."""
    model = sdpkit.Model()
    x, t = model.scalar("x"), model.scalar("t")
    model.add(sdpkit.blocks([[x], [1.0, t]]) >> 0)
    model.minimize(x + 1)
    plain, backed_off = sdpkit.solve(model, tolerance=1e-9), sdpkit.solve(model, backoff=0.02)
    assert plain[t] > 1e8 and any(EXTREME in note and "backoff" in note for note in plain.notes)
    assert backed_off[t] < 1e4 and not backed_off.notes


def test_a_finely_sampled_pendulum_gets_a_gain_without_a_margin(backend):
    rates = np.array([[0, 1, 0, 0], [0, 0, -1, 0], [0, 0, 0, 1], [0, 0, 10 / 3, 0]])
    B = 0.01 * np.array([[0], [0.1], [0], [-1 / 30]])
    found, works = usable_points.stabilisation(np.eye(4) + 0.01 * rates, B, backend)
    assert works or (backend != "native" and "strict=True" in " ".join(found.notes))


def test_a_stabilisation_lmi_never_fails_in_silence():
    runs = [usable_points.stabilisation(*usable_points.sampled_plant(seed)) for seed in range(60)]
    assert all(works or found.notes or found.status != "optimal" for found, works in runs)
    assert sum(works for _, works in runs) >= 57


@pytest.mark.parametrize(
    ("poles", "notes"), [([2, 3], [ONLY_ZERO]), ([2, 0.5], [ONLY_ZERO, NOT_INSIDE])]
)
def test_a_plant_that_cannot_be_stabilised_gets_the_note(poles, notes, backend):
    found, works = usable_points.stabilisation(np.diag(poles), np.zeros((2, 1)), backend)
    assert found.status == "optimal" and not works and set(notes) & set(found.notes)


def decay_model(bounded):
    model = sdpkit.Model()
    P, rate = model.symmetric("P", 2), model.parameter("rate", 0.0)
    B = np.array([[-2.5, 1.0], [0.0, -7.0]])
    model.add(P >> 0, B.T @ P + P @ B + 2 * rate * P << 0, [P << EYE] * bounded)
    return model


@pytest.mark.parametrize("bounded", [False, True])
def test_bisection_is_not_fooled_by_zero(bounded):
    found = sdpkit.bisect(decay_model(bounded), "rate", 0, 10, maximize=True, resolution=1e-4)
    assert found.value == pytest.approx(2.5, abs=1e-3)
    with pytest.raises(ValueError, match=r"maximize=True.*strict=True"):
        sdpkit.bisect(decay_model(bounded), "rate", 0, 10)


def test_bisection_from_the_wrong_end_says_so():
    model = decay_model(False)
    model.add(model.variables["P"] >> EYE)
    with pytest.raises(ValueError, match="0 is feasible, so pass maximize=True"):
        sdpkit.bisect(model, "rate", 0, 10)


def test_cvxpy_gets_values_where_there_is_no_dual():
    """min x with [[0, x], [x, 1]] ⪰ 0 has the optimum 0, and its dual is not attained."""
    cp = pytest.importorskip("cvxpy")
    import sdpkit.cvxpy  # noqa: F401

    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(x + 1), [cp.bmat([[0, x], [x, 1]]) >> 0])
    assert problem.solve(solver="SDPKIT") == pytest.approx(1) and x.value == pytest.approx(0)
    assert (
        problem.constraints[0].dual_value is None or problem.solver_stats.extra_stats.y is not None
    )


def test_a_solver_path_moves_on_after_any_failure():
    cp = pytest.importorskip("cvxpy")
    import sdpkit.cvxpy

    P = cp.Variable((12, 12), symmetric=True)
    problem = cp.Problem(cp.Minimize(cp.trace(P)), [P >> np.eye(12)])
    path = [("SDPKIT", {"memory_limit": 1e-9}), "SCS"]
    assert problem.solve(solver_path=path) == pytest.approx(12, rel=1e-2)
    with pytest.raises(sdpkit.ProblemTooLarge):
        problem.solve(solver="SDPKIT", memory_limit=1e-9)


def elimination_form(plant):
    """The LMIs of Gahinet and Apkarian, in which the controller has been eliminated."""
    A, B1, B2, C1, C2, D11, D12, D21 = plant
    model, n = sdpkit.Model(), len(A)
    R, S, level = model.symmetric("R", n), model.symmetric("S", n), model.scalar("level")
    for X, a, b, c, d, known in (
        (R, A, B1, C1, D11, np.hstack([B2.T, D12.T])),
        (S, A.T, C1.T, B1.T, D11.T, np.hstack([C2, D21])),
    ):
        basis = scipy.linalg.block_diag(scipy.linalg.null_space(known), np.eye(b.shape[1]))
        rows = [[a @ X + X @ a.T], [c @ X, -level * np.eye(len(c))]]
        grid = sdpkit.blocks([*rows, [b.T, d.T, -level * np.eye(b.shape[1])]])
        model.add(basis.T @ grid @ basis << 0)
    model.add(sdpkit.blocks([[R], [np.eye(n), S]]) >> 0)
    model.minimize(level)
    return model


@pytest.mark.parametrize("seed", [1, 3, 5, 7])
def test_presolve_hands_back_no_worse_a_point(seed):
    pytest.importorskip("control")
    model = elimination_form(usable_points.mixed_sensitivity(seed))
    usual, plain = sdpkit.solve(model), sdpkit.solve(model, presolve=False, retry=False)
    if plain.status == "optimal" and plain.objective <= usual.objective * (1 + 1e-6):
        assert np.abs(usual.x).max() <= 1e3 * np.abs(plain.x).max() or not usual.notes
    holds = usual.status != "optimal" or min(usual.smallest_eigenvalues().values()) >= 0
    assert holds or usual.notes


def test_a_region_of_attraction_by_sums_of_squares():
    """Facial reduction leaves this one without a dual."""
    cp = pytest.importorskip("cvxpy")
    import sdpkit.cvxpy  # noqa: F401

    def monomials(degree):
        return [(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)]

    def add_product(total, first, second):
        for ((i, j), a), ((k, m), b) in itertools.product(first.items(), second.items()):
            total[i + k, j + m] = total.get((i + k, j + m), 0) + a * b

    level, multiplier = cp.Variable(), {power: cp.Variable() for power in monomials(6)}
    gram, rest = cp.Variable((21, 21), PSD=True), {}
    lyapunov = {(2, 0): 1.5, (1, 1): -1, (0, 2): 1, (0, 0): -level}
    add_product(rest, {(2, 0): 1, (0, 2): 1}, lyapunov)
    add_product(rest, multiplier, {(2, 0): -1, (0, 2): -1, (3, 1): -1, (2, 2): 2})
    for row, power in enumerate(monomials(5)):
        add_product(rest, {power: -1}, {p: gram[row, k] for k, p in enumerate(monomials(5))})
    problem = cp.Problem(cp.Maximize(level), [one == 0 for one in rest.values()])
    assert problem.solve(solver="SDPKIT") == pytest.approx(2.3044776, rel=1e-5)
    assert level.value == problem.value


def test_bisection_is_not_fooled_by_zero_beside_an_unknown_that_is_not():
    model = decay_model(False)
    model.add(model.scalar("y") >= 1)
    found = sdpkit.bisect(model, "rate", 0, 10, maximize=True, resolution=1e-4)
    assert found.value == pytest.approx(2.5, abs=1e-3)


def test_bisection_on_a_laplacian_which_is_always_singular():
    """A path of two edges with a total weight of 2 has the algebraic connectivity 1 at most."""
    model, E = sdpkit.Model(), np.array([[1.0, 0.0], [-1.0, 1.0], [0.0, -1.0]])
    w, least = model.matrix("w", 2, 1), model.parameter("least", 0.0)
    model.add(E @ sdpkit.diag(w) @ E.T >> least * (np.eye(3) - 1 / 3), w >= 0, sdpkit.sum(w) <= 2)
    found = sdpkit.bisect(model, least, 0, 5, maximize=True, resolution=1e-3)
    assert found.value == pytest.approx(1, abs=2e-3)
