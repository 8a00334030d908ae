"""A bound on each sample's noise, against the full LMI and against the true plant."""

import json

import numpy as np
import pytest
import scipy.linalg

import lmi_lqr
import sdpkit
from lmi_lqr import EnergyBound, SampleBound
from lmi_lqr._cli import main
from problems import random_plant
from references import peer_optimum


def record(seed, n=2, m=1, d=2, T=80, epsilon=0.1, on_surface=False, offset=0.0):
    """A, B, x and u. The noise is uniform in a ball, or on its surface."""
    random = np.random.default_rng(seed)
    A, B = random_plant(random, n, m, 0.95)
    u, w = random.normal(size=(T + d, m)), random.normal(size=(T + d, n))
    radii = 1.0 if on_surface else random.random((T + d, 1)) ** (1 / n)
    w *= epsilon * radii / np.linalg.norm(w, axis=1, keepdims=True)
    x = np.ones((T + d + 1, n))
    for t in range(d, T + d):
        x[t + 1] = A @ x[t] + B @ u[t - d] + w[t] + offset
    return A, B, x, u


def example(seed, d=2, **how):
    A, B, x, u = record(seed, d=d, **how)
    return A, B, lmi_lqr.Data.from_trajectory(x, u, d, offset="offset" in how)


def true_cost(A, B, design):
    """The largest cost over the starts of norm 1, by a Lyapunov equation."""
    (n, m), N, K = B.shape, design.plants.N, design.K
    moves = np.vstack([np.pad(np.c_[A, B], ((0, 0), (0, N - n))), np.eye(N + m)[n + m :]])
    loop = moves @ np.vstack([np.eye(N), K])
    assert np.abs(np.linalg.eigvals(loop)).max() < 1
    S = scipy.linalg.solve_discrete_lyapunov(loop.T, design.Q + K.T @ design.R @ K)
    return np.linalg.eigvalsh(S)[-1]


def full_lmi_by_a_peer(data, epsilon):
    """The paper's LMI with Σ τₜΨₜ in place of αΨ, about the least-squares fit."""
    cp = pytest.importorskip("cvxpy")
    n, m, known = data.n, data.m, np.vstack([data.X_minus, data.U_delayed])
    N, k, fit = n + m * data.delay, n + m, data.X_plus @ np.linalg.pinv(known)
    P, L = cp.Variable((N, N), symmetric=True), cp.Variable((m, N))
    tau, gamma = cp.Variable(data.T, nonneg=True), cp.Variable()
    V = np.vstack([data.X_plus - fit @ known, np.zeros((N - n, data.T)), -known])
    both, bound = cp.vstack([P, L]), epsilon**2 * np.diag(np.arange(N + k) < n)
    corner = np.eye(N + k, N) @ P @ np.eye(N, N + k) + V @ cp.diag(tau) @ V.T - cp.sum(tau) * bound
    column = np.vstack([fit @ np.eye(k, N + m), np.eye(N + m)[k:], np.eye(k, N + m)]) @ both
    zeros = np.zeros((N + k, N + m))
    F = cp.bmat([[corner, column, zeros], [column.T, P, both.T], [zeros.T, both, np.eye(N + m)]])
    level = cp.bmat([[gamma * np.eye(N), np.eye(N)], [np.eye(N), P]])
    return peer_optimum(cp.Problem(cp.Minimize(gamma), [F >> 0, level >> 0]))


@pytest.mark.parametrize("d", range(7))
def test_gamma_is_that_of_the_full_lmi_and_no_more_than_the_energy_bounds(d):
    _, _, data = example(d, d, T=60, epsilon=0.05)
    design = lmi_lqr.synthesize(data, SampleBound(0.05))
    assert design.gamma == pytest.approx(full_lmi_by_a_peer(data, 0.05), rel=1e-4)
    assert design.gamma <= lmi_lqr.synthesize(data, EnergyBound(0.05)).gamma
    assert design.promise_kind == "bound" and "each sample" in design.promise


@pytest.mark.parametrize("seed", range(16))
def test_the_true_plant_keeps_the_promise(seed):
    how = {"offset": 0.5} if seed % 4 == 3 else {}
    A, B, data = example(seed, seed % 3, n=1 + seed % 3, on_surface=seed % 2, **how)
    design = lmi_lqr.synthesize(data, SampleBound(0.1))
    design.verify()
    assert design.plants.contains(A, B) and true_cost(A, B, design) <= design.gamma


def test_there_is_a_design_where_the_energy_bound_has_none():
    A, B, data = example(3, 4, T=2000, epsilon=0.6)
    with pytest.raises(lmi_lqr.NotInformative):
        lmi_lqr.synthesize(data, EnergyBound(0.6))
    design = lmi_lqr.synthesize(data, SampleBound(0.6))
    assert true_cost(A, B, design) <= design.gamma
    assert lmi_lqr.analyze(design.K, data, SampleBound(0.6)).gamma == pytest.approx(
        design.gamma, 1e-4
    )
    assert lmi_lqr.stabilize(data, SampleBound(0.6)).plants.contains(A, B)
    lmi = lmi_lqr.build_lmi(data, SampleBound(0.6))
    assert lmi.design(sdpkit.solve(lmi.model)).gamma == pytest.approx(design.gamma, 1e-4)


def test_a_bound_for_each_state_allows_the_corners_of_its_box():
    random, bounds = np.random.default_rng(0), np.array([0.1, 0.01])
    (A, B), known = random_plant(random, 2, 1, 0.9), random.normal(size=(3, 200))
    after = np.c_[A, B] @ known + bounds[:, None] * random.choice([-1, 1], (2, 200))
    data = lmi_lqr.Data.from_matrices(after, known[:2], known[2:], 1)
    assert lmi_lqr.synthesize(data, SampleBound(bounds)).plants.contains(A, B)
    with pytest.raises(lmi_lqr.NoConsistentPlant) as caught:
        lmi_lqr.synthesize(data, SampleBound([0.2, 0.009]))
    assert caught.value.smallest_epsilon == pytest.approx(bounds, rel=1e-6)


@pytest.mark.parametrize(
    "how",
    [
        {"solver": "cvxopt"},
        {"solver": "native", "form": "printed"},
        {"track": 1},
        {"objective": "mean"},
        {"objective": "fitted"},
        {"delay_range": (1, 2)},
    ],
    ids=str,
)
def test_each_goal_and_route_gains_on_the_energy_bound(how, tmp_path):
    data = example(0, epsilon=0.05)[2]
    ours, energy = (lmi_lqr.synthesize(data, n(0.05), **how) for n in (SampleBound, EnergyBound))
    cost = "mean_cost" if how.get("objective") == "mean" else "gamma"
    assert getattr(ours, cost) < 0.999 * getattr(energy, cost)
    lmi_lqr.save_design(ours, tmp_path / "design.json")
    assert lmi_lqr.load_design(tmp_path / "design.json").gamma == ours.gamma


def test_lags_and_several_experiments():
    A, B, x, u = record(1, n=1, T=200)
    parts = [slice(100), slice(100, None)]
    data = lmi_lqr.Data.combine(
        [lmi_lqr.Data.from_trajectory(x[s], u[s], 2, lags=2) for s in parts]
    )
    plants = lmi_lqr.synthesize(data, SampleBound(0.1)).plants
    assert plants.contains([[A.item(), 0], [1, 0]], [[B.item()], [0]])


@pytest.mark.parametrize("has_gap", [False, True])
def test_a_spike_is_named_with_the_least_epsilon(has_gap):
    _, _, x, u = record(0, T=300)
    x[150, 0] += 3.0
    x[20] = np.nan if has_gap else x[20]
    data = lmi_lqr.Data.from_trajectory(x, u, 2, drop_missing=True)
    with pytest.raises(lmi_lqr.NoConsistentPlant, match="least epsilon that fits") as caught:
        SampleBound(0.1).plant_set(data)
    assert caught.value.rows[0] in (151, 152)
    SampleBound(caught.value.smallest_epsilon).plant_set(data)
    with pytest.raises(lmi_lqr.NoConsistentPlant):
        SampleBound(caught.value.smallest_epsilon * (1 - 1e-5)).plant_set(data)


def test_no_noise_gives_the_known_plants_cost():
    A, B, data = example(0, epsilon=0.0)
    known = lmi_lqr.synthesize_model(A, B, 2).gamma
    assert lmi_lqr.synthesize(data, SampleBound(0)).gamma == pytest.approx(known, rel=1e-6)


@pytest.mark.parametrize("epsilon", [-1, np.nan, [], [[1, 2]], [1, 2, 3]], ids=str)
def test_a_bad_epsilon_is_refused(epsilon):
    with pytest.raises(ValueError, match="epsilon"):
        SampleBound(epsilon).plant_set(example(0)[2])


@pytest.mark.parametrize("flags", ["--delay 2", "--auto"])
def test_the_flag(flags, tmp_path, capsys):
    _, _, x, u = record(1, T=400)
    np.savetxt(
        path := tmp_path / "log.csv", np.c_[x[:-1], u], "%.12g", ",", header="a,b,u", comments=""
    )
    main(["design", str(path), *f"--states a,b --inputs u --epsilon 0.1 --json {flags}".split()])
    assert "epsilon = 0.1 at each sample" in json.loads(capsys.readouterr().out)["promise"]
