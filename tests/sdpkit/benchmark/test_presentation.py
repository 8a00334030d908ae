"""How reports and diffs show mixed runs, ties and absent backends. Nothing is solved."""

import re
from dataclasses import replace

import pytest

from sdpkit.benchmark import Row, _report, differing_conditions, write_report
from sdpkit.benchmark._answer import reach
from sdpkit.benchmark._figures import Figures
from sdpkit.benchmark._store import Store


def row(backend, size, seconds, **more):
    """Without `seconds`, it is a timeout."""
    outcome = "finished" if seconds else "timeout"
    known = {"solved": bool(seconds), "time_median": seconds, "time_limit": 9.0} | more
    return replace(Row(f"k={size}", "centred", "k", size, backend, 1e-6, outcome), **known)


def of_family(family, size, seconds, seed=0, **more):
    return row("a", size, seconds, seed=seed, fingerprint=f"{family}, seed {seed}", **more)


def title(figure):
    return figure.texts[0].get_text()


@pytest.fixture
def page(tmp_path, monkeypatch):
    monkeypatch.setattr(_report, "can_plot", lambda: False)
    return lambda rows: write_report(rows, tmp_path).read_text("utf-8")


def test_a_diff_says_that_the_problems_differ_under_the_same_names(command, tmp_path):
    old, new = of_family("first", 1, 0.1), of_family("second", 1, 0.1)
    Store(tmp_path / "old", []).append(old)
    Store(tmp_path / "new", []).append(new)
    status, _, err = command("sdpkit", "diff", tmp_path / "old", tmp_path / "new")
    assert status == 2 and "differ under the same names" in err
    assert "'first, seed 0', then 'second, seed 0'" in err
    assert not differing_conditions([old], [old, new, of_family("first", 1, 0.1, seed=1)])


def test_an_earlier_family_is_named_and_set_aside(page):
    earlier = [of_family("first", size, 0.777, seed) for size, seed in ((1, 0), (1, 1), (2, 0))]
    opening, rest = page([*earlier, of_family("second", 1, 0.1)]).split("<h2>All rows")
    assert "“first” (3 in all)" in opening and "a 0.1 s" in opening
    assert "0.777" not in opening and rest.count("0.777") == 3


def test_without_families_only_the_problem_that_changed_is_set_aside(page):
    text = page([row("a", 1, 0.7), row("a", 2, 0.2), row("a", 1, 0.1, fingerprint="edited")])
    assert "(1 in all)" in text and "a 0.1 s" in text and "a 0.2 s" in text


def test_other_words_for_a_head_start_make_no_second_section(page):
    text = page([row("a", 1, 0.1, head_start="It knew."), row("a", 2, 0.2, head_start="It knows.")])
    titles = re.findall("<h2>(.*?)</h2>", text)
    assert len(titles) == len(set(titles)) and "a 0.1 s" in text and "a 0.2 s" in text


def test_an_unavailable_backend_is_named_before_the_first_table(page):
    text = page([row("a", 1, 0.1), row("b", 1, None, outcome="skipped", reason="no licence")])
    assert text.index("b was skipped: no licence.") < text.index("<table>")


def test_the_largest_size_tried_is_not_confused_with_a_miss():
    assert reach([row("a", 50, None), row("a", 500, 0.1)]) == "500 (largest tried), but not 50"


def test_a_built_in_backend_keeps_its_colour():
    def styles(*backends):
        rows = [row(backend, 1, 0.1) for backend in backends]
        lines = Figures(rows).profile(rows).axes[0].lines
        return {line.get_label(): (line.get_color(), line.get_linestyle()) for line in lines}

    many = styles("native", "scs", "cvxopt", *"abcdefghij")
    assert styles("scs")["scs"] == styles("scs", "clarabel")["scs"] == many["scs"]
    assert len(set(many.values())) == 13


def test_figures_carry_their_variant_and_tolerance():
    rows = [row("a", 1, 0.1), row("b", 1, 0.2)]
    for figure in (Figures(rows).profile(rows), Figures(rows).phases(rows)):
        assert title(figure).endswith("(centred, tolerance 1e-06)")


def test_a_title_names_no_winner_of_a_tie_or_without_a_rival():
    rows = [row("a", 1, 0.102), row("b", 1, 0.1), row("a", 2, 0.2), row("b", 2, 0.3)]
    figures = Figures(rows)
    assert title(figures.sweep("k", rows)).startswith("Fastest: a and b tie at k = 1; a at k = 2")
    assert title(figures.sweep("k", rows[::2])).startswith("Time and accuracy of a against k")
