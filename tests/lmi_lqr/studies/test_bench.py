import pytest
from distributed import LocalCluster

from sdpkit.benchmark import read_results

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
    assert "Riccati solve" in (tmp_path / "report.html").read_text(encoding="utf-8")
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
