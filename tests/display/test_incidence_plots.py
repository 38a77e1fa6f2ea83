import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import crstats as cr
from crstats.display._curves import draw_curve
from crstats.display._incidence_plots import Trace, draw_traces
from crstats.display._lettering import Font
from tests.display.layout import panels_of, words
from tests.support import sample_of, surveyed_table

MGUS = cr.Sample(cr.datasets.mgus2().eval("old = age > 70"), time="months", cause="cause", censored="censored")


def axes(**options):
    return Figure(**options).add_subplot()


def said(ax):
    return words(ax.figure)


def counts(ax):
    return [int(text.get_text().replace(",", "")) for text in ax.texts if text.get_text().replace(",", "").isdigit()]


def test_the_pvalue_is_that_of_the_cause_shown():
    incidence = cr.cumulative_incidence(MGUS, "sex")
    # R's cuminc gives 0.2744 for progression and 0.000642 for death.
    ax = incidence.plot(axes(), risk_table=False)
    above = [[text.get_text() for text in panel.texts[:2]] for panel in panels_of(ax.figure)]
    assert above == [["Gray's test: p = 0.274", "progression"], ["Gray's test: p < 0.001", "death"]]
    death = said(incidence.plot(axes(), cause="death"))
    assert "p < 0.001" in death and "0.274" not in death
    assert "Gray" not in said(incidence.plot(axes(), pvalue=False)) + said(incidence.plot(axes(), group="F"))

    stratified = cr.gray_test(MGUS, "sex", strata="old")
    caption = f"(stratified by old): p = {stratified.pvalue['progression']:.3f}"
    assert caption in said(incidence.plot(axes(), pvalue=stratified)) and caption in said(stratified.plot(axes()))
    with pytest.raises(cr.InputError, match="other groups"):
        incidence.plot(axes(), pvalue=cr.gray_test(MGUS, "old"))


def test_a_slow_test_is_not_started(monkeypatch):
    rng = np.random.default_rng(0)
    sample = sample_of({"time": rng.random(20_000), "cause": rng.integers(0, 3, 20_000), "g": np.arange(20_000) % 90})
    incidence = cr.cumulative_incidence(sample, "g")
    monkeypatch.setattr(type(incidence), "_captions", lambda *_: pytest.fail("the test was started"))
    assert "The groups were not tested" in said(incidence.plot(axes(), cause=1))


def test_codes_are_named_as_groups_or_causes():
    sample = sample_of({"time": range(40), "cause": [1, 2] * 20, "arm": [1, 1, 2, 2] * 10})
    incidence = cr.cumulative_incidence(sample, "arm")
    ax = incidence.plot(axes())
    legend = ax.get_legend()
    assert [text.get_text() for text in (legend.get_title(), *legend.get_texts())] == ["arm", "1", "2"]
    assert {"cause 1", "cause 2"} <= set(said(ax).splitlines()) and "of cause 1" in incidence.reading
    assert cr.cumulative_incidence(MGUS).reading.startswith("By time 175 (months),")


def test_rows_of_the_risk_table_count_heads():
    table = {"time": [1, 2, 2, 3, 4, 5], "cause": [1, 0, 2, 1, 0, 2], "w": [9, 1, 1, 1, 1, 3]}
    with warnings.catch_warnings(action="ignore", category=cr.CrstatsWarning):
        incidence = cr.cumulative_incidence(sample_of(table, weights="w"))
    ax = incidence.plot(axes(), xticks=[0, 2, 4], risk_table=["censored", "at risk", "events"], censor_marks=True)
    assert counts(ax) == [*(0, 1, 2), *(6, 5, 2), *(0, 1, 2), *(0, 1, 1)]
    marks = [line.get_xydata() for line in ax.lines if line.get_marker() == "|"]
    assert np.allclose(marks[0], [[2, 9 / 16], [4, 9 / 16 + 6 / 16 / 5]])
    assert "sandwich" in repr(incidence) and "Aalen variance" not in repr(incidence)


def test_each_panel_counts_its_own_events():
    ax = cr.cumulative_incidence(MGUS, "sex").plot(axes(), risk_table=["events"], xticks=[120])
    early = MGUS.data.query("months <= 120")
    for panel, cause in zip(panels_of(ax.figure), ("progression", "death"), strict=True):
        assert counts(panel) == [((early["sex"] == sex) & (early["cause"] == cause)).sum() for sex in "FM"]


def test_a_colour_keeps_its_meaning():
    def colours(result, **options):
        return [line.get_color() for line in result.plot(axes(), **options).lines]

    whole, by_sex = cr.cumulative_incidence(MGUS), cr.cumulative_incidence(MGUS, "sex")
    causes, groups = colours(whole), colours(by_sex)
    assert len({*causes, *groups}) == 4
    assert colours(whole, cause="death") == causes[1:] and colours(by_sex, group="M") == causes
    assert colours(by_sex, group="M", cause="death") == groups[1:]
    assert colours(by_sex, group=["M", "F"]) == groups[::-1]
    ordered = cr.ordered_incidence(MGUS, ["progression", "death"])
    assert list(dict.fromkeys(colours(ordered))) == [causes[whole.causes.index(cause)] for cause in ordered.order]


@pytest.mark.parametrize("kind", ["curves", "stacked"])
def test_of_forty_causes_the_figure_says_what_it_leaves_out(kind):
    causes = np.concatenate([np.arange(1, 41), [33] * 5])
    text = said(
        cr.cumulative_incidence(sample_of({"time": range(45), "cause": causes}, censored=None)).plot(axes(), kind=kind)
    )
    assert "32 other causes" in text and "cause 33" in text


def test_a_ratio_has_a_log_axis_of_plain_numbers():
    time = np.arange(1.0, 5)
    trace = Trace(0, 0, time, np.array([0.3, 0.5, 2, 4]), (0.0, 4.0), (time, time / 1e9, 2 * time, 4.0))
    labels = {"groups": None, "causes": ["a / b"], "xlabel": "t", "ylabel": "Ratio", "reference": 1.0, "shares": False}
    ax = draw_traces(axes(), [trace], **labels)
    assert ax.get_yscale() == "log" and {"0.01", "1", "Ratio: a / b"} <= set(said(ax).splitlines())
    assert "Some limits run beyond the axis" in said(ax)
    with pytest.raises(cr.InputError, match="logarithmic"):
        draw_traces(axes(), [trace], {"ylim": (0, 5)}, **labels)


def test_a_second_plot_adds_to_the_first():
    ax = cr.cumulative_incidence(MGUS).plot(axes(), cause="death")
    cr.cumulative_incidence(MGUS).plot(ax, cause="progression")
    assert len(ax.lines) == 2 and ax.get_ylim()[1] > 0.8 and not counts(ax)


def keys(ax):
    return [" ".join(text.get_text().split()) for text in ax.get_legend().get_texts()]


def test_overlaid_plots_keep_their_keys_and_pvalues():
    incidence = cr.cumulative_incidence(MGUS, "sex")
    ax = incidence.plot(incidence.plot(axes(), cause="death"), cause="progression")
    assert [line.get_linestyle() for line in ax.lines] == ["-", "-", "--", "--"]
    assert keys(ax) == ["death: F", "death: M", "progression: F", "progression: M"]
    assert ax.get_ylabel() == "Cumulative incidence"
    assert "p < 0.001 (death) Gray's test: p = 0.274 (progression)" in said(ax)
    assert pickle.loads(pickle.dumps(ax.figure)).axes


def test_overlaid_cohorts_are_told_apart():
    whole, late = cr.cumulative_incidence(MGUS), cr.cumulative_incidence(MGUS.landmark(24))
    ax = late.plot(whole.plot(axes(), cause="death", risk_table=False), cause="death")
    assert keys(ax) == ["Plot 1", "Plot 2"] and ax.get_ylabel() == "Cumulative incidence of death"
    assert "Among those free of failure at time 24 (months) (Plot 2)" in said(ax)
    ax = late.plot(whole.plot(axes(), cause="death", label="All"), cause="death", label="Late", legend_title="Cohort")
    assert keys(ax) == ["All", "Late"] and ax.get_legend().get_title().get_text() == "Cohort"


def test_a_second_plot_with_fewer_panels_removes_no_curves():
    ax = cr.cumulative_incidence(MGUS, "sex").plot(axes(), risk_table=False)
    cr.cumulative_incidence(MGUS).plot(ax, cause="progression")
    assert [len(panel.lines) for panel in panels_of(ax.figure)] == [3, 2]


def test_a_list_of_colours_follows_the_order_shown():
    curves = cr.cumulative_incidence(MGUS, ["sex", "old"])
    ax = curves.plot(
        axes(), cause="death", group=curves.groups[:1:-1], colors=["red", "blue", "green", "gold"], risk_table=False
    )
    assert [line.get_color() for line in ax.lines] == ["red", "blue"]


def test_a_category_keeps_its_colour_in_a_subset_and_a_legend_has_the_label_of_its_variable():
    table = surveyed_table()
    table["depth"] = pd.Categorical.from_codes(table.index % 3, ["thin", "mid", "thick"])
    table.attrs["variable_labels"] = {"depth": "Depth of tumour"}
    whole, part = (
        cr.cumulative_incidence(sample_of(rows), "depth").plot(axes(), cause=1, risk_table=False)
        for rows in (table, table.query("depth != 'thin'"))
    )
    assert [line.get_color() for line in part.lines] == [line.get_color() for line in whole.lines[1:]]
    assert keys(part) == ["mid", "thick"] and whole.get_legend().get_title().get_text() == "Depth of tumour"


def test_a_pvalue_is_never_broken_over_lines():
    font = Font(("sans-serif",), 10)
    assert all("p < 0.001" in font.wrap("Gray's test: p < 0.001", width) for width in range(60, 130, 5))


def test_curves_and_numbers_at_risk():
    incidence = cr.cumulative_incidence(MGUS, "sex")
    ax = incidence.plot(axes(), cause="death", times=[0, 120, 240])
    data = MGUS.data
    assert counts(ax) == [((data["sex"] == sex) & (data["months"] >= t)).sum() for sex in "FM" for t in (0, 120, 240)]
    for line, sex in zip(ax.lines, "FM", strict=True):
        last = incidence.tidy().query("cause == 'death' and group == @sex").iloc[-1]
        assert line.get_xydata()[[0, -1]].tolist() == [[0, 0], [last["time"], last["estimate"]]], sex
    assert not counts(incidence.plot(axes(), risk_table=False))
    assert len(pickle.loads(pickle.dumps(ax.figure)).axes) == 1


@pytest.mark.parametrize("layout", [None, "constrained", "tight"])
@pytest.mark.parametrize("kind", ["curves", "stacked"])
def test_the_table_stays_clear_of_other_axes(layout, kind):
    figure = Figure((7, 9), layout=layout)
    top, bottom = figure.subplots(2)
    cr.cumulative_incidence(MGUS, "sex").plot(top, kind=kind)
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for panel in (top, *top.child_axes) for text in panel.texts]
    assert len(boxes) > 6 and min(box.y0 for box in boxes) > bottom.bbox.y1 - 8


def test_stacked_layers_reach_the_incidence_of_any_failure():
    sample = sample_of({"time": [1, 2, 3, 4], "cause": [1, 2, 2, 0]})
    layers = cr.cumulative_incidence(sample).plot(axes(), kind="stacked").collections
    assert [layer.get_paths()[0].vertices[:, 1].max() for layer in layers] == [0.25, 0.75]


def test_many_groups():
    incidence = cr.cumulative_incidence(MGUS, "dxyr")
    ax = incidence.plot(axes(), cause="death")
    assert len({line.get_color() for line in ax.lines}) == 34
    assert not counts(ax) and not ax.collections
    assert "7 of the 34 groups" in said(ax) and "at risk of so many groups are not shown" in said(ax)
    assert "=" not in said(ax).replace("p =", "")
    with pytest.raises(cr.InputError, match="group="):
        incidence.plot(axes(), kind="stacked")
    assert len(incidence.plot(axes(), kind="stacked", group=[1980, 1981, 1982]).child_axes) == 2
    with pytest.raises(cr.InputError, match="Did you mean 'death'"):
        incidence.plot(axes(), cause="deaths")


def test_bands_and_hazards_are_shaded():
    assert len(cr.cumulative_incidence(MGUS).plot(axes(), limits="band").collections) == 2
    assert len(cr.cause_specific_hazard(MGUS).plot(axes(), kind="cumulative").collections) == 2


def test_long_curves_are_thinned():
    time = np.linspace(0, 1, 200_000)
    line = draw_curve(axes(), time, time, time - 1, time + 1, start=(0, 0), end=2)
    assert len(line.get_xdata()) < 5000 and line.get_xydata()[-1].tolist() == [2, 1]


def test_a_character_that_the_font_lacks_comes_from_another():
    # Matplotlib's default font has no hiragana, but one of those that it ships has this one.
    ax = cr.cumulative_incidence(sample_of({"time": [1, 2], "cause": ["の", "の"]}, censored=None)).plot(axes())
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        ax.figure.draw_without_rendering()
