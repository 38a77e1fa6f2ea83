"""What every tab has: long lists, the figure's options, Undo, and waiting for a question."""

import ipywidgets as widgets
import pytest

import crstats as cr
import crwidgets
from tests.widgets import support
from tests.widgets.support import controls, enter, mice_panel, press, text


def wide_panel(tab):
    patients = cr.datasets.mgus2()
    wide = patients.join(patients[["age"] * 200].set_axis([f"gene {number}" for number in range(200)], axis=1))
    return crwidgets.explore(wide, time="months", cause="cause", censored="censored", tabs=tab)


def search(panel, words, position=0):
    [each for each in support.on_screen(panel) if "crw-search" in each._dom_classes][position].value = words


def test_ticks_among_many_columns_are_found_by_typing_and_stay_in_sight(no_drawing):
    panel = wide_panel("regression")
    assert len([each for each in support.on_screen(panel) if isinstance(each, widgets.Checkbox)]) < 60
    assert not controls(panel, "gene 177") and "more. Type part of a name" in text(panel)
    search(panel, "177 GENE")
    enter(panel, "gene 177", True)
    search(panel, "sex")
    enter(panel, "sex", True)
    assert controls(panel, "gene 177") and not controls(panel, "gene 1")
    assert panel.settings["regression"]["covariates"] == ["sex", "gene 177"]


def test_a_search_narrows_a_long_list_and_changes_no_choice(no_drawing):
    panel = wide_panel("data")
    before = panel.settings
    search(panel, "gene 19")
    box = next(each for each in support.on_screen(panel) if "crw-searchable" in each._dom_classes)
    assert box.children[1].label == "months" and len(box.children[1].options) == 1 + 12
    assert panel.settings == before
    box.children[1].label = "gene 119"
    assert panel.settings["data"]["time"] == "gene 119"


def test_figure_options_reach_the_figure_and_its_code(tmp_path, rough_drawing):
    panel = mice_panel(tabs="incidence")
    support.unfold(panel, "Figure options")
    for label, value in [("Title", "$My$ <title>"), ("Horizontal axis: to", "600"), ("Colours", "navy, #d55e00")]:
        enter(panel, label, value)
    figure = panel.export(tmp_path / "a.svg").read_text("utf-8")
    assert "$My$ &lt;title&gt;" in figure and "#000080" in figure and ">700<" not in figure
    assert 'incidence.plot(title="$My$ <title>", colors=["navy", "#d55e00"], xlim=(None, 600))' in panel.code
    for label, value, words in [("Colours", "nvay", "not a colour"), ("Horizontal axis: from", "700", "below its end")]:
        enter(panel, label, value)
        assert words in text(panel) and panel.settings["incidence"]["figure"]["xlim"] == [None, 600]


def test_an_option_that_does_not_suit_a_view_waits_for_one_that_it_suits(rough_drawing):
    panel = mice_panel(tabs="incidence")
    panel.set("incidence", show="hazard", figure={"percent": True, "title": "Mice"})
    assert support.picture(panel) and "percent" not in panel.code and 'title="Mice"' in panel.code
    support.run(panel.code, mice=cr.datasets.hoel())
    panel.set("incidence", show="curves")
    assert "percent=True" in panel.code


def test_a_click_on_a_tab_runs_no_hypothesis_but_code_that_names_it_does(no_drawing):
    panel = mice_panel()
    support.open_tab(panel, "Compare causes")
    enter(panel, "Question", "Is lymphoma more likely than sarcoma?")
    assert "supremum" not in panel.results and "p =" not in text(panel) and "p <" not in text(panel)
    press(panel, "Run the test")
    assert panel.results["supremum"].alternative == "greater" and not controls(panel, "Run the test")
    assert "supremum" in mice_panel(tabs="compare").results


def test_undo_takes_back_choices_and_pins_one_at_a_time(no_drawing):
    panel = mice_panel(tabs=["compare", "report"])
    assert support.control(panel, "Undo").disabled
    states = [panel.settings]
    enter(panel, "To just before", "500")
    states.append(panel.settings)
    press(panel, "Pin")
    states.append(panel.settings)
    support.open_tab(panel, "Report")
    press(panel, "Unpin")
    for state in reversed(states):
        press(panel, "Undo")
        assert panel.settings == state
    assert support.control(panel, "Undo").disabled


@pytest.mark.parametrize("tab", ["incidence", "compare"])
def test_a_tab_without_data_leads_to_the_data_tab(tab):
    panel = crwidgets.explore(tabs=tab)
    support.open_tab(panel, crwidgets._titles.TITLES[tab])
    press(panel, "Go to Data")
    assert controls(panel, "Upload a file")


def test_a_name_that_is_part_of_many_others_comes_first_and_is_named_once_ticked(no_drawing):
    patients = cr.datasets.mgus2()
    dosages = patients[["hgb"] * 40].set_axis([f"dosage {number}" for number in range(40)], axis=1)
    panel = crwidgets.explore(dosages.join(patients), time="months", cause="cause", censored="censored", tabs="scores")
    search(panel, "Age")
    ticks = next(each for each in support.on_screen(panel) if "crw-searchable" in each._dom_classes).children[1]
    assert support.plain(ticks.children[0].description) == "age"
    enter(panel, "age", True)
    search(panel, "")
    assert "Ticked: age" in text(panel)


def test_all_lines_can_be_solid(rough_drawing):
    panel = mice_panel(tabs="incidence")
    support.unfold(panel, "Figure options")
    enter(panel, "Lines", "All solid")
    assert support.picture(panel) and 'plot(linestyles="solid")' in panel.code
