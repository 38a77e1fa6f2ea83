import inspect
import io
import sys
import threading

import pytest

import crstats as cr
from crstats import _progress
from crstats._resampling import map_on_threads

WRAPPER = _progress.watched(print).__code__


class Console(io.StringIO):
    def __init__(self):
        super().__init__()
        self.changed = threading.Condition()

    def write(self, text):
        with self.changed:
            super().write(text)
            self.changed.notify_all()

    def wait_for(self, text):
        with self.changed:
            assert self.changed.wait_for(lambda: text in self.getvalue(), timeout=60)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(_progress, "_SECONDS_BEFORE_BAR", 0)
    monkeypatch.setattr(_progress, "_SECONDS_BETWEEN_LOOKS", 0.01)


def test_a_call_that_counts_nothing_shows_its_time_and_then_the_outermost_count(impatient, monkeypatch):
    monkeypatch.setattr(sys, "stderr", console := Console())

    @_progress.watched
    def slow():
        console.wait_for("slow: working for")
        with _progress.progress("Outer", 4) as advance, _progress.progress("Inner", 9):
            advance(3)
            console.wait_for("Outer:  75%")
        return 7

    assert slow() == 7
    assert "Inner" not in console.getvalue()
    assert not console.getvalue().rstrip("\r").rsplit("\r", 1)[1].strip()  # the line is wiped


def test_nothing_is_watched_when_silenced_even_on_threads_or_after_an_error(monkeypatch):
    monkeypatch.setenv("CRSTATS_THREADS", "2")
    lines = _progress.watched(lambda _: len(_progress._watcher._lines))
    with cr.report_progress(None):
        assert list(map_on_threads(lines, range(2))) == [0, 0]
    with pytest.raises(cr.InputError):
        cr.gray_test(None, "arm")
    assert lines(None) == 1


def test_every_public_analysis_and_its_result_is_watched():
    functions = [getattr(module, name) for module in (cr, cr.cmprsk) for name in module.__all__]
    functions += [cr.CoxFit.predict, cr.CoxFit.to_rds, cr.GrayTest.pairs.fget, cr.GrayTest._repr_html_]
    unwatched = {each.__name__ for each in functions if inspect.isfunction(each) and each.__code__ is not WRAPPER}
    assert unwatched == {"report_progress"}
