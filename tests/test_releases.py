"""A program written against a release keeps working."""

import argparse
import json

import pytest

import lmi_lqr
import sdpkit
from problems import ROOT
from surface import breaks, surface

RELEASES = sorted((ROOT / "tests" / "releases").glob("*.json"))


def broken(release=RELEASES[0]):
    return breaks(json.loads(release.read_text()), surface())


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_of_a_release_is_gone(release):
    assert broken(release) == []


@pytest.mark.parametrize(
    ("replacement", "faults"),
    [
        (lambda matrix, extra=None: None, []),
        (lambda M: None, ["matrix is gone", "M is new and required"]),
        (lambda extra=None, matrix=None: None, ["matrix has moved"]),
        (lambda *, matrix: None, ["matrix is passed in another way"]),
    ],
)
def test_a_changed_parameter_is_caught_and_an_added_one_passes(replacement, faults, monkeypatch):
    monkeypatch.setattr(sdpkit, "svec", replacement)
    assert broken() == [f"sdpkit.svec: {fault}" for fault in faults]


def test_a_lost_member_is_caught(monkeypatch):
    monkeypatch.delattr(lmi_lqr.Design, "verify")
    assert broken() == ["lmi_lqr.Design.verify is gone"]


def test_a_lost_flag_is_caught(monkeypatch):
    add = argparse.ArgumentParser.add_argument

    def renamed(parser, *names, **options):
        return add(parser, *(name.replace("--quick", "--fast") for name in names), **options)

    monkeypatch.setattr(argparse.ArgumentParser, "add_argument", renamed)
    assert broken() == ["lmi-lqr bench: --quick is gone"]
