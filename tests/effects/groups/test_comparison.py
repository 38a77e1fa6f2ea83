"""Bands, the test between causes, sentences, figures and bad input."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import crstats as cr
from crstats.effects.groups import _moments
from tests.display.layout import assert_readable, words
from tests.support import AWKWARD_LABELS, assert_rate, assert_result_contract, sample_of, surveyed_table
from validation.simulations.rate import tally
from validation.simulations.rates_groups import Design, trial

TABLE = surveyed_table(240).assign(site=lambda t: np.array([*"abc"])[t.index % 3])
SAMPLE = sample_of(TABLE, unit="years")


def adjusted(table=TABLE, estimator=None, adjust_for="x", by="arm", **roles):
    return cr.compare_groups(sample_of(table, unit="years", **roles), by, adjust_for=adjust_for, estimator=estimator)


def numbers(text):
    return [float(each) for each in re.findall(r"-?\d+\.\d+", text)]


@pytest.mark.parametrize(
    ("estimator", "present", "absent"),
    [
        ("crude", "without adjustment", "propensity"),
        ("standardized", "Cox models (Cox, 1972) of the group and x", "logistic"),
        ("weighted", "a logistic regression of the group on x", "Cox"),
        ("doubly-robust", "censoring within each group", "multinomial"),
    ],
)
def test_the_reading_quotes_the_tables_and_the_methods_name_the_models(estimator, present, absent):
    found = adjusted(estimator=estimator, adjust_for=None if estimator == "crude" else "x")
    time, rest = re.match(r"By ([\d.]+) years?, (.*)", found.reading).groups()
    risks, gaps = found.at(float(time))["estimate"], found.difference(float(time))
    expected = [[risks[2 + at], risks[at], *gaps.loc[at, ["estimate", "conf_low", "conf_high"]]] for at in (0, 1)]
    assert numbers(rest) == pytest.approx(100 * np.ravel(expected), abs=0.051)
    assert "for arm = old against" in rest
    assert ("causal only if nothing else confounds it" in rest) == (estimator != "crude")
    assert present in found.methods and absent not in found.methods
    assert not found.notes


def test_results_keep_the_contract_with_awkward_labels():
    table = TABLE.assign(
        site=np.take(AWKWARD_LABELS, TABLE.index % 3), cause=TABLE["cause"].map({0: 0, 1: "$a", 2: "<b>"})
    )
    found = adjusted(table, "weighted", by="site", weights="w", cluster="centre", censored=0)
    assert "multinomial" in found.methods and "20 clusters" in found.methods
    assert_result_contract(found)
    assert_result_contract(found.test_causes(horizon=1))


def test_a_reading_of_many_groups_and_causes_says_what_it_leaves_out():
    table = surveyed_table(900).assign(
        site=lambda t: t.index % 6, cause=lambda t: t["cause"] + 2 * (t["cause"] == 2) * (t["x"] > 0.5)
    )
    found = cr.compare_groups(sample_of(table), "site")
    assert "the most frequent of the 3 causes" in found.reading and "of the 5 other groups" in found.reading
    time = float(re.match(r"By time ([\d.]+)", found.reading)[1])
    gaps = found.difference(time).query("cause == 1")
    assert f"range from {100 * gaps['estimate'].min():.1f} percentage" in found.reading
    with pytest.raises(cr.InputError, match="ordered pair"):
        found.test_causes(time=1)


def test_balance_and_overlap_by_hand():
    table = TABLE.iloc[:80].assign(
        arm=[*"a" * 40, *"b" * 40], old=[True] * 10 + [False] * 30 + [True] * 30 + [False] * 10
    )
    found = adjusted(table, "weighted", "old")
    assert list(found.balance.loc[0, ["before", "after"]]) == pytest.approx([0.5 / np.sqrt(3 / 16), 0], abs=1e-8)
    assert list(found.overlap.iloc[0, 1:]) == pytest.approx([40, 30, 0.25, 0.75, 0.75, 4 / 80])
    assert cr.compare_groups(SAMPLE, "arm").balance.empty


def test_a_band_from_knots_is_near_that_from_every_failure(monkeypatch):
    def widths(most):
        monkeypatch.setattr(_moments, "_MOST_KNOTS", most)
        band = adjusted(estimator="weighted").bands(n_resamples=4000)
        return (band["conf_high"] - band["conf_low"]).to_numpy()

    ratio = widths(30) / widths(400)
    assert np.median(ratio) == pytest.approx(1, abs=0.025)
    assert np.abs(ratio - 1).max() < 0.15


def test_bands_widen_with_what_they_must_hold():
    found = adjusted()

    def width(**options):
        band = found.bands(**options).query("cause == 1 and time <= 0.6").iloc[-1]
        return band["conf_high"] - band["conf_low"]

    limits = found.difference(0.6).iloc[0]
    assert limits["conf_high"] - limits["conf_low"] < width(interval=(0.4, 0.8)) < width() < width(joint=True)
    assert found.bands(interval=(0.4, 0.8))["time"].agg(["min", "max"]).tolist() == [0.4, 0.8]
    with pytest.raises(cr.UndefinedError, match="no band"):
        found.bands(interval=(50, 60))


def test_clusters_given_by_group_get_the_two_sample_t_test():
    table = surveyed_table(320, clusters=16).query("cause > 0").groupby("centre").head(10)
    table = table.assign(arm=table["centre"] % 2, early=(table["time"] <= 0.5) & (table["cause"] == 1))
    means = table.groupby(["arm", "centre"])["early"].mean()
    gap = cr.compare_groups(sample_of(table, cluster="centre"), "arm").difference(0.5).iloc[0]
    expected = stats.ttest_ind(means[1], means[0])
    assert list(gap[["p_value", "conf_low", "conf_high"]]) == pytest.approx(
        [expected.pvalue, *expected.confidence_interval()]
    )


def test_the_test_finds_a_trade_off_and_says_so():
    table = surveyed_table(500)
    swapped = (table["arm"] == "new") & (table["cause"] == 1) & (table.index % 2 == 0)
    found = adjusted(table.assign(cause=table["cause"] + swapped), "doubly-robust")
    tests = (
        found.test_causes(),
        found.test_causes(time=1),
        found.test_causes(horizon=1),
        found.test_causes(interval=(0.5, 1)),
    )
    assert all(test.pvalue < 0.001 and "there is evidence" in test.reading for test in tests)
    first, second = found.difference(1)["estimate"]
    assert f"is {100 * first:.1f} percentage points for cause 1 and {100 * second:.1f} for cause 2" in tests[1].reading
    assert found.test_causes((2, 1), time=1).effects["estimate"][0] == pytest.approx(second - first)
    assert tests[3].effects["time"].between(0.5, 1).all()
    assert "time lost" in tests[2].methods and "9,999 draws" in tests[0].methods


def test_levels_and_coverage():
    design = Design("small", 150, ("weighted",), curves=True)
    for rate in tally(partial(trial, design), 25, 0):
        assert_rate(rate.hits, rate.trials, rate.aim.nominal)


@pytest.mark.parametrize(
    ("draw", "expected"),
    [
        (lambda found: found.plot(percent=True, limits="band"), "simultaneous band"),
        (lambda found: found.plot(kind="difference", cause=1, risk_table=True), "against site = a"),
        (lambda found: found.plot(kind="ratio", group="c"), "Risk ratio"),
        (lambda found: found.plot_tradeoff(horizon=1), "Difference in years lost to cause 2"),
        (lambda found: found.plot_balance(), "After weighting"),
        (lambda found: found.plot_overlap(), "Propensity"),
        (lambda found: found.test_causes(n_resamples=99).plot(), "cause 1 minus cause 2"),
    ],
)
def test_figures(draw, expected):
    figure = draw(adjusted(estimator="weighted", by="site", adjust_for="x + arm")).figure
    assert_readable(figure)
    assert expected in words(figure)
    pyplot.close(figure)


def test_the_trade_off_figure_shows_the_differences_and_their_region():
    found = adjusted()
    ax, gaps = found.plot_tradeoff(time=1), found.difference(1)
    assert ax.lines[1].get_xydata()[0] == pytest.approx(gaps["estimate"].to_numpy())
    assert ax.lines[0].get_xydata()[-1] == pytest.approx(gaps["estimate"].to_numpy())
    reach = np.ptp(ax.patches[0].get_xy(), axis=0) / 2
    assert reach == pytest.approx(np.sqrt(stats.chi2.ppf(0.95, 2)) * gaps["std_error"].to_numpy(), rel=1e-3)
    pyplot.close(ax.figure)


def test_times_past_a_groups_follow_up():
    found = adjusted(
        TABLE.assign(
            cause=TABLE["cause"] * (TABLE["time"] < 1), time=TABLE["time"].clip(upper=1 + (TABLE["arm"] == "old"))
        )
    )
    with pytest.warns(cr.CrstatsWarning, match="follow-up of arm = new ends at 1 year"):
        assert found.at(1.5)["estimate"].isna().tolist() == [True, True, False, False]
    for call in (
        found.time_lost,
        lambda end: found.test_causes(time=end),
        lambda end: found.plot_tradeoff(horizon=end),
    ):
        with pytest.raises(cr.UndefinedError, match="follow-up"):
            call(1.5)


def test_propensities_near_0_or_1():
    table = TABLE.assign(z=(TABLE["arm"] == "new") * 2.6 + np.random.default_rng(0).normal(size=240))
    with pytest.warns(cr.CrstatsWarning, match="near 0 or 1"):
        assert "overlap poorly" in adjusted(table, "weighted", "z").reading
    apart = TABLE.assign(z=(TABLE["arm"] == "new") * 10 + TABLE["x"])
    with pytest.raises(cr.UndefinedError, match="for certain"):
        adjusted(apart, "doubly-robust", "z")
    with pytest.warns(cr.CrstatsWarning, match="rests on extrapolation"):
        assert adjusted(apart, "standardized", "z").overlap.empty


@pytest.mark.parametrize("levels", [("late", "early"), (1, 0)])
def test_a_level_found_in_one_group_only(levels):
    table = TABLE.assign(stage=np.where((TABLE["arm"] == "new") & (TABLE["x"] > 0), *levels))
    message = f"level {levels[0]!r} of 'stage' is found only in the group arm = new"
    with pytest.raises(cr.UndefinedError, match=message):
        adjusted(table, "weighted", "stage")
    with pytest.warns(cr.CrstatsWarning, match=message):
        adjusted(table, "standardized", "stage")


@pytest.mark.parametrize(("column", "value"), [("x", 9.0), ("arm", "old")])
def test_what_changes_over_time_is_refused(column, value):
    table = TABLE.assign(id=range(240), entry=0.0)
    split = pd.concat(
        [table.assign(time=table["time"] / 2, cause=0), table.assign(entry=table["time"] / 2, **{column: value})]
    )
    with pytest.raises(cr.InputError, match=f"'{column}' changes over time"):
        adjusted(split.reset_index(drop=True), entry="entry", id="id")


@pytest.mark.parametrize("estimator", ["crude", "standardized", "weighted", "doubly-robust"])
@pytest.mark.filterwarnings("ignore:There are fewer than 5 failures")
def test_a_group_or_cause_without_failures(estimator):
    causes = pd.Categorical(TABLE["cause"].where((TABLE["arm"] == "new") | (TABLE["cause"] != 2), 0), [0, 1, 2, 3])
    with pytest.warns(cr.CrstatsWarning):
        found = adjusted(TABLE.assign(cause=causes), estimator, None if estimator == "crude" else "x")
    assert "no failures from cause 3" in found.notes[0]
    assert "no failures from cause 2 in the group arm = old" in found.notes[1]
    assert found.ratio(1)["estimate"].isna().tolist() == [False, True, True]
    assert found.difference(1)["conf_low"].isna().tolist() == [False, True, True]
    assert found.at(1)[["estimate", "std_error"]].iloc[4].tolist() == [0, 0]
    assert "no such failure yet" in found.reading
    with pytest.warns(cr.CrstatsWarning, match="may cover less often"):
        assert np.isfinite(found.bands()[["conf_low", "conf_high"]]).all(axis=None)


def test_coarse_times_warn_for_the_cox_models_only():
    coarse = TABLE.assign(time=np.ceil(TABLE["time"] * 2))
    with pytest.warns(cr.CrstatsWarning, match="times are coarse"):
        adjusted(coarse)
    assert not adjusted(coarse, "weighted").notes


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: adjusted(estimator="weighted", entry="entry"), '"weighted" cannot allow for delayed entry'),
        (lambda: adjusted(estimator="doubly-robust", entry="entry"), '"doubly-robust" cannot allow for delayed entry'),
        (lambda: adjusted(estimator="weighted", adjust_for=None), "needs confounders"),
        (lambda: adjusted(estimator="crude"), "adjusts for nothing"),
        (lambda: adjusted(estimator="standardised"), "Did you mean 'standardized'"),
        (lambda: adjusted(adjust_for="x * arm"), "which makes the groups"),
        (lambda: adjusted(adjust_for="x + age"), "adjust_for="),
        (lambda: adjusted(by=None), "by must name"),
        (lambda: adjusted(TABLE.assign(arm="new")), "needs two"),
        (lambda: adjusted(TABLE.assign(cause=0)), "All rows are censored"),
        (
            lambda: adjusted(TABLE.assign(centre=TABLE["centre"] * (TABLE["arm"] == "new")), cluster="centre"),
            "one cluster",
        ),
        (lambda: cr.compare_groups(SAMPLE, "arm", reference="nwe"), "not among the groups"),
        (lambda: cr.compare_groups(SAMPLE, "arm", censoring="pooled"), "model of censoring"),
        (lambda: cr.compare_groups(SAMPLE, "arm").plot_balance(), "adjust_for="),
        (lambda: adjusted().test_causes(time=1, horizon=1), "only one of"),
        (lambda: adjusted().test_causes(time=1, group="new"), "is the reference"),
        (lambda: adjusted().test_causes(time=1e-9), "too few failures"),
        (lambda: adjusted().test_causes(interval=(50, 60)), "no time to test"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(cr.InputError, match=message):
        call()


def test_progress_is_reported():
    labels = set()
    with cr.report_progress(lambda label, done, total: labels.add(label) if done == total else None):
        adjusted().difference(1)
    assert labels == {"Cox models", "Standardising", "Standard errors"}


def test_a_propensity_from_few_clusters_warns():
    table = TABLE.assign(arm=TABLE["centre"] % 2)
    with pytest.warns(cr.CrstatsWarning, match="rests on only 20 clusters"):
        adjusted(table, "weighted", cluster="centre")
