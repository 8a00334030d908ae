"""Clocks that wrap or round, and the ways in which a table can mark a value as missing."""

import os
import subprocess
import sys
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import lmi_lqr

ROWS = 200
Y, U = np.random.default_rng(0).normal(size=(2, ROWS)).round(4)


def read(source, **how):
    return lmi_lqr.read_log(source, "y", "u", **how)


def as_csv(folder, stamps, u=U):
    pd.DataFrame({"t": stamps, "u": u, "y": Y}).to_csv(folder / "log.csv", index=False)
    return folder / "log.csv"


def moments(start, step):
    return [datetime.fromisoformat(start) + timedelta(seconds=step * k) for k in range(ROWS)]


def set_back(times):
    return [t - timedelta(hours=t.hour >= 3) for t in times]


STAMPS = {
    "midnight": ([f"{t:%H:%M:%S}" for t in moments("2026-01-05 23:58", 2)], 2),
    "two midnights": ([f"{t:%H:%M}" for t in moments("2026-01-05 12:00", 900)], 900),
    "autumn": ([f"{t:%Y-%m-%d %H:%M:%S}" for t in set_back(moments("2026-10-25 01:30", 60))], 60),
    "autumn clock": ([f"{t:%H:%M:%S}" for t in set_back(moments("2026-10-25 02:50", 10))], 10),
    "UTC": ([f"{t} UTC" for t in moments("2026-01-05 10:00", 1)], 1),
    "pandas days": ([str(pd.Timedelta(seconds=900 * k)) for k in range(ROWS)], 900),
    "python days": ([str(timedelta(seconds=900 * k)) for k in range(ROWS)], 900),
    "milliseconds": ([f"{0.0025 * k:.3f}" for k in range(ROWS)], 0.0025),
    "300 Hz": ([f"{k / 300:.3f}" for k in range(ROWS)], 1 / 300),
}


@pytest.mark.parametrize("as_file", [True, False])
@pytest.mark.parametrize("kind", STAMPS)
def test_stamps(kind, as_file, tmp_path):
    stamps, step = STAMPS[kind]
    log = read(as_csv(tmp_path, stamps) if as_file else {"t": stamps, "u": U, "y": Y}, time="t")
    assert log.signals.sample_time == pytest.approx(step, rel=2e-3) and not log.run.any()
    np.testing.assert_array_equal(log.x[:, 0], Y)


def test_a_lost_row_still_shows_among_rounded_stamps(tmp_path):
    stamps = [f"{0.0025 * (k + (k >= 77)):.3f}" for k in range(ROWS)]
    assert np.flatnonzero(np.diff(read(as_csv(tmp_path, stamps), time="t").run)).tolist() == [76]


@pytest.mark.parametrize(
    "stamps", [np.arange(ROWS) % 100 * 36.0, [f"10:{k % 50:02}:00" for k in range(ROWS)]]
)
def test_time_that_starts_again_is_no_clock_change(stamps, tmp_path):
    with pytest.raises(ValueError, match="time must increase"):
        read(as_csv(tmp_path, stamps), time="t")


@pytest.mark.parametrize(
    ("start", "step", "form"),
    [
        (0, 900, "h:mm:ss"),
        (0, 900, "[h]:mm:ss"),
        (0, 43200, "h:mm:ss"),
        (46000.4, 0.0025, "yyyy-mm-dd hh:mm:ss.000"),
    ],
)
def test_times_in_a_workbook(start, step, form, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["t", "u", "y"])
    for k in range(100):
        book.active.append([start + k * step / 86400, U[k], Y[k]])
        book.active.cell(k + 2, 1).number_format = form
    book.save(tmp_path / "log.xlsx")
    log = read(tmp_path / "log.xlsx", time="t")
    assert log.signals.sample_time == pytest.approx(step, rel=3e-3) and not log.run.any()


def test_true_and_false(tmp_path):
    np.testing.assert_array_equal(read(as_csv(tmp_path, range(ROWS), U > 0)).u[:, 0], U > 0)


@pytest.mark.parametrize("form", ["parquet", "table", "arrays", "frame", "masked"])
def test_a_null_in_a_categorical_column_is_missing(form, tmp_path):
    marks, levels = ["bad", *["good"] * (ROWS - 1)], np.sign(U).astype(object)
    marks[7] = levels[9] = None
    frame = pd.DataFrame({"u": pd.Categorical(levels), "y": Y, "q": pd.Categorical(marks)})
    table = pa.Table.from_pandas(frame)
    pq.write_table(table, tmp_path / "log.parquet")
    masked = np.ma.array([mark or "good" for mark in marks], mask=[not mark for mark in marks])
    source = {
        "parquet": tmp_path / "log.parquet",
        "table": table,
        "arrays": {name: table[name] for name in "uyq"},
        "frame": frame,
        "masked": {"u": np.ma.array(U, mask=np.arange(ROWS) == 9), "y": Y, "q": masked},
    }[form]
    assert np.flatnonzero(np.isnan(read(source, quality="q").u)).tolist() == [0, 7, 9]


def test_a_named_range_index_in_parquet(tmp_path):
    index = pd.RangeIndex(0, 5 * ROWS, 5, name="t")
    pd.DataFrame({"u": U, "y": Y}, index).to_parquet(tmp_path / "log.parquet")
    assert read(tmp_path / "log.parquet", time="t").signals.sample_time == 5


def stamped(stamps, **how):
    values = np.random.default_rng(0).normal(size=(2, len(stamps)))
    return lmi_lqr.read_log(
        {"t": stamps, "y": values[0], "u": values[1]}, "y", "u", time="t", **how
    )


def two_fields(counts, wrap=10**6):
    return [f"{count // 60 % wrap:02}:{count % 60:02}" for count in counts]


@pytest.mark.parametrize("first", [0, 30 * 60])
def test_two_fields_that_may_be_minutes_and_seconds_are_not_guessed_at(first):
    stamps = two_fields(range(first, first + 600))
    with pytest.raises(ValueError, match="--clock mm:ss"):
        stamped(stamps)
    periods = [stamped(stamps, clock=clock).signals.sample_time for clock in ("hh:mm", "mm:ss")]
    assert periods == [60, 1]


@pytest.mark.parametrize(
    ("stamps", "period"),
    [
        (two_fields(range(3550, 3650), wrap=60), 1),
        (two_fields(range(1400, 1500), wrap=24), 60),
        (two_fields(range(3550, 3600)) + [f"1:00:{second:02}" for second in range(50)], 1),
        ([f"08:{k // 2:02}" + ":30" * (k % 2) for k in range(100)], 30),
        ([f"00:{k // 2:02}" + ".5" * (k % 2) for k in range(100)], 0.5),
    ],
)
def test_stamps_that_show_their_own_clock(stamps, period):
    log = stamped(stamps)
    assert (log.signals.sample_time, log.notes) == (period, ())


def test_a_time_of_day_is_read_with_a_note():
    log = stamped(two_fields(range(480, 600)))
    assert log.signals.sample_time == 60 and "--clock mm:ss" in log.notes[0]


def test_hundredths_after_a_colon_are_not_taken_for_seconds():
    with pytest.raises(ValueError, match="00:00:61"):
        stamped([f"00:{k // 100:02}:{k % 100:02}" for k in range(300)])


@pytest.mark.parametrize("form", ["({})", "{}-"])
def test_negatives_as_accountants_write_them(form, tmp_path):
    values = np.random.default_rng(0).normal(size=(30, 2)).round(3)
    lines = [",".join(form.format(-v) if v < 0 else str(v) for v in row) for row in values]
    (tmp_path / "log.csv").write_text("\n".join(["y,u", *lines]))
    log = lmi_lqr.read_log(tmp_path / "log.csv", "y", "u")
    np.testing.assert_array_equal(np.c_[log.x, log.u], values)


def test_a_greek_name_prints_under_an_ascii_locale(tmp_path):
    u = np.random.default_rng(0).normal(size=100)
    rows = [f"{a},{b}" for a, b in zip(np.r_[0, u[:-1]] + 0.01 * u[::-1], u, strict=True)]
    (tmp_path / "log.csv").write_text("\n".join(["θ,u", *rows]), encoding="utf-8")
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    words = ["design", tmp_path / "log.csv", "--states", "1", "--inputs", "u", "--delay", "0"]
    done = subprocess.run(
        [sys.executable, "-m", "lmi_lqr", *words], env=ascii_only, capture_output=True
    )
    assert done.returncode == 0 and rb"\u03b8" in done.stdout
