import json
from itertools import cycle, islice

import numpy as np
import pytest

import lmi_lqr
import sdpkit
from problems import LOGS, random_plant, simulate
from simulated_logs import noisy_log


def logged(seed, n=2, m=1, delay=2):
    random = np.random.default_rng(seed)
    (A, B), u = random_plant(random, n, m, 0.95), random.normal(size=(300, m))
    x = simulate(A, B, delay, u, 0.03 * random.normal(size=(300, n)))
    return lmi_lqr.Data.from_trajectory(x, u, delay)


def worst_cost(design, A, B, delays, steps=600):
    """Over all starts. The plant keeps the inputs that it got, and X those that were sent."""
    signals, (m, N), n = design.signals, design.K.shape, len(A)
    X, total, held = np.eye(N), np.zeros((N, N)), m * signals.input_lags
    first = len(signals.states) * signals.lags
    x = X[:n]
    for delay in islice(delays, steps):
        u = design.K @ X
        total += X.T @ design.Q @ X + u.T @ design.R @ u
        line = np.vstack([X[n:], u])
        sent = np.vstack([line[:m], X[first : first + held]])[:held]
        x = A @ x + B @ line[m * (design.delay - delay) :][:m]
        X = np.vstack([x[:first], sent, x[first + held :], line[m:]])
    return np.linalg.eigvalsh(total)[-1]


def patterns(low, high):
    random = np.random.default_rng(0)
    yield from (cycle([delay]) for delay in range(low, high + 1))
    yield from (cycle([low, high]), cycle([low, low, high, high]), cycle(range(low, high + 1)))
    yield iter(random.integers(low, high + 1, 1000))


@pytest.mark.parametrize(
    ("data", "how"),
    [
        (logged(0), {"delay_range": (1, 3)}),
        (logged(1, 3, 2), {"delay_range": (0, 2), "objective": "mean", "R": 0.1}),
        (logged(2), {"delay_range": (2, 4), "track": 1, "solver": "cvxopt"}),
        (logged(3), {"delay_range": (0, 3), "Q": [1, 0, 0, 0, 0]}),
    ],
)
def test_every_sequence_of_delays_costs_at_most_gamma(data, how):
    design = lmi_lqr.synthesize(data, **how)
    design.verify()
    assert not design.notes and design.delay == how["delay_range"][1]
    costs = [
        worst_cost(design, A, B, delays)
        for A, B in design.plants.sample(3)
        for delays in patterns(*how["delay_range"])
    ]
    assert 0 < max(costs) <= design.gamma


def test_with_lags_sensor_noise_and_tracking():
    plant, log = noisy_log(2003)
    delay = int(np.flatnonzero(plant.b)[0])
    data = log.data(delay, offset=True, lags=plant.a.size, input_lags=1)
    how = {"track": "y", "delay_range": (delay, delay + 2)}
    design = lmi_lqr.synthesize(data, lmi_lqr.SensorNoise(), **how)
    assert len(design.alpha) == 9
    for A, B in design.plants.sample(2):
        for delays in patterns(delay, delay + 2):
            assert worst_cost(design, A, B, delays) <= design.gamma
    controller, extra = lmi_lqr.Controller(design), np.random.default_rng(0).integers(3, size=3000)
    y, _ = plant.run(lambda y: controller(y, plant.y0 + 1), 3000, 0.3, extra.__getitem__)
    assert y[-1] == pytest.approx(plant.y0 + 1, abs=1e-6)


def test_where_the_gain_for_a_fixed_delay_goes_unstable():
    A, B, cost = np.array([[0.95]]), np.array([[1.0]]), {"Q": [1, 0, 0, 0], "R": 0.01}
    fixed = lmi_lqr.synthesize_model(A, B, 3, **cost)
    ranged = lmi_lqr.synthesize_model(A, B, 3, delay_range=(1, 3), **cost)
    assert worst_cost(fixed, A, B, cycle([1]), 200) > 1e12
    assert max(worst_cost(ranged, A, B, delays) for delays in patterns(1, 3)) <= ranged.gamma


@pytest.mark.parametrize("solver", ["auto", "native"])
def test_a_range_of_one_delay_is_the_fixed_design(solver):
    fixed, ranged = (
        lmi_lqr.synthesize(logged(0), solver=solver, delay_range=r) for r in (None, (2, 2))
    )
    assert ranged.gamma == fixed.gamma and ranged.delay_range == (2, 2)


def test_the_lmi_agrees_with_one_written_in_cvxpy():
    cp = pytest.importorskip("cvxpy")
    to_conic = pytest.importorskip("sdpkit.cvxpy").to_conic
    design = lmi_lqr.synthesize(logged(0), delay_range=(0, 2))
    plants, unit = design.plants, np.eye(5)
    P, L, gamma = cp.Variable((4, 4), symmetric=True), cp.Variable((1, 4)), cp.Variable()
    both, lmis = cp.vstack([P, L]), [cp.bmat([[gamma * np.eye(4), np.eye(4)], [np.eye(4), P]]) >> 0]
    for delay in range(3):
        read, alpha = unit[[0, 1, 4 - delay]], cp.Variable()
        outputs = cp.vstack(
            [np.vstack([plants.center @ read, unit[3:]]) @ both, plants.F @ read @ both, both]
        )
        weight = np.zeros((12, 12))
        weight[:2, :2], weight[4:7, 4:7] = -plants.Gamma, np.eye(3)
        lower = np.eye(12, 4) @ P @ np.eye(4, 12) + alpha * weight + np.diag([0] * 7 + [1] * 5)
        lmis.append(cp.bmat([[lower, outputs], [outputs.T, P]]) >> 0)
    # The statement is independent. Its optimum has sdpkit's checked verdict, and no peer's word.
    solution = sdpkit.solve(to_conic(cp.Problem(cp.Minimize(gamma), lmis)))
    assert solution.status == "optimal"
    assert design.gamma == pytest.approx(solution.objective, rel=1e-4)


def test_too_wide_a_range_names_the_widest_that_works():
    def designed(low, high):
        return lmi_lqr.synthesize_model(1.5, 1.0, 1, delay_range=(low, high))

    with pytest.raises(lmi_lqr.NotInformative, match="widest range") as refusal:
        designed(0, 6)
    low, high = refusal.value.widest_range
    assert high > low and designed(low, high).delay_range == (low, high)
    for start in range(6 - (high - low)):
        with pytest.raises(lmi_lqr.NotInformative):
            designed(start, start + high - low + 1)


def test_saved_verified_and_simulated(answer, command, tmp_path):
    path, log = tmp_path / "design.json", (LOGS / "plain.csv", "--states y --inputs u")
    found = answer("design", *log, "--auto --delay-range 1,3 --track y --out", path)
    assert found["trusted"] and answer("verify", path)["delay_range"] == [1, 3]
    assert answer("design", *log, found["flags"])["gamma"] == pytest.approx(found["gamma"])
    design, run = lmi_lqr.load_design(path), answer("simulate", path, "--delays 1,3,2")
    assert run["plant_is_in_set"] and 0 < run["cost"] <= run["bound"]
    assert answer("simulate", path, "--delays 3")["cost"] == pytest.approx(
        answer("simulate", path)["cost"]
    )
    assert not answer("simulate", path, "--delays 4")["plant_is_in_set"]
    record = json.loads(path.read_text())
    record["delay_range"][0], record["certificate"]["alpha"] = 0, [*design.alpha, design.alpha[-1]]
    path.write_text(json.dumps(record))
    assert command("lmi-lqr", "verify", path)[0] == 1
