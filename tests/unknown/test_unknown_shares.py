"""The shares themselves: against statsmodels and by hand, without bias, and with bad input."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import crstats as cr
from tests.support import assert_rate, assert_result_contract
from tests.unknown.support import hidden_table, sample_of
from validation.simulations import rates_unknown as designs

SKEWED = pytest.mark.filterwarnings("ignore:.*is known is near 0")


def counted(rows, **options):
    table = pd.DataFrame(rows, columns=["time", "cause", "arm", "k"])
    return cr.Sample(table, time="time", cause="cause", counts="k", unknown=5, **options)


def test_by_hand_each_group_shares_as_its_known_causes_do():
    rows = [(1, 1, "a", 30), (1, 2, "a", 10), (1, 5, "a", 20), (2, 0, "a", 40)]
    rows += [(1, 1, "b", 10), (1, 2, "b", 40), (1, 5, "b", 10), (2, 0, "b", 40)]
    found = cr.cumulative_incidence(counted(rows), "arm").at(1)
    np.testing.assert_allclose(found["estimate"], [0.45, 0.15, 0.12, 0.48], rtol=1e-6)
    assert found[["n_event", "n_unknown", "n_risk"]].to_numpy().tolist()[1:3] == [[10, 20, 100], [10, 10, 100]]
    # The risk of any failure, 0.6 of 100, times the share, 0.75 of 40.
    assert found["std_error"][0] ** 2 == pytest.approx(0.75**2 * 0.24 / 100 + 0.6**2 * 0.75 * 0.25 / 40, rel=1e-5)


@SKEWED
def test_against_two_logistic_fits_and_the_augmented_estimate():
    random = np.random.default_rng(0)
    table = designs.hidden(random, designs.mixed_table(random, 6000, lambda t: (1, 1)), skewed=True)
    table = table[table["cause"] > 0].assign(time=1.0)
    terms, known, first = sm.add_constant(table[["arm", "marker"]]), table["cause"] < 5, table["cause"] == 1
    chance = sm.Logit(known, terms).fit(disp=False).predict()
    odds = (1 / chance - 1)[known]
    share = sm.GLM(first[known] * 1.0, terms[known], sm.families.Binomial(), var_weights=odds).fit().predict(terms)
    ours = cr.cumulative_incidence(sample_of(table, censored=None)).at(1)["estimate"][0]
    assert ours == pytest.approx(np.mean(np.where(known, first, share)), abs=1e-4)
    assert ours == pytest.approx(np.mean(share + known * (first - share) / chance), abs=1e-4)


@SKEWED
def test_a_large_sample_shows_no_bias_where_a_label_of_their_own_does():
    random = np.random.default_rng(1)
    table = designs.hidden(random, designs.trial_table(random, 70_000), skewed=True)
    sample, truth = sample_of(table, "marker"), designs.true_incidence(1, 1)
    risk = cr.cumulative_incidence(sample, "arm").at(1).iloc[2]
    assert abs(risk["estimate"] - truth) < 3 * risk["std_error"] < 0.01
    apart = cr.cumulative_incidence(cr.Sample(table, time="time", cause="cause"), "arm").at(1).iloc[3]
    assert apart["estimate"] < truth - 0.05
    terms = cr.cause_specific_cox(sample, "arm + x").tidy()
    assert (abs(terms["estimate"] - [-0.7, 0.4, 0, -0.3]) < 3 * terms["std_error"]).all()


def test_shares_follow_a_mix_that_changes_with_time():
    random = np.random.default_rng(2)
    table = designs.mixed_table(random, 20_000, lambda t: (1, t**2))
    hidden = table.assign(cause=table["cause"].mask((table["cause"] > 0) & (random.random(len(table)) < 0.5), 5))
    ours, complete = (
        cr.cumulative_incidence(each).at([0.3, 1, 3])
        for each in (sample_of(hidden, None), cr.Sample(table, time="time", cause="cause"))
    )
    assert (abs(ours["estimate"] - complete["estimate"]) < 2.5 * ours["std_error"]).all()


@pytest.mark.parametrize("options", [{}, {"weights": "w", "cluster": "centre", "entry": "entry"}])
def test_incidences_never_fall_and_add_up_to_what_survival_leaves(options):
    sample = sample_of(hidden_table(400, three=True), **options)
    curves = cr.cumulative_incidence(sample, "arm").tidy()
    assert (curves.groupby(["group", "cause"])["estimate"].diff().dropna() >= 0).all()
    survival = cr.event_free_survival(sample, "arm").tidy().set_index(["group", "time"])["estimate"]
    np.testing.assert_allclose(curves.groupby(["group", "time"])["estimate"].sum()[survival.index], 1 - survival)
    plain = cr.cause_specific_cox(sample, "1").predict().at(0.7)
    np.testing.assert_allclose(plain["estimate"], cr.cumulative_incidence(sample).at(0.7)["estimate"])


def test_labels_of_causes_and_groups_do_not_matter():
    table = hidden_table(three=True)
    renamed = table.assign(cause=table["cause"].replace({1: 3, 3: 1}), arm=table["arm"].replace({"new": "z"}))
    ours, other = (cr.time_lost(sample_of(each), 1, "arm").tidy() for each in (table, renamed))
    np.testing.assert_allclose(ours[["estimate", "std_error"]], other[["estimate", "std_error"]][::-1], rtol=1e-6)


def test_results_keep_the_contract_and_count_known_failures():
    table = hidden_table()
    sample, known = sample_of(table), tuple((table["cause"] == cause).sum() for cause in (1, 2))
    fit, curves = cr.cause_specific_cox(sample, "x", strata="arm"), cr.cumulative_incidence(sample, "arm")
    hazards = cr.supremum_test(sample, (1, 2), ordering="hazard", alternative="greater", n_resamples=99)
    near = cr.rank_test(sample, (1, 2), near={"x": 0}, bandwidth=1.5, scores="early", n_resamples=99)
    assert_result_contract(hazards)
    assert near.std_error > 0
    assert pickle.loads(pickle.dumps(curves)).reading == curves.reading
    assert (hazards.n_event, tuple(fit.n_event.values()), fit.n) == (known, known, len(table))
    assert "failures of known cause" in hazards.reading
    assert "The analysis itself contributed x." in fit.methods
    assert fit.score_residuals().loc[1].index.equals(table.index)
    np.testing.assert_allclose(fit.score_residuals().loc[1].sum(), 0, atol=1e-7)
    with pytest.warns(cr.CrstatsWarning, match="less clearly"):
        assert fit.check_proportionality().tidy()["p_value"].notna().all()
    assert not any("Gray" in text.get_text() for text in curves.plot().figure.findobj(lambda a: hasattr(a, "get_text")))


def test_an_interval_takes_its_shares_from_within():
    table = hidden_table(400)
    later = (table["time"] >= 0.6) & table["cause"].isin([1, 2])
    ours, other = (
        cr.supremum_test(sample_of(each), (1, 2), interval=(0, 0.6), n_resamples=99)
        for each in (table, table.assign(cause=table["cause"].mask(later, 2)))
    )
    assert (ours.statistic, ours.pvalue) == (other.statistic, other.pvalue)
    early = table["cause"][table["time"] < 0.6]
    assert f"unknown for {(early == 5).sum()} of {(early > 0).sum()} failures in the interval" in ours.methods
    with pytest.warns(cr.CrstatsWarning, match="leaks"):
        cr.adjusted_test(sample_of(table), (1, 2), interval=(0, 0.6), n_resamples=19)


def test_the_time_may_be_among_the_terms_and_only_failures_need_the_rest():
    table = hidden_table()
    assert cr.cumulative_incidence(sample_of(table, "marker + I(time > 0.5)")).n_dropped == 0
    table.loc[table.index[table["cause"] == 2][0], "marker"] = np.nan
    with pytest.raises(cr.InputError, match="'marker' is missing for 1 failure"):
        cr.cumulative_incidence(sample_of(table))
    with pytest.raises(cr.InputError, match=r"^unknown_depends_on.*markr"):
        cr.cumulative_incidence(sample_of(table, "markr + arm"))
    with pytest.raises(cr.InputError, match="is the sample's cause"):
        cr.cumulative_incidence(sample_of(table, "cause"))


def test_too_few_known_causes_are_errors():
    table = hidden_table()
    for cause, message in (
        (table["cause"].replace(2, 5), "Every known cause is"),
        (5 * (table["cause"] > 0), "No failure"),
    ):
        with pytest.raises(cr.UndefinedError, match=message):
            cr.cumulative_incidence(sample_of(table.assign(cause=cause)))
    blind = table.assign(cause=table["cause"].mask((table["arm"] == "new") & (table["cause"] > 0), 5))
    with pytest.raises(cr.UndefinedError, match="Where arm = new, the cause of every failure is unknown"):
        cr.compare_groups(sample_of(blind, None), "arm")
    with pytest.raises(cr.UndefinedError, match="No failure with a known cause is like"):
        cr.cause_specific_cox(sample_of(blind, None), "arm")


def test_a_cause_that_is_never_known_gets_no_share():
    table = hidden_table()
    with pytest.warns(cr.CrstatsWarning, match="No failure is known to be from 3"):
        curves = cr.cumulative_incidence(sample_of(table.assign(cause=pd.Categorical(table["cause"], [0, 1, 2, 3, 5]))))
    assert curves.at(1)["estimate"][2] == 0
    sample = sample_of(table.assign(cause=table["cause"].mask((table["arm"] == "new") & (table["cause"] == 2), 0)))
    with pytest.warns(cr.CrstatsWarning, match="Where arm = new, no failure is known to be from cause 2"):
        assert cr.cumulative_incidence(sample, "arm").at(1)["estimate"][1] == 0
    with pytest.warns(cr.CrstatsWarning) as caught:
        terms = cr.cause_specific_cox(sample, "arm").tidy()
    assert any("separation" in str(each.message) for each in caught)
    assert terms["p_value"].isna().tolist() == [False, True]


def test_warnings_of_rarely_known_causes_few_known_ones_and_many_strata():
    table = hidden_table(600)
    steep = table.assign(cause=table["true"].mask(table["marker"] > 1.2, 5))
    with pytest.warns(cr.CrstatsWarning, match="chance that the cause is known is near 0"):
        cr.cumulative_incidence(sample_of(steep))
    with pytest.warns(cr.CrstatsWarning, match="coefficients for only"):
        cr.cumulative_incidence(sample_of(table[:50]))
    with pytest.warns(cr.CrstatsWarning, match="60 strata are too many"):
        cr.cause_specific_cox(sample_of(table.assign(s=table.index % 60)), "x", strata="s")
    lone = table.assign(cause=table["true"].mask(table.index == table["marker"].idxmax(), 5))
    assert not cr.cumulative_incidence(sample_of(lone), "arm").notes


def test_options_that_cannot_allow_for_them():
    sample = sample_of(hidden_table())
    with pytest.raises(cr.InputError, match=r'method="exact" cannot allow for unknown'):
        cr.rank_test(sample, (1, 2), method="exact")
    with pytest.raises(cr.InputError, match="robust=False cannot allow"):
        cr.cause_specific_cox(sample, "x", robust=False)


def test_a_test_holds_its_level_where_a_marker_explains_who_is_unknown():
    random, rejected = np.random.default_rng(3), []
    for _ in range(120):
        table = designs.hidden(random, designs.mixed_table(random, 300, lambda t: (1, 1)))
        rejected.append(cr.rank_test(designs.sample_of(table), (1, 2), method="asymptotic").pvalue <= 0.05)
    assert_rate(sum(rejected), len(rejected), 0.05)
