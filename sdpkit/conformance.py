"""The checks that every backend must pass. Each has an answer known apart from any solver.

With pytest::

    @pytest.mark.parametrize("check", sdpkit.conformance.CHECKS, ids=lambda check: check.__name__)
    def test_conformance(check):
        check(MyBackend())
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

from . import Backend, Cones, ConicProblem, Model, Solution, Status, blocks, inner, solve, trace

__all__ = ["CHECKS", "run"]

Chosen = str | Backend
CHECKS: list[Callable[[Chosen], None]] = []


def run(backend: Chosen) -> None:
    """Run every check; the first that fails raises `AssertionError`.

    Parameters
    ----------
    backend : str or Backend
        The backend to check.

    Raises
    ------
    AssertionError
        At the first check that fails.
    """
    for check in CHECKS:
        check(backend)


def _check(function: Callable[[Chosen], None]) -> Callable[[Chosen], None]:
    CHECKS.append(function)
    return function


def _expect(problem: Model | ConicProblem, backend: Chosen, status: Status, **how: Any) -> Solution:
    solution = solve(problem, backend, **how)
    if solution.status is not status:
        raise AssertionError(f"expected {status}, but got {solution}")
    return solution


def _close(found: Any, expected: Any, tolerance: float = 1e-4) -> None:
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


def _symmetric(order: int, seed: int) -> Any:
    matrix = np.random.default_rng(seed).normal(size=(order, order))
    return matrix + matrix.T


@_check
def linear_program(backend: Chosen) -> None:
    model = Model()
    x = model.matrix("x", 3, 1)
    total, signs = model.add_equality(np.ones(3) @ x, 1), model.add_inequality(x)
    model.minimize(np.array([3.0, 1.0, 2.0]) @ x + 5)
    solution = _expect(model, backend, Status.OPTIMAL, retry=False)
    _close(solution.objective, 6)
    _close(solution[x].ravel(), [0, 1, 0])
    _close(solution.dual(total), 1)
    _close(solution.dual(signs).ravel(), [2, 0, 1])


@_check
def dense_blocks_give_the_right_primal_and_dual(backend: Chosen) -> None:
    """Blocks of order 2 would hide a wrong triangle order."""
    model, matrices = Model(), [_symmetric(3, 1), _symmetric(4, 2)]
    bounds = [model.scalar("s"), model.scalar("t")]
    lmis = [model.add_lmi(t * np.eye(len(C)) - C) for t, C in zip(bounds, matrices, strict=True)]
    model.minimize(bounds[0] + bounds[1])
    solution = _expect(model, backend, Status.OPTIMAL, retry=False)
    for bound, lmi, C in zip(bounds, lmis, matrices, strict=True):
        values, vectors = np.linalg.eigh(C)
        _close(solution[bound], values[-1])
        _close(solution.dual(lmi), np.outer(vectors[:, -1], vectors[:, -1]), 1e-3)


@_check
def matrix_variable_meets_the_lyapunov_solution(backend: Chosen) -> None:
    model, A = Model(), np.random.default_rng(3).normal(size=(4, 4)) / 4
    P = model.symmetric("P", 4)
    model.add_lmi(P - A.T @ P @ A - np.eye(4))
    model.minimize(trace(P))
    solution = _expect(model, backend, Status.OPTIMAL, retry=False)
    _close(solution[P], scipy.linalg.solve_discrete_lyapunov(A.T, np.eye(4)))


@_check
def second_order_cone(backend: Chosen) -> None:
    """The distance from (3, 4) to the line x + y = 0."""
    A = np.vstack([[0.0, 1.0, 1.0], -np.eye(3)])
    problem = ConicProblem([1, 0, 0], A, [0, 0, -3, -4], Cones(zero=1, soc=(3,)))
    _close(_expect(problem, backend, Status.OPTIMAL, retry=False).objective, 7 / np.sqrt(2))


def _lyapunov(a: float) -> Model:
    model = Model()
    P = model.symmetric("P", 1)
    model.add_lmi(P, strict=True)
    model.add_lmi(P - a * P * a, strict=True)
    return model


@_check
def zero_does_not_prove_an_unstable_plant_stable(backend: Chosen) -> None:
    _expect(_lyapunov(2.0), backend, Status.INFEASIBLE)
    if not _expect(_lyapunov(0.5), backend, Status.OPTIMAL)["P"].item() > 0:
        raise AssertionError("a strict LMI does not hold")


@_check
def unbounded_problem(backend: Chosen) -> None:
    model = Model()
    P = model.symmetric("P", 3)
    model.add_lmi(P - np.eye(3))
    model.maximize(trace(P))
    _expect(model, backend, Status.UNBOUNDED)


@_check
def symmetry_as_an_equality(backend: Chosen) -> None:
    model = Model()
    E: Any = np.random.default_rng(4).normal(size=(2, 5)) @ model.matrix("Y", 5, 2)
    model.add_equality(E, E.T)
    model.add_lmi((E + E.T) / 2 - np.eye(2))
    model.minimize(trace(E))
    _close(_expect(model, backend, Status.OPTIMAL)[E], np.eye(2))


def _trace_stated_twice(second: float) -> Model:
    model = Model()
    P = model.symmetric("P", 3)
    model.add_lmi(P)
    model.add_equality(trace(P), 1)
    model.add_equality(trace(P), second)
    model.minimize(inner(_symmetric(3, 5), P))
    return model


@_check
def dependent_equalities(backend: Chosen) -> None:
    solution = _expect(_trace_stated_twice(1), backend, Status.OPTIMAL)
    _close(solution.objective, np.linalg.eigvalsh(_symmetric(3, 5))[0])
    _expect(_trace_stated_twice(2), backend, Status.INFEASIBLE)


@_check
def dependent_and_unused_variables(backend: Chosen) -> None:
    model = Model()
    total = model.scalar("a") + model.scalar("b")
    model.symmetric("unused", 2)
    model.add_lmi(blocks([[total], [2.0, total]]))
    model.minimize(total)
    _close(_expect(model, backend, Status.OPTIMAL).objective, 2)


@_check
def empty_and_single_blocks(backend: Chosen) -> None:
    model = Model()
    t, nothing = model.scalar("t"), model.symmetric("nothing", 0)
    model.add_lmi(nothing)
    model.add_lmi(blocks([[t - 1], [np.zeros((0, 1)), nothing]]))
    model.minimize(t)
    _close(_expect(model, backend, Status.OPTIMAL).objective, 1)


def _largest_below_both() -> tuple[Model, list[Any]]:
    model = Model()
    bounds = [_symmetric(4, seed) + 8 * np.eye(4) for seed in (6, 7)]
    X = model.symmetric("X", 4)
    for bound in bounds:
        model.add_lmi(bound - X)
    model.maximize(trace(X))
    return model, bounds


@_check
def optimal_means_that_every_constraint_holds(backend: Chosen) -> None:
    model, (first, second) = _largest_below_both()
    solution = _expect(model, backend, Status.OPTIMAL)
    excess = np.maximum(np.linalg.eigvalsh(first - second), 0).sum()
    _close(solution.objective, np.trace(first) - excess)
    for bound in (first, second):
        _close(min(np.linalg.eigvalsh(bound - solution["X"])[0], 0), 0, 2e-5)


@_check
def weak_infeasibility_is_never_optimal(backend: Chosen) -> None:
    model = Model()
    model.add_lmi(blocks([[model.scalar("x")], [1.0, 0.0]]))
    if (solution := solve(model, backend)).status is Status.OPTIMAL:
        raise AssertionError(f"[[x, 1], [1, 0]] has no solution, but got {solution}")


@_check
def time_limit_is_not_success(backend: Chosen) -> None:
    model, bounds = _largest_below_both()
    solution = solve(model, backend, time_limit=1e-9)
    if solution.status is not Status.FAILED:
        _close(solution.objective, solve(model, backend).objective, 1e-2)
        _close(min(np.linalg.eigvalsh(bounds[0] - solution["X"])[0], 0), 0, 1e-2)
