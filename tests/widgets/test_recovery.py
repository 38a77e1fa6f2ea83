"""Recovery copies, with a stand-in for the notebook's shell, and the fingerprint of a table."""

import os
import stat
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import crwidgets
from crwidgets.keeping import _recovery
from crwidgets.keeping._fingerprint import fingerprint
from crwidgets.keeping._recovery import Cell
from tests.widgets import support
from tests.widgets.keeping_support import TRIAL, files, in_empty_folder, is_quiet, saved, start, tab_of, worked

pytestmark = pytest.mark.usefixtures("no_drawing", in_empty_folder.__name__)


@pytest.fixture
def run(monkeypatch):
    """Runs a cell in a new kernel."""
    shell = SimpleNamespace(user_ns={}, execution_count=1)
    monkeypatch.setattr(_recovery, "get_ipython", lambda: shell)

    def run(cell=lambda: start(analysis=None), cell_id="a1", notebook="study.ipynb"):
        shell.kernel = SimpleNamespace(get_parent=lambda: {"metadata": {"cellId": cell_id}})
        monkeypatch.setenv("JPY_SESSION_NAME", notebook)
        monkeypatch.setattr(_recovery, "_KERNEL", _recovery._KERNEL + "+")
        return cell()

    return run


def copies():
    return sorted(Path(os.environ["JUPYTER_DATA_DIR"]).glob("crstats/recovery/*"))


def test_nothing_is_written_outside_a_notebook():
    worked(start(analysis=None))
    assert files() == ["trial.csv"] and not Path(os.environ["JUPYTER_DATA_DIR"]).exists()


def test_work_is_restored_with_one_click_however_often_the_cell_runs_first(run):
    assert is_quiet(run()) and not copies()
    first = worked(run())
    run()
    again = run(notebook="renamed.ipynb")
    assert "earlier work from here: trial.csv, 1 pinned result, a moment ago" in support.text(again)
    support.press(again, "Restore")
    assert again.settings == first.settings and tab_of(again) == "Compare causes" and is_quiet(again)
    assert len(copies()) == 1 and files() == ["trial.csv"] and support.controls(run(), "Restore")
    assert "Patient" not in copies()[0].read_text()
    if os.name == "posix":
        assert [stat.S_IMODE(each.stat().st_mode) for each in (copies()[0], copies()[0].parent)] == [0o600, 0o700]


def test_new_work_before_the_answer_costs_neither(run):
    first = worked(run())
    second = run()
    second.set("report", title="New")
    support.press(second, "Restore")
    assert second.settings == first.settings
    support.press(second, "Undo")
    third = run()
    support.press(third, "Restore")
    assert second.settings["report"]["title"] == third.settings["report"]["title"] == "New"


def test_declined_work_is_not_offered_again_but_can_be_opened(run):
    first = worked(run())
    support.press(run(), "No, thanks")
    later = run()
    assert is_quiet(later)
    support.press(later, "Open")
    support.enter(later, "Recovery copies", "trial.csv, 1 pinned result, a moment ago")
    assert later.settings == first.settings


def test_a_cell_that_does_its_own_work_is_offered_nothing(run):
    worked(run())
    assert is_quiet(worked(run()))


def test_work_of_another_folder_is_not_offered(run, monkeypatch):
    run(crwidgets.explore).set("report", title="Mine")
    monkeypatch.chdir("..")
    assert is_quiet(run(crwidgets.explore))


@pytest.mark.parametrize(
    ("changes", "is_offered"),
    [
        ({}, True),
        ({"kernel": "one", "execution": 2}, True),
        ({"notebook": "renamed"}, True),
        ({"id": "made anew"}, True),
        ({"call": "edited"}, True),
        ({"id": "", "notebook": ""}, True),
        ({"id": "other", "notebook": "other"}, False),
        ({"id": "other", "call": "other"}, False),
        ({"id": "other", "kernel": "one", "execution": 2}, False),
        ({"kernel": "one"}, False),  # a second panel of the same run
        ({"file": "a.crstats"}, False),
    ],
)
def test_which_cell_is_the_same(changes, is_offered):
    first = {"call": "call", "notebook": "study", "id": "a1", "kernel": "one", "execution": 1}
    assert bool(Cell(**first | {"kernel": "two"} | changes).likeness(Cell(**first))) == is_offered


def test_a_cell_is_led_to_the_file_in_which_its_work_went_on(run):
    first = worked(run())
    support.press(first, "Keep in a file")
    support.press(first, "Keep it there")
    again = run()
    assert "Your work went on in trial.crstats" in support.text(again)
    support.press(again, "Restore")
    again.set("report", title="Later")
    assert saved()["report"]["title"] == "Later" and len(saved()["pins"]) == 1


def test_an_analysis_needs_a_copy_only_while_it_cannot_be_saved(run):
    panel = worked(run(start))
    assert not copies()
    Path("trial.crstats").chmod(0o444)
    panel.set("report", title="Unsaved")
    again = run(start)
    support.press(again, "Restore")
    assert again.settings == panel.settings and saved("trial-2.crstats")["report"]["title"] == "Unsaved"


def test_choices_that_another_table_clears_can_be_opened_again(run):
    panel = worked(run(start))
    before = panel.settings
    support.open_tab(panel, "Data")
    support.enter(panel, "Try an example", "Irradiated mice (Hoel)")
    support.press(panel, "Open")
    support.enter(panel, "Recovery copies", "trial.csv, 1 pinned result, a moment ago")
    assert panel.settings == before


@pytest.mark.parametrize("way", ["sheet", "mistyped path", "edited cell"])
def test_choices_that_are_cleared_in_other_ways_outlast_the_kernel(run, way):
    other = pd.DataFrame({"x": [1, 2, 3], "y": [1, 2, 0]})
    other.to_csv("other.csv", index=False)
    panel = worked(run(start))
    before = panel.settings["compare"]
    if way == "sheet":
        panel.set("data", reading={"header_row": 2})
    elif way == "mistyped path":
        support.open_tab(panel, "Data")
        for path in ("ohter.csv", "other.csv"):
            support.enter(panel, "Or the path of a file", path)
    else:
        run(lambda: crwidgets.explore("other.csv", time="x", cause="y", analysis="trial.crstats"))
    panel = run(lambda: crwidgets.explore("trial.crstats"))
    assert panel.settings["compare"] != before
    support.press(panel, "Open")
    support.control(panel, "Recovery copies").index = 0
    assert panel.settings["compare"] == before


def test_a_cell_that_makes_many_panels_does_not_crowd_out_the_work_of_another(run, monkeypatch):
    monkeypatch.setattr(_recovery, "MOST_PER_FOLDER", 3)
    monkeypatch.setattr(_recovery, "_FAIR_SHARE", 2, raising=False)
    worked(run())
    for number in range(5):
        run(lambda: crwidgets.explore(tabs="report"), cell_id="loop").set("report", title=str(number))
    assert support.controls(run(), "Restore") and len(copies()) == 3


def test_a_copy_that_cannot_be_written_is_shown(run):
    Path(os.environ["JUPYTER_DATA_DIR"]).write_text("in the way")
    assert "Your latest changes are not saved" in support.text(worked(run()))


def test_old_and_surplus_copies_are_pruned_and_faulty_ones_ignored(run, monkeypatch):
    worked(run())
    (latest,) = copies()
    for days, content in ((1, "{"), (2, "[]"), (3, "{}"), (31, "{}")):
        path = latest.with_stem(f"{latest.stem}-{days}" if days < 30 else "of another folder")
        path.write_text(content)
        os.utime(path, (time.time() - days * 86_400,) * 2)
    monkeypatch.setattr(_recovery, "MOST_PER_FOLDER", 3)
    assert support.controls(run(), "Restore")
    assert {path.stem.removeprefix(latest.stem) for path in copies()} == {"", "-1", "-2"}


MIXED = TRIAL.assign(
    seen=pd.date_range("2020-01-01", periods=60), arm=pd.Categorical(["b", "a", None] * 20), dose=[0.5, np.nan] * 30
)


@pytest.mark.parametrize(
    "changed",
    [
        *(MIXED.assign(**{name: MIXED[name].mask(MIXED.index == 7, MIXED[name][0])}) for name in MIXED),
        MIXED.assign(arm=MIXED["arm"].cat.reorder_categories(["b", "a"])),
        MIXED.assign(outcome=MIXED["outcome"].replace("death", "died")),
        MIXED.rename(columns={"age": "weight"}),
        MIXED.iloc[:-1],
        MIXED.iloc[::-1],
        MIXED.set_axis(list(MIXED["name"])),
        MIXED.assign(name=[[1]] * 60),
    ],
)
def test_any_change_of_a_table_changes_its_fingerprint(changed):
    assert fingerprint(changed) != fingerprint(MIXED)


def test_a_fingerprint_does_not_depend_on_how_pandas_holds_the_values():
    types = {"name": object, "outcome": "string", "age": "Int32", "dose": "Float64", "seen": "datetime64[s]"}
    assert fingerprint(MIXED.astype(types).set_axis(range(5, 65))) == fingerprint(MIXED)
