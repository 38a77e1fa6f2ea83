import pytest

from crwidgets import _finding
from crwidgets._finding import Finding


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    """Many of the panel's buttons write files."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_drawing(monkeypatch):
    """Drawing takes most of a panel's time, and test_code.py draws every view. Here a result's text stands in."""
    monkeypatch.setattr(Finding, "draw", lambda self, *_, **__: repr(self.result).encode())


@pytest.fixture
def rough_drawing(monkeypatch):
    """Real figures, but with few pixels. test_sharing.py draws finished ones."""
    monkeypatch.setattr(_finding, "_PIXELS_PER_INCH", 25)
