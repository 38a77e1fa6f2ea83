import itertools
import pickle
import sys

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from PIL import Image

import crstats as cr
from crstats.data._units import TimeName
from crstats.display._figure import figure
from crstats.display._figure_options import FigureOptions
from crstats.display._summary import format_pvalue, precise_pvalue
from crstats.display._ticks import RoundTicks
from tests.display.layout import assert_readable, crowded_incidence, drawn_texts, faults, panels_of, words

MGUS = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored", unit="months")
BY_SEX = cr.cumulative_incidence(MGUS.in_units("years"), "sex")


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def axes(**options):
    return Figure(**options).add_subplot()


@pytest.mark.parametrize(
    ("n_groups", "n_causes", "options"),
    [(1, 8, {}), (12, 1, {}), (12, 8, {"pvalue": False}), (4, 2, {"size": 85}), (2, 8, {"kind": "stacked"})],
)
def test_long_labels_are_whole_and_readable(n_groups, n_causes, options):
    incidence = crowded_incidence(n_groups, n_causes)
    drawn = incidence.plot(**options).figure
    assert_readable(drawn)
    text = words(drawn)
    assert all(label in text for label in (*incidence.causes, *incidence.groups[: n_groups * (n_groups > 1)]))
    assert "At risk" in text


@pytest.mark.parametrize("layout", [None, "constrained", "tight"])
def test_given_axes_keep_their_figure_and_their_neighbour(layout):
    whole = Figure((11, 4.5), layout=layout)
    left, right = whole.subplots(1, 2)
    left.set_ylabel("Neighbour")
    assert crowded_incidence(3, 2).plot(right) is right
    assert_readable(whole)
    assert whole.get_size_inches().tolist() == [11, 4.5] and whole.axes == [left, right]


def test_the_check_finds_each_fault():
    ax = axes()
    ax.plot([0, 1], [0, 1], label="curve")
    assert not faults(ax.figure)
    ax.legend(loc="center")
    ax.text(1.1, 0.2, "beyond the edge")
    ax.text(0.1, 0.8, "one"), ax.text(0.11, 0.8, "two")
    assert faults(ax.figure) == ["'beyond the edge' is clipped", "'two' overlaps 'one'", "the legend covers data"]


@pytest.mark.parametrize(("n_curves", "filled", "inside"), [(4, False, True), (5, False, False), (1, True, False)])
def test_the_legend_is_inside_only_if_short_and_clear_of_data(n_curves, filled, inside):
    with figure(axes(), {}) as canvas:
        for at, style in canvas.styles("group", range(n_curves)).items():
            canvas.key(canvas.ax.plot([0, 1], [1, at / 20], **style)[0], at)
        canvas.ax.fill_between([0, 1], 0, int(filled))
    assert_readable(canvas.ax.figure)
    assert canvas.ax.get_legend().get_window_extent().overlaps(canvas.ax.bbox) == inside


@pytest.mark.parametrize("place", ["top", "right", "bottom"])
def test_options_reach_every_panel(place):
    options = {"title": "Cost in $ and $", "xlabel": "Since", "ylabel": "Risk", "legend": place, "font_size": 8}
    options |= {"xlim": (0, 20), "ylim": (0, 0.9), "xticks": [0, 7, 14, 21], "yticks": [0, 0.125, 0.5], "font": "serif"}
    ax = BY_SEX.plot(percent=True, colors={"M": "teal"}, linestyles=[":", "--"], size=(120, 90), **options)
    assert_readable(ax.figure)
    assert np.allclose(ax.figure.get_size_inches() * 25.4, (120, 90))
    for panel in panels_of(ax.figure):
        assert (panel.get_xlim(), panel.get_ylim(), panel.get_xlabel()) == ((0, 20), (0, 0.9), "Since")
        assert [(line.get_color(), line.get_linestyle()) for line in panel.lines] == [("#0072B2", ":"), ("teal", "--")]
    texts = {text.get_text(): (text, box) for text, box in drawn_texts(ax.figure)}
    assert {r"Cost in \$ and \$", "Risk", "12.5%", "14"} <= set(texts) and "21" not in texts
    assert {text.get_fontfamily()[0] for text, _ in texts.values()} == {"serif"} and texts["14"][0].get_size() == 8
    at_risk = str(((MGUS.data["sex"] == "F") & (MGUS.data["months"] >= 14 * 12)).sum())
    assert texts[at_risk][1].intervalx.mean() == pytest.approx(texts["14"][1].intervalx.mean(), abs=1)
    legend, last = ax.get_legend().get_window_extent(), panels_of(ax.figure)[-1].bbox
    assert {"top": legend.y0 > last.y1, "right": legend.x0 > last.x1, "bottom": legend.y1 < last.y0}[place]


def test_the_returned_axes_steer_the_figure():
    ax = BY_SEX.plot()
    ax.set(xlim=(0, 4), title="Afterwards")
    copy = pickle.loads(pickle.dumps(ax.figure))
    assert_readable(copy)
    assert [panel.get_xticks().tolist() for panel in panels_of(copy)] == [[0, 1, 2, 3, 4]] * 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"titel": "a"}, "Did you mean 'title'"),
        ({"figsize": (6, 4)}, "Did you mean 'size'"),
        ({"size": (6, 4)}, "millimetres"),
        ({"legend": "rihgt"}, "Did you mean 'right'"),
        ({"colors": ["red"]}, "needs 2"),
        ({"colors": {"death": "red"}}, "goes by 'F', 'M'"),
        ({"colors": ["red", "blue"], "grayscale": True}, "contradict"),
        ({"font": "DejaVu Sons"}, "Did you mean 'DejaVu Sans'"),
        ({"percent": True, "ylim": (0, 50)}, "proportions"),
        ({"xlim": (500, None)}, "leaves nothing"),
        ({"risk_table": ["event"]}, "Did you mean 'events'"),
        ({"times": [1], "xticks": [1]}, "Leave one out"),
        ({"kind": "stacked", "linestyles": ["-", ":"]}, "does not apply"),
        ({"ax": axes(), "size": 85}, "new figure"),
    ],
)
def test_wrong_options_are_named_and_leave_no_figure(options, message):
    with pytest.raises(cr.InputError, match=message):
        BY_SEX.plot(**options)
    assert not pyplot.get_fignums()


def test_every_option_refuses_junk():
    for name, junk in itertools.product(FigureOptions.__annotations__, (object(), np.nan, [[1, 2], [3]], {}, 1j)):
        with pytest.raises(cr.InputError, match=name):
            BY_SEX.plot(**{name: junk})


@pytest.mark.parametrize(
    "options", [{"percent": True}, {"colors": "red"}, {"legend": "top"}, {"censor_marks": True}, {"risk_table": True}]
)
def test_an_option_that_cannot_apply_is_an_error(options):
    with pytest.raises(cr.InputError, match="does not apply"), figure(axes(), options) as canvas:
        canvas.ax.plot([0, 1])


def test_the_style_is_respected_and_left_alone():
    with mpl.style.context(["dark_background", {"axes.prop_cycle": mpl.cycler(color=["gold", "cyan"])}]):
        before = dict(mpl.rcParams)
        ax = BY_SEX.plot(font_size=9, font="serif")
        assert dict(mpl.rcParams) == before
        grey = BY_SEX.plot(grayscale=True)
    assert [line.get_color() for line in ax.lines] == ["gold", "cyan"]
    assert {to_rgb(text.get_color()) for text, _ in drawn_texts(ax.figure)} == {(1, 1, 1)}
    shades = [set(to_rgb(line.get_color())) for line in grey.lines]
    assert all(len(shade) == 1 and min(shade) > 0.5 for shade in shades)
    assert len({line.get_linestyle() for line in grey.lines}) == 2


@pytest.mark.parametrize(
    ("unit", "end", "step"),
    [("years", 7, 1), ("years", 14, 2), ("years", 35, 5), ("months", 20, 3), ("months", 40, 6), ("months", 70, 12),
     ("weeks", 30, 4), ("hours", 40, 6), ("hours", 80, 12), ("hours", 170, 24), (None, 0.7, 0.1), ("days", 700, 100),
     ("hours", 1000, 200), ("hours", 3000, 500)],
)  # fmt: skip
def test_ticks_fall_on_round_values_of_the_unit(unit, end, step):
    ticks = RoundTicks(7, unit, log=False).tick_values(0, end).tolist()
    assert ticks == [round(step * at, 9) for at in range(int(end / step + 1e-9) + 1)]


def test_stacked_panels_forests_and_categories():
    with figure(None, {"title": "Two"}, time=TimeName.of("t", "weeks"), heights=(3, 2), main=1) as stacked:
        for panel in stacked.panels:
            panel.plot([0, 30], [0, 1])
            stacked.label(panel, ylabel="A label that is much longer than its panel is high")
    labels = ["Stage", "  " + "a very long level " * 4]
    with figure(None, {"size": 120}, xlabel="Ratio") as forest:
        forest.rows({"Term": labels, "Events": ["", 12]}, {"Ratio (95% CI)": ["", "2.0 (0.1 to 40.0)"]}, bold=[0])
        forest.ax.errorbar(2, 1, xerr=[[1.9], [38]]), forest.ax.set_xscale("log")
    with figure(None, {}) as binned:
        binned.ax.plot(range(30)), binned.categories([f"from {at} to {at + 1} months" for at in range(30)])
    for canvas in (stacked, forest, binned):
        assert_readable(canvas.ax.figure)
    assert words(stacked.ax.figure).count("Time (weeks)") == 1 and stacked.ax.bbox.y1 < stacked.panels[0].bbox.y0
    assert {"0.1", "1", "10", labels[1].strip()} <= set(words(forest.ax.figure).splitlines())


@pytest.mark.parametrize(
    ("pvalue", "text"),
    [(0, "< 0.001"), (0.00099, "< 0.001"), (0.001, "= 0.001"), (0.2, "= 0.200"), (0.05, "= 0.050"), (1, "= 1.000"),
     (0.0496, "= 0.0496"), (0.05004, "= 0.05004"), (0.9996, "> 0.999")],
)  # fmt: skip
def test_pvalues(pvalue, text):
    assert format_pvalue(pvalue) == f"p {text}"


def test_facts_keep_small_pvalues():
    assert [precise_pvalue(p) for p in (6.42e-4, 0.050004, 0)] == ["p = 0.000642", "p = 0.050004", "p < 1e-300"]


def test_files_have_the_size_and_format_asked_for(tmp_path):
    for suffix in ("png", "TIF", "svg", "eps"):
        BY_SEX.save_figure(tmp_path / f"a.{suffix}", dpi=127, size=(100, 80), cause="death", risk_table=False)
    with Image.open(tmp_path / "a.png") as png, Image.open(tmp_path / "a.TIF") as tiff:
        assert png.size == (500, 400) and png.convert("RGB").tobytes() == tiff.tobytes()
        assert (tiff.mode, tiff.info["compression"], tiff.info["dpi"]) == ("RGB", "tiff_lzw", (127, 127))
    assert f'width="{100 * 72 / 25.4:.6f}pt"' in (svg := (tmp_path / "a.svg").read_text()) and ">F</text>" in svg
    assert (tmp_path / "a.eps").read_bytes().startswith(b"%!PS") and not pyplot.get_fignums()
    for name, options in (("a.jpg", {}), ("a.svg", {"dpi": 0}), ("a.svg", {"ax": None}), ("a.svg", {"cause": "no"})):
        with pytest.raises(cr.InputError):
            BY_SEX.save_figure(tmp_path / name, **options)
    assert (tmp_path / "a.svg").read_text() == svg and len(list(tmp_path.iterdir())) == 4


def test_saving_needs_no_pyplot(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    monkeypatch.delattr(mpl, "pyplot")
    BY_SEX.save_figure(tmp_path / "a.pdf", cause="death")
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
