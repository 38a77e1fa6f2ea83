import pickle
import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import crstats as cr
from crstats.display._curves import draw_curve
from tests.support import sample_of

MGUS = cr.Sample(cr.datasets.mgus2().eval("old = age > 70"), time="months", cause="cause", censored="censored")


def axes(**options):
    return Figure(**options).add_subplot()


def words(ax):
    return "\n".join(text.get_text() for text in ax.findobj(Text))


def test_the_pvalue_is_that_of_the_cause_shown():
    incidence = cr.cumulative_incidence(MGUS, "sex")
    # R's cuminc gives 0.2744 for progression and 0.000642 for death.
    death, progression = (words(incidence.plot(axes(), cause=cause)) for cause in ("death", "progression"))
    assert "death: p = 0.000642" in death and "0.274" not in death
    assert "progression: p = 0.274" in progression and "0.000642" not in progression
    assert "Gray" not in words(incidence.plot(axes(), pvalue=False)) + words(incidence.plot(axes(), group="F"))

    stratified = cr.gray_test(MGUS, "sex", strata="old")
    caption = f"(stratified by old), death: p = {stratified.pvalue['death']:.3g}"
    assert caption in words(incidence.plot(axes(), pvalue=stratified)) and caption in words(stratified.plot(axes()))
    with pytest.raises(cr.InputError, match="other groups"):
        incidence.plot(axes(), pvalue=cr.gray_test(MGUS, "old"))


def test_codes_are_named_as_groups_or_causes():
    sample = sample_of({"time": range(40), "cause": [1, 2] * 20, "arm": [1, 1, 2, 2] * 10})
    incidence = cr.cumulative_incidence(sample, "arm")
    legend = incidence.plot(axes()).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["arm: 1", "arm: 2", "cause 1", "cause 2"]
    assert not legend.get_title().get_text() and "of cause 1" in incidence.reading
    assert cr.cumulative_incidence(MGUS).reading.startswith("By time 175 (months),")


def test_curves_and_numbers_at_risk():
    incidence = cr.cumulative_incidence(MGUS, "sex")
    ax = incidence.plot(axes(), cause="death", times=[0, 120, 240])
    numbers = [int(text.get_text()) for text in ax.texts if text.get_text().isdigit()]
    data = MGUS.data
    assert numbers == [((data["sex"] == sex) & (data["months"] >= t)).sum() for sex in "FM" for t in (0, 120, 240)]
    for line, sex in zip(ax.lines, "FM", strict=True):
        last = incidence.tidy().query("cause == 'death' and group == @sex").iloc[-1]
        assert line.get_xydata()[[0, -1]].tolist() == [[0, 0], [last["time"], last["estimate"]]], sex
    assert not incidence.plot(axes(), risk_table=False).texts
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
    assert len({tuple(line.get_color()) for line in ax.lines}) == 34
    assert not ax.texts and not ax.collections
    with pytest.raises(cr.InputError, match="group="):
        incidence.plot(axes(), kind="stacked")
    assert len(incidence.plot(axes(), kind="stacked", group=[1980, 1981, 1982]).child_axes) == 3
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
