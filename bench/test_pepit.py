"""PEPit, unchanged, on Clarabel and inside `everywhere`. Its own work is in both times."""

import pytest

import pepit_examples


@pytest.mark.parametrize("name", ["sdpkit", "Clarabel"])
def test_pepit(name, measure):
    facts = measure("PEPit", name, pepit_examples.run, (pepit_examples.loaded, name == "sdpkit"))
    assert name != "sdpkit" or facts["worst error"] < 1e-5
