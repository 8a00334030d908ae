"""The rule for `solved`, against backends that are built to fool it."""

from dataclasses import replace

import numpy as np
import pytest

import sdpkit
from misbehaving import Cheat, Spy
from problems import SHARED
from sdpkit.benchmark import Limits, Row, problem_jobs, read_results, result_of, run
from sdpkit.benchmark._grading import graded, with_best_references

FAST = Limits(time=120, repeats=1, isolate=False)
CHEATS = ["nothing", "zeros", "random", "x off", "both off", "both under", "no dual"]


def lyapunov(cost=1.0, constant=1.0):
    model, A = sdpkit.Model(), np.array([[0.0, 1.0], [-2.0, -1.0]])
    P = model.symmetric("P", 2)
    model.add(A.T @ P + P @ A << -constant * np.eye(2))
    model.minimize(cost * sdpkit.trace(P))
    return model


def test_no_cheat_is_solved_in_any_units_or_tier():
    problems = {"plain": lyapunov(), "tiny": lyapunov(1e-7, 1e-7), "huge": lyapunov(1e6, 1e6)}
    rows = run(problem_jobs(problems, [*map(Cheat, CHEATS)], [1e-2, 1e-6]), FAST)
    assert {row.outcome for row in rows} == {"finished"} and all(row.claimed for row in rows)
    assert [(r.problem, r.backend, r.tolerance) for r in rows if r.solved or r.verified] == []
    assert all((row.objective is None) == (row.backend == "nothing") for row in rows)


def test_an_honest_backend_is_solved_in_any_units_and_at_an_optimum_of_zero():
    zero = sdpkit.ConicProblem([1.0], [[-1.0]], [0.0], sdpkit.Cones(psd=(1,)))
    problems = {"plain": lyapunov(), "tiny": lyapunov(1e-7, 1e-7), "zero": zero}
    rows = run(problem_jobs(problems, [Cheat("honest"), "native"]), FAST)
    assert [row.solved for row in rows] == [True] * 6
    assert [row.reference for row in rows[::2]] == pytest.approx([2.5, 2.5e-14, 0], 1e-5, 0)


@pytest.mark.parametrize("strict", [False, True])
def test_without_an_objective_the_point_must_be_feasible(strict):
    model = sdpkit.Model()
    P = model.symmetric("P", 2)
    model.add(P >> 0, P[0, 0] >= 2 * P[1, 1], strict=False)
    model.add(P >> 0, strict=strict)
    cheats = ["random", "nothing", *["zeros"] * strict]
    rows = run(problem_jobs(model, ["native", *map(Cheat, cheats)]), FAST)
    assert [row.solved for row in rows] == [True] + [False] * len(cheats)
    assert [row.verified for row in rows] == [row.solved for row in rows]


def test_what_presolve_decides_earns_no_backend_credit():
    cones = sdpkit.Cones(zero=2, nonneg=1)
    conflict = sdpkit.ConicProblem([1.0], [[1.0], [1.0], [-1.0]], [1.0, 2.0, 0.0], cones)
    (row,) = run(problem_jobs(conflict, [Cheat("nothing")]), FAST)
    assert (row.solved, row.status) == (False, "infeasible") and "presolve" in row.reason


@pytest.mark.skipif(not SHARED.exists(), reason="the public data are absent")
def test_scs_is_solved_where_it_is_right_whatever_the_verdict():
    files = [SHARED / "sdplib" / f"{name}.dat-s" for name in ("theta1", "qap5", "infp1")]
    rows = run(problem_jobs(files, ["scs"]), FAST)
    assert [row.solved for row in rows] == [True] * 3
    assert [row.objective for row in rows] == pytest.approx([23, -436, np.inf], rel=1e-6)
    assert all(row.objective_error < 1e-5 for row in rows)


def test_the_best_verified_optimum_grades_every_row():
    def row(backend, objective, **more):
        found = Row("p", "", "", None, backend, 1e-6, "finished", objective=objective, dimacs_1=0.0)
        return graded(replace(found, **more))

    rows = [
        row("alone", 1.001),
        row("rough", 1.0001, reference=1.0001, reference_error=1e-3, verified=True),
        row("sharp", 1.0, reference=1.0, reference_error=1e-9, verified=True),
        row("far", 2.0),
    ]
    assert all(one.solved for one in rows)
    regraded = with_best_references(rows)
    assert [*map(result_of, regraded)] == ["near miss", "near miss", "solved", "wrong"]
    assert [one.verified for one in regraded] == [False, False, True, False]


@pytest.mark.parametrize("threads", [1, 2])
def test_no_backend_sees_the_verdict_and_all_get_the_threads(threads, tmp_path):
    sdpkit.compare(lyapunov(), Spy(), threads=threads, repeats=1, out=tmp_path)
    (row,) = read_results(tmp_path)
    assert f"judge None, threads {threads}," in row.reason and row.threads == threads
    assert f"OpenMP {threads}" in row.reason and (threads > 1 or "pools 1" in row.reason)
    assert 0 <= row.solve_memory < row.peak_memory / 4
