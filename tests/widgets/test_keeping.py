"""Analysis files: saving, resuming and opening."""

import errno
import json
import os
import shutil
import threading
import warnings
from pathlib import Path

import pandas as pd
import pytest

import crstats as cr
import crwidgets
from crwidgets._finding import Finding
from crwidgets.keeping._swap import swap
from tests.widgets import support
from tests.widgets.keeping_support import COLUMNS, TRIAL, files, in_empty_folder, is_quiet, saved, start, tab_of, worked

pytestmark = pytest.mark.usefixtures("no_drawing", in_empty_folder.__name__)


@pytest.mark.parametrize(
    "cell",
    [
        lambda: crwidgets.explore("trial.csv", **COLUMNS, analysis="trial.crstats"),
        lambda: crwidgets.explore(TRIAL, **COLUMNS, analysis=Path("trial.crstats")),
        lambda: crwidgets.explore(cr.Sample(TRIAL, **COLUMNS), analysis="trial.crstats"),
        lambda: crwidgets.explore("first.json", analysis="trial.crstats"),
        lambda: crwidgets.explore(TRIAL, settings="first.json", analysis="trial.crstats"),
    ],
    ids=["path", "table", "sample", "settings", "table and settings"],
)
def test_running_the_cell_again_resumes_quietly_in_the_same_file(cell):
    crwidgets.explore("trial.csv", **COLUMNS, tabs="report").save("first.json")
    first = worked(cell())
    content = Path("trial.crstats").read_bytes()
    again = cell()
    assert again.settings == first.settings and again.code == first.code
    assert tab_of(again) == "Compare causes" and is_quiet(again) and "Saved in trial.crstats." in support.text(again)
    assert Path("trial.crstats").read_bytes() == content
    again.set("report", title="Later")
    assert saved()["report"]["title"] == "Later" and files() == ["first.json", "trial.crstats", "trial.csv"]


def test_the_analysis_alone_is_enough_to_resume():
    first = worked(start())
    for again in (crwidgets.explore("trial.crstats"), crwidgets.explore(analysis="trial.crstats")):
        assert again.settings == first.settings and tab_of(again) == "Compare causes"
    assert tab_of(crwidgets.explore("trial.crstats", tabs=["plan", "report"])) == "Plan a study"


def test_a_change_is_saved_before_its_result_is_computed(monkeypatch):
    panel, seen = start(), []
    monkeypatch.setattr(Finding, "draw", lambda *_, **__: seen.append(saved()["compare"]["alternative"]) or b"")
    panel.set("compare", alternative="less")
    assert seen == ["less"]


def test_resuming_runs_no_test_that_was_only_looked_at():
    panel = start(tabs=None)
    support.open_tab(panel, "Compare causes")
    again = start(tabs=None)
    assert tab_of(again) == "Compare causes" and again.settings["opened"] == panel.settings["opened"]


def test_a_choice_in_the_panel_outlasts_the_cell_and_an_edited_cell_outlasts_that():
    worked(start()).set("data", censored=["alive", "death"])
    assert start().settings["data"]["censored"] == ["alive", "death"]
    with pytest.warns(cr.CrstatsWarning, match="cell has changed, and its “time”"):
        edited = crwidgets.explore("trial.csv", **COLUMNS | {"time": "age"}, analysis="trial.crstats")
    assert edited.results["sample"].columns["time"] == "age"
    assert saved()["data"]["censored"] == ["alive", "death"] and saved()["pins"][0]["data"]["time"] == "days"


def test_a_sample_with_other_weights_does_not_resume_with_the_old_ones():
    def cell(**design):
        return crwidgets.explore(cr.Sample(TRIAL, **COLUMNS, **design), analysis="trial.crstats", tabs="report")

    cell()
    for design in ({"weights": "age"}, {}):
        with pytest.warns(cr.CrstatsWarning, match="“weights”"):
            (sample,) = cell(**design).results.values()
        assert sample.columns.get("weights") == design.get("weights") == saved()["variables"]["weights"]


def test_columns_added_to_the_cell_confirm_a_blank_or_unconfirmed_analysis():
    crwidgets.explore(analysis="trial.crstats").set("report", title="Mine")
    assert tab_of(crwidgets.explore("trial.csv", analysis="trial.crstats")) == "Data"
    panel = start()
    assert panel.results["sample"].n == len(TRIAL) and saved()["report"]["title"] == "Mine"


def test_a_table_chosen_in_the_panel_outlasts_the_cell():
    panel = start(tabs="data")
    support.enter(panel, "Try an example", "Irradiated mice (Hoel)")
    panel.set("report", title="Mice")
    with pytest.warns(cr.CrstatsWarning, match="turned to the table hoel"):
        assert start(tabs="data").settings == panel.settings


def test_other_settings_do_not_reset_an_analysis():
    first = worked(start())
    with pytest.warns(cr.CrstatsWarning, match="settings were not applied"):
        again = crwidgets.explore(settings={"format": "crwidgets-settings", "version": 1}, analysis="trial.crstats")
    assert again.settings == first.settings


def test_an_analysis_given_as_settings_is_only_read():
    worked(start())
    before = Path("trial.crstats").read_bytes()
    crwidgets.explore(settings="trial.crstats").set("report", title="Other")
    crwidgets.explore("trial.crstats", analysis="branch.crstats").set("report", title="Branch")
    assert Path("trial.crstats").read_bytes() == before and len(saved("branch.crstats")["pins"]) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"analysis": "trial.csv"}, r"ends in \.crstats"),
        ({"analysis": 3}, r"ends in \.crstats"),
        ({"data": "typo.crstats"}, "There is no analysis 'typo.crstats'"),
        ({"data": "a.crstats", "settings": "b.json"}, "Both data and settings"),
        ({"analysis": "a.crstats", "time": "days"}, "describe a table"),
        ({"analysis": "a.crstats", "settings": "absent.json"}, "Cannot read"),
    ],
)
def test_a_wrong_call_writes_nothing(arguments, message):
    with pytest.raises(cr.InputError, match=message):
        crwidgets.explore(**arguments)
    assert files() == ["trial.csv"]


@pytest.mark.parametrize("absolute", [False, True])
def test_a_folder_can_be_moved_and_the_code_still_runs(absolute, monkeypatch):
    for folder in ("study/data", "study/analyses"):
        Path(folder).mkdir(parents=True)
    table = Path("trial.csv").rename("study/data/trial.csv")
    first = worked(
        crwidgets.explore(table.resolve() if absolute else table, **COLUMNS, analysis="study/analyses/a.crstats")
    )
    results, stored = first.results, saved("study/analyses/a.crstats")
    assert stored["data"]["source"]["name"] == stored["pins"][0]["data"]["source"]["name"] == "../data/trial.csv"
    shutil.move("study", "mailed")
    for folder, name in ((".", "mailed/analyses/a.crstats"), ("mailed/analyses", "a.crstats")):
        monkeypatch.chdir(folder)
        again = crwidgets.explore(name)
        support.assert_same_results(results, again.results)
        support.assert_code_reproduces(again)
        assert is_quiet(again) and again.report("report.html")


def test_a_change_of_the_kernels_folder_does_not_bend_the_saved_path(monkeypatch):
    panel = start()
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    panel.set("report", title="Later")
    stored = saved("../trial.crstats")
    assert stored["report"]["title"] == "Later" and stored["data"]["source"]["name"] == "trial.csv"


def test_paths_in_plain_settings_start_from_the_kernels_folder():
    Path("saved").mkdir()
    panel = start()
    panel.save("saved/a.json").rename("saved/plain.crstats")
    assert crwidgets.explore("saved/plain.crstats").code == panel.code
    assert saved(panel.save("saved/a.crstats"))["data"]["source"]["name"] == "../trial.csv"
    assert crwidgets.explore("saved/a.crstats").code == panel.code


def test_a_full_disk_is_shown_and_leaves_the_file_whole(monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    panel = start()
    before = Path("trial.crstats").read_bytes()
    with monkeypatch.context() as patch, pytest.warns(cr.CrstatsWarning, match="not saved"):
        patch.setattr(os, "fsync", fail)
        panel.set("report", title="Later")
    assert "No space left" in support.text(panel) and "Saved in" not in support.text(panel)
    assert Path("trial.crstats").read_bytes() == before and files() == ["trial.crstats", "trial.csv"]
    support.open_tab(panel, "Data")
    assert saved()["report"]["title"] == "Later" and is_quiet(panel)


def test_a_read_only_analysis_can_be_read_and_its_changes_kept_elsewhere():
    start()
    Path("trial.crstats").chmod(0o444)
    panel = start()
    support.open_tab(panel, "Report")
    assert is_quiet(panel)
    with pytest.warns(cr.CrstatsWarning, match="read-only"):
        panel.set("report", title="Mine")
    support.press(panel, "Save as")
    support.press(panel, "Keep it there")
    assert saved("trial-2.crstats")["report"]["title"] == "Mine" != saved()["report"]["title"] and is_quiet(panel)


def test_a_choice_that_could_not_be_read_back_does_not_replace_a_good_file():
    panel = start()
    panel._session.change("compare", {"rng": 0.5})  # as a faulty control might
    with pytest.warns(cr.CrstatsWarning, match="not saved.*compare.rng"):
        support.open_tab(panel, "Data")
    assert saved()["compare"]["rng"] == 0


def test_a_missing_folder_is_a_failed_save():
    with pytest.warns(cr.CrstatsWarning, match="not saved"):
        panel = crwidgets.explore(analysis="absent/a.crstats")
    assert "Not saved." in support.text(panel)


def test_the_later_of_two_panels_goes_on_in_a_copy():
    first, second = start(), start()
    support.open_tab(second, "Report")
    first.set("report", title="First")
    support.open_tab(second, "Data")
    assert "Another panel has changed trial.crstats" in support.text(second) and len(files()) == 2
    with pytest.warns(cr.CrstatsWarning, match="goes on in trial-2.crstats"):
        second.set("report", title="Second")
    first.set("compare", rng=77)
    second.set("compare", rng=88)
    with pytest.raises(cr.InputError, match="Another panel has changed"):
        second.save("trial.crstats")
    assert [(each["report"]["title"], each["compare"]["rng"]) for each in (saved(), saved("trial-2.crstats"))] == [
        ("First", 77),
        ("Second", 88),
    ]
    assert "Saved in trial-2.crstats" in support.text(second) and is_quiet(first)


def test_of_writers_that_race_none_overwrites_what_it_has_not_seen():
    path, done = Path("count").absolute(), []
    path.write_text("0")

    def add():
        for _ in range(40):
            seen = path.read_bytes()
            done.append(swap(path, b"%d" % (int(seen) + 1), lambda found, seen=seen: found.read_bytes() == seen))

    threads = [threading.Thread(target=add) for _ in range(3)]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, threads))
    assert len(done) == 120 and int(path.read_text()) == sum(done) >= 40 and files() == ["count", "trial.csv"]


def test_a_writer_that_is_overtaken_after_its_check_does_not_write():
    path, rivals = Path("file").absolute(), [b"rival"]
    path.write_bytes(b"old")

    def check(found):
        is_old = found.read_bytes() == b"old"
        if rivals:
            assert swap(path, rivals.pop(), lambda _: True)
        return is_old

    assert not swap(path, b"late", check) and path.read_bytes() == b"rival"


def test_a_kernel_killed_while_saving_leaves_no_lock_or_lasting_litter(monkeypatch):
    def die(*_, **__):
        raise SystemExit

    panel = start()
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Path, "replace", die)
        patch.setattr(Path, "unlink", die)
        panel.set("report", title="Lost")
    assert len(files()) == 3
    start().set("report", title="Later")
    assert saved()["report"]["title"] == "Later" and files() == ["trial.crstats", "trial.csv"]


@pytest.mark.parametrize(
    "content",
    [b"", b'{"format": "crwidgets-se', b"\xff\xfe\0", b'{"format": "crwidgets-settings", "version": 2, "analysis": 1}'],
)
def test_a_damaged_file_is_set_aside(content):
    Path("trial.crstats.damaged").write_bytes(b"earlier")
    Path("trial.crstats").write_bytes(content)
    with pytest.warns(cr.CrstatsWarning, match="damaged"):
        panel = start()
    aside = {path.read_bytes() for path in Path().glob("*damaged*")}
    assert aside == {b"earlier", content} and saved()["data"]["confirmed"]
    assert "is kept unchanged as" in support.text(panel)
    support.press(panel, "Dismiss")
    assert is_quiet(panel)


def test_a_file_damaged_under_a_running_panel_is_not_overwritten():
    panel = start()
    Path("trial.crstats").write_bytes(b"<<<<<<< HEAD")
    with pytest.warns(cr.CrstatsWarning, match="goes on in trial-2.crstats"):
        panel.set("report", title="Later")
    assert Path("trial.crstats").read_bytes() == b"<<<<<<< HEAD"


def test_a_file_of_a_newer_version_is_left_as_it_is():
    content = json.dumps({"format": "crwidgets-settings", "version": 99, "analysis": {"new": 1}})
    Path("trial.crstats").write_text(content)
    panel = crwidgets.explore()
    for attempt in (start, lambda: panel.save("trial.crstats")):
        with pytest.raises(cr.InputError, match="Upgrade crstats"):
            attempt()
    support.upload(panel, "trial.csv", Path("trial.csv").read_bytes())
    with pytest.warns(cr.CrstatsWarning, match="Upgrade crstats"):
        support.upload(panel, "trial.crstats", content.encode())
    assert Path("trial.crstats").read_text() == content and files() == ["trial.crstats", "trial.csv"]
    assert panel.settings["data"]["source"]["name"] == "trial.csv" and support.controls(panel, "Upload a file")


@pytest.mark.skipif(os.name == "nt", reason="links need privileges there")
@pytest.mark.parametrize("target", ["trial.csv", "absent.txt"])
def test_a_received_link_does_not_lead_the_panel_to_write_elsewhere(target):
    before = Path("trial.csv").read_bytes()
    Path("trial.crstats").symlink_to(target)
    with pytest.warns(cr.CrstatsWarning, match="damaged"):
        start()
    assert Path("trial.csv").read_bytes() == before and not Path("absent.txt").exists()


def test_an_analysis_holds_no_rows():
    worked(start())
    text = Path("trial.crstats").read_text("utf-8")
    assert not [cell for cell in (*TRIAL["name"], *TRIAL["days"].astype(str)) if cell in text]


def test_open_lists_the_folder_and_overwrites_neither_analysis():
    other = worked(start(analysis="other.crstats"))
    other.save("plain.json")
    Path("package.json").write_text("{}")
    panel = start()
    panel.set("report", title="Mine")
    support.press(panel, "Open")
    listed = [label.split()[0] for label, _ in support.control(panel, "Saved in this folder").options]
    assert sorted(listed) == ["Choose…", "other.crstats", "plain.json", "trial.crstats"]
    support.enter(panel, "Saved in this folder", "other.crstats (a moment ago)")
    assert panel.settings == other.settings and tab_of(panel) == "Compare causes"
    panel.set("report", title="Theirs")
    assert (saved()["report"]["title"], saved("other.crstats")["report"]["title"]) == ("Mine", "Theirs")

    support.press(panel, "Undo")
    assert "Saved in other.crstats" in support.text(panel)
    support.press(panel, "Undo")
    assert "Saved in trial.crstats" in support.text(panel) and panel.settings["report"]["title"] == "Mine"
    support.press(panel, "Undo")
    assert saved()["report"] == other.settings["report"] and saved()["pins"] == []
    assert saved("other.crstats")["pins"] == other.settings["pins"]


@pytest.mark.parametrize(
    ("name", "way"), [("other.crstats", "upload"), ("other.crstats", "path"), ("other.json", "Open")]
)
def test_saved_work_given_in_place_of_a_table_is_opened(name, way):
    other = worked(start(analysis=None))
    content = other.save(name).read_bytes()
    panel = start()
    support.open_tab(panel, "Data")
    mine = Path("trial.crstats").read_bytes()
    if way == "upload":
        support.upload(panel, name, content)
    elif way == "path":
        support.enter(panel, "Or the path of a file", name)
    else:
        support.press(panel, "Open")
        support.enter(panel, "Path of an analysis", name)
    assert panel.settings == other.settings and tab_of(panel) == "Compare causes"
    assert Path(name).read_bytes() == content and Path("trial.crstats").read_bytes() == mine
    kept_in = "other-2.crstats" if (name, way) == ("other.crstats", "upload") else "other.crstats"
    assert f"Saved in {kept_in}." in support.text(panel) and saved(kept_in)["pins"] == other.settings["pins"]


def test_settings_uploaded_to_a_blank_analysis_go_on_in_its_file():
    content = worked(start(analysis=None)).save("old.json").read_bytes()
    support.upload(crwidgets.explore(analysis="trial.crstats"), "old.json.txt", content)
    assert len(crwidgets.explore(analysis="trial.crstats").settings["pins"]) == 1


def test_a_faulty_file_is_not_opened_and_stays():
    Path("bad.crstats").write_text("{")
    panel = worked(start())
    before = panel.settings
    support.press(panel, "Open")
    support.enter(panel, "Path of an analysis", "bad.crstats")
    assert "not a file of panel settings" in support.text(panel) and panel.settings == before
    assert Path("bad.crstats").read_text() == "{"


def test_a_plain_panel_starts_to_keep_its_work_in_a_free_file():
    Path("taken.crstats").write_text("theirs")
    panel = crwidgets.explore("trial.csv", **COLUMNS)
    support.press(panel, "Keep in a file")
    assert support.control(panel, "Save now, and after each change, in").value == "trial.crstats"
    for name in ("taken", "mine"):
        support.enter(panel, "Save now, and after each change, in", name)
        support.press(panel, "Keep it there")
        assert ("exists, and was left as it is" in support.text(panel)) == (name == "taken")
    panel.set("report", title="Mine")
    assert saved("mine.crstats")["report"]["title"] == "Mine" and Path("taken.crstats").read_text() == "theirs"


def uploaded():
    content = Path("trial.csv").read_bytes()
    Path("trial.csv").unlink()
    panel = crwidgets.explore(analysis="trial.crstats")
    support.upload(panel, "trial.csv", content)
    panel.set("data", time="days", cause="outcome", censored=["alive"], confirmed=True)
    return worked(panel), content


@pytest.mark.parametrize("name", ["trial.csv", "trial (1).csv"])
def test_without_consent_an_upload_is_asked_for_again_and_the_work_goes_on_whole(name):
    first, content = uploaded()
    assert files() == ["trial.crstats"] and "without the uploaded table" in support.text(first)
    crwidgets.explore(analysis="trial.crstats")
    again = crwidgets.explore(analysis="trial.crstats")
    assert tab_of(again) == "Data" and "uploaded file 'trial.csv'" in support.text(again)
    support.upload(again, name, content)
    assert tab_of(again) == "Compare causes" and is_quiet(again)
    support.assert_same_results(first.results, again.results)
    assert name in again.report("report.html").read_text("utf-8")


@pytest.mark.parametrize(("there", "name"), [(None, "trial.csv"), ("same", "trial.csv"), ("other", "trial-2.csv")])
def test_a_kept_upload_becomes_the_source_of_results_and_pins(there, name):
    panel, content = uploaded()
    if there:
        Path("trial.csv").write_bytes(content if there == "same" else b"other")
    support.press(panel, "Keep a copy of the upload")
    assert Path(name).read_bytes() == content and set(files()) == {"trial.crstats", "trial.csv", name}
    assert there != "other" or Path("trial.csv").read_bytes() == b"other"
    assert saved()["data"]["source"] == saved()["pins"][0]["data"]["source"] == {"kind": "file", "name": name}
    support.assert_code_reproduces(panel)
    again = crwidgets.explore("trial.crstats")
    assert again.code == panel.code and is_quiet(again) and not support.controls(panel, "Keep a copy of the upload")


def test_an_upload_that_only_pins_need_leaves_the_present_table():
    first, content = uploaded()
    support.open_tab(first, "Data")
    support.enter(first, "Try an example", "Irradiated mice (Hoel)")
    again = crwidgets.explore("trial.crstats")
    with pytest.warns(cr.CrstatsWarning, match="can be shown again"):
        support.upload(again, "trial.csv", content)
    assert again.settings == first.settings and "As planned." in again.report("report.html").read_text("utf-8")


def test_a_table_that_has_moved_is_found_again_with_its_pins():
    first = worked(start())
    results = first.results
    Path("trial.csv").rename("moved.csv")
    again = crwidgets.explore("trial.crstats")
    support.enter(again, "Or the path of a file", "moved.csv")
    support.assert_same_results(results, again.results)
    assert saved()["pins"][0]["data"]["source"]["name"] == "moved.csv" and is_quiet(again)


CHANGED = "has changed since this analysis was saved"
CORRECTED = TRIAL.assign(days=TRIAL["days"].mask(TRIAL.index == 3, 1.5))


def said_in(panel):
    report = support.plain(panel.report("report.html").read_text("utf-8"))
    return [CHANGED in text for text in (support.text(panel.widget.children[3]), panel.code, report)]


@pytest.mark.filterwarnings(f"ignore:.*{CHANGED}")
@pytest.mark.parametrize("kind", ["file", "table", "sample"])
def test_a_changed_table_is_said_everywhere_until_it_is_accepted(kind):
    def cell(table):
        table.to_csv("trial.csv", index=False)
        if kind == "sample":
            return crwidgets.explore(cr.Sample(table, **COLUMNS), analysis="trial.crstats")
        return crwidgets.explore("trial.csv" if kind == "file" else table, **COLUMNS, analysis="trial.crstats")

    worked(cell(TRIAL))
    assert not any(said_in(cell(TRIAL)))
    with pytest.warns(cr.CrstatsWarning, match=CHANGED):
        cell(CORRECTED).set("compare", alternative="greater")
    panel = cell(CORRECTED)
    assert all(said_in(panel)) and CHANGED in support.text(panel.widget.children[1])
    support.press(panel, "Accept the changed table")
    assert not any(said_in(panel)) and CHANGED not in support.text(panel)
    assert not any(said_in(cell(CORRECTED)))


@pytest.mark.filterwarnings(f"ignore:.*{CHANGED}")
def test_a_changed_upload_is_noticed():
    uploaded()
    again = crwidgets.explore("trial.crstats")
    support.upload(again, "corrected.csv", CORRECTED.to_csv(index=False).encode())
    again.set("data", confirmed=True)
    assert all(said_in(again))


def test_a_pin_remembers_the_table_from_before_it_was_read_again():
    panel = worked(start())
    CORRECTED.to_csv("trial.csv", index=False)
    support.open_tab(panel, "Data")
    support.press(panel, "Read it again")
    panel.set("data", confirmed=True)
    assert is_quiet(panel)
    with pytest.warns(cr.CrstatsWarning, match=CHANGED):
        assert all(said_in(crwidgets.explore("trial.crstats")))


def test_a_table_that_changes_after_resuming_is_noticed_before_pins_are_made_from_it():
    worked(start())
    panel = start()
    pd.concat([TRIAL, CORRECTED]).to_csv("trial.csv", index=False)
    with warnings.catch_warnings(action="ignore"):
        assert CHANGED in support.plain(panel.report("report.html").read_text("utf-8"))


def test_a_table_of_the_same_name_in_the_kernels_new_folder_is_not_taken_for_the_one_in_use(monkeypatch):
    panel, path = worked(start()), Path("trial.crstats").absolute()
    os.mkdir("other")
    TRIAL[:30].to_csv("other/trial.csv", index=False)
    monkeypatch.chdir("other")
    panel.set("compare", alternative="greater")
    assert saved(path)["data"]["source"]["name"] == "trial.csv"


@pytest.mark.skipif(os.name != "posix", reason="Windows lets nobody move a kernel's folder")
def test_saving_goes_on_in_a_folder_that_is_renamed():
    panel = worked(start())
    os.rename("../work", "../renamed")
    panel.set("compare", alternative="greater")
    assert is_quiet(panel) and start().settings == panel.settings and files() == ["trial.crstats", "trial.csv"]


@pytest.mark.skipif(os.name != "posix", reason="Windows lets nobody delete a kernel's folder")
def test_a_table_in_memory_needs_no_folder():
    shutil.rmtree("../work")
    assert "incidence" in crwidgets.explore(TRIAL, **COLUMNS).results


def test_a_file_that_is_renamed_is_said_to_be_left_behind():
    panel = worked(start())
    os.rename("trial.crstats", "final.crstats")
    with pytest.warns(cr.CrstatsWarning, match="had been renamed, moved or deleted"):
        panel.set("compare", alternative="greater")
    assert [saved(f"{name}.crstats")["compare"]["alternative"] for name in ("final", "trial")] == ["less", "greater"]


def test_a_notebook_that_is_run_again_does_not_repeat_its_pins():
    first = worked(start())
    first.set("compare", alternative="greater")
    first.pin("compare")
    again = worked(start())
    assert again.settings["pins"] == first.settings["pins"]
    again.pin("compare", note="Once more.")
    assert len(again.settings["pins"]) == 3


def test_undo_shows_the_tab_whose_change_it_takes_back():
    panel = worked(start())
    support.open_tab(panel, "Plan a study")
    support.press(panel, "Undo")
    assert tab_of(panel) == "Compare causes" and not panel.settings["pins"]


def test_undo_brings_back_an_upload_that_a_namesake_replaced():
    panel = crwidgets.explore(tabs="data")
    support.upload(panel, "mine.csv", TRIAL.to_csv(index=False).encode())
    panel.set("data", time="days", cause="outcome", censored=["alive"], confirmed=True)
    support.upload(panel, "mine.csv", TRIAL[:40].to_csv(index=False).encode())
    support.press(panel, "Undo")
    assert len(panel.results["sample"].data) == len(TRIAL)


def test_code_that_sets_the_unit_of_dates_keeps_its_times():
    dated = TRIAL.assign(start=pd.Timestamp("2020-01-01"), end=pd.date_range("2020-02-01", periods=60, freq="30D"))
    panel = crwidgets.explore(dated, **COLUMNS, tabs="data")
    panel.set("data", layout="dates", start="start", end="end")
    panel.set("incidence", times=[1, 2])
    panel.set("data", unit="years")
    assert set(panel.results["incidence_at_times"]["time"]) == {1, 2}
