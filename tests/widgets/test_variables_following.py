"""The tabs' choices keep their meaning when the Variables change under them."""

from dataclasses import fields

import pytest

import crwidgets
from crwidgets import _following
from crwidgets._settings.whole import ANALYSES, Settings
from tests.widgets.support import enter, press
from tests.widgets.test_variables_tab import EDIT, OUTCOMES, coded_trial, last, panel_of

pytestmark = pytest.mark.usefixtures("no_drawing")

LABELLED = {"column": "status", "labels": list(OUTCOMES.items())}


def chosen(panel, tab, *names):
    return [panel.settings[tab][name] for name in names]


def test_columns_levels_and_causes_follow_their_names_and_undo_takes_them_back():
    panel = panel_of(coded_trial())
    model = {"covariates": ["trt", "stage"], "interactions": [["trt", "stage"]], "references": [["stage", 3]]}
    panel.set("regression", **model, cause=2, at=[["trt", 2]], across="stage", across_values=[1, 3, 4])
    panel.set("compare", first=2, second=1, alternative="greater")
    before = panel.settings, panel.results["supremum"].statistic
    stage = {"column": "stage", "name": "Stage", "labels": [[3, "late"], [4, "late"]]}
    panel.set("variables", columns=[LABELLED, stage, {"column": "trt", "name": "Arm", "labels": [[1, "2"], [2, "1"]]}])
    assert chosen(panel, "regression", *model) == [["Arm", "Stage"], [["Arm", "Stage"]], [["Stage", "late"]]]
    assert chosen(panel, "regression", "cause", "at", "across_values") == ["death", [["Arm", 1]], [1, "late"]]
    assert chosen(panel, "compare", "first", "second", "alternative") == ["death", "relapse", "greater"]
    assert panel.results["supremum"].statistic == before[1]
    press(panel, "Undo")
    assert panel.settings == before[0]
    enter(panel, "2", "died")
    assert panel.settings["compare"]["first"] == "died"


@pytest.mark.parametrize("change", [{"columns": [{"column": "status", "order": [3, 2, 1]}]}, {"cause": 2}])
def test_a_hypothesis_that_went_by_the_order_of_causes_does_not_turn_round(change):
    panel = panel_of(coded_trial())
    panel.set("compare", alternative="greater")
    panel.set("order")
    before = panel.results
    panel.set("variables", **change)
    for name in ("supremum", "order_test"):
        assert panel.results[name].reading == before[name].reading


def test_predicted_risks_stay_those_of_their_cause_and_a_level_that_of_its_group():
    panel = panel_of(coded_trial())
    panel.set("variables", group="trt")
    panel.set("scores", models=["columns"], risks=["w"])
    panel.set("unknown", level=2)
    panel.set("variables", cause=3, columns=[{"column": "trt", "labels": [[2, "drug"]]}])
    assert (panel.settings["scores"]["cause"], panel.settings["unknown"]["level"]) == (1, "drug")
    enter(panel, "Groups to compare", "stage")
    assert panel.settings["unknown"]["level"] is None


def test_times_follow_the_unit_and_stay_on_their_events():
    trial = coded_trial()
    day = int(trial["days"][trial["status"] == 1].iloc[0])
    panel = panel_of(trial)
    panel.set("compare", interval=[0, 730.5], figure={"xlim": [0, 900], "xticks": [300], "title": "kept"})
    panel.set("variables", times=[day, 365])
    enter(panel, "Times are in", "days")
    before = panel.results["supremum"].statistic
    assert panel.settings["compare"]["figure"]["xticks"] == [300]
    for unit in ("months", "years"):
        enter(panel, "Show them in", unit)
        assert panel.settings["variables"]["times"][0] in set(panel.results["sample"].data[unit])
    interval, figure = chosen(panel, "compare", "interval", "figure")
    assert (interval, figure["xlim"], figure["xticks"], figure["title"]) == ([0, 2], [None, None], [], "kept")
    assert panel.results["supremum"].statistic == before
    enter(panel, "Show them in", "days")
    assert panel.settings["variables"]["times"] == [day, 365]


def test_correcting_the_recorded_unit_keeps_the_times_that_are_shown():
    panel = panel_of(coded_trial())
    panel.set("variables", unit="days", shown_unit="years", times=[1, 5])
    enter(panel, "Times are in", "weeks")
    assert panel.settings["variables"]["times"] == [1, 5]


def test_a_unit_and_codes_do_not_pass_to_other_columns():
    panel = panel_of(coded_trial())
    panel.set("variables", unit="days", shown_unit="years", times=[1], cause=1, unknown=[{"outcome": 3}])
    panel.set("data", time="w")
    assert chosen(panel, "variables", "unit", "shown_unit", "times", "cause") == [None, None, [], 1]
    panel.set("data", cause="stage", censored=[4])
    assert chosen(panel, "variables", "cause", "unknown") == [None, []]


def test_a_level_of_a_cut_lasts_as_long_as_its_limits():
    panel = panel_of(coded_trial())
    enter(panel, EDIT, "age")
    enter(panel, "Cut into groups at", "60")
    enter(panel, "Groups to compare", "age group")
    panel.set("regression", covariates=["age group", "age"], at=[["age group", "under 60"], ["age", 50]])
    last(panel, "under 60", "young")
    enter(panel, "Name", "Age")
    assert panel.settings["regression"]["at"] == [["Age group", "young"], ["Age", 50]]
    enter(panel, "Cut into groups at", "65")
    assert panel.settings["regression"]["at"] == [["Age", 50]]
    enter(panel, "Cut into groups at", "")
    assert panel.settings["regression"]["covariates"] == ["Age"] and panel.settings["variables"]["group"] is None


def test_a_category_has_no_spline():
    panel = panel_of(coded_trial())
    panel.set("regression", covariates=["centre", "age"], splines=["centre", "age"])
    panel.set("variables", columns=[{"column": "centre", "kind": "category"}])
    assert panel.settings["regression"]["splines"] == ["age"]


def test_a_pin_can_be_brought_up_to_the_present_data():
    panel = panel_of(coded_trial())
    panel.set("variables", unit="days")
    panel.set("compare", first=2, interval=[0, 70])
    choices, before = panel._session.settings.compare, panel._session.study
    panel.set("variables", shown_unit="weeks", columns=[LABELLED])
    now = _following.followed("compare", choices, before, panel._session.study)
    assert (now.first, now.interval) == ("death", (0, 10))
    assert crwidgets.explore(coded_trial(), settings=panel.settings).settings["compare"]["first"] == "death"


def test_every_field_that_holds_a_label_is_followed():
    """A label can be a cause or a level, which its type does not tell."""
    for tab in set(ANALYSES) - {"plan"}:
        for field in fields(getattr(Settings(), tab)):
            if str(field.type).startswith(("str | bool | int | float", "tuple[str | bool | int | float")):
                assert field.name in {*_following.CAUSES, *_following.LEVELS}, (tab, field.name)
