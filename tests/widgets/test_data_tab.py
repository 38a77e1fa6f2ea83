import json
from decimal import Decimal

import ipywidgets as widgets
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import crstats as cr
import crwidgets
from tests.support import sample_of, surveyed_table
from tests.widgets import support
from tests.widgets.support import assert_code_reproduces, control, enter, press, text

pytestmark = pytest.mark.usefixtures("no_drawing")

NO_CENSORING = "None: every subject had an event"
CSV = "Patient;Monate;Ereignis;Arm\n101;1,5;Rezidiv;A\n102;2,5;Tod;B\n103;3,25;zensiert;A\n104;4;Tod;B\n105;9;Tod;A\n"


def failures(panel, name="sample"):
    return dict(panel.results[name].tidy().to_numpy().tolist())


def test_an_empty_panel_asks_for_data_in_every_tab_but_the_plan():
    panel = crwidgets.explore()
    assert "Start with an example" in text(panel)
    for title in ("Variables", "Incidence", "Compare causes", "Compare groups", "Regression", "Order"):
        support.open_tab(panel, title)
        assert "Choose an example, upload a file or give its path in the Data tab. Go to Data" in text(panel)
    support.open_tab(panel, "Plan a study")
    assert control(panel, "Run")
    assert panel.results == {}


def test_proposed_columns_count_only_once_confirmed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    panel = crwidgets.explore(tabs="data")
    support.upload(panel, "trial.csv", CSV.encode())
    data = panel.settings["data"]
    assert (data["time"], data["cause"], data["censored"]) == ("Monate", "Ereignis", ["zensiert"])
    assert "3.25" in text(panel) and "a semicolon between columns" in text(panel)
    assert panel.results == {}
    press(panel, "Use these columns")
    assert failures(panel) == {"Rezidiv": 1, "Tod": 3}
    (tmp_path / "trial.csv").write_text(CSV)
    assert_code_reproduces(panel)


def test_nothing_is_confirmed_by_clicking_until_censoring_is_stated():
    panel = crwidgets.explore({"time": [1, 2, 3, 4], "status": [1, 2, 3, 2]}, tabs="data")
    assert "Say which outcome means" in text(panel) and not support.controls(panel, "Use these columns")
    enter(panel, "2", True)
    assert not support.controls(panel, NO_CENSORING)
    press(panel, "Use these columns")
    assert failures(panel) == {1: 1, 3: 1}
    enter(panel, "2", False)
    assert panel.results == {} and not support.controls(panel, "Use these columns")
    enter(panel, NO_CENSORING, True)
    press(panel, "Use these columns")
    assert failures(panel) == {1: 1, 2: 2, 3: 1} and "censored=None" in panel.code
    enter(panel, NO_CENSORING, False)
    assert panel.results == {}


def test_indicators_that_leave_nobody_censored_need_the_same_word():
    panel = crwidgets.explore({"time": [1, 2, 3], "relapsed": [1, 0, 1], "died": [0, 1, 0]}, tabs="data")
    assert "give every subject an event" in text(panel) and not support.controls(panel, "Use these columns")
    enter(panel, NO_CENSORING, True)
    press(panel, "Use these columns")
    assert failures(panel) == {"relapsed": 2, "died": 1}


def test_the_word_that_nobody_is_censored_holds_for_one_column_only():
    panel = crwidgets.explore({"time": [1, 2, 3], "cause": ["a", "b", "a"], "fate": [1, 2, 2]}, tabs="data")
    enter(panel, NO_CENSORING, True)
    enter(panel, "Outcome: which event happened", "fate")
    assert not control(panel, NO_CENSORING).value and not support.controls(panel, "Use these columns")


@pytest.mark.parametrize("merges", [[], [{"name": "other", "causes": ["Alive", "relapse"]}]])
def test_a_cause_named_like_censoring_gets_a_caution_however_it_was_confirmed(merges):
    table = {"time": range(1, 13), "status": ["Alive", "dead", "relapse"] * 4}
    panel = crwidgets.explore(table, time="time", cause="status", censored=None, tabs=["data", "incidence"])
    panel.set("data", merges=merges)
    for tab in ("data", "incidence"):
        panel.set(tab)
        assert "“Alive” counts as an event here" in text(panel)
    assert "other" in failures(panel, "merged") if merges else failures(panel)["Alive"] == 4


def test_codes_of_which_none_is_censored_get_a_caution_unless_that_was_stated():
    table, columns = {"time": [1, 2, 3], "status": [1, 2, 3]}, {"time": "time", "cause": "status", "tabs": "data"}
    assert "No outcome is marked as censored" in text(crwidgets.explore(table, **columns))
    assert "Note:" not in text(crwidgets.explore(table, censored=None, **columns))


def test_confirming_leads_on_and_shows_the_unit_that_it_proposes():
    panel = crwidgets.explore({"fu_days": [10, 20, 35], "status": [0, 1, 2]})
    press(panel, "Use these columns")
    assert control(panel, "Times are in").label == "days" and "time column says days" in text(panel)
    support.open_tab(panel, "Data")
    press(panel, "Go on to Variables")
    assert "at its Variables tab" in repr(panel)


@pytest.mark.parametrize(
    ("example", "unit", "group"),
    [
        ("Irradiated mice (Hoel)", "days", "environment"),
        ("Gammopathy (Mayo Clinic)", "years", "sex"),
        ("Vaccine trial (simulated)", "months", "arm"),
        ("Two viruses (simulated)", "years", "origin"),
    ],
)
def test_an_example_comes_with_its_variables(example, unit, group):
    panel = crwidgets.explore(tabs=["data", "variables"])
    enter(panel, "Try an example", example)
    press(panel, "Go on to Variables")
    sample = panel.results["sample"]
    assert (sample.unit, control(panel, "Groups to compare").label) == (unit, group)
    assert panel.settings["variables"]["cause"] in sample.causes
    assert sample.n_unknown == (184 if group == "arm" else 0)
    assert "Note:" not in text(panel)


def test_an_upload_leaves_no_bytes_in_the_widgets():
    panel = crwidgets.explore(tabs="data")
    used = support.upload(panel, "trial.csv", CSV.encode())
    assert used.comm is None
    assert not control(panel, "Upload a file").value
    live = widgets.Widget.get_manager_state(widgets=list(support.on_screen(panel)))
    assert "FileUploadModel" in json.dumps(live) and not any("buffers" in each for each in live["state"].values())


def test_a_corrected_file_keeps_the_choices_and_another_table_does_not():
    panel = crwidgets.explore(tabs="data")
    support.upload(panel, "trial.csv", CSV.encode())
    press(panel, "Use these columns")
    panel.set("groups", by=["Arm"])
    support.upload(panel, "trial.csv", CSV.replace("9;Tod", "9;Rezidiv").encode())
    press(panel, "Use these columns")
    assert failures(panel) == {"Rezidiv": 2, "Tod": 2}
    assert panel.settings["groups"]["by"] == ["Arm"]
    enter(panel, "Try an example", "Irradiated mice (Hoel)")
    assert panel.settings["groups"]["by"] == []
    assert panel.results["sample"].n == 181


def test_a_bad_file_is_reported_and_the_next_one_works(tmp_path):
    panel = crwidgets.explore(tmp_path / "absent.csv")
    assert "Problem:" in text(panel) and "absent.csv" in text(panel)
    support.upload(panel, "broken.xlsx", b"PK\x03\x04 not a workbook")
    assert "Problem:" in text(panel) and "unexpectedly" not in text(panel)
    (tmp_path / "trial.csv").write_text(CSV)
    enter(panel, "Or the path of a file", str(tmp_path / "trial.csv"))
    press(panel, "Use these columns")
    assert "Problem:" not in text(panel)
    assert panel.results["sample"].n == 5


def test_a_sheet_can_be_chosen(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"note": ["see", "next"], "by": ["x", "y"]}).to_excel(book, sheet_name="Notes", index=False)
        cr.datasets.hoel().to_excel(book, sheet_name="Mice", index=False)
    panel = crwidgets.explore(tmp_path / "book.xlsx")
    enter(panel, "Sheet or table", "Mice")
    enter(panel, NO_CENSORING, True)
    press(panel, "Use these columns")
    assert panel.results["sample"].unit == "days"
    assert panel.results["sample"].columns == {"time": "days", "cause": "cause"}
    assert_code_reproduces(panel)


def test_text_labels_are_never_taken_for_censoring_unasked():
    patients = cr.datasets.mgus2()
    panel = crwidgets.explore(patients, time="months", cause="cause", tabs="compare")
    assert control(panel, "censored").value and control(panel, "Use these columns")
    assert panel.results == {}


def test_a_new_outcome_column_needs_confirming_again():
    panel = support.mgus_panel(tabs="data")
    enter(panel, "Outcome: which event happened", "death")
    assert panel.settings["data"]["censored"] == [0]
    assert panel.results == {}


def test_rows_can_be_chosen_and_causes_merged():
    panel = crwidgets.explore(tabs="data")
    enter(panel, "Try an example", "Irradiated mice (Hoel)")
    panel.set("compare", first="sarcoma")
    enter(panel, "Choose rows by", "environment")
    enter(panel, "germ-free", False)
    press(panel, "Add a new name")
    enter(panel, "lymphoma", True, position=1)
    enter(panel, "sarcoma", True, position=1)
    enter(panel, "Count as one, named", "cancer")
    assert failures(panel, "merged") == {"cancer": 60, "other": 39}
    assert panel.results["supremum"].causes == ("cancer", "other")
    enter(panel, "Choose rows by", "days")
    enter(panel, "days at least", "500")
    mice = cr.datasets.hoel()
    assert panel.results["merged"].n == len(mice.query("environment == 'conventional' and days >= 500"))
    assert_code_reproduces(panel)


def test_rows_can_be_chosen_by_labels_that_are_not_text():
    patients = cr.datasets.mgus2().assign(band=lambda table: pd.cut(table["age"], [0, 70, 100]))
    panel = crwidgets.explore(patients, time="months", cause="cause", censored="censored", tabs="data")
    enter(panel, "Choose rows by", "band")
    enter(panel, "(70, 100]", False)
    assert panel.results["sample"].n == (patients["age"] <= 70).sum()
    assert_code_reproduces(panel, patients=patients)


def test_one_indicator_column_for_each_cause():
    panel = support.mgus_panel(tabs="data")
    enter(panel, "What does the table hold?", "A yes/no column for each cause")
    press(panel, "Remove", position=1)
    press(panel, "Add a cause")
    assert not support.controls(panel, "Use these columns")
    enter(panel, "Cause 2: column that is 1 if it happened", "death")
    enter(panel, "Its time", "futime", position=1)
    enter(panel, "Its name", "progression")
    press(panel, "Use these columns")
    assert failures(panel) == {"progression": 115, "death": 860}
    assert_code_reproduces(panel, patients=cr.datasets.mgus2())


def test_ambiguous_dates_wait_for_an_answer():
    visits = pd.DataFrame(
        {"from": ["01/02/2020"] * 3, "to": ["03/02/2020", "01/03/2020", "05/06/2020"], "event": [1, 2, 0]}
    )
    panel = crwidgets.explore(visits, cause="event")
    enter(panel, "What does the table hold?", "Dates and an outcome")
    enter(panel, "Date on which follow-up began", "from")
    enter(panel, "Date of the event, or when last seen", "to")
    assert "Problem:" in text(panel)
    enter(panel, "03/04/2020 means", "3 April")
    press(panel, "Use these columns")
    sample = panel.results["sample"]
    assert sample.data[sample.columns["time"]].tolist() == [2, 29, 125]
    assert_code_reproduces(panel, visits=visits)


def test_a_table_of_counts_goes_to_the_order_tab():
    counts = cr.datasets.aids_trial()
    panel = crwidgets.explore(counts, tabs="order")
    press(panel, "Use these columns")
    assert "at its Order tab" in repr(panel)
    panel.run()
    assert panel.results["order_test"].for_order.statistic == pytest.approx(0.89588, abs=1e-5)
    assert_code_reproduces(panel, counts=counts)


def test_dropped_rows_are_told_in_the_panel_and_empty_cells_can_mean_censoring():
    table = pd.DataFrame({"t": [1, 2, 3, 4], "c": ["a", None, "b", "a"]})
    panel = crwidgets.explore(table, time="t", cause="c", censored=None, tabs="data")
    assert "Dropped 1 row" in text(panel)
    enter(panel, "(empty cell)", True)
    assert "Dropped" not in text(panel)
    assert panel.results["sample"].n == 4


def test_an_id_column_as_the_outcome_is_refused_in_the_panel():
    panel = support.mgus_panel(tabs="data")
    enter(panel, "Outcome: which event happened", "id")
    assert "1,384 distinct values" in text(panel)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": 42}, "not int"),
        ({"data": {"t": [1, 2], "c": [1]}}, "one value per row"),
        ({"data": {"t": pd.Series([1, 2]), "c": pd.Series([1, 2], [1, 0])}}, "different indexes"),
        ({"tabs": "gray"}, "no tab 'gray'"),
        ({"tabs": []}, "no tab"),
        ({"time": "days"}, "describe a table"),
    ],
)
def test_wrong_arguments(arguments, message):
    with pytest.raises(cr.InputError, match=message):
        crwidgets.explore(**arguments)


def test_numeric_codes_read_as_causes_and_can_be_named():
    panel = crwidgets.explore({"t": [1, 2, 3, 4], "c": [1, 2, 0, 1]}, time="t", cause="c", tabs="compare")
    assert "Do cause 1 and cause 2 differ?" in text(panel)
    panel.set("data", merges=[{"name": "relapse", "causes": [1]}])
    assert "Do relapse and cause 2 differ?" in text(panel)


def test_a_labelled_file_keeps_its_codes_through_filters(tmp_path):
    table = pd.DataFrame({"t": [1, 2, 3, 4, 5], "c": [0, 1, 2, 1, 0], "arm": [1, 1, 1, 2, 2]})
    labels = {"c": {0: "lebt", 1: "Rezidiv", 2: "Tod"}, "arm": {1: "alt", 2: "neu"}}
    table.to_stata(tmp_path / "trial.dta", value_labels=labels, variable_labels={"t": "Tage"}, write_index=False)
    proposed = crwidgets.explore(tmp_path / "trial.dta", time="t", cause="c", tabs="data")
    press(proposed, "Use these columns")
    assert proposed.results["sample"].censored == ("lebt",)
    assert control(proposed, "Time until the event, or until last seen").label == "t (Tage)"

    panel = crwidgets.explore(tmp_path / "trial.dta", time="t", cause="c", censored=0, tabs="data")
    panel.set("data", filters=[{"column": "arm", "keep": [1]}])
    assert (panel.results["sample"].n, failures(panel)) == (3, {"Rezidiv": 1, "Tod": 1})
    assert_code_reproduces(panel)


@pytest.mark.parametrize("kind", ["arrow", "polars", "pandas"])
def test_the_panel_filters_a_table_as_a_sample_reads_it(kind):
    dose = pa.array([0.1, 0.1, 0.3], pa.float32())
    trial = pa.table({"t": [Decimal("1.5"), Decimal("2.5"), Decimal(4)], "c": [1, 2, 1], "dose": dose})
    if kind == "polars":
        trial = pl.from_arrow(trial).with_columns(wide=pl.lit(1, getattr(pl, "Int128", pl.Int64)))
    elif kind == "pandas":
        trial = trial.to_pandas(types_mapper=pd.ArrowDtype)
    panel = crwidgets.explore(trial, time="t", cause="c", censored=None, tabs="data")
    panel.set("data", filters=[{"column": "dose", "keep": [0.1]}])
    assert panel.results["sample"].data["t"].tolist() == [1.5, 2.5]
    assert_code_reproduces(panel, trial=trial)


def test_a_filter_keeps_the_weights_clusters_unit_and_unknown_causes_of_a_passed_sample():
    table, design = surveyed_table(), {"weights": "w", "cluster": "centre", "unit": "years", "unknown": 9}
    table.loc[::9, "cause"] = 9
    survey = sample_of(table, **design)
    panel = crwidgets.explore(survey, tabs="data")
    panel.set("data", filters=[{"column": "arm", "keep": ["new"]}])
    assert repr(panel.results["sample"]) == repr(sample_of(table[table["arm"] == "new"], **design))
    assert_code_reproduces(panel, survey=survey)
