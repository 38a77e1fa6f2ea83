import functools

import pytest
from IPython.core.interactiveshell import InteractiveShell

import crstats as cr
import crwidgets
from crwidgets._form import parse_numbers
from tests.widgets import support
from tests.widgets.support import control, enter, mgus_panel, mice_panel, picture, press, text

pytestmark = pytest.mark.usefixtures("no_drawing")


@pytest.fixture
def spy(monkeypatch):
    """Call `before` ahead of each call of a crstats function."""

    def install(name, before):
        function = getattr(cr, name)

        @functools.wraps(function)
        def watched(*arguments, **options):
            before()
            return function(*arguments, **options)

        monkeypatch.setattr(cr, name, watched)

    return install


def test_a_result_is_greyed_out_while_its_successor_is_computed(spy):
    panel, seen = mice_panel(tabs="compare"), []
    before = picture(panel)
    spy("supremum_test", lambda: seen.append(picture(panel)))
    enter(panel, "Period (days)", (0, 400))
    assert seen == [None]
    assert picture(panel) not in (None, before)


def test_a_hidden_tab_is_greyed_out_until_it_has_caught_up(spy):
    panel, seen = mice_panel(tabs=["compare", "data"]), []
    support.open_tab(panel, "Data")
    panel.set("data", censored=[])
    spy("supremum_test", lambda: seen.append(picture(panel)))
    support.open_tab(panel, "Compare causes")
    assert seen == [None]
    assert panel.results["supremum"].reading in text(panel)
    assert panel.results["sample"].censored == ()


def test_a_long_result_waits_for_run_shows_progress_and_goes_when_a_setting_changes(monkeypatch):
    monkeypatch.setattr("crwidgets._runner._SECONDS_BETWEEN_UPDATES", -1)
    panel = crwidgets.explore(tabs="plan")
    panel.set("plan", show="power", n=[30], n_replicates=20)
    assert picture(panel) is None and panel.results == {}
    bar = panel._runner.bar
    shares = []
    bar.observe(lambda change: shares.append(change["new"]), "value")
    panel._runner.widget.layout.observe(lambda change: shares.append(change["new"]), "display")
    press(panel, "Run")
    assert None in shares and shares[-2] >= 0.85 and bar not in support.on_screen(panel)
    assert picture(panel) and "power" in panel.results and not support.controls(panel, "Run")
    enter(panel, "Hazard of relapse", "0.3")
    assert picture(panel) is None and panel.results == {} and control(panel, "Run")


def test_an_error_takes_the_place_of_the_result_and_the_settings_stay():
    panel = mice_panel(tabs="compare")
    enter(panel, "Question", "Is lymphoma more likely than sarcoma?")
    enter(panel, "From", "5000")
    assert "Problem:" in text(panel) and picture(panel) is None and "supremum" not in panel.results
    enter(panel, "From", "1,5")
    assert "Cannot read '1,5'" in text(panel) and picture(panel) is None
    enter(panel, "From", "100")
    assert "Problem:" not in text(panel) and picture(panel)
    assert panel.results["supremum"].alternative == "greater"


@pytest.mark.parametrize(("error", "words"), [(KeyboardInterrupt, "Stopped"), (ZeroDivisionError, "ZeroDivisionError")])
def test_an_interrupt_or_a_fault_stays_inside_the_panel(spy, error, words):
    def fail():
        raise error

    spy("sample_size", fail)
    panel = crwidgets.explore(tabs="plan")
    press(panel, "Run")
    assert words in text(panel) and control(panel, "Run")


def test_warnings_appear_in_the_panel_and_not_outside(recwarn):
    panel = mgus_panel(tabs="regression")
    enter(panel, "hgb", True)
    assert "Dropped 13 rows" in text(panel)
    assert not [each for each in recwarn if each.category is cr.CrstatsWarning]


def test_moving_a_covariate_never_refits_the_model(spy):
    fits = []
    spy("cause_specific_cox", lambda: fits.append(1))
    panel = mgus_panel(tabs="regression")
    panel.set("regression", covariates=["age"], show="prediction")
    enter(panel, "age", 50, position=1)
    assert "at age 50?" in text(panel)
    assert 'cox.predict(at={"age": 50})' in panel.code
    assert len(fits) == 1


def test_a_code_that_becomes_a_number_again_loses_its_reference_level():
    panel = mgus_panel(tabs="regression")
    panel.set("regression", covariates=["dxyr"], categorical=["dxyr"], references=[["dxyr", 1980]], model="fine-gray")
    enter(panel, "dxyr", False, position=1)
    assert panel.results["fine_gray"].terms == ("dxyr",)


def test_choosing_the_other_cause_swaps_the_pair():
    panel = mice_panel(tabs="compare")
    enter(panel, "with", "lymphoma")
    assert panel.results["supremum"].causes == ("sarcoma", "lymphoma")


def test_a_typed_end_of_the_period_survives_a_move_of_the_other():
    panel = mice_panel(tabs="compare")
    enter(panel, "To just before", "512.5")
    enter(panel, "Period (days)", (100, 510))
    assert panel.settings["compare"]["interval"] == [100, 512.5]


def test_a_displayed_panel_keeps_a_still_of_its_result_up_to_date(monkeypatch):
    shell, published = InteractiveShell.instance(), []
    try:
        monkeypatch.setattr(shell.display_pub, "publish", lambda data, **options: published.append((data, options)))
        panel = mice_panel(tabs="compare")
        shell.display_formatter.format(panel)
        enter(panel, "To just before", "500")
        enter(panel, "From", "600")
    finally:
        InteractiveShell.clear_instance()
    (view, _), (first, shown), (second, updated), (third, _) = published
    assert view["application/vnd.jupyter.widget-view+json"]["model_id"] == panel.widget.model_id
    assert "data:image/png" in first["text/html"] and ".report(path)" in first["text/html"]
    assert "before 500 days" in second["text/html"] and updated["update"] and updated["transient"] == shown["transient"]
    assert "data:image/png" not in third["text/html"]


def test_a_closed_panel_keeps_its_results():
    panel = mice_panel(tabs="compare")
    parts = list(support.on_screen(panel))
    panel.close()
    assert all(part.comm is None for part in parts)
    assert "supremum" in panel.results


@pytest.mark.parametrize(
    ("typed", "numbers"), [("", ()), ("12, 60.5", (12, 60.5)), (" 1 2;3, ", (1, 2, 3)), ("1e3", (1000,))]
)
def test_numbers_as_typed(typed, numbers):
    assert parse_numbers(typed, "Times") == numbers


@pytest.mark.parametrize("typed", ["1,000", "0,5", "nan", "inf", "1e300", "ten"])
def test_doubtful_numbers_are_refused(typed):
    with pytest.raises(cr.InputError, match="Times"):
        parse_numbers(typed, "Times")
