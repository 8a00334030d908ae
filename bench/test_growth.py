"""How the Riccati route and the log reader grow with N, with T and with the rows of a log."""

import pytest

import tasks


@pytest.mark.parametrize("N", [125, 250, 500, 1000])
def test_riccati_in_N(N, measure):
    setup = tasks.design_problem, (2 * N // 5, 3 * N // 25, 5), "riccati", 4 * N
    facts = measure(
        "Riccati as N grows", f"N = {N}", tasks.design, setup, rounds=1 if N > 500 else 3
    )
    assert facts["gap"] < 1e-5


@pytest.mark.parametrize("T", [100_000, 1_000_000])
def test_riccati_in_T(T, measure):
    facts = measure(
        "Riccati as T grows", f"T = {T}", tasks.design_from_arrays, (tasks.long_record, T), 9
    )
    record = tasks.long_record(T)
    tasks.design_from_arrays(*record)
    facts["MiB beyond the data"] = tasks.traced_mib(tasks.design_from_arrays, *record)
    assert facts["gamma"] > 1


@pytest.mark.parametrize("rows", [100_000, 1_000_000])
def test_log_end_to_end(rows, measure, tmp_path):
    tasks.write_log(tmp_path / "log.csv", rows)
    setup = tasks.log_command, tmp_path / "log.csv"
    facts = measure("a log, end to end", f"{rows} rows", tasks.design_from_log, setup, rounds=3)
    assert (facts["delay"], facts["transitions"]) == (3, rows - 4)


@pytest.mark.parametrize("is_auto", [False, True])
@pytest.mark.parametrize("sensor_noise", [0.0, 0.05])
def test_auto_beside_a_plain_design(sensor_noise, is_auto, measure, tmp_path):
    tasks.write_log(tmp_path / "log.csv", 100_000, sensor_noise)
    flags = "--auto" if is_auto else "--delay 3" + " --sensor-noise" * bool(sensor_noise)
    setup = tasks.log_command, tmp_path / "log.csv", flags
    group = f"--auto on 100,000 rows, sensor noise {sensor_noise}"
    facts = measure(group, flags, tasks.design_from_log, setup, rounds=3)
    assert facts["delay"] == 3 and facts["trusted"]
