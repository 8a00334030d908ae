import numpy as np
import pytest

import lmi_lqr
import sdpkit
from problems import augment, load_case, true_cost


def dense_main_lmi(P, L, alpha, eps, eps2, Psi, Q, R, n, m, d):
    """The paper's matrix before its last Schur complements are split into 7×7 blocks."""
    N, k = n + m * d, n + m
    size = 3 * N + k + m
    F = np.zeros((size, size))
    state = np.r_[:n, n + k : N + k]
    F[np.ix_(state, state)] = P - np.diag([eps] * n + [eps2] * (N - n))
    F[: n + k, : n + k] -= alpha * Psi
    middle = slice(N + k, 2 * N + k)
    coupling = np.zeros((size, N))
    coupling[n : N + k] = np.vstack([P, L])
    coupling[2 * N + k :] = np.vstack([np.sqrt(R) @ L, np.sqrt(Q) @ P])
    F[:, middle] += coupling
    F[middle] += coupling.T
    F[middle, middle] = P
    F[2 * N + k :, 2 * N + k :] = np.eye(m + N)
    return F


def matrices_at(lmi, x):
    problem = lmi.model.assemble()
    slack = problem.b - problem.A @ x
    return [sdpkit.smat(slack[rows]) for rows in problem.cones.psd_rows]


def value(expression, x):
    return expression._evaluate(lambda leaf: x[leaf.span])


SIZES = [(1, 1, 0), (3, 2, 0), (1, 1, 1), (2, 3, 1), (3, 2, 2), (2, 1, 4)]


@pytest.mark.parametrize(("n", "m", "d"), SIZES)
def test_printed_form_equals_a_dense_construction(n, m, d):
    random, example = np.random.default_rng(1), lmi_lqr.random_example(n, m, d, 20)
    data, N = example.data, n + m * d
    Q, R = np.diag(random.uniform(1, 2, N)), np.diag(random.uniform(1, 2, m))
    stack = np.block(
        [
            [np.eye(n), data.X_plus],
            [np.zeros((n + m, n)), -np.vstack([data.X_minus, data.U_delayed])],
        ]
    )
    Psi = stack @ np.diag([example.noise.sigma**2 * 20] * n + [-1] * 20) @ stack.T
    lmi = lmi_lqr.build_lmi(data, example.noise, Q, R, form="printed")
    x = random.normal(size=lmi.model.assemble().c.size)
    P, L, *scalars, gamma = (value(v, x) for v in lmi.model.variables.values())
    main, performance = matrices_at(lmi, x)
    expected = dense_main_lmi(P, L, *(s.item() for s in scalars), Psi, Q, R, n, m, d)
    np.testing.assert_allclose(main, expected, atol=1e-10)
    np.testing.assert_allclose(
        performance, np.block([[gamma * np.eye(N), np.eye(N)], [np.eye(N), P]])
    )


@pytest.mark.parametrize(("n", "m", "d"), SIZES)
def test_balanced_form_is_a_congruence_of_the_printed_one(n, m, d):
    """They have the same inertia at corresponding points, and determinants in one ratio."""
    random, example = np.random.default_rng(2), lmi_lqr.random_example(n, m, d, 20)
    lmi, N = lmi_lqr.build_lmi(example.data, example.noise), n + m * d
    Psi, ratios = example.noise.plant_set(example.data).Psi, []
    for _ in range(5):
        x = random.normal(size=lmi.model.assemble().c.size)
        P, L, alpha, gamma = (value(e, x) for e in (lmi.P, lmi.L, lmi.alpha, lmi.gamma))
        main = dense_main_lmi(P, L, alpha.item(), 0, 0, Psi, np.eye(N), np.eye(m), n, m, d)
        performance = np.block([[gamma * np.eye(N), np.eye(N)], [np.eye(N), P]])
        for ours, printed in zip(matrices_at(lmi, x), (main, performance), strict=True):
            assert (np.linalg.eigvalsh(ours) > 0).sum() == (np.linalg.eigvalsh(printed) > 0).sum()
            ratios.append(np.linalg.slogdet(ours)[1] - np.linalg.slogdet(printed)[1])
    assert np.ptp(np.reshape(ratios, (5, 2)), axis=0).max() < 1e-6


@pytest.mark.parametrize("name", ["delay_0", "delay_1", "paper_sigma_0.1"])
def test_the_two_forms_have_one_optimum(name):
    case, task = load_case(name)
    design = lmi_lqr.synthesize(*task, solver="native", form="printed")
    assert design.gamma == pytest.approx(case["expected"]["gamma"], rel=1e-4)


@pytest.mark.parametrize(
    "name", ["eight_states_delay_6", "paper_sigma_0.15", "unstable_long_record"]
)
def test_an_ill_conditioned_feasible_lmi_is_never_called_infeasible(name):
    model = lmi_lqr.build_lmi(*load_case(name)[1], form="printed").model
    assert sdpkit.solve(model, retry=False).status != "infeasible"


@pytest.mark.parametrize(
    "name", ["delay_0", "delay_1", "paper_sigma_0.1", "paper_sigma_0.15", "two_inputs_delay_3"]
)
def test_the_riccati_design_satisfies_the_assembled_lmi(name):
    task = load_case(name)[1]
    design = lmi_lqr.synthesize(*task, solver="riccati")
    point = {name: getattr(design, name) for name in ("P", "L", "alpha", "gamma")}
    model = lmi_lqr.build_lmi(*task, form="printed").model
    margins = model.smallest_eigenvalues(point | {"epsilon": 0, "epsilon_prime": 0})
    scale = max(design.alpha * np.abs(design.plants.Psi).max(), np.abs(design.P).max())
    assert min(margins.values()) > -1e-13 * scale


@pytest.mark.parametrize(("factor", "status"), [(1.05, "optimal"), (0.95, "infeasible")])
def test_theorem_2_at_a_given_level(factor, status):
    case, task = load_case("paper_sigma_0.1")
    lmi = lmi_lqr.build_lmi(*task, gamma=factor * case["expected"]["gamma"])
    assert sdpkit.solve(lmi.model).status == status


@pytest.mark.parametrize(
    ("solver", "form"),
    [
        ("auto", "balanced"),
        ("native", "printed"),
        *((s, f) for s in ("native", "cvxopt") for f in ("balanced", "centred")),
    ],
)
def test_stabilisation_only(solver, form):
    case, task = load_case("paper_sigma_0.1")
    design = lmi_lqr.stabilize(*task, solver=solver, form=form)
    assert design.gamma > case["expected"]["gamma"]
    for A, B in design.plants.sample(30):
        big_A, big_B = augment(A, B, 4)
        assert np.abs(np.linalg.eigvals(big_A + big_B @ design.K)).max() < 1
        assert true_cost(design, A, B) <= design.gamma
    with pytest.raises(lmi_lqr.NotInformative):
        lmi_lqr.stabilize(*load_case("paper_not_informative")[1], solver=solver, form=form)
