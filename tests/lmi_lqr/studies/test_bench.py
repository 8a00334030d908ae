import csv
from dataclasses import replace

import pytest
from distributed import LocalCluster

import sdpkit
from lmi_lqr._studies import swept_cases
from misbehaving import Reference
from sdpkit.benchmark import Job, Limits, read_results, run
from sdpkit_scs import Scs

FLAGS = "--quick --n 2,3 --backends riccati,cvxopt --time-limit 60"


def test_a_sweep_measures_against_the_exact_optimum(command, tmp_path):
    assert command("lmi-lqr", "bench", *FLAGS.split(), "--out", tmp_path)[0] == 0
    rows = read_results(tmp_path)
    assert len(rows) == 6 and {row.parameters["N"] for row in rows} == {4, 5}
    assert all(row.outcome == "finished" for row in rows)
    for row in (row for row in rows if row.variant == "balanced"):
        assert row.verified and row.objective == pytest.approx(row.reference, rel=1e-4)
        assert min(row.time_reduction, row.time_balancing, row.time_solve, row.nonzeros) > 0
        assert abs(row.dimacs_5) < 1e-5
    (tmp_path / "report.html").unlink()
    assert command("sdpkit", "report", tmp_path)[0] == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Riccati solve" in page and "earns a backend nothing" in page
    places = [page.index(f"Ranking, {name}") for name in ("printed", "balanced", "riccati")]
    assert places[0] == min(places) and page.count("has a head start") == 2
    assert (tmp_path / "sweep-n-1e-05.png").exists()


def test_on_a_real_dask_cluster(command, tmp_path):
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        flags = *FLAGS.split(), "--forms", "balanced", "--scheduler", cluster.scheduler_address
        assert command("lmi-lqr", "bench", *flags, "--out", tmp_path)[0] == 0
        assert cluster.scheduler.n_tasks == 4
    assert [row.verified for row in read_results(tmp_path)] == [True] * 4


@pytest.mark.parametrize(
    "flags", ["--n 0", "--T 3", "--backends nope", "--forms nope", "--repeats 0"]
)
def test_a_bad_grid_is_refused_before_any_work(flags, command, tmp_path):
    status, _, err = command("lmi-lqr", "bench", *flags.split(), "--out", tmp_path)
    assert (status, err.count("\n"), list(tmp_path.iterdir())) == (2, 1, [])


def test_the_point_that_the_balanced_form_starts_from_solves_nothing():
    cases = swept_cases({"n": 2, "m": 2, "d": 3, "T": 200}, {"n": [2, 4]}, ["balanced"], [0])
    jobs = [Job(case, Reference(), 1e-4) for case in cases if case.variant]
    for row in run(jobs, Limits(time=120, repeats=1, isolate=False)):
        assert row.certified_error < 1e-2 and row.objective_error == pytest.approx(1)
        assert not row.solved and not row.verified


def test_the_demo_shows_the_error_of_the_solvers_own_point(command, monkeypatch):
    solve = Scs.solve

    def rough(self, problem, options):
        raw = solve(self, problem, options)
        return replace(raw, x=raw.x * 1.0003)

    monkeypatch.setattr(Scs, "solve", rough)
    lines = command("lmi-lqr", "demo")[1].splitlines()
    assert next(line for line in lines if line.startswith("scs ")).split()[2] == "3e-04"


def test_instances_are_written_with_their_optima(command, tmp_path):
    flags = "--quick --n 2,3 --seeds 2 --write-sdpa"
    assert command("lmi-lqr", "bench", *flags.split(), "--out", tmp_path)[0] == 0
    with (tmp_path / "instances" / "optima.csv").open() as stream:
        listed = list(csv.DictReader(stream))
    assert len(listed) == 8 and len({line["gamma"] for line in listed}) == 4
    for line in listed:
        found = sdpkit.solve(sdpkit.read(tmp_path / "instances" / line["file"]))
        assert found.objective == pytest.approx(float(line["optimum"]), rel=1e-5)


def test_the_form_with_all_multipliers_is_held_against_its_own_optimum(tmp_path, command):
    flags = "--quick --T 30 --forms balanced,samples --backends riccati,native --time-limit 60"
    assert command("lmi-lqr", "bench", *flags.split(), "--out", tmp_path)[0] == 0
    rows = {row.variant: row for row in read_results(tmp_path)}
    assert rows["samples"].solved and rows["samples"].unknowns > 30
    assert rows["samples"].reference != rows["balanced"].reference
