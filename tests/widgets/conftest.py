import pytest

from crwidgets._finding import Finding


@pytest.fixture
def no_drawing(monkeypatch):
    """Drawing takes most of a panel's time, and test_code.py draws every view. Here a result's text stands in."""
    monkeypatch.setattr(Finding, "draw", lambda self, *_, **__: repr(self.result).encode())
