"""What is skipped and shared along sweeps, and what the report makes of them. Nothing is solved."""

import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from misbehaving import Acting
from sdpkit.benchmark import Job, Limits, Row, _report, _runner, read_results, run, write_report
from sdpkit.benchmark._answer import fastest, stops
from sdpkit.benchmark._figures import Figures
from sdpkit.benchmark._measuring import blank_row
from sdpkit.benchmark._statistics import performance_ratios, supported_exponent
from sdpkit.benchmark._tables import ranking


@pytest.fixture
def measured(monkeypatch):
    """The names of the cases that are run. Each ends as its act says."""
    names = []

    def measure(job, limits):
        names.append(job.case.name)
        outcome, _, solved = job.case.act.partition(" but ")
        row = blank_row(job, limits, outcome)
        return replace(row, solved=bool(solved), log="text" * limits.keep_logs)

    monkeypatch.setattr(_runner, "measure", measure)
    return names


def swept(acts, sweep="k", names=None):
    cases = [Acting(act, k, names and names[k - 1]) for k, act in enumerate(acts, 1)]
    for case in cases:
        case.sweep = sweep
    return [Job(case, "actor", 1e-6) for case in cases]


def test_only_two_misses_in_a_row_skip_the_larger_sizes(measured):
    acts = ["timeout", "finished", "timeout", "timeout but solved", "timeout", "memory", "finished"]
    rows = run(swept(acts)[::-1])
    assert len(measured) == 6
    assert (rows[0].outcome, rows[0].reason) == ("skipped", "timeout at k = 5 and memory at k = 6")


@pytest.mark.parametrize("workers", [0, 2])
def test_an_instance_in_two_sweeps_is_measured_once(workers, measured, tmp_path):
    first = swept(["finished"] * 2, "n", ["base", "large"])
    second = swept(["finished"], "m", ["base"])
    third = swept(["finished"] * 2, "d", ["small", "base"])
    with ThreadPoolExecutor(2) as pool:
        options = {"out": tmp_path, "executor": pool if workers else None}
        run(first + second, Limits(keep_logs=True), **options)
        rows = run(first + second + third, Limits(keep_logs=True), **options)
    assert sorted(measured) == ["base", "large", "small"] and len(read_results(tmp_path)) == 5
    shared = [row for row in rows if row.problem == "base"]
    assert [(row.sweep, row.size) for row in shared] == [("n", 1), ("m", 1), ("d", 2)]
    assert {(tmp_path / row.log).read_text() for row in shared} == {"text"}


def row(backend, size, seconds, **more):
    """Without `seconds`, it is a timeout."""
    outcome = "finished" if seconds else "timeout"
    known = {"solved": bool(seconds), "time_median": seconds, "time_limit": 9.0} | more
    return replace(Row(f"k={size}", "", "k", size, backend, 1e-6, outcome), **known)


def test_a_ranking_is_over_the_problems_that_all_its_backends_were_given():
    rows = [row("quick", 1, 0.1), row("quick", 2, 5.0), row("slow", 1, 0.2)]
    assert [line[:3] for line in ranking(rows)[1:]] == [["quick", "0.1", "1"], ["slow", "0.2", "1"]]
    assert performance_ratios(rows)["quick"].size == 1


def test_a_shorter_limit_does_not_make_a_miss_cheaper():
    rows = [row("hasty", 1, None, time_limit=0.5), row("late", 1, 9.5), row("patient", 1, 2.0)]
    assert [line[0] for line in ranking(rows)[1:]] == ["patient", "late", "hasty"]


def test_an_instance_in_two_sweeps_counts_once():
    rows = [row("b", 1, 0.1), row("b", 1, 0.1, sweep="m"), row("b", 2, 0.1)]
    skipped = row("b", 2, None, sweep="m", outcome="skipped")
    assert ranking([skipped, *rows])[1][2] == "2" and performance_ratios(rows)["b"].size == 2


@pytest.fixture
def page(tmp_path, monkeypatch):
    monkeypatch.setattr(_report, "can_plot", lambda: False)
    return lambda rows: write_report(rows, tmp_path).read_text("utf-8")


def test_backends_with_no_problem_in_common_are_not_ranked(page):
    assert "no problem was given to all" in page([row("a", 1, 0.1), row("b", 2, 0.1)])


def test_the_report_opens_with_a_warning_if_the_machine_was_overloaded(page):
    assert "overloaded" not in page([row("a", 1, 0.1, cores_busy=0.95)])
    text = page([row("a", 1, 0.1, cores_busy=0.1)])
    assert text.index("overloaded") < text.index("<table>")


SWEEP = [
    *(row("a", size, seconds) for size, seconds in ((0, 0.1), (2, None), (4, 0.8), (8, None))),
    *(row("b", size, seconds) for size, seconds in ((0, 0.2), (2, 0.3), (4, 0.4), (8, 0.5))),
    *(row("c", size, 0.01, solved=False, objective=1.0) for size in (0, 2, 4, 8)),
]


def test_the_answer_names_the_fastest_and_where_each_stops():
    assert fastest([SWEEP]) == [
        ["problem", "tolerance 1e-06"],
        ["k = 0", "a 0.1 s, then b 2.0×"],
        ["k = 2", "b 0.3 s"],
        ["k = 4", "b 0.4 s, then a 2.0×"],
        ["k = 8", "b 0.5 s"],
    ]
    assert [line[1:] for line in stops([SWEEP])[1:]] == [
        ["a", "4, but not 2; timeout at 8"],
        ["b", "8 (largest tried)"],
        ["c", "none; wrong at 0"],
    ]


def test_more_seeds_solved_go_before_less_time():
    seconds = {"lucky": (0.1, None), "steady": (0.3, 0.3)}
    rows = [
        row(backend, 1, own[seed], seed=seed, fingerprint=str(seed))
        for backend, own in seconds.items()
        for seed in (0, 1)
    ]
    assert fastest([rows])[1][1] == "steady 0.3 s, then lucky 0.3× (1 of 2 seeds)"


def test_the_figure_of_a_sweep_answers_and_draws_no_line_through_wrong_answers():
    figure = Figures(SWEEP).sweep("k", SWEEP)
    assert figure.texts[0].get_text().startswith("Fastest: a at k = 0; b at k = 2, 4, 8")
    lines = [line for line in figure.axes[0].lines if line.get_marker() == "None"]
    assert not any(0.01 in line.get_ydata() for line in lines)
    assert figure.axes[0].get_xlim()[0] < 0 and figure.legends[0].texts[0].get_text()[0] == "b"


def test_the_answer_comes_first_and_head_starts_do_not_compete_in_it(page):
    rows = [
        row("route", 1, 0.001, head_start="It knows."),
        row("a", 1, 0.01, variant="balanced", head_start="It knows."),
        row("b", 1, 0.01, variant="balanced", head_start="It knows."),
        row("a", 1, 0.1, variant="centred"),
        row("a", 1, 0.2, variant="printed"),
        row("b", 1, 0.2, variant="printed"),
    ]
    text = page(rows)
    titles = re.findall("<h2>(.*?)</h2>", text)
    assert titles[:2] == ["Which backend is fastest", "Where each backend stops"]
    opening = text[: text.index("with a head start")]
    assert "centred" in opening and "balanced" not in opening and "route" not in opening
    assert re.findall(r"Ranking, (\w+)", text) == ["centred", "printed", "balanced", "route"]


def test_conditioning_has_no_exponent_and_short_labels():
    rows = [row("a", 10**k, 0.1 * k, sweep="cond") for k in (2, 4, 8)]
    assert supported_exponent(rows) is None
    assert [line[0] for line in fastest([rows])[1:]] == ["cond = 100", "cond = 1e4", "cond = 1e8"]
