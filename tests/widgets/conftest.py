import pytest
from matplotlib.figure import Figure

from crwidgets import _finding
from crwidgets._finding import Finding


@pytest.fixture
def no_drawing(monkeypatch):
    """Drawing takes most of a panel's time, and test_code.py draws every view. Here a result's text stands in."""
    monkeypatch.setattr(Finding, "draw", lambda self, *_, **__: repr(self.result).encode())


@pytest.fixture
def rough_drawing(monkeypatch):
    """Real figures, but small and not laid out, which is half their cost. test_sharing.py draws finished ones."""
    monkeypatch.setattr(_finding, "Figure", lambda size, **_: Figure(size))
    monkeypatch.setattr(_finding, "_PIXELS_PER_INCH", 25)
