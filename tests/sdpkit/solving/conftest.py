import pytest

from sdpkit._presolve import chordal, cliques, forms


@pytest.fixture
def eager(monkeypatch):
    """Reformulates problems that are small enough to check with dense algebra."""
    monkeypatch.setattr(chordal, "_LEAST_ORDER", 10)
    monkeypatch.setattr(chordal, "_ENTRY_SECONDS", 0)
    monkeypatch.setattr(cliques, "block_seconds", lambda order, _: 50 + order**3)
    monkeypatch.setattr(forms, "_LEAST_ORDER", 0)
    monkeypatch.setattr(forms, "dense_form", lambda _: None)
    monkeypatch.setattr(forms, "iteration_seconds", lambda problem: problem.c.size)
