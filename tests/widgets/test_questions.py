"""A one-sided question asks about what its result speaks of."""

import numpy as np
import pytest

import crstats as cr
import crwidgets
from tests.widgets.support import control, enter, mgus_panel, text
from validation.simulations.rates_cause_tests import CROSSING

pytestmark = pytest.mark.usefixtures("no_drawing")


def spoken_of(panel, result):
    """Choose the last one-sided question, and return what it and the answer speak of."""
    question = control(panel, "Question")._options_labels[-1]
    enter(panel, "Question", question)
    assert question[:-1] in text(panel)
    answer = panel.results[result].alternative_hypothesis
    return {"hazard" if "hazard" in words else "incidence" for words in (question, answer)}


@pytest.mark.parametrize("entry", [None, "entry"])
def test_tests_of_two_causes(entry):
    table = CROSSING[2].draw(np.random.default_rng(0)).data.head(300).astype({"cause": int})
    panel = crwidgets.explore(cr.Sample(table, time="time", cause="cause", censored=None, entry=entry), tabs="compare")
    assert spoken_of(panel, "supremum") == {"incidence"}
    enter(panel, "What do you want to test?", "Two causes, by a weighted count (rank test)")
    assert spoken_of(panel, "rank") == {"hazard" if entry else "incidence"}
    for scores, quantity in (("Early ones most", "incidence"), ("Late ones most", "hazard")):
        enter(panel, "Which failures should count?", scores)
        assert spoken_of(panel, "rank") == {quantity}


def test_adjusted_test():
    panel = mgus_panel(tabs="regression")
    enter(panel, "Show", next(label for label in control(panel, "Show")._options_labels if "test" in label.lower()))
    assert spoken_of(panel, "adjusted") == {"hazard"} and "To compare incidences" in text(panel)
    enter(panel, "How the test weighs times", "As the incidence does")
    assert spoken_of(panel, "adjusted") == {"incidence"} and "To compare incidences" not in text(panel)
