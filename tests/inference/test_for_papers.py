"""The tests' units, Methods and figures."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import crstats as cr
from tests.display.layout import assert_readable, words
from tests.support import sample_of, surveyed_table

MICE = cr.datasets.hoel().query("environment == 'conventional'")
DAYS = cr.Sample(MICE, time="days", cause="cause", censored=None, unit="days")
CANCERS = ("lymphoma", "sarcoma")


def test_times_carry_their_unit():
    late = cr.supremum_test(DAYS, CANCERS, interval=(500, 700), alternative="less")
    assert late.null_hypothesis.endswith("incidence, counted from 500 days, at all times in [500, 700) days")
    assert "Among subjects who reached 500 days without failure, by 6" in late.reading
    hazard = cr.supremum_test(DAYS, CANCERS, alternative="less", ordering="hazard")
    assert "from 432 days to 753 days" in repr(hazard)
    for result in (late, hazard, cr.compare_causes(DAYS, n_resamples=99), cr.independence_test(DAYS, "sarcoma")):
        assert " days" in result.reading and not any(f"time {digit}" in repr(result) for digit in range(10))
    ordered = cr.ordered_lr_test(DAYS, CANCERS, breaks=[450, 600], method="asymptotic")
    assert "bin [0, 450) days" in ordered.reading and "cut at 450 and 600 days" in ordered.methods


@pytest.mark.parametrize(
    ("test", "options", "said", "unsaid"),
    [
        (
            cr.supremum_test,
            {"method": "resample"},
            ["two-sided supremum", "9,999 random flips", "Aalen–Johansen"],
            ["robust"],
        ),
        (cr.supremum_test, {"method": "asymptotic", "standardize": False}, ["Brownian", "without standard"], ["flips"]),
        (
            cr.supremum_test,
            {"alternative": "less", "ordering": "hazard", "interval": (0, 500), "weight": np.sqrt},
            ["in [0, 500) days by a one-sided", "any period", "user-defined", "is below", "Clopper–Pearson"],
            ["Aalen–Johansen"],
        ),
        (cr.rank_test, {}, ["sign test", "exact law"], ["Sun and Tiwari", "alternative"]),
        (cr.rank_test, {"scores": "early", "confidence_level": 0.9}, ["(Sun and Tiwari, 1995)", "90% limits"], []),
        (cr.compare_causes, {"n_resamples": 99}, ["two-sided supremum test (Aly et al., 1994)"], ["Holm"]),
        (cr.ordered_lr_test, {"bins": 2, "method": "exact"}, ["2 time bins", "all tables", "≤ sarcoma"], ["chi-bar"]),
        (cr.ordered_lr_test, {"ordering": "hazard", "method": "asymptotic"}, ["hazard is", "chi-bar"], ["simulated"]),
    ],
)
@pytest.mark.filterwarnings("ignore::crstats.CrstatsWarning")
def test_methods_follow_the_options(test, options, said, unsaid):
    methods = test(DAYS, CANCERS, **options).methods
    assert [phrase for phrase in [*said, *unsaid] if phrase in methods] == said


def test_methods_of_all_causes_and_of_independence_cite_their_sources():
    result = cr.compare_causes(DAYS, n_resamples=99)
    assert "Each of the 3 pairs" in result.methods and "99 random draws" in result.methods
    result = cr.independence_test(DAYS, "sarcoma", kind="right-tail", alternative="greater", n_resamples=99)
    assert "one-sided U-statistic for right-tail" in result.methods and "99 random permutations" in result.methods
    assert sum(name in each for name in ("Dewan", "Agresti") for each in result.references) == 2


@pytest.mark.parametrize("test", [cr.supremum_test, cr.rank_test, cr.compare_causes])
def test_upper_panel_shows_the_weighted_incidences(test):
    sample = sample_of(surveyed_table(), weights="w", unit="years")
    ax = test(sample, (2, 1), n_resamples=19).plot(Figure().add_subplot())
    (upper,), expected = ax.child_axes, cr.cumulative_incidence(sample)
    for cause, line in zip((2, 1), upper.lines, strict=False):
        at = expected.at(line.get_xdata()[::20])
        np.testing.assert_allclose(line.get_ydata()[::20], at.loc[at["cause"] == cause, "estimate"], atol=1e-12)
    assert len(upper.collections) == 2 and ax.get_xlabel() == "Time (years)"


def test_figure_on_an_interval_counts_from_its_start():
    ax = cr.supremum_test(DAYS, CANCERS, interval=(500, 700)).plot(Figure().add_subplot())
    left = MICE[MICE["days"] >= 500]
    sarcoma = ((left["cause"] == "sarcoma") & (left["days"] < 700)).mean()
    assert ax.child_axes[0].lines[1].get_ydata()[-1] == pytest.approx(sarcoma) and ax.get_xlim() == (500, 700)


def test_figures_take_the_options_and_stay_readable_with_long_labels():
    names = {cause: f"{cause} of a kind that takes fifty characters to name" for cause in DAYS.causes}
    sample, pair = DAYS.merge_causes({name: cause for cause, name in names.items()}), [names[each] for each in CANCERS]
    ordered = cr.ordered_lr_test(sample, pair, bins=3, method="asymptotic")
    curves = {"risk_table": ["at risk", "events"], "censor_marks": True}
    for result, options in [
        (cr.supremum_test(sample, pair), curves),
        (cr.compare_causes(sample, n_resamples=99), {"grayscale": True}),
        (cr.independence_test(sample, pair[1], n_resamples=99), {}),
        (ordered, {}),
        (ordered.for_order, {}),
    ]:
        figure = Figure(figsize=(7, 7), layout="constrained")
        result.plot(figure.add_subplot(), title="Mice", percent=True, **options)
        assert_readable(figure)
        assert "Mice" in words(figure) and "%" in str(words(figure))
