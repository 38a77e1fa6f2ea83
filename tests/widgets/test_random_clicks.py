"""No sequence of clicks may break the panel, or part its results from its code or its saved settings."""

import random

import ipywidgets as widgets
import pytest

import crwidgets
from crwidgets._titles import TITLES
from tests.widgets import support

TYPED = ("", "0", "1", "2", "3 8", "0.5", "-1", "1e300", "x", "12")
LEFT_ALONE = ("Run", "Save", "Write report", "Save settings", "Or the path of a file", "Try an example")


def click_something(panel, chance):
    shown = [
        each for each in support.on_screen(panel) if support.plain(getattr(each, "description", "")) not in LEFT_ALONE
    ]
    control = chance.choice(
        [each for each in shown if "crw-control" in each._dom_classes or hasattr(each, "click")] or [None]
    )
    if isinstance(control, widgets.Button):
        control.click()
    elif isinstance(control, widgets.Checkbox):
        control.value = not control.value
    elif isinstance(control, widgets.Text):
        control.value = chance.choice(TYPED)
    elif isinstance(control, widgets.FloatRangeSlider):
        control.value = sorted(chance.uniform(control.min, control.max) for _ in range(2))
    elif isinstance(control, widgets.FloatSlider):
        control.value = chance.uniform(control.min, control.max)
    elif isinstance(control, widgets.Dropdown | widgets.RadioButtons):
        control.index = chance.randrange(len(control.options))
    return getattr(control, "description", "")


@pytest.mark.parametrize("tab", TITLES)
def test_random_clicks(tab, no_drawing):
    panel, chance = support.awkward_panel(tabs=tab), random.Random(0)
    for _ in range(20):
        clicked = click_something(panel, chance)
        assert "unexpectedly" not in support.text(panel), (clicked, panel.settings[tab])
    trial = support.awkward_table()
    support.assert_code_reproduces(panel, trial=trial)
    assert crwidgets.explore(trial, settings=panel.settings, tabs="report").code == panel.code
