"""What the regressions hand to a paper: the table by level, the figures, units and Methods sentences."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import crstats as cr
from tests.display.layout import assert_readable, panels_of, words
from tests.support import sample_of, surveyed_table

pytestmark = pytest.mark.filterwarnings("ignore::crstats.CrstatsWarning")
AT = {"x": 0.5, "stage": "II"}


@pytest.fixture(scope="module")
def table():
    return surveyed_table(300).assign(stage=np.resize(["I", "II", "III", "II"], 300), half=np.arange(300) // 150)


@pytest.fixture(scope="module")
def fit(table):
    return cr.cause_specific_cox(sample_of(table, unit="years"), "x + stage")


def drawn(result, size=(8, 6), **options):
    return result.plot(Figure(size, layout="constrained").add_subplot(), **options)


@pytest.mark.parametrize("model", ["cox", "fine-gray"])
def test_the_table_by_level_counts_heads_and_puts_the_reference_first(table, model):
    formula = "x + relevel(stage, ref='II')"
    if model == "cox":
        fit = cr.cause_specific_cox(sample_of(table, weights="w"), formula, strata="half", causes=2)
    else:
        fit = cr.fine_gray(sample_of(table), formula, cause=2)
    levels, stages = fit._levels_table(), [table[table["stage"] == stage] for stage in ("II", "I", "III")]
    assert levels["label"].tolist() == ["x", "stage", "stage", "stage"]
    assert levels["level"].tolist() == ["", "II", "I", "III"]
    assert levels["n"].tolist() == [len(each) for each in (table, *stages)]
    assert levels["n_event"].tolist() == [(each["cause"] == 2).sum() for each in (table, *stages)]
    assert levels["term_p_value"].tolist() == fit.test_terms()["p_value"].repeat([1, 3]).tolist()
    ratios = ["hazard_ratio", "conf_low", "conf_high", "p_value"]
    pd.testing.assert_frame_equal(
        levels.query("not reference")[ratios].reset_index(drop=True), fit.hazard_ratios[ratios]
    )


def test_the_forest_plot_writes_each_number_beside_its_mark(table, fit):
    ax = drawn(fit, cause=2)
    assert_readable(ax.figure)
    text, ratios = words(ax.figure).split("\n"), fit.hazard_ratios.query("cause == 2")
    assert (
        f"{ratios['hazard_ratio'].iloc[2]:.2f} ({ratios['conf_low'].iloc[2]:.2f}–{ratios['conf_high'].iloc[2]:.2f})"
        in text
    )
    assert {
        "Reference",
        "III",
        "150",
        str((table["cause"] == 2).sum()),
        f"{fit.test_terms()['p_value'][3]:.3f}",
    } <= set(text)
    (marks,) = (line for line in ax.lines if line.get_marker() == "s")
    assert marks.get_xdata() == pytest.approx(ratios["hazard_ratio"]) and marks.get_ydata().tolist() == [0, 3, 4]
    assert marks.get_color() == drawn(fit.predict(AT), limits="none").lines[1].get_color()
    with pytest.raises(cr.InputError, match="the fitted causes"):
        drawn(fit, cause=3)


def test_a_long_forest_plot_with_an_infinite_estimate_and_an_interaction_stays_readable(table):
    long = [f"Level {at % 24:02d} with a label of about fifty $characters$" for at in range(300)]
    table = table.assign(long=long, rare=(table["cause"] != 1) & (table.index % 7 == 0))
    ax = drawn(cr.cause_specific_cox(sample_of(table), "x * arm + rare + long", causes=1), size=(8, 13))
    assert_readable(ax.figure)
    text = words(ax.figure)
    assert "0 (no limits)" in text and "x:arm[old] †" in text and "not to be read alone" in text
    assert [line.get_marker() for line in ax.lines].count("<") == 1


def test_the_omnibus_test_shows_the_predicted_incidences_above_its_process(table, fit):
    test = cr.adjusted_test(fit, (2, 1), at=AT, n_resamples=19)
    ax = drawn(test)
    assert_readable(ax.figure)
    (upper,) = (panel for panel in panels_of(ax.figure) if panel is not ax and panel.axison and panel.lines)
    for line, cause in zip(upper.lines, (2, 1), strict=False):
        assert line.get_ydata()[1:-1] == pytest.approx(
            fit.risk(pd.DataFrame([AT]), line.get_xdata()[1:-1], cause=cause)[0], abs=1e-6
        )
    process = test.process
    assert upper.lines[2].get_xdata()[0] == process["time"][process["estimate"].abs().argmax()]
    three = sample_of(table.assign(cause=table["cause"].mask(table.index % 9 == 0, 3)))
    partial = cr.cause_specific_cox(three, "x", causes=[1, 2])
    assert "Cumulative hazard" in words(
        drawn(cr.adjusted_test(partial, (1, 2), at={"x": 0}, weight="at-risk", n_resamples=19)).figure
    )


def test_every_time_in_a_sentence_has_its_unit(table):
    fit = cr.cause_specific_cox(sample_of(table, unit="years").landmark(0.1), "x + stage")
    tests = [
        cr.adjusted_test(fit, (1, 2), at=AT, n_resamples=19, **options)
        for options in (
            {"interval": (0.2, 1)},
            {"interval": (None, 2), "weight": "incidence", "alternative": "greater"},
        )
    ]
    for result in (*tests, fit.predict(AT), cr.incidence_ratio(fit, (1, 2), at=AT), fit.check_proportionality()):
        assert " year" in result.reading and not re.search(r"time \d", repr(result) + result.methods)
    assert "from 0.2 years up to 1 year" in tests[0].null_hypothesis


def test_methods_follow_the_options(table, fit):
    other = cr.cause_specific_cox(
        sample_of(table), "x + stage", ties="breslow", strata="half", shared="x", confidence_level=0.9
    )
    for phrase in ("Breslow's method", "stratified by half", "shared the effect of x", "90% Wald limits"):
        assert phrase in other.methods and phrase not in fit.methods
    assert "Efron's method for ties (Efron, 1977)" in fit.methods and "robust" not in fit.methods
    assert any(each.startswith("Efron, B. (1977)") for each in fit.references)
    assert "shared" not in other.compare_effects("x").methods and "shared" in other.compare_effects("stage").methods
    assert "the rank of time" in fit.check_proportionality(transform="rank").methods
    assert "at x=0.5, stage=II by a one-sided Wald test" in fit.holt_test((1, 2), at=AT, alternative="less").methods
    assert "at x=0.5, stage=II" in fit.predict(AT).methods
    plain = cr.incidence_ratio(sample_of(table), (2, 1), confidence_level=0.8).methods
    assert (
        "of cause 2 to that of cause 1" in plain and "Aalen–Johansen" in plain and "80%" in plain and "Cox" not in plain
    )
    test = cr.adjusted_test(fit, (1, 2), at=AT, weight="flat", alternative="less", ordering="hazard", n_resamples=19)
    for phrase in ("one-sided", "constant weight", "all stretches of time", "19 paths", "normal multipliers"):
        assert phrase in test.methods
