import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import crstats as cr
from tests.display.layout import assert_readable, words
from tests.support import assert_result_contract, grouped, in_each_weight, sample_of, sandwich, surveyed_table


def scores(table, weights, cause=1):
    """The weighted failures of the new arm less those expected, summed over the strata of "site"."""
    time, entry, new = table["time"].to_numpy(), table["entry"].to_numpy(), (table["arm"] == "new").to_numpy()
    failed = (table["cause"] == cause).to_numpy()
    at_risk = (entry < time[:, None]) & (time[:, None] <= time) & np.equal.outer(*[table["site"].to_numpy()] * 2)
    return (weights * failed) @ (new - at_risk @ (weights * new) / (at_risk @ weights))


def test_five_rows_by_hand():
    # Group a has 2 of 5, 1 of 4 and 0 of 2 at risk at the failures: E = 0.65 and V = 6/25 + 3/16.
    table = pd.DataFrame({"time": [1, 2, 3, 4, 5], "cause": [1, 1, 2, 1, 0], "arm": list("ababb")})
    test = cr.logrank_test(sample_of(table), "arm", 1)
    assert_allclose(test.statistic, 0.35**2 / (6 / 25 + 3 / 16))
    assert_allclose(test.counts[["n", "n_event", "expected"]], [[2, 1, 0.65], [3, 2, 2.35]])
    assert "expects only 0.65" in test.notes[0]


def test_any_cause_agrees_with_scipy_and_counts_stand_for_rows():
    table = surveyed_table(tied=True)[["time", "cause", "arm"]]
    arms = [stats.CensoredData.right_censored(rows["time"], rows["cause"] == 0) for _, rows in table.groupby("arm")]
    expected = stats.logrank(*arms)
    for sample in (sample_of(table), sample_of(grouped(table), counts="n")):
        test = cr.logrank_test(sample, "arm")
        assert_allclose([test.statistic, test.pvalue], [expected.statistic**2, expected.pvalue])
        assert test.counts["n"].sum() == 200


@pytest.mark.parametrize("cluster", [None, "centre"])
def test_the_robust_variance_is_the_derivative_in_the_weights(cluster):
    table = surveyed_table(120, 40, tied=True).assign(site=np.arange(120) // 50)
    w = table["w"].to_numpy()
    variance = sandwich(in_each_weight(lambda each: scores(table, each), w), table[cluster] if cluster else None)
    for scale in (1, 10):
        sample = sample_of(table.assign(w=w * scale), weights="w", cluster=cluster, entry="entry")
        test = cr.logrank_test(sample, "arm", 1, strata="site")
        assert_allclose(test.statistic, scores(table, w) ** 2 / variance, rtol=1e-7)
        assert_allclose(test.pvalue, stats.chi2.sf(test.statistic, 1))
        assert test.robust and test.counts["n_event"].sum() == (table["cause"] == 1).sum()


def test_with_few_clusters_it_is_the_t_test_of_their_scores():
    table = surveyed_table(120, 12).assign(site=0)
    effects = pd.Series(in_each_weight(lambda each: scores(table, each), np.ones(120))).groupby(table["centre"]).sum()
    test = cr.logrank_test(sample_of(table, cluster="centre", entry="entry"), "arm", 1)
    assert_allclose(test.pvalue, stats.ttest_1samp(effects, 0).pvalue, rtol=1e-6)
    assert "Hotelling" in test.methods


def test_groups_in_too_few_clusters():
    sample = sample_of(surveyed_table(200, 12).assign(region=lambda rows: rows["centre"] < 2), cluster="centre")
    with pytest.warns(cr.CrstatsWarning, match="True is in only 2 clusters"):
        cr.logrank_test(sample, "region")
    with pytest.raises(cr.UndefinedError, match="12 clusters are too few to compare 12 groups"):
        cr.logrank_test(sample, "centre")


def test_subjects_may_change_their_group():
    table = surveyed_table().assign(entry=0.0).reset_index(names="id")
    rows = pd.concat(
        [
            table.assign(time=table["time"].clip(upper=0.3), arm="old", cause=table["cause"] * (table["time"] <= 0.3)),
            table.query("time > 0.3").assign(entry=0.3),
        ]
    )
    by_id, apart = (cr.logrank_test(sample_of(rows, entry="entry", id=id), "arm") for id in ("id", None))
    assert by_id.statistic == apart.statistic
    assert by_id.counts["n"].tolist() == [len(table.query("time > 0.3 and arm == 'new'")), 200]


def test_a_group_that_is_never_at_risk_is_left_out_aloud():
    table = surveyed_table()
    more = pd.concat([table, table.head(1).assign(time=1e-9, cause=0, arm="gone")])
    with pytest.warns(cr.CrstatsWarning, match="Nobody in group 'gone'"):
        test = cr.logrank_test(sample_of(more), "arm")
    assert_allclose([test.df, test.pvalue], [1, cr.logrank_test(sample_of(table), "arm").pvalue])
    assert "gone" not in test.reading + test.null_hypothesis


@pytest.mark.parametrize("roles", [{}, {"weights": "w", "cluster": "centre"}])
def test_the_reading_quotes_the_cox_ratio_and_never_speaks_of_incidence(roles):
    sample = sample_of(surveyed_table(600, tied=True), **roles)
    test, cox = cr.logrank_test(sample, "arm", 1), cr.cause_specific_cox(sample, "arm", causes=1).hazard_ratios
    ratio, low, high = cox.loc[0, ["hazard_ratio", "conf_low", "conf_high"]]
    assert f"{ratio:.2f} (95% CI {low:.2f} to {high:.2f}) for arm = old" in test.reading
    assert "cause-specific hazard of cause 1" in test.reading
    assert not any(word in test.reading + test.methods for word in ("incidence", "the risk"))
    assert ("robust" in test.methods) == bool(roles)
    assert_result_contract(test)


def test_without_a_finite_ratio_or_with_many_groups_the_reading_quotes_counts():
    table = surveyed_table(300).assign(six=np.arange(300) % 6)
    many = cr.logrank_test(sample_of(table), "six")
    lowest = many.counts.sort_values("ratio").iloc[0]
    assert (
        f"from {lowest['n_event']:.0f} against {lowest['expected']:.1f} for six = {lowest['group']:.0f}" in many.reading
    )
    table.loc[(table["arm"] == "new") & (table["cause"] == 1), "cause"] = 0
    none = cr.logrank_test(sample_of(table), "arm", 1)
    assert "are 0 against" in none.reading and "Cox" not in none.methods


@pytest.mark.parametrize(("cause", "label"), [(None, "Risk of failure from any cause"), (2, "hazard of cause 2")])
def test_the_figure(cause, label):
    sample = sample_of(surveyed_table().assign(site=np.arange(200) % 2), weights="w", unit="years")
    figure = cr.logrank_test(sample, "arm", cause, strata="site").plot(title="Trial").figure
    assert_readable(figure)
    text = " ".join(words(figure).split())
    assert all(
        each in text for each in (label, "Robust log-rank test (stratified by site): p", "Time (years)", "Trial")
    )


def test_refusals():
    sample = sample_of(surveyed_table().assign(one=1, same=lambda rows: rows["arm"]))
    with pytest.raises(cr.InputError, match="compares groups"):
        cr.logrank_test(sample, None)
    with pytest.raises(cr.UndefinedError, match="only one group"):
        cr.logrank_test(sample, "one")
    for each in (sample, sample_of(sample.data, weights="w")):
        with pytest.raises(cr.UndefinedError, match="each stratum holds a single group"):
            cr.logrank_test(each, "arm", strata="same")
