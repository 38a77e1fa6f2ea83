import itertools
import math
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import crstats as cr
from crstats.effects.efficacy import _conditional
from tests.display.layout import assert_readable
from tests.support import (
    AWKWARD_LABELS,
    assert_result_contract,
    grouped,
    in_each_weight,
    sample_of,
    sandwich,
    surveyed_table,
)
from validation.simulations.rates_efficacy import Design

FEW = "fewer than 5 failures"
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high", "p_value"]


def strains(n=500, seed=0, **design):
    table = Design("", n, **({"ratio": 0.3, "slope": 1.5} | design)).table(np.random.default_rng(seed))
    return table.assign(arm=np.where(table["arm"], "vaccine", "placebo"), x=np.sin(np.arange(len(table))))


def counted(vaccine, placebo, sizes=(2000, 1000)):
    """Every failure falls at time 1, when the arms' sizes are at risk."""
    rows = [(2, 0, "vaccine", sizes[0] - sum(vaccine)), (2, 0, "placebo", sizes[1] - sum(placebo))]
    for arm, counts in (("vaccine", vaccine), ("placebo", placebo)):
        rows += [(1, cause, arm, count) for cause, count in enumerate(counts, 1)]
    return pd.DataFrame(rows, columns=["time", "cause", "arm", "n"])


def sparse(vaccine, placebo, **options):
    with pytest.warns(cr.CrstatsWarning, match=FEW) as caught:
        found = cr.efficacy_by_cause(sample_of(counted(vaccine, placebo), counts="n"), "arm", **options)
    assert len(caught) == len(found.notes) == 1
    return found


def test_efficacy_is_one_less_the_hazard_ratio():
    sample = sample_of(strains(strata=True, n=900))
    found = cr.efficacy_by_cause(sample, "arm", adjust_for="x", strata="region", threshold=0.3, confidence_level=0.9)
    fit = cr.cause_specific_cox(sample, "arm + x", strata="region", confidence_level=0.9)
    cox, table = fit.tidy()[::2], found.tidy()
    np.testing.assert_allclose(table[["estimate", "conf_high"]], 1 - np.exp(cox[["estimate", "conf_low"]]))
    np.testing.assert_allclose(table["p_value"], cox["p_value"])
    expected = stats.norm.cdf((cox["estimate"] - math.log(0.7)) / cox["std_error"])
    np.testing.assert_allclose(table["threshold_p_value"], expected)
    assert found.sieve_test.pvalue == pytest.approx(fit.compare_effects("arm").pvalue)
    (slope, _), covariance = np.polyfit([0, 1, 5], cox["estimate"], 1, w=1 / cox["std_error"], cov="unscaled")
    trend = found.trend_test({3: 5, 1: 0, 2: 1}, alternative="less")
    assert trend.statistic == pytest.approx(-slope / math.sqrt(covariance[0, 0]))
    assert trend.pvalue == pytest.approx(stats.norm.cdf(trend.statistic))
    assert "efficacy falls along the order 1, 2, 3" in trend.reading and "scores 0, 1 and 5" in trend.methods
    assert "stratified by region" in found.methods and "one-sidedly against 30%" in found.methods
    assert not found.notes


def test_the_cumulative_scale_is_one_less_the_ratio_of_incidences():
    sample = sample_of(strains(strata=True, n=2500))
    risks = cr.cumulative_incidence(sample, by="arm").at(1).pivot(index="cause", columns="group", values="estimate")
    crude = cr.efficacy_by_cause(sample, "arm").cumulative(1)
    np.testing.assert_allclose(crude["estimate"], 1 - risks["vaccine"] / risks["placebo"])
    found = cr.efficacy_by_cause(sample, "arm", strata="region", causes=[3, 2]).cumulative([1, 1.5])
    ratios = cr.compare_groups(sample, "arm", adjust_for="region", estimator="weighted").ratio([1, 1.5])
    expected = ratios.iloc[[4, 5, 2, 3]]
    np.testing.assert_allclose(found[["estimate", "conf_low"]], 1 - expected[["estimate", "conf_high"]], atol=1e-7)
    with pytest.warns(cr.CrstatsWarning, match="follow-up"):
        assert cr.efficacy_by_cause(sample, "arm").cumulative(9)[NUMBERS].isna().all(axis=None)


@pytest.mark.parametrize("unknown", [None, 9])
def test_errors_are_the_derivatives_in_the_weights(unknown):
    table = surveyed_table(100, 5)
    table["cause"] = table["cause"].mask((table["cause"] > 0) & (table.index % 4 == 0) & bool(unknown), 9)

    def fit(weights):
        sample = sample_of(table.assign(w=weights), weights="w", cluster="centre", unknown=unknown)
        found = cr.efficacy_by_cause(sample, "arm", control="old", adjust_for="x")
        return pd.concat([found.tidy(), found.cumulative(1.0)])

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        directions = np.eye(5)[table["centre"]]
        effects = in_each_weight(lambda by: fit(table["w"] * (directions @ by))["estimate"].to_numpy(), np.ones(5))
        np.testing.assert_allclose(fit(table["w"])["std_error"], np.sqrt(sandwich(effects)), rtol=1e-5)


@pytest.mark.parametrize(("vaccine", "placebo"), [(0, 12), (3, 20), (7, 0), (0, 1)])
def test_few_failures_get_the_exact_binomial_limits_and_tests(vaccine, placebo):
    found = sparse([vaccine, 20], [placebo, 30], threshold=0.3)
    n = vaccine + placebo
    shares = np.array(stats.binomtest(vaccine, n).proportion_ci())
    with np.errstate(divide="ignore"):
        limits = 1 - shares / (1 - shares) / 2
    smaller = min(stats.binomtest(vaccine, n, 2 / 3, side).pvalue for side in ("less", "greater"))
    for table in (found.tidy(), found.cumulative(1.5)):
        row = table.iloc[0]
        assert table["method"].tolist() == ["conditional", "wald"]
        np.testing.assert_allclose([row["conf_high"], row["conf_low"]], limits)
        assert row["p_value"] == pytest.approx(min(1, 2 * smaller))
        assert row["threshold_p_value"] == pytest.approx(stats.binom.cdf(vaccine, n, 1.4 / 2.4))
        assert row["estimate"] == pytest.approx(1 - vaccine / placebo / 2 if placebo else -math.inf, abs=0.002)
    assert_result_contract(found)
    assert "nan" not in repr(found) and "Clopper" in found.methods


def test_a_strain_that_never_strikes_the_vaccinated_is_evidence():
    found = sparse([0, 25], [20, 15], threshold=0.3)
    assert found.reading.startswith("The efficacy of arm = vaccine compared with placebo is 100.0% (95% CI 89.9% to")
    assert "there is evidence that efficacy differs" in found.reading
    assert "shown to exceed 30% against cause 1; against the rest" in found.reading
    fisher = stats.fisher_exact([[0, 25], [20, 15]], alternative="less").pvalue
    assert found.trend_test(alternative="less").pvalue == pytest.approx(fisher)
    assert found.sieve_test.method == "exact"
    assert sparse([0, 0], [20, 15]).sieve_test.pvalue == 1


def test_the_conditional_tests_equal_an_enumeration(monkeypatch):
    vaccine, sizes = np.array([0, 4, 6]), np.array([9, 12, 10])
    tables = np.array([each for each in itertools.product(*map(range, sizes + 1)) if sum(each) == 10])
    chances = stats.multivariate_hypergeom.pmf(tables, sizes, 10)

    def pearson(treated):
        return stats.chi2_contingency([treated, sizes - treated]).statistic

    found = sparse(vaccine, sizes - vaccine)
    exact = chances @ [pearson(each) >= pearson(vaccine) - 1e-9 for each in tables]
    assert (found.sieve_test.statistic, found.sieve_test.pvalue) == pytest.approx((pearson(vaccine), exact))
    falls = chances @ (tables @ [0, 1, 2] >= vaccine @ [0, 1, 2])
    assert found.trend_test(alternative="less").pvalue == pytest.approx(falls)
    monkeypatch.setattr(_conditional, "_MOST_LISTED", 1)
    drawn = sparse(vaccine, sizes - vaccine).sieve_test
    assert drawn.method == "resample" and abs(drawn.pvalue - exact) < 3 * drawn.monte_carlo_error < exact / 10


def test_weights_do_not_pass_for_failures():
    """Eight sampled failures that each stand for five are as much evidence as eight."""
    table = counted([0, 20], [8, 30]).assign(w=lambda rows: np.where(rows["cause"] == 1, 5.0, 1.0))
    with pytest.warns(cr.CrstatsWarning, match="approximate"):
        found = cr.efficacy_by_cause(sample_of(table, counts="n", weights="w"), "arm")
    plain = sparse([0, 20], [8, 30]).tidy()["conf_low"][0]
    assert found.tidy()["conf_low"][0] == pytest.approx(plain, abs=0.04)
    assert found.sieve_test.method == "asymptotic" and "Korn" in found.methods


def test_failures_that_bunch_in_one_randomised_cluster_are_little_evidence():
    centre = np.arange(800) % 20
    table = pd.DataFrame({"centre": centre, "arm": centre % 2, "time": 1 + np.arange(800) / 800})

    def lower_limit(failed):
        with pytest.warns(cr.CrstatsWarning, match=FEW):
            sample = sample_of(table.assign(cause=1 * failed), cluster="centre")
            return cr.efficacy_by_cause(sample, "arm").tidy()["conf_low"].item()

    spread, bunched = (centre % 2 == 0) & (table.index < 40), (centre == 0) & (table.index < 400)
    assert lower_limit(bunched) < 0 < 0.5 < lower_limit(spread)


def test_the_coding_of_the_arm_and_the_layout_of_rows_do_not_matter():
    table = strains()[["time", "cause", "arm"]].round(1)
    expected = cr.efficacy_by_cause(sample_of(table), "arm").tidy()
    vaccine = table["arm"] == "vaccine"
    for arm, control in [(vaccine, None), (np.where(vaccine, 2, 7), 7), (np.where(vaccine, "active", "Control"), None)]:
        recoded = grouped(table.assign(**{"a `b": arm}).drop(columns="arm"))[::-1].assign(z=lambda t: t.index % 2)
        found = cr.efficacy_by_cause(sample_of(recoded, counts="n"), "a `b", control=control)
        pd.testing.assert_frame_equal(found.tidy(), expected)
        adjusted = cr.efficacy_by_cause(sample_of(recoded, counts="n"), "a `b", control=control, adjust_for=["z"])
        np.testing.assert_allclose(adjusted.tidy()["estimate"], expected["estimate"], atol=0.1)


def test_results_keep_the_contract_and_draw_readably():
    table = strains()
    table["cause"] = table["cause"].map(dict(enumerate(["none", *AWKWARD_LABELS])))
    found = cr.efficacy_by_cause(sample_of(table, censored="none"), "arm", threshold=0.3)
    for result in (found, found.sieve_test, found.trend_test()):
        assert_result_contract(result)
    assert_readable(found.plot(time=1).figure)


def test_many_causes_are_read_as_a_range():
    found = cr.efficacy_by_cause(sample_of(counted([20, 10, 40, 30, 50], [20] * 5), counts="n"), "arm", threshold=0.9)
    assert "ranges over the 5 causes from −25." in found.reading and "against cause 5 to 75." in found.reading
    assert found.reading.endswith("not shown to exceed 90% against any.")


@pytest.mark.parametrize(
    ("arm", "options", "message"),
    [
        ("dose", {}, "efficacy compares two"),
        ("region", {}, "only the arm"),
        (["arm", "region"], {}, "the one column"),
        ("arm", {"control": "none"}, "not among the arms"),
        ("arm", {"threshold": 30}, "write 0.3"),
        ("arm", {"adjust_for": "x * arm"}, "holds the arms"),
        ("arm", {"adjust_for": "y"}, "adjust_for"),
        ("arm", {"strata": "arm"}, "holds the arms"),
    ],
)
def test_bad_arguments(arm, options, message):
    with pytest.raises(cr.InputError, match=message):
        cr.efficacy_by_cause(sample_of(strains().assign(dose=lambda t: t.index % 3)), arm, **options)


def test_tests_across_causes_need_two_and_proper_scores():
    sample = sample_of(strains())
    single = cr.efficacy_by_cause(sample, "arm", causes=3)
    assert "differs" not in single.reading
    with pytest.raises(cr.UndefinedError, match="two or more"):
        single.trend_test()
    for scores in ([1, 2], [1, 1, 1], {1: 0, 2: 1}, [0, 1, "a"]):
        with pytest.raises(cr.InputError, match="scores"):
            cr.efficacy_by_cause(sample, "arm").trend_test(scores)


def test_unknown_strains_are_shared_and_only_the_known_are_evidence():
    design = Design("", 20_000, ratio=0.3, slope=1.5, unknown=True)
    table = design.table(np.random.default_rng(0))
    found = cr.efficacy_by_cause(design.sample(table), "arm")
    for estimates, truth in ((found.tidy(), design.efficacies), (found.cumulative(1), design.cumulative_efficacies)):
        assert (np.abs(estimates["estimate"] - truth) < 3 * estimates["std_error"]).all()
    apart = cr.efficacy_by_cause(sample_of(table), "arm").tidy()[:3]
    assert (np.abs(apart["estimate"] - design.efficacies) > 3 * apart["std_error"]).all()
    assert found.tidy()["n_event"].tolist() == apart["n_event"].tolist() and "missing at random" in found.methods

    # Half of the treated arm's strains are unknown, so none known is as much evidence as in an arm of half the size.
    counts = counted([0, 20, 20], [12, 30, 0]).query("n > 0")
    with pytest.warns(cr.CrstatsWarning, match=f"{FEW}|gets no share of the 20 failures") as caught:
        halved = cr.efficacy_by_cause(sample_of(counts, counts="n", unknown=3), "arm")
    assert any("gets no share" in str(each.message) for each in caught)
    expected = 1 - (0.025 ** (-1 / 12) - 1)
    assert expected - 0.1 < halved.tidy()["conf_low"][0] < expected + 0.02
    assert halved.cumulative(1)["conf_low"][0] == pytest.approx(halved.tidy()["conf_low"][0])
    with pytest.raises(cr.UndefinedError, match="arm = vaccine, the cause of every failure is unknown"):
        cr.efficacy_by_cause(sample_of(counted([0, 0, 20], [12, 30, 5]), counts="n", unknown=3), "arm")
