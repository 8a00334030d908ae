"""The forms that instruments, historians and MATLAB save. Each holds the data of plain.csv."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

import lmi_lqr
from problems import LOGS

t, u, y = np.loadtxt(LOGS / "plain.csv", delimiter=",", skiprows=1).T
EXPECTED = lmi_lqr.synthesize(lmi_lqr.Data.from_trajectory(y, u, 2)).K
FLAGS = "--states y --inputs u --delay 2"


def is_plain(source, states="y", inputs="u", **how):
    log = lmi_lqr.read_log(source, states, inputs, **how)
    return np.allclose(np.c_[log.x, log.u], np.c_[y, u], rtol=0, atol=1e-9)


def written(tmp_path, stamps, header="t,u,y"):
    rows = (f"{stamp},{a},{b}" for stamp, a, b in zip(stamps, u, y, strict=False))
    (tmp_path / "log.csv").write_text("\n".join([header, *rows]))
    return tmp_path / "log.csv"


@pytest.mark.parametrize(
    ("files", "flags", "lost"),
    [
        ("arduino_labels.txt", "", 0),
        ("arduino_stamps_hdr.txt", "", 0),
        ("ros.csv", "--time %time", 0),
        ("historian_bad.csv", "--time Timestamp", 2),
        ("historian_long.csv", "--time Timestamp", 0),
        ("one_late_stamp.csv", "--time t", 3),
        ("step_at_same_stamp.csv", "--time t", 0),
        ("scope_struct.mat", "", 0),
        ("u_only.csv y_only.csv", "--time t", 0),
    ],
)
def test_each_form_gives_the_plain_gain(files, flags, lost, answer):
    found = answer("design", *(LOGS / name for name in files.split()), FLAGS, flags)
    assert found["trusted"] and found["transitions"] == 197 - lost
    assert not lost or "dropped 1 value" in found["notes"][0]
    np.testing.assert_allclose(found["K"], EXPECTED, rtol=0.01 if lost else 1e-9)


def test_a_totals_row_with_time():
    log = lmi_lqr.read_log(LOGS / "total_row.csv", ["Jacket", "Water"], "Power", time="Time")
    assert log.signals.sample_time == 600 and log.data(2).T == 77


@pytest.mark.parametrize(("name", "hours"), [("us_dashes.csv", 1), ("us_dashes_6h.csv", 6)])
def test_even_steps_decide_the_order_of_dates(name, hours):
    log = lmi_lqr.read_log(LOGS / name, "y", "u", time="Time")
    assert (log.signals.sample_time, log.run.max()) == (3600 * hours, 0)


@pytest.mark.parametrize(
    "style", ["%d-%b-%y %H:%M:%S", '"%B %d, %Y %H:%M"', "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p"]
)
def test_dates_across_a_month_end(style, tmp_path):
    stamps = (f"{datetime(2025, 3, 29) + timedelta(hours=i):{style}}" for i in range(200))
    log = lmi_lqr.read_log(written(tmp_path, stamps), "y", "u", time="t")
    assert (log.signals.sample_time, log.run.max()) == (3600, 0)


def test_dates_that_fit_both_orders_are_asked_about(tmp_path):
    path = written(tmp_path, ["01/01/2025 10:00", "01/02/2025 10:00"])
    with pytest.raises(ValueError, match="--dates"):
        lmi_lqr.read_log(path, "y", "u", time="t")
    log = lmi_lqr.read_log(path, "y", "u", time="t", dates="month-first")
    assert log.signals.sample_time == 86400


@pytest.mark.parametrize("flag", ["--missing -9999", "--quality Quality", "--drop-outliers"])
def test_bad_values_are_dropped_and_listed(flag, answer):
    found = answer("design", LOGS / "quality.csv", "--states y --inputs u --offset --delay 0", flag)
    assert found["trusted"] and "dropped 90 value(s)" in found["notes"][0]
    assert found["operating_point"]["x"][0] == pytest.approx(3, abs=0.05)


def test_resampling_an_uneven_log():
    stamps = np.cumsum(np.r_[0, np.random.default_rng(0).uniform(0.3, 1.7, 300)])
    source = {"t": stamps, "y": 2 * stamps, "u": (stamps >= stamps[100]) * 1.0}
    with pytest.raises(ValueError, match="--resample"):
        lmi_lqr.read_log(source, "y", "u", time="t")
    log = lmi_lqr.read_log(source, "y", "u", time="t", resample=2.0)
    grid = 2.0 * np.arange(len(log.x))
    np.testing.assert_allclose(log.x[:, 0], 2 * grid, atol=1e-9)
    np.testing.assert_allclose(log.u[:, 0], np.clip((grid + 2 - stamps[100]) / 2, 0, 1), atol=1e-9)
    assert "assumes" in log.notes[0] and log.signals.sample_time == pytest.approx(2)


def test_unused_variables_never_block_a_file(tmp_path):
    cells = np.array([[1, 2], "text", None], dtype=object)
    others = {"cells": cells[:2], "sparse": scipy.sparse.eye(5).tocsc(), "about": {"rig": "A"}}
    scipy.io.savemat(tmp_path / "log.mat", {"u": u, "y": y, "cube": np.ones((2, 2, 2))} | others)
    np.savez(tmp_path / "log.npz", u=u, y=y, cells=cells, about={"rig": "A"})
    assert is_plain(tmp_path / "log.mat") and is_plain(tmp_path / "log.npz")
    assert len(lmi_lqr.read_log(LOGS / "with_object.mat", "y", "u").x) == 100
    with pytest.raises(ValueError, match="cells cannot be read"):
        lmi_lqr.read_log(tmp_path / "log.npz", "cells", "u")


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_matlab_tables_and_structs(version, tmp_path):
    matio = pytest.importorskip("matio")
    variables = {"T": pd.DataFrame({"t": t, "u": u, "y": y}), "a": u[:, None], "b": y[None]}
    matio.save_to_mat(str(tmp_path / "log.mat"), variables, version=version)
    assert is_plain(tmp_path / "log.mat", "T.y", "T.u", time="T.t")
    assert is_plain(tmp_path / "log.mat", "b", "a") and is_plain(tmp_path / "log.mat")


def test_parquet_with_a_time_stamp_and_text(tmp_path):
    stamps = pd.date_range("2025-03-04", periods=200, freq="250ms", tz="UTC")
    pd.DataFrame({"t": stamps, "u": u, "y": y, "note": "ok"}).to_parquet(tmp_path / "log.parquet")
    log = lmi_lqr.read_log(tmp_path / "log.parquet", "y", "u", time="t")
    assert log.signals.sample_time == pytest.approx(0.25) and is_plain(tmp_path / "log.parquet")


def changed(tmp_path, name, change):
    lines = change((LOGS / name).read_text().splitlines())
    (tmp_path / name).write_text("\n".join(lines), encoding="utf-8")
    return tmp_path / name


def test_a_tag_export_under_a_title(tmp_path):
    path = changed(tmp_path, "historian_long.csv", lambda lines: ["Report,,", "A,,B", *lines])
    assert is_plain(path, time="Timestamp")


def test_an_unreadable_value_of_a_tag_is_refused(tmp_path):
    path = changed(tmp_path, "historian_long.csv", lambda lines: [*lines, "y,2025-03-05 10:00,(x)"])
    with pytest.raises(ValueError, match=r"lines of 'y'.*\(x\)"):
        lmi_lqr.read_log(path, "y", "u")


def test_a_bad_value_in_the_first_column_costs_only_itself(tmp_path):
    path = changed(
        tmp_path, "historian_bad.csv", lambda lines: [",".join(a.split(",")[::-1]) for a in lines]
    )
    log = lmi_lqr.read_log(path, "y", "u", time="Timestamp")
    assert (len(log.x), np.isnan(log.x).sum(), log.run.max()) == (200, 1, 0)


def test_blank_lines_of_a_monitor_and_odd_spaces_in_dates(tmp_path):
    assert is_plain(
        changed(tmp_path, "arduino_stamps_hdr.txt", lambda a: [*a[:9], "  ", ",", *a[9:]])
    )
    path = changed(
        tmp_path, "us_dashes.csv", lambda lines: [a.replace(" ", "\u202f") for a in lines]
    )
    assert lmi_lqr.read_log(path, "y", "u", time="Time").signals.sample_time == 3600
