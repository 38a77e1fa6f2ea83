"""Working the panel's widgets as a browser would, and reading what it shows."""

import html
import re
import warnings

import ipywidgets as widgets
import numpy as np
import pandas as pd

import crstats as cr
import crwidgets
from tests.support import AWKWARD_LABELS

TIME, CAUSE, ARM, DOSE = 'time "$t$"', "<script>cause</script>", "группа's `arm`", "dose {mg} + \\$"
CENSORED, ARMS = "no <b>event</b>", ('a "$1$"', "b's <script>\\")


def awkward_table(n=150):
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            TIME: rng.exponential(10, n).round(1),
            CAUSE: rng.choice([*AWKWARD_LABELS, CENSORED], n),
            ARM: rng.choice(ARMS, n),
            DOSE: rng.normal(5, 1, n).round(2),
            7: rng.integers(1, 4, n),
        }
    )


def awkward_panel(**options):
    trial = awkward_table()
    return crwidgets.explore(trial, time=TIME, cause=CAUSE, censored=CENSORED, **options)


def mice_panel(**options):
    mice = cr.datasets.hoel().query("environment == 'conventional'")
    return crwidgets.explore(mice, time="days", cause="cause", censored="other", **options)


def mgus_panel(**options):
    patients = cr.datasets.mgus2()
    return crwidgets.explore(patients, time="months", cause="cause", censored="censored", **options)


def on_screen(widget):
    """The widgets in sight or behind a fold, but not those hidden, greyed out or in another tab."""
    widget = getattr(widget, "widget", widget)
    if widget.layout.display != "none" and not {"crw-stale", "crw-sheet"} & set(widget._dom_classes):
        yield widget
        children = getattr(widget, "children", ())
        for child in [children[widget.selected_index]] if isinstance(widget, widgets.Tab) else children:
            yield from on_screen(child)


def plain(markup):
    return html.unescape(re.sub(r"<[^>]*>", " ", re.sub(r"</?span[^>]*>", "", markup))).strip()


def markup(panel):
    parts = (
        each.value if isinstance(each, widgets.HTML) else getattr(each, "description", "") for each in on_screen(panel)
    )
    return "\n".join(parts)


def text(panel):
    return " ".join(plain(markup(panel)).split())


def picture(panel):
    return next((bytes(each.value) for each in on_screen(panel) if isinstance(each, widgets.Image)), None)


def controls(panel, label):
    return [each for each in on_screen(panel) if plain(getattr(each, "description", "")) == label]


def control(panel, label, position=0):
    found = controls(panel, label)
    assert found, f"no control {label!r} in: {text(panel)}"
    return found[position]


def unfold(panel, title):
    """Open a fold. Only a lazy one needs it."""
    next(
        each for each in on_screen(panel) if isinstance(each, widgets.Accordion) and each.get_title(0) == title
    ).selected_index = 0


def enter(panel, label, value, position=0):
    """Type, tick or slide; or choose an option by its wording."""
    widget = control(panel, label, position)
    if isinstance(widget, widgets.Dropdown | widgets.RadioButtons):
        widget.label = value
    else:
        widget.value = value


def press(panel, label, position=0):
    control(panel, label, position).click()


def open_tab(panel, title):
    tabs = panel.widget.children[1]
    tabs.selected_index = [tabs.get_title(at) for at in range(len(tabs.children))].index(title)


def upload(panel, name, content):
    """Send the state that the browser sends, which differs between ipywidgets 7 and 8."""
    widget = control(panel, "Upload a file")
    if widgets.__version__.startswith("7"):
        widget.metadata, widget.data = [{"name": name, "type": "", "size": len(content)}], [content]
        widget._counter += 1
    else:
        file = {"name": name, "type": "", "size": len(content), "last_modified": 0, "content": memoryview(content)}
        widget.set_state({"value": [file]})
    return widget


def run(code, **variables):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        exec(code, variables)
    return variables


def assert_same_results(ours, theirs):
    for name, value in ours.items():
        tables = [each if isinstance(each, pd.DataFrame) else each.tidy() for each in (value, theirs[name])]
        pd.testing.assert_frame_equal(*tables, check_exact=True, obj=name)
        assert repr(value) == repr(theirs[name])


def assert_code_reproduces(panel, **variables):
    assert_same_results(panel.results, run(panel.code, **variables))
