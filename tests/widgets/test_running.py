"""Long work under an event loop, as in a kernel: it can be stopped, and its progress never falls."""

import asyncio
import functools
import signal
import threading
import warnings
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from IPython.core.events import EventManager, available_events
from ipywidgets import Widget

import crstats as cr
import crwidgets
from crstats._progress import progress
from crwidgets import _runner
from crwidgets._runner import Progress
from tests.widgets import support
from tests.widgets.support import controls, enter, press, text

pytestmark = pytest.mark.usefixtures("no_drawing")


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    for name in ("_SECONDS_BEFORE_STOP_BUTTON", "_SECONDS_BETWEEN_UPDATES", "_SECONDS_TO_STOP_UNAIDED"):
        monkeypatch.setattr(_runner, name, 0.02)


@pytest.fixture
def held(monkeypatch):
    """Make a crstats function wait for the event that this returns, with or without reporting progress."""

    def hold(name, *, reports=True):
        function, released = getattr(cr, name), threading.Event()

        @functools.wraps(function)
        def slow(*arguments, **options):
            with progress("Resampling", 10**9) as advance:
                while not released.wait(0.002):
                    if reports:
                        advance(1)
            return function(*arguments, **options)

        monkeypatch.setattr(cr, name, slow)
        return released

    return hold


def in_a_loop(test):
    @functools.wraps(test)
    def run(**fixtures):
        asyncio.run(asyncio.wait_for(test(**fixtures), 60))

    return run


async def until(condition):
    while not condition():
        await asyncio.sleep(0.01)


def small_plan():
    panel = crwidgets.explore(tabs=["plan", "report"])
    panel.set("plan", show="power", n=[30], n_replicates=20)
    return panel


@pytest.mark.parametrize("reports", [True, False])
@in_a_loop
async def test_stop_ends_the_work_and_run_starts_it_again(held, reports):
    released, panel = held("power", reports=reports), small_plan()
    before, threads = panel.settings, set(threading.enumerate())
    press(panel, "Run")
    assert "crw-locked" in panel.widget._dom_classes
    press(panel, "Stop")
    assert "Stopped" in text(panel) and not controls(panel, "Stop") and "crw-locked" not in panel.widget._dom_classes
    assert panel.results == {} and panel.settings == before and set(threading.enumerate()) <= threads
    press(panel, "Run")
    released.set()
    await until(lambda: support.picture(panel))
    assert not controls(panel, "Stop")
    support.assert_code_reproduces(panel)


@in_a_loop
async def test_only_the_kernels_own_thread_touches_widgets(held, monkeypatch):
    released, panel, senders = held("power"), small_plan(), set()
    notify = Widget.notify_change
    monkeypatch.setattr(Widget, "notify_change", lambda *told: (senders.add(threading.current_thread()), notify(*told)))
    press(panel, "Run")
    await until(lambda: "Resampling…" in text(panel))
    released.set()
    await until(lambda: support.picture(panel))
    assert senders == {threading.current_thread()}


@in_a_loop
async def test_a_new_click_takes_the_place_of_work_that_followed_the_last(held):
    panel = support.mice_panel(tabs="compare")
    released = held("supremum_test")
    enter(panel, "To just before", "400")
    assert controls(panel, "Stop") and "crw-locked" not in panel.widget._dom_classes
    enter(panel, "To just before", "500")
    released.set()
    await until(lambda: support.picture(panel))
    assert "before 500 days" in text(panel) and "Stopped" not in text(panel)


@in_a_loop
async def test_code_waits_for_the_work(held):
    released, panel = held("power"), small_plan()
    press(panel, "Run")
    # Stop cannot be heard meanwhile, so the panel must name the way that works.
    panel._runner.label.observe(lambda change: "interrupt the kernel" in change["new"] and released.set(), "value")
    rescue = threading.Timer(5, released.set)
    rescue.start()
    assert "power" in panel.results and not controls(panel, "Stop") and rescue.is_alive()
    rescue.cancel()


@in_a_loop
async def test_a_stopped_report_writes_no_file(held, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = small_plan()
    first.pin("plan")
    held("power")
    panel = crwidgets.explore(settings=first.settings, tabs="report")
    press(panel, "Write report")
    press(panel, "Write report")  # a double click
    press(panel, "Stop")
    await asyncio.sleep(0.1)
    assert "Stopped" in text(panel) and not controls(panel, "Stop") and not list(tmp_path.iterdir())


@pytest.fixture
def events(monkeypatch):
    """What a notebook's shell announces around each cell."""
    shell = SimpleNamespace(showtraceback=pytest.fail)
    shell.events = EventManager(shell, available_events)
    monkeypatch.setattr(_runner, "get_ipython", lambda: shell)
    yield shell.events
    shell.events.trigger("post_run_cell", None)


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs a signal for the main thread")
@in_a_loop
async def test_interrupting_a_waiting_cell_ends_the_work_and_leaves_warnings_alone(held, events, capsys):
    released, panel = held("power"), small_plan()
    threads, filters = set(threading.enumerate()), warnings.filters
    press(panel, "Run")
    interrupt = threading.Timer(0.2, signal.pthread_kill, [threading.get_ident(), signal.SIGINT])
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # as in a kernel
    try:
        interrupt.start()
        events.trigger("pre_run_cell", None)
        interrupt.join()
        assert set(threading.enumerate()) <= threads and warnings.filters is filters
    finally:
        signal.signal(signal.SIGINT, handler)
        released.set()
    assert "Stopped" in text(panel) and "This cell waits for the crstats panel" in capsys.readouterr().out


@in_a_loop
async def test_clicks_wait_for_long_work_without_deafening_stop(held):
    released, panel, other = held("power"), small_plan(), crwidgets.explore(tabs="report")
    rescue = threading.Timer(5, released.set)
    rescue.start()
    press(panel, "Run")
    enter(other, "Title of the report", "Typed meanwhile")
    support.open_tab(panel, "Report")  # by the keyboard, which the lock does not hold
    assert "Waiting for another panel" in text(other) and not released.is_set()
    press(panel, "Stop")
    rescue.cancel()
    await until(lambda: "No results yet" in text(panel) and other.settings["report"]["title"] == "Typed meanwhile")
    assert "Waiting" not in text(other) and "crw-locked" not in other.widget._dom_classes


@in_a_loop
async def test_a_click_waits_for_a_cell_that_runs_on_another_thread(events):
    panel = crwidgets.explore(tabs="report")
    await asyncio.to_thread(events.trigger, "pre_run_cell", None)
    enter(panel, "Title of the report", "Later")
    assert "Waiting for the cell" in text(panel) and panel.settings["report"]["title"] != "Later"
    events.trigger("post_run_cell", None)
    await until(lambda: panel.settings["report"]["title"] == "Later")


@in_a_loop
async def test_a_pin_waits_for_the_result_that_is_being_computed(held):
    panel = support.mice_panel(tabs="compare")
    pin, released = support.control(panel, "Pin"), held("supremum_test")
    enter(panel, "To just before", "400")
    pin.click()
    released.set()
    await until(lambda: support.picture(panel) and "crw-locked" not in panel.widget._dom_classes)
    await asyncio.sleep(0.1)
    assert [each["choices"]["interval"] for each in panel.settings["pins"]] == [[0, 400]]


@in_a_loop
async def test_stop_lets_r_finish_its_call(monkeypatch):
    r = {"__name__": "rpy2.rinterface", "pause": threading.Event().wait, "calls": []}
    exec("def call(*_, **__):\n    for _ in range(60): pause(0.005)\n    calls.append('whole')", r)
    monkeypatch.setattr(cr, "power", functools.wraps(cr.power)(r["call"]))
    panel = small_plan()
    press(panel, "Run")
    press(panel, "Stop")
    assert r["calls"] == ["whole"]


reports = st.tuples(st.sampled_from("ab"), st.integers(0, 12), st.sampled_from([0, 3, 10]))


@given(st.lists(reports))
def test_progress_only_moves_forward(stages):
    shown, shares = Progress(), [0.0]
    for stage in stages:
        shown.advance(*stage)
        shares.append(shown.share)
    assert shares == sorted(shares) and shares[-1] <= 1


def test_each_stage_moves_the_bar():
    shown, shares = Progress(), []
    for done in [1, 2, 1, 2]:
        shown.advance("Resampling", done, 2)
        shares.append(shown.share)
    assert shares == pytest.approx([0.425, 0.85, 0.85 + 0.15 * 0.425, 0.85 + 0.15 * 0.85])
