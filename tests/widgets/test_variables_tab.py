"""The Variables tab, against tables that were prepared by hand and given to crstats directly."""

import random

import numpy as np
import pandas as pd
import pytest

import crstats as cr
import crwidgets
from tests.widgets import support
from tests.widgets.support import assert_code_reproduces, control, enter, press, text
from tests.widgets.test_random_clicks import click_something

pytestmark = pytest.mark.usefixtures("no_drawing")

EDIT = "Rename, label, order or cut a variable"
OUTCOMES = {0: "alive", 1: "relapse", 2: "death", 3: "other"}


def coded_trial(n=160):
    rng = np.random.default_rng(3)
    return pd.DataFrame(
        {
            "days": rng.integers(1, 2500, n),
            "status": rng.integers(0, 4, n),
            "trt": rng.integers(1, 3, n),
            "stage": rng.integers(1, 5, n),
            "age": rng.integers(45, 80, n),
            "centre": rng.integers(0, 25, n),
            "w": rng.uniform(1, 2, n).round(2),
        }
    )


def panel_of(trial, **options):
    options = {"time": "days", "cause": "status", "tabs": ["variables", "data"]} | options
    panel = crwidgets.explore(trial, **options)
    panel.set("variables")
    return panel


def last(panel, label, value):
    """Enter into the editor, which stands below any box of the same name."""
    enter(panel, label, value, position=-1)


def sample_in(panel):
    return panel.results.get("merged") or panel.results["sample"]


def assert_same_estimates(panel, by_hand, formula):
    ours, theirs = (cr.cause_specific_cox(sample, formula).tidy() for sample in (sample_in(panel), by_hand))
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-10)
    ours, theirs = (cr.cumulative_incidence(sample).tidy() for sample in (sample_in(panel), by_hand))
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-10)


def test_a_coded_trial_in_days_becomes_a_labelled_one_in_years():
    trial = coded_trial()
    panel = panel_of(trial)
    press(panel, "Use days, as the column's name says")
    enter(panel, "Show them in", "years")
    for code, label in OUTCOMES.items():
        enter(panel, f"{code} (censored)" if code == 0 else str(code), label)
    enter(panel, "Cause of interest", "relapse")
    enter(panel, "Groups to compare", "trt")
    last(panel, "1", "placebo")
    last(panel, "2", "drug")
    enter(panel, "Times of interest (years)", "1, 3, 5")
    enter(panel, EDIT, "trt")
    enter(panel, "Name", "Arm")
    enter(panel, EDIT, "stage")
    last(panel, "3", "late")
    last(panel, "4", "late")
    press(panel, "↑")
    enter(panel, EDIT, "age")
    enter(panel, "Cut into groups at", "70, 60")
    enter(panel, "Name of the groups", "band")
    enter(panel, "Sampling weights", "w")
    enter(panel, "Clusters", "centre")

    bands = ["under 60", "60 to under 70", "70 or more"]
    by_hand = trial.assign(
        years=trial["days"] / 365.25,
        status=pd.Categorical.from_codes(trial["status"], list(OUTCOMES.values())),
        Arm=pd.Categorical.from_codes(trial["trt"] - 1, ["placebo", "drug"]),
        stage=pd.Categorical([stage if stage < 3 else "late" for stage in trial["stage"]], [2, 1, "late"]),
        band=pd.Categorical([bands[(age >= 60) + (age >= 70)] for age in trial["age"]], bands),
    )
    design = {"weights": "w", "cluster": "centre", "unit": "years"}
    expected = cr.Sample(by_hand, time="years", cause="status", censored="alive", **design)
    assert_same_estimates(panel, expected, "Arm + stage + band + age")
    chosen = panel.settings["variables"]
    assert (chosen["group"], chosen["cause"], chosen["times"]) == ("Arm", "relapse", [1, 3, 5])
    assert f"late ({(trial['stage'] > 2).sum()})" in text(panel) and "Note:" not in text(panel)
    assert_code_reproduces(panel, trial=trial)
    assert crwidgets.explore(trial, settings=panel.settings, tabs="variables").code == panel.code


def test_with_nothing_chosen_the_code_prepares_nothing():
    panel = panel_of(coded_trial())
    before = panel.code
    assert before.endswith('sample = cr.Sample(trial, time="days", cause="status", censored=0)\n')
    enter(panel, "Groups to compare", "trt")
    enter(panel, "1", "relapse")
    enter(panel, "1", "")
    assert panel.code == before and panel.settings["variables"]["columns"] == []


def test_the_label_of_a_group_is_true_of_a_value_on_its_point():
    panel = panel_of(pd.DataFrame({"days": [1, 2, 3, 4], "status": [0, 1, 2, 1], "age": [59.9, 60, 60.1, None]}))
    enter(panel, EDIT, "age")
    enter(panel, "Cut into groups at", "60")
    assert sample_in(panel).data["age group"].tolist()[:3] == ["under 60", "60 or more", "60 or more"]
    enter(panel, "under 60", "<60")
    enter(panel, "Exactly 60 belongs to", "60 or less")
    groups = sample_in(panel).data["age group"]
    assert groups.tolist()[:3] == ["60 or less", "60 or less", "over 60"] and groups.isna().sum() == 1


@pytest.mark.parametrize(
    ("column", "label", "typed", "message"),
    [
        ("trt", "Name", " AGE", "is taken"),
        ("status", "1", "0", "counts differently"),
        ("w", "Cut into groups at", "1,5", "Cannot read"),
    ],
)
def test_a_faulty_entry_is_refused_and_changes_nothing(column, label, typed, message):
    panel = panel_of(coded_trial())
    enter(panel, EDIT, column)
    before = panel.settings
    enter(panel, label, typed)
    assert message in text(panel) and "Sample of 160" in text(panel)
    assert panel.settings == before and control(panel, label).value == ""


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"columns": [{"column": "age", "cut": {"points": [60], "name": "trt"}}]}, "is taken"),
        ({"columns": [{"column": "age", "cut": {"points": [60], "labels": ["a", "a"]}}]}, "same label"),
        ({"columns": [{"column": "ratio", "cut": {"points": [1]}}]}, "infinite"),
        ({"columns": [{"column": "lab", "kind": "number"}]}, "holds “<5”"),
        ({"columns": [{"column": "status", "labels": [[1, "Death"], [2, "death"]]}]}, "too much alike"),
        ({"columns": [{"column": "status", "labels": [[1, "\u200b"]]}]}, "no visible letter"),
        ({"shown_unit": "years"}, "recorded in"),
    ],
)
def test_faulty_variables_are_refused_in_code(changes, message):
    panel = panel_of(coded_trial().assign(ratio=[np.inf, 1] * 80, lab=["<5", "7"] * 80))
    with pytest.raises(cr.InputError, match=message):
        panel.set("variables", **changes)


@pytest.mark.parametrize("labels", [[[1, "a"], [2, "b"]], [[1, "a"], [2, "a"]]])
def test_a_new_value_never_becomes_missing(labels):
    trial = coded_trial()
    panel = panel_of(trial)
    panel.set("variables", columns=[{"column": "trt", "labels": labels, "order": [2]}])
    later = trial.assign(trt=[1, 2, 3, 3] * 40)
    reopened = crwidgets.explore(later, settings=panel.settings, tabs="variables")
    assert (sample_in(reopened).data["trt"] == 3).sum() == 80
    with pytest.raises(ValueError, match="categories"):
        support.run(panel.code, trial=later)


@pytest.mark.parametrize(
    ("values", "labels", "expected"),
    [
        ([1.0, 2.0, np.nan, 1.0], [[1, "a"]], ["a", 2, None, "a"]),
        ([1, 2, 3, 1], [[1, "2"], [2, "1"], [3, "1"]], [2, 1, 1, 2]),
        (pd.array([1, 2, None, 3], "Int64"), [[1, "a"], [2, "a"]], ["a", "a", None, 3]),
        ([True, False, True, False], [[True, "yes"], [False, "no"]], ["yes", "no", "yes", "no"]),
        (["m", "M ", "f", ""], [["m", "men"]], ["men", "men", "f", None]),
        (pd.Categorical(list("abca"), list("dcba")), [["a", "b"]], ["b", "b", "c", "b"]),
        (pd.Categorical(list("abca"), list("dcba")), [["a", "z"]], ["z", "b", "c", "z"]),
        (pd.cut([1, 9, np.nan, 2], [0, 5, 10]), [["(0, 5]", "low"]], ["low", "(5, 10]", None, "low"]),
    ],
)
def test_columns_of_every_type_take_labels(values, labels, expected):
    trial = pd.DataFrame({"days": [1, 2, 3, 4], "status": [0, 1, 2, 1], "x": values}, index=[7, 7, 8, 9])
    panel = panel_of(trial)
    panel.set("variables", columns=[{"column": "x", "labels": labels}])
    for sample in (sample_in(panel), support.run(panel.code, trial=trial)["sample"]):
        assert [None if pd.isna(value) else value for value in sample.data["x"]] == expected
    assert "Problem" not in text(panel) and "unexpectedly" not in text(panel)


def test_types_can_be_changed_both_ways():
    trial = coded_trial()
    panel = panel_of(trial.assign(age=trial["age"].astype(str)))
    for column, kind in (("age", "A number"), ("stage", "Categories")):
        enter(panel, EDIT, column)
        enter(panel, "Type", kind)
    enter(panel, "Reference level", "3")
    expected = cr.Sample(trial.astype({"stage": "category"}), time="days", cause="status")
    assert_same_estimates(panel, expected, "age + stage")
    assert "reference)" in text(panel)


def test_a_labelled_file_keeps_its_labels_codes_and_descriptions(tmp_path):
    trial, path = coded_trial(), tmp_path / "trial.dta"
    labels = {"status": OUTCOMES, "trt": {1: "old", 2: "new"}, "stage": dict(enumerate(["I", "II", "III", "IV"], 1))}
    trial.to_stata(path, value_labels=labels, variable_labels={"age": "Age at entry"}, write_index=False)
    panel = panel_of(path, censored=0)
    panel.set("compare", first=2)
    enter(panel, "0 = alive (censored)", "well")
    enter(panel, "2 = death", "died")
    enter(panel, EDIT, "stage")
    enter(panel, "Type", "A number")
    sample = sample_in(panel)
    assert (sample.censored, sample.causes) == (("well",), ("relapse", "died", "other"))
    assert sample.data["stage"].tolist() == trial["stage"].tolist()
    assert (sample.variable_labels, sample.codes["trt"]) == ({"age": "Age at entry"}, {"old": 1, "new": 2})
    assert panel.settings["compare"]["first"] == "died"
    assert_code_reproduces(panel)


def test_filters_and_merges_go_by_the_table_and_speak_in_labels():
    trial = coded_trial()
    panel = panel_of(trial, tabs=["variables", "incidence"])
    panel.set("data", filters=[{"column": "stage", "keep": [1, 3]}], merges=[{"causes": [2, 3]}])
    stage = {"column": "stage", "name": "Stage", "labels": [[1, "early"], [3, "late"], [4, "late"]]}
    panel.set("variables", columns=[stage, {"column": "status", "labels": list(OUTCOMES.items())}])
    kept = trial[trial["stage"].isin([1, 3])]["status"]
    assert sample_in(panel).tidy().to_numpy().tolist() == [
        ["relapse", sum(kept == 1)],
        ["death or other", sum(kept > 1)],
    ]
    panel.set("incidence")
    assert "Only rows with Stage early or 3." in text(panel)
    assert_code_reproduces(panel, trial=trial)


def test_indicators_take_a_unit_names_and_unknown_causes():
    trial = coded_trial()
    wide = trial.assign(**{f"e{code}": (trial["status"] == code).astype(int) for code in (1, 2, 3)})
    panel = panel_of(wide)
    indicators = [{"time": "days", "indicator": f"e{code}"} for code in (1, 2, 3)]
    panel.set("data", layout="indicators", indicators=indicators)
    panel.set("variables", unit="days", shown_unit="weeks", cause="e1", unknown=[{"outcome": "e3"}])
    for code in (1, 2, 3):
        enter(panel, f"e{code}", OUTCOMES[code])
    enter(panel, EDIT, "e1")
    enter(panel, "Name", "relapsed")
    by_hand = trial.assign(
        weeks=trial["days"] / 7, status=pd.Categorical.from_codes(trial["status"], [*OUTCOMES.values()])
    )
    expected = cr.Sample(by_hand, time="weeks", cause="status", censored="alive", unknown="other", unit="weeks")
    assert_same_estimates(panel, expected, "age")
    assert panel.settings["variables"]["cause"] == "relapse"
    assert_code_reproduces(panel, trial=wide)


def test_dates_need_no_recorded_unit_and_times_follow_theirs():
    trial = coded_trial().assign(start=pd.Timestamp("2020-01-01"))
    trial["end"] = trial["start"] + pd.to_timedelta(trial["days"], "D")
    panel = panel_of(trial)
    panel.set("data", layout="dates", start="start", end="end")
    panel.set("variables", times=[70], columns=[{"column": "end", "name": "last visit"}])
    assert not support.controls(panel, "Times are in")
    enter(panel, "Show them in", "weeks")
    sample = sample_in(panel)
    assert sample.data[sample.columns["time"]].tolist() == (trial["days"] / 7).tolist()
    assert panel.settings["variables"]["times"] == [10]
    assert_code_reproduces(panel, trial=trial)


def test_unknown_causes_by_clicking():
    trial = coded_trial()
    trial.loc[::6, "status"] = np.nan
    panel = panel_of(trial)
    enter(panel, "1", "relapse")
    enter(panel, "(empty cell)", True)
    last(panel, "3", False)
    last(panel, "age", True)
    by_hand = trial.assign(status=pd.Categorical(trial["status"].replace({1: "relapse"}), [0, "relapse", 2, 3]))
    unknown = {"unknown": {"": ["relapse", 2]}, "unknown_depends_on": ["age"]}
    assert_same_estimates(panel, cr.Sample(by_hand, time="days", cause="status", censored=0, **unknown), "trt")
    assert_code_reproduces(panel, trial=trial)


def surveyed(depends_on):
    design = {"weights": "w", "cluster": "centre", "unit": "days", "unknown": {3: [1, 2]}}
    return cr.Sample(coded_trial(), time="days", cause="status", unknown_depends_on=depends_on, **design)


def test_a_passed_sample_gives_the_same_numbers_when_reopened_on_its_table():
    survey = surveyed("age + trt")
    panel = crwidgets.explore(survey, tabs="variables")
    assert panel.results["survey"] is survey
    assert_same_estimates(crwidgets.explore(coded_trial(), settings=panel.settings, tabs="variables"), survey, "stage")


def test_settings_that_know_nothing_of_weights_keep_those_of_a_sample_and_the_user_can_remove_them():
    survey = surveyed(None)
    panel = crwidgets.explore(survey, settings=panel_of(coded_trial()).settings, tabs="variables")
    assert panel.results["survey"] is survey
    enter(panel, "Sampling weights", "(none)")
    reopened = crwidgets.explore(survey, settings=panel.settings, tabs="variables")
    assert "weights" not in sample_in(reopened).columns and "came with weights in “w”" in text(reopened)


def test_a_formula_is_kept_with_its_sample_and_never_lost_silently():
    survey = surveyed("log(age)")
    panel = crwidgets.explore(survey, tabs="variables")
    enter(panel, EDIT, "trt")
    enter(panel, "Name", "arm")
    assert sample_in(panel).unknown_depends_on == "log(age)" and "log(age)" not in str(panel.settings)
    enter(panel, EDIT, "age")
    enter(panel, "Name", "years of age")
    assert "under its own name" in text(panel)
    reopened = crwidgets.explore(coded_trial(), settings=panel.settings)
    assert reopened.results == {} and "hold no formula" in text(reopened)
    support.open_tab(reopened, "Variables")
    press(reopened, "Do without the formula")
    assert sample_in(reopened).unknown_depends_on is None


def test_weights_that_a_new_table_lacks_stop_the_analysis_until_that_is_settled():
    panel = panel_of(coded_trial())
    enter(panel, "Sampling weights", "w")
    reopened = crwidgets.explore(coded_trial().drop(columns="w"), settings=panel.settings)
    assert reopened.results == {} and "a choice in the Variables tab" in text(reopened)
    support.open_tab(reopened, "Variables")
    enter(reopened, "Sampling weights", "(none)")
    assert sample_in(reopened).n == 160


def test_awkward_names_and_labels_stay_text():
    panel, awkward = support.awkward_panel(tabs="variables"), '<img src=x> "$a$" \'\\'
    enter(panel, EDIT, "7")
    enter(panel, "Name", awkward)
    last(panel, "2", awkward)
    enter(panel, EDIT, support.DOSE)
    enter(panel, "Cut into groups at", "5")
    enter(panel, "Groups to compare", f"{support.DOSE} group")
    assert awkward in sample_in(panel).data[awkward].tolist()
    assert "<img" not in support.markup(panel) and "<script" not in support.markup(panel)
    assert_code_reproduces(panel, trial=support.awkward_table())


def test_200_columns_need_few_controls():
    trial = coded_trial(40)
    wide = pd.concat([trial, pd.DataFrame({f"gene {at}": trial["stage"] for at in range(200)})], axis=1)
    panel = panel_of(wide)
    enter(panel, EDIT, "gene 199")
    last(panel, "4", "high")
    assert "high" in sample_in(panel).data["gene 199"].tolist()
    assert len(list(support.on_screen(panel))) < 100


@pytest.mark.parametrize("seed", range(2))
def test_random_clicks_keep_the_code_the_results_and_the_settings_together(seed):
    trial, chance = coded_trial(60), random.Random(seed)
    panel = panel_of(trial, tabs="variables")
    for _ in range(12):
        control(panel, EDIT).index = chance.randrange(1, 6)
        for _ in range(4):
            clicked = click_something(panel, chance)
            assert "unexpectedly" not in text(panel), (clicked, panel.settings["variables"])
    assert panel.settings["variables"]["columns"] and panel.results
    assert_code_reproduces(panel, trial=trial)
    assert crwidgets.explore(trial, settings=panel.settings, tabs="variables").code == panel.code


def test_times_in_another_unit_are_summarised_with_few_digits():
    panel = support.mgus_panel(tabs="variables")
    panel.set("variables", unit="months", shown_unit="years")
    assert "with times from 0.08333 to 35.33 years" in text(panel)
