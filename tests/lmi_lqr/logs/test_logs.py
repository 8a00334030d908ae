import json
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io

import lmi_lqr
from problems import SHARED, needs_shared, random_plant, simulate

NAMES = ["Time", "Heater 1", "Température", "Level"]
COLUMNS = {"states": ["Température", "Level"], "inputs": ["Heater 1"], "time": "Time"}


def make_table():
    random = np.random.default_rng(0)
    (A, B), u = random_plant(random, 2, 1, 0.8), random.normal(size=(120, 1))
    x = simulate(A, B, 2, u, 0.02 * random.normal(size=(120, 2)))
    return np.c_[0.5 * np.arange(120), u + 50, x + 1000].round(5)


TABLE = make_table()
HEADER = ",".join(NAMES)
LINES = [",".join(map(repr, row)) for row in TABLE.tolist()]
CLEAN = "\n".join([HEADER, *LINES, ""])


def gain(source, **columns):
    data = lmi_lqr.read_log(source, **(columns or COLUMNS)).data(2, offset=True)
    assert (data.T, data.dropped) == (117, 0)
    return lmi_lqr.synthesize(data).K


EXPECTED = lmi_lqr.synthesize(
    lmi_lqr.Data.from_trajectory(TABLE[:, 2:], TABLE[:, 1], 2, offset=True)
).K


def saved(tmp_path, content):
    (tmp_path / "log.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / "log.csv"


def with_lines(change):
    return "\n".join(map(change, [HEADER, *LINES]))


def with_clock(style):
    stamps = (datetime(2024, 3, 1, 23, 59, 30) + timedelta(seconds=i) for i in range(120))
    rows = (f"{t:{style}},{line.partition(',')[2]}" for t, line in zip(stamps, LINES, strict=True))
    return "\n".join([HEADER, *rows])


GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED_FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "windows code page": CLEAN.encode("cp1252"),
    "dos code page": CLEAN.encode("cp850"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons and decimal commas": GERMAN,
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "spaces and decimal commas": GERMAN.replace(";", "  "),
    "quoted decimal commas": with_lines(
        lambda line: '"' + line.replace(",", '","').replace(".", ",") + '"'
    ),
    "thousands": GERMAN.replace(";100", ";1.00"),
    "spaces": CLEAN.replace(",", " "),
    "spaces and quoted names": CLEAN.replace("Heater 1", '"Heater 1"').replace(",", " "),
    "full-width digits": CLEAN.translate(str.maketrans("0123456789.", "０１２３４５６７８９．")),
    "padding": CLEAN.replace(",", " ,  "),
    "title": "Run 12, rig 3\nRate,2\n\n" + CLEAN,
    "excel's separator line": "sep=;\n" + GERMAN,
    "units": "\n".join([HEADER, "s,%,°C,-", *LINES]),
    "units in names": CLEAN.replace("Level", "Level [mm]").replace("Time", "Time (s)"),
    "comments": '# a "note, 1, 2\n' + CLEAN.replace(LINES[50], "# pause\n" + LINES[50]) + "% end",
    "commented header": "# " + CLEAN,
    "blank rows": "\n\n" + CLEAN.replace("\n", "\n\n").replace(LINES[9], ",,,\n" + LINES[9]),
    "trailing separators": with_lines(lambda line: line + ",,"),
    "case and spacing": CLEAN.replace(HEADER, " TIME,heater_1 ,TEMPÉRATURE,le vel"),
    "text column": with_lines(lambda line: "ok," + line),
    "totals": CLEAN + "Total,1,2,3\n",
    "iso time": with_clock("%Y-%m-%d %H:%M:%S"),
    "european time": with_clock("%d.%m.%Y %H:%M:%S"),
    "american time": with_clock("%m/%d/%Y %I:%M:%S %p"),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_saved_forms_give_the_gain_of_the_clean_file(form, tmp_path):
    np.testing.assert_array_equal(gain(saved(tmp_path, SAVED_FORMS[form])), EXPECTED)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "\n".join(LINES),
        "\n".join(["0,1,2,3", *LINES]),
        SAVED_FORMS["title"],
        SAVED_FORMS["units"],
        "\n".join(LINES).replace(",", " "),
    ],
    ids=range(6),
)
def test_columns_by_number(text, tmp_path):
    np.testing.assert_array_equal(gain(saved(tmp_path, text), states=[3, "4"], inputs=2), EXPECTED)


def test_names_in_another_script(tmp_path):
    for encoding, name in (("cp1251", "Уровень"), ("cp932", "水位")):
        path = saved(tmp_path, CLEAN.replace("Température", name).encode(encoding))
        np.testing.assert_array_equal(gain(path, states=[name, 4], inputs=2), EXPECTED)


def test_binary_files_frames_and_arrays(tmp_path):
    named = dict(zip(NAMES, TABLE.T, strict=True))
    workbook = openpyxl.Workbook()
    workbook.active.append(["Notes on this run"])
    sheet = workbook.create_sheet("Data")
    for row in [["Title"], [], NAMES, ["s", "%", "C", "m"], *TABLE.tolist()]:
        sheet.append(row)
    workbook.save(tmp_path / "log.xlsx")
    np.savez(tmp_path / "log.npz", **named)
    for source in (
        tmp_path / "log.xlsx",
        tmp_path / "log.npz",
        named,
        pd.DataFrame(named).set_index("Time"),
    ):
        np.testing.assert_array_equal(gain(source), EXPECTED)
    scipy.io.savemat(
        tmp_path / "log.mat", {"run": {"x": TABLE[:, 2:].T}, "u": TABLE[:, 1], "Ts": 0.5}
    )
    np.testing.assert_array_equal(gain(tmp_path / "log.mat", states="run.x", inputs="u"), EXPECTED)
    np.testing.assert_array_equal(gain(TABLE, states=[3, 4], inputs=2), EXPECTED)
    workbook.copy_worksheet(sheet)
    workbook.save(tmp_path / "log.xlsx")
    with pytest.raises(ValueError, match="choose with --sheet"):
        gain(tmp_path / "log.xlsx")
    np.testing.assert_array_equal(gain(tmp_path / "log.xlsx", **COLUMNS, sheet="data"), EXPECTED)


def kept_transitions(data):
    """The row t of each transition, after checking that its three parts are the right rows."""
    rows = [int(np.flatnonzero(TABLE[:, 1] == u)[0]) + 2 for u in data.U_delayed[0]]
    np.testing.assert_array_equal(data.X_minus.T, TABLE[rows, 2:])
    np.testing.assert_array_equal(data.X_plus.T, TABLE[np.add(rows, 1), 2:])
    return set(rows)


@pytest.mark.parametrize("marker", ["", "NaN", "#N/A", "inf", "-"])
def test_a_missing_value_drops_only_what_it_touches(marker, tmp_path):
    cells = [line.split(",") for line in LINES]
    cells[30][2] = cells[60][1] = cells[80][0] = cells[90][3] = marker
    text = "\n".join([HEADER, *map(",".join, cells)])
    data = lmi_lqr.read_log(saved(tmp_path, text), **COLUMNS).data(2)
    assert set(range(2, 119)) - kept_transitions(data) == {29, 30, 62, 89, 90}
    assert data.dropped == 5


@pytest.mark.parametrize("between", [[], [HEADER]], ids=["gap in time", "repeated header"])
def test_rows_are_never_joined_across_a_gap(between, tmp_path):
    path = saved(tmp_path, "\n".join([HEADER, *LINES[:50], *between, *LINES[55:]]))
    log = lmi_lqr.read_log(path, [3, 4], 2, time=None if between else 1)
    assert kept_transitions(log.data(2)) == {*range(2, 49), *range(57, 119)}
    assert log.data(2).dropped == 3 and len(log.notes) == 1


def test_a_line_cut_short_is_not_used(tmp_path):
    data = lmi_lqr.read_log(saved(tmp_path, CLEAN + "60.0,50.1,10"), 3, 2).data(2)
    assert (data.T, data.dropped) == (117, 1)


def test_several_logs_are_separate_experiments():
    log = lmi_lqr.read_log([TABLE[60:], TABLE[:60]], [3, 4], 2, time=1)
    assert kept_transitions(log.data(2)) == {*range(2, 59), *range(62, 119)}
    assert (log.data(2).dropped, log.signals.sample_time) == (0, 0.5)
    with pytest.raises(ValueError, match="different sample times"):
        lmi_lqr.read_log([TABLE, 2 * TABLE], [3, 4], 2, time=1)


def test_jitter_passes_and_uneven_sampling_is_refused():
    random, table = np.random.default_rng(0), TABLE.copy()
    table[:, 0] += random.uniform(-0.02, 0.02, 120)
    assert lmi_lqr.read_log(table, 3, 2, time=1).signals.sample_time == pytest.approx(0.5, rel=1e-3)
    for steps in (random.uniform(0.2, 1, 120), [1] * 70 + [2] * 50):
        table[:, 0] = np.cumsum(steps)
        with pytest.raises(ValueError, match="sampling is uneven"):
            lmi_lqr.read_log(table, 3, 2, time=1)
    with pytest.raises(ValueError, match="time must increase"):
        lmi_lqr.read_log(TABLE[::-1], 3, 2, time=1)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (
            CLEAN,
            {"states": "Flow"},
            "no column 'Flow'; the columns are: Time, Heater 1, Température, Level",
        ),
        (CLEAN, {"states": 9}, "columns count from 1 to 4"),
        (CLEAN, {"states": 2}, "chosen twice"),
        (CLEAN, {"max_rows": 100}, "more than 100 rows"),
        (
            CLEAN.replace("Level", "heater1"),
            {"inputs": "HEATER1", "states": 3},
            "names columns 2 and 4",
        ),
        ("\n".join(LINES), {}, "no header"),
        (
            CLEAN.replace(LINES[40], "20.0,50.0,1O.5,3"),
            {},
            "line 42: '1O.5' in 'Température' is not a number",
        ),
        (CLEAN.replace(LINES[40], LINES[40] + ",7"), {}, "line 42 has 5 fields"),
        (CLEAN.replace(LINES[40], '20.0,"50,1,2'), {}, "line 42: a quotation mark"),
        (CLEAN.replace(".", ","), {}, "commas are both separators and decimal marks"),
        (
            "a\tb\n1,234\t2,345\n1,236\t2,346\n",
            {"states": 1, "inputs": 2, "time": None},
            "--decimal",
        ),
        ("", {}, "empty"),
        (HEADER, {}, "no rows of numbers"),
        (bytes(range(256)), {}, "not text"),
        (b"PK\x03\x04 broken", {}, "cannot be read"),
    ],
    ids=range(15),
)
def test_what_cannot_be_read_names_its_cause(content, options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        lmi_lqr.read_log(saved(tmp_path, content), **COLUMNS | options)


def test_a_mutated_log_gives_a_result_or_one_line(tmp_path, command):
    random, statuses = np.random.default_rng(0), set()
    for _ in range(150):
        content = bytearray(CLEAN[:900].encode())
        for place in random.integers(len(content), size=3):
            content[place] = random.choice(list(b'09e-,;"\n\r\t #x\xff'))
        path = saved(tmp_path, bytes(content))
        status, _, err = command(
            "lmi-lqr", "design", path, "--states", "3,4", "--inputs", "2", "--offset"
        )
        assert err.count("\n") == (status != 0)
        statuses.add(status)
    assert {0, 2} <= statuses <= {0, 1, 2}


@needs_shared
class TestMeasuredLogs:
    TCLAB = (
        "tclab_mimo_random_steps.txt",
        "--states",
        "Temperature 1,Temperature 2",
        "--inputs",
        "Heater 1,Heater 2",
    )
    SINE = "tclab_sine_test_5min_period.csv", "--states", "T1,T2", "--time", "Time", "--offset"

    @pytest.fixture
    def design(self, command):
        def run(name, *flags):
            status, out, _ = command("lmi-lqr", "design", SHARED / "logs" / name, *flags, "--json")
            return json.loads(out) | {"status": status}

        return run

    def test_tclab_on_the_tuned_path(self, design):
        found = design(*self.TCLAB, "--delay", 4, "--offset", "--sigma", 0.14, "--solver", "cvxopt")
        assert (found["transitions"], found["solver"]) == (196, "cvxopt")
        assert found["gamma"] == pytest.approx(1631.58, rel=1e-4)

    def test_tclab_with_no_sigma(self, design):
        found = design(*self.TCLAB, "--offset", "--time", "time")
        assert (found["status"], found["promise_kind"]) == (0, "confidence")
        assert found["sample_time"] == pytest.approx(3, rel=0.01)
        assert found["performance"]["hardly_acts"]
        assert "constant offset" in design(*self.TCLAB)["warnings"][0]

    def test_hair_dryer(self, design):
        found = design("daisy_dryer.dat", "--states", 2, "--inputs", 1, "--offset", "--sigma", 0.11)
        assert found["delay"] == 3 and found["delay_estimate"]["is_clear"]
        assert found["gamma"] == pytest.approx(5.73195, rel=1e-5)

    def test_sine(self, design):
        refused = design(*self.SINE, "--inputs", "Q1,Q2")
        assert refused["status"] == 1 and "Q2 never varied" in refused["message"]
        assert "delay is not a clear choice" in design(*self.SINE, "--inputs", "Q1")["warnings"][-1]

    def test_tanks(self):
        path = SHARED / "logs" / "cascaded_tanks_dataBenchmark.csv"
        log = lmi_lqr.read_log(path, ["yEst", "yVal"], ["uEst", "uVal"])
        np.testing.assert_array_equal(
            np.c_[log.u, log.x], np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(4))
        )
        with pytest.raises(ValueError, match="'Ts' has fewer than two values"):
            lmi_lqr.read_log(path, "yEst", "Ts")
