"""What becomes of results and choices when the data under them changes."""

import pandas as pd
import pytest

import crstats as cr
import crwidgets
from tests.widgets import support
from tests.widgets.support import enter, mgus_panel, press, text

pytestmark = pytest.mark.usefixtures("no_drawing")

TRIAL = pd.DataFrame({"time": range(1, 31), "status": [0, 1, 2] * 10, "site": [1, 2, 3, 3, 2] * 6})


def test_choices_follow_a_cause_to_its_new_name_and_back():
    panel = mgus_panel(tabs="data")
    panel.set("order", order=["death", "progression"])
    panel.set("regression", model="fine-gray", cause="death", covariates=["sex"])
    panel.set("compare", first="death", alternative="greater")
    before = panel.settings, panel.results
    press(panel, "Add a new name")
    enter(panel, "death", True, position=1)
    enter(panel, "Count as one, named", "died")
    assert panel.settings["order"]["order"] == ["died", "progression"]
    assert panel.results["supremum"].causes == ("died", "progression")
    assert panel.results["supremum"].statistic == before[1]["supremum"].statistic
    assert panel.results["fine_gray"].cause == "died"
    press(panel, "Remove")
    assert panel.settings == before[0]


def test_a_name_that_is_taken_changes_no_choice():
    panel = mgus_panel(tabs="data")
    panel.set("order", order=["death", "progression"])
    for name in ("progression", "died"):
        panel.set("data", merges=[{"name": name, "causes": ["death"]}])
    assert panel.settings["order"]["order"] == ["died", "progression"]


def test_censoring_a_cause_keeps_the_rest_of_an_order_and_ends_a_one_sided_question_about_it():
    panel = crwidgets.explore(cr.datasets.hoel(), time="days", cause="cause", censored=None, tabs="data")
    panel.set("order", order=["sarcoma", "other", "lymphoma"])
    panel.set("compare", first="other", second="sarcoma", alternative="greater")
    enter(panel, "other", True)
    assert panel.settings["order"]["order"] == ["sarcoma", "lymphoma"]
    assert panel.results["supremum"].alternative == "two-sided"


def test_another_way_of_reading_needs_its_censoring_confirmed():
    TRIAL.to_stata("a.dta", write_index=False, value_labels={"status": {0: "alive", 1: "relapse", 2: "death"}})
    panel = crwidgets.explore("a.dta", tabs="data")
    press(panel, "Use these columns")
    enter(panel, "Show labels in place of codes", False)
    assert panel.results == {}
    press(panel, "Use these columns")
    assert panel.results["sample"].causes == (1, 2)


def test_codes_can_be_kept_as_written():
    TRIAL.assign(status=["0", "410.1", "410.10"] * 10).to_csv("a.csv", index=False)
    panel = crwidgets.explore("a.csv", tabs="data")
    enter(panel, "Columns of codes to keep as written", "status")
    press(panel, "Use these columns")
    assert panel.results["sample"].causes == ("410.1", "410.10")
    support.assert_code_reproduces(panel)


def test_a_workbook_asks_for_its_sheet():
    with pd.ExcelWriter("a.xlsx") as book:
        for sheet in ("2019", "2020"):
            TRIAL.to_excel(book, sheet_name=sheet, index=False)
    panel = crwidgets.explore("a.xlsx", tabs="data")
    assert "Choose one." in text(panel) and "Problem" not in text(panel)


def test_results_of_a_file_that_has_changed_say_so():
    TRIAL.to_csv("a.csv", index=False)
    panel = crwidgets.explore("a.csv", time="time", cause="status", tabs=["compare", "data"])
    assert "has changed" not in text(panel) + panel.code
    TRIAL.head(20).to_csv("a.csv", index=False)
    panel.set("compare")
    for words in (text(panel), panel.code, panel.report("a.html").read_text("utf-8")):
        assert "has changed" in words
    support.open_tab(panel, "Data")
    press(panel, "Read it again")
    press(panel, "Use these columns")
    assert "has changed" not in text(panel) + panel.code
    support.assert_code_reproduces(panel)


def test_a_pin_says_so_when_its_upload_has_been_replaced():
    panel = crwidgets.explore(tabs="data")
    for rows, outdated in ((30, False), (30, False), (20, True)):
        support.upload(panel, "a.csv", TRIAL.head(rows).to_csv(index=False).encode())
        press(panel, "Use these columns")
        panel.pin("compare")
        assert ("has changed" in panel.report("a.html").read_text("utf-8")) == outdated


def test_a_file_is_not_taken_for_an_upload_of_the_same_name():
    TRIAL.to_csv("a.csv", index=False)
    panel = crwidgets.explore(tabs="data")
    support.upload(panel, "a.csv", TRIAL.head(20).to_csv(index=False).encode())
    panel.set("data", source={"kind": "file", "name": "a.csv"}, confirmed=True)
    assert len(panel.results["sample"].data) == 30


def test_a_result_on_some_rows_names_them():
    panel = mgus_panel(tabs="compare")
    assert "Only rows" not in text(panel)
    panel.set("data", filters=[{"column": "sex", "keep": ["F"]}, {"column": "age", "low": 50, "high": 70}])
    words = "differ? (Only rows with sex F; age at least 50 and at most 70.)"
    assert words in text(panel) and words in panel.report("a.html").read_text("utf-8")
    panel.set("data", filters=[{"column": "age", "keep": [60, 70], "low": 65}])
    assert "both labels and limits" in text(panel)


def test_codes_that_enter_a_model_as_a_number_are_pointed_out():
    panel = crwidgets.explore(TRIAL, time="time", cause="status", tabs="regression")
    enter(panel, "site", True)
    assert "If its values 1, 2 and 3 stand for groups" in text(panel)
    for kind, terms in (("category", 2), ("number", 1)):
        panel.set("variables", columns=[{"column": "site", "kind": kind}])
        assert "stand for groups" not in text(panel) and panel.results["cox"].tidy()["term"].nunique() == terms
