"""Cox fits with sampling weights, clusters and robust errors, against numerical derivatives in the weights."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import crstats as cr
from crstats.core._leverage import law_of
from crstats.data._sample import cohort_of
from crstats.regression.cox._adjusted_process import observe, window_of
from crstats.regression.cox._flipped_paths import FlippedPaths
from crstats.regression.cox._row_influence import Baselines
from tests.support import grouped, in_each_weight, sample_of, sandwich, surveyed_table
from validation.simulations import rates_robust_cox

pytestmark = pytest.mark.filterwarnings("ignore::crstats.CrstatsWarning")
AT = {"x": 0.7, "arm": "new"}
DESIGN = {"weights": "w", "cluster": "centre"}


def fit_of(table, formula="x + arm", roles=DESIGN, **options):
    return cr.cause_specific_cox(sample_of(table, **roles), formula, **options)


@pytest.mark.parametrize(
    ("tied", "roles", "options"),
    [
        (False, DESIGN, {}),
        (True, DESIGN | {"entry": "entry"}, {"strata": "half", "shared": "x"}),
        (True, {"weights": "w"}, {"ties": "breslow"}),
    ],
)
def test_every_error_is_the_sandwich_of_numerical_derivatives(tied, roles, options):
    size = 60 if "cluster" in roles else 22
    table = surveyed_table(size, 7, seed=3, tied=tied).assign(half=np.arange(size) % 2)
    unit = table["centre"].to_numpy() if "cluster" in roles else np.arange(size)
    at = AT | {"half": 1} if "strata" in options else AT
    times = np.quantile(table["time"], np.linspace(0.5, 0.85, 8))

    def estimates(factors):
        fit = fit_of(table.assign(w=table["w"] * factors[unit]), roles=roles, **options)
        first, second = (fit.risk(pd.DataFrame([at]), times, cause=cause)[0] for cause in (1, 2))
        holt = fit.holt_test((1, 2), at=at).estimates["estimate"]
        return np.concatenate([fit.coefficients, first, second, first - second, second / first, holt])

    effects = in_each_weight(estimates, np.ones(unit.max() + 1), step=1e-5)
    fit, totals = fit_of(table, roles=roles, **options), effects[:, :4]
    curves = fit.predict(at), cr.incidence_difference(fit, (1, 2), at=at), cr.incidence_ratio(fit, (2, 1), at=at)
    errors = [fit.tidy(), *(each.at(times) for each in curves), fit.holt_test((1, 2), at=at).estimates]
    assert pd.concat(errors)["std_error"].to_numpy() == pytest.approx(np.sqrt(sandwich(effects)), rel=1e-6)
    assert fit.covariance.to_numpy() == pytest.approx(totals.T @ totals, rel=1e-5, abs=1e-9)
    assert abs(fit.covariance.iloc[1, 3]) > 1e-4
    if "shared" not in options:
        differences = fit.compare_effects().differences["std_error"].to_numpy()
        assert differences == pytest.approx(np.linalg.norm(totals[:, 2:] - totals[:, :2], axis=0), rel=1e-6)
    for each in curves:  # a few times take another route than many
        few, many = each.at(times[-2:]), each.at(times).groupby(list(each._KEYS)).tail(2)
        assert few["std_error"].to_numpy() == pytest.approx(many["std_error"].to_numpy(), rel=1e-9)


def test_the_proportionality_check_is_the_robust_score_test_of_each_clusters_derivative():
    table = surveyed_table(80, 8)
    time, x, failed = table["time"].to_numpy(), table["x"].to_numpy(), (table["cause"] == 1).to_numpy()

    def score(factors):
        """Of x × t at the refitted coefficient of x, from the definition."""
        weights = table["w"].to_numpy() * factors[table["centre"]]

        def residuals(slope):
            risk = (time >= time[:, None]) * weights * np.exp(slope * x)
            return (weights * (x - risk @ x / risk.sum(axis=1)))[failed]

        return residuals(optimize.brentq(lambda slope: residuals(slope).sum(), -3, 3, xtol=1e-15)) @ time[failed]

    totals = in_each_weight(score, np.ones(8))
    check = fit_of(table, "x", causes=1).check_proportionality(transform="identity")
    assert check.statistic[1] == pytest.approx(totals.sum() ** 2 / (8 * totals.var()), rel=1e-6)
    masses = table.groupby("centre")["w"].sum()
    df = masses.sum() ** 2 / (masses @ masses) - 1
    assert check.pvalue[1] == pytest.approx(stats.f.sf(check.statistic[1] * df / (df + 1), 1, df))


def test_forward_and_backward_influence_on_the_baselines_agree():
    table = surveyed_table(80, 10, tied=True).assign(half=np.arange(80) // 40)
    influence = fit_of(table, roles=DESIGN | {"entry": "entry"}, strata="half")._cox.influence
    random = np.random.default_rng(0)
    slopes = {
        at: Baselines(*random.normal(size=(2, *each.step.shape))) for at, each in enumerate(influence.hazards.strata)
    }
    forward = sum(np.einsum("ksjt,kjt->s", influence.changes(np.eye(10), at), own) for at, own in slopes.items())
    assert forward == pytest.approx(influence.model.data.units.totals(influence.derivatives(slopes)), abs=1e-12)


def test_without_covariates_the_curves_are_the_weighted_aalen_johansen_ones():
    sample = sample_of(surveyed_table(120, 12, tied=True), **DESIGN, entry="entry")
    ours, plain = cr.cause_specific_cox(sample, "1").predict().tidy(), cr.cumulative_incidence(sample).tidy()
    both = ours.merge(plain, on=["cause", "time"])
    assert len(both) == len(ours)
    for column in ("estimate", "std_error"):
        assert both[f"{column}_x"].to_numpy() == pytest.approx(both[f"{column}_y"].to_numpy(), abs=1e-9)


def all_answers(fit):
    test = cr.adjusted_test(fit, (1, 2), at=AT, n_resamples=99)
    tests = fit.test_terms(), fit.check_proportionality().tidy(), fit.compare_effects().by_term, test.by_group
    tables = fit.tidy(), *tests, fit.baseline_hazard(), fit.predict(AT).bands(n_resamples=99)
    return np.concatenate([table.select_dtypes(float).to_numpy().ravel() for table in tables])


@pytest.mark.parametrize("roles", [DESIGN, {"weights": "w"}])
def test_weights_times_ten_and_the_order_of_rows_change_nothing(roles):
    table = surveyed_table(tied=True)
    changed = table.assign(w=10 * table["w"]).sample(frac=1, random_state=1)
    assert all_answers(fit_of(changed, roles=roles)) == pytest.approx(all_answers(fit_of(table, roles=roles)), rel=1e-7)


def test_clusters_change_no_estimate():
    table = surveyed_table(tied=True)
    clustered, plain = fit_of(table, roles={"cluster": "centre"}), fit_of(table, roles={})
    assert clustered.coefficients.to_numpy() == pytest.approx(plain.coefficients.to_numpy(), rel=1e-12)
    assert clustered.risk(table, 1, cause=1) == pytest.approx(plain.risk(table, 1, cause=1), rel=1e-8)


def test_whole_weights_give_the_estimates_of_repeated_rows():
    table = surveyed_table(tied=True).assign(w=lambda table: table["w"].round().clip(1))
    weighted, counted = (fit_of(table, roles={role: "w"}, ties="breslow") for role in ("weights", "counts"))
    assert weighted.risk(table, [0.5, 1], cause=2) == pytest.approx(counted.risk(table, [0.5, 1], cause=2), abs=1e-7)
    assert weighted.baseline_hazard()["estimate"].to_numpy() == pytest.approx(counted.baseline_hazard()["estimate"])
    assert weighted.n_event == {cause: (table["cause"] == cause).sum() for cause in (1, 2)}


@pytest.mark.parametrize("roles", [DESIGN, {"weights": "w"}])
def test_counts_stand_for_repeated_rows(roles):
    table = (
        surveyed_table(150, 8, tied=True)
        .drop(columns="entry")
        .assign(x=lambda t: np.sign(t["x"]), w=lambda t: t["w"].round())
    )
    table = pd.concat([table, table[:70]], ignore_index=True)
    long, short = fit_of(table, roles=roles), fit_of(grouped(table), roles=roles | {"counts": "n"})
    for answer in (
        lambda fit: fit.tidy(),
        lambda fit: fit.check_proportionality().tidy(),
        lambda fit: fit.predict(AT).tidy(),
    ):
        pd.testing.assert_frame_equal(answer(short), answer(long), rtol=1e-7)
    pvalues = [cr.adjusted_test(fit, (1, 2), at=AT, n_resamples=3000).pvalue for fit in (long, short)]
    assert pvalues[0] == pytest.approx(pvalues[1], abs=0.04)


def test_robust_errors_sum_within_a_subject_whose_rows_are_split():
    table = surveyed_table(100).assign(id=np.arange(100), entry=0.0)
    early, late = table.assign(time=table["time"] / 2, cause=0), table.assign(entry=table["time"] / 2)
    split = fit_of(pd.concat([early, late], ignore_index=True), roles={"id": "id", "entry": "entry"}, robust=True)
    whole = fit_of(table, roles={}, robust=True)
    for answer in (lambda fit: fit.tidy(), lambda fit: fit.predict(AT).at([0.5, 1]), lambda fit: fit._levels_table()):
        pd.testing.assert_frame_equal(answer(split), answer(whole), rtol=1e-7)
    assert split.robust and "summed within subjects" in split.methods and "within" not in whole.methods
    assert whole.tidy()["std_error"].to_numpy() != pytest.approx(fit_of(table, roles={}).tidy()["std_error"], rel=1e-3)


def test_the_robust_variance_cannot_be_turned_off_where_it_is_needed():
    with pytest.raises(
        cr.InputError, match="robust=False cannot allow for the sample's weights='w' and cluster='centre'"
    ):
        fit_of(surveyed_table(), robust=False)
    with pytest.raises(cr.InputError, match="True or False"):
        fit_of(surveyed_table(), robust="yes")


def like_clusters(n_clusters):
    """Copies of one cluster, so that all hold the same information."""
    one = surveyed_table(30, 1)
    return pd.concat([one.assign(centre=at) for at in range(n_clusters)], ignore_index=True)


@pytest.mark.parametrize(("treated", "others"), [(6, 6), (3, 12)])
def test_a_treatment_given_by_cluster_gets_the_law_of_a_two_sample_comparison(treated, others):
    table = like_clusters(treated + others).assign(given=lambda table: 1 * (table["centre"] < treated))
    laws = fit_of(table, "x + given", {"cluster": "centre"}, causes=1)._cox.model.laws
    sizes = np.array([treated, others])
    seen = (sizes - 1) / sizes**2  # the mean of each arm's plain sandwich, which is a χ² with size − 1 degrees
    law = law_of(laws, np.array([0.0, 1.0]))
    assert law.shortfall == pytest.approx((1 / sizes).sum() / seen.sum())
    assert law.clusters - 1 == pytest.approx(seen.sum() ** 2 / (seen**2 / (sizes - 1)).sum())


def test_like_clusters_give_hotellings_law_and_pairs_in_strata_that_of_paired_differences():
    laws = fit_of(like_clusters(10), roles={"cluster": "centre"}, causes=1)._cox.model.laws
    assert law_of(laws, np.eye(2)).joint_pvalue(7.0, 2) == pytest.approx(stats.f.sf(7 * 0.9 * 8 / 18, 2, 8))
    table = like_clusters(12).assign(pair=lambda table: table["centre"] // 2, given=lambda table: table["centre"] % 2)
    law = law_of(fit_of(table, "given", {"cluster": "centre"}, strata="pair", causes=1)._cox.model.laws, np.ones(1))
    assert (law.clusters - 1, law.shortfall) == pytest.approx((5, 2 * 6 / 5))


def test_a_level_that_is_one_cluster_gets_no_limits():
    with pytest.warns(cr.CrstatsWarning, match=r"no limits or p-values for 'centre\[1\]'"):
        fit = fit_of(surveyed_table(240, 8), "x + C(centre)", causes=1)
    table = fit.tidy()
    assert table["p_value"].notna().tolist() == table["conf_low"].notna().tolist() == [True] + [False] * 7
    assert fit.test_terms()["p_value"].notna().tolist() == [True, False]
    assert "Too few clusters leave no test of the effect of centre" in fit.reading


def test_more_contrasts_than_clusters_are_refused():
    fit = fit_of(surveyed_table(300, 5), "bs(x, df=6)")
    assert fit.test_terms()[["statistic", "p_value"]].isna().all(axis=None)
    for test in (fit.compare_effects, lambda: fit.holt_test((1, 2)), fit.check_proportionality):
        with pytest.raises(cr.UndefinedError, match=r"too few .*clusters"):
            test()


def test_a_stratum_that_is_one_cluster_has_risks_without_errors():
    fit = fit_of(surveyed_table(300, 10), strata="centre")
    assert fit.tidy()["p_value"].notna().all() and not fit.notes
    with pytest.warns(cr.CrstatsWarning, match="one cluster"):
        predicted = fit.predict(AT | {"centre": 3})
    assert predicted.at(1)["estimate"].notna().all()
    assert predicted.at(1)[["std_error", "conf_low"]].isna().all(axis=None)
    assert "CI" not in predicted.reading
    assert cr.adjusted_test(fit, (1, 2), at=AT | {"centre": 3}, n_resamples=99).pvalue > 0.2


def test_a_rare_level_collapses_the_robust_error_with_a_warning():
    table = surveyed_table().sort_values("time", ignore_index=True)
    table["rare"] = 1 * (table.index == table.index[table["cause"] == 1][40])
    with pytest.warns(cr.CrstatsWarning, match="robust standard error of 'rare' is less than half"):
        fit_of(table, "x + rare", {}, causes=1, robust=True)


def test_matched_pairs_must_be_the_clusters_of_a_robust_fit():
    table = surveyed_table(400).assign(centre=np.arange(400) // 2)
    with pytest.warns(cr.CrstatsWarning, match="200 strata hold about 2 subjects each"):
        fit_of(table, roles={"weights": "w"}, strata="centre")
    assert not fit_of(table, strata="centre").notes


def test_statsmodels_results_are_those_of_the_fit():
    fit = fit_of(surveyed_table(200, 10), "ns(x, df=2) + arm")
    results, table = fit.statsmodels_results, fit.tidy()
    theirs = np.column_stack([results.params, results.bse, results.pvalues, results.conf_int()])
    assert theirs == pytest.approx(
        table[["estimate", "std_error", "p_value", "conf_low", "conf_high"]].to_numpy(), rel=1e-6
    )
    assert results.wald_test_terms().table["pvalue"].tolist() == pytest.approx(fit.test_terms()["p_value"], rel=1e-6)
    contrast = [0, 0, 1, 0, 0, -1]
    assert results.wald_test(contrast, scalar=True).pvalue == pytest.approx(fit.compare_effects("arm").pvalue, rel=1e-6)
    assert results.t_test(contrast).pvalue == pytest.approx(fit.compare_effects("arm").pvalue, rel=1e-6)
    assert np.isnan([results.aic, results.bic]).all() and results.nobs == sum(fit.n_event.values())
    assert f"{table['conf_high'][2]:.3f}" in str(results.summary()) and f"{table['p_value'][2]:.4f}" in str(
        results.summary2()
    )


def test_without_covariates_the_null_paths_flip_each_clusters_own_failures(monkeypatch):
    table = surveyed_table(90, 9)
    cox = fit_of(table, "1")._cox
    level = cox.levels(None)[0]
    path = observe(level, (0, 1), window_of(level, (0, 1), 0.1, 1.5), "at-risk", 90, cox.model.covariance_root((0, 1)))
    monkeypatch.setattr(FlippedPaths, "_signs", lambda *_: np.eye(9))
    ((_, parts),) = FlippedPaths(cox.influence, [level], [path], (0, 1)).paths(None, 9)
    inside = table.query("0.1 <= time < 1.5")
    own = (inside["cause"].map({0: 0, 1: -1, 2: 1}) * inside["w"] / table["w"].mean()).groupby(inside["centre"]).sum()
    assert parts[:, -1] == pytest.approx(own.to_numpy() / np.sqrt(90))


@pytest.mark.parametrize("since", [None, 0.25])
def test_the_units_parts_add_up_to_the_observed_process(monkeypatch, since):
    cox = fit_of(surveyed_table(tied=True))._cox
    level = cox.levels(AT)[0]
    path = observe(
        level, (1, 0), window_of(level, (1, 0), 0.25, 2), "incidence", 200, cox.model.covariance_root((1, 0))
    )
    monkeypatch.setattr(FlippedPaths, "_signs", lambda *_: np.ones((1, 20)))
    ((_, whole),) = FlippedPaths(cox.influence, [level], [path], (1, 0), since).paths(None, 1)
    assert whole[0] == pytest.approx(path.observed, abs=1e-7)


def test_many_levels_get_the_robust_errors_of_few():
    fit = fit_of(surveyed_table())
    many = fit.predict({"x": [0.7, -1, 0.2] * 70, "arm": "new"}).at([0.5, 1]).drop(columns="group")
    pd.testing.assert_frame_equal(
        many[-12:].reset_index(drop=True),
        fit.predict({"x": [0.7, -1, 0.2], "arm": "new"}).at([0.5, 1]).drop(columns="group"),
    )


def test_all_results_name_their_clusters_and_keep_the_contract():
    fit = fit_of(surveyed_table())
    test = cr.adjusted_test(fit, (1, 2), at=AT, n_resamples=99)
    for result in (
        fit,
        fit.predict(AT),
        cr.incidence_ratio(fit, (1, 2), at=AT),
        fit.check_proportionality(),
        fit.compare_effects(),
        fit.holt_test((1, 2)),
        test,
    ):
        assert "20 clusters of 'centre'" in result.methods and "robust sandwich" in result.methods
        assert result.assumptions[0].startswith("Clusters are independent") and len(set(result.assumptions)) == len(
            result.assumptions
        )
        assert any(each.startswith("Lin, D. Y. and Wei") for each in result.references) and not result.notes
        assert pickle.loads(pickle.dumps(result)).reading == result.reading
    assert "each cluster's part" in test.methods


def test_levels_and_coverage():
    assert [rate for rate in rates_robust_cox.rates(10) if not rate.holds] == []


def test_a_fit_is_refitted_with_all_its_options():
    first, second = (surveyed_table(seed=seed, tied=True).assign(half=np.arange(200) % 2) for seed in (0, 1))
    options = {"ties": "breslow", "strata": "half", "shared": ["x"], "robust": True, "confidence_level": 0.9}
    again = pickle.loads(pickle.dumps(fit_of(first, roles={}, **options)))._refit(cohort_of(sample_of(second)))
    pd.testing.assert_frame_equal(again.tidy(), fit_of(second, roles={}, **options).tidy())


def awkward(name):
    """A table, its formula, the roles, the fit's options and a level."""
    table = surveyed_table(60, 10, tied=True).assign(half=np.arange(60) // 30)
    if name == "an infinite estimate":
        table["rare"] = 1 * ((table["cause"] != 1) & (table.index % 4 == 0))
        return table, "x + rare", DESIGN, {}, {"x": 0, "rare": 0}
    if name == "a stratum without failures":
        table["cause"] *= table["half"]
        return table, "x", DESIGN, {"strata": "half"}, {"x": 0, "half": [0, 1]}
    if name == "a cause without failures":
        return table.assign(cause=pd.Categorical(table["cause"], [0, 1, 2, 3])), "1", DESIGN, {}, None
    if name == "everybody fails":
        return table.assign(cause=table["cause"].clip(1)), "x", {"weights": "w"}, {}, {"x": 2}
    if name == "two clusters":
        return table, "x", {"cluster": "half"}, {}, {"x": 0}
    if name == "a level that is one cluster":
        return table.assign(one=1 * (table["centre"] == 2)), "one", DESIGN, {}, {"one": 1}
    early, late = table.assign(time=table["time"] / 2, cause=0, entry=0.0), table.assign(entry=table["time"] / 2, w=1.0)
    return pd.concat([early, late]).reset_index(), "x", {"weights": "w", "id": "index", "entry": "entry"}, {}, {"x": 0}


@pytest.mark.parametrize(
    "name",
    [
        "an infinite estimate",
        "a stratum without failures",
        "a cause without failures",
        "everybody fails",
        "two clusters",
        "a level that is one cluster",
        "weights that change",
    ],
)
def test_awkward_cohorts_get_answers_that_hold_together(name):
    table, formula, roles, options, at = awkward(name)
    fit = fit_of(table, formula, roles, **options)
    predicted, ratio = fit.predict(at), cr.incidence_ratio(fit, (1, 2), at=at)
    tests = [
        cr.adjusted_test(fit, (1, 2), at=at, n_resamples=19, weight="incidence", alternative=side)
        for side in ("two-sided", "less")
    ]
    for result in (fit, predicted, ratio, *tests):
        assert "nan" not in result.reading and result.methods
    for curves in (predicted.tidy(), ratio.tidy(), predicted.bands(n_resamples=19)):
        assert not ((curves["conf_low"] > curves["estimate"]) | (curves["conf_high"] < curves["estimate"])).any()
    everywhere = predicted.tidy().groupby(["group", "cause"]).tail(1)
    last = predicted.at(everywhere["time"].max()).dropna(subset="estimate").merge(everywhere, on=["group", "cause"])
    assert last["std_error_x"].to_numpy() == pytest.approx(last["std_error_y"].to_numpy(), abs=1e-7)
    if name in ("two clusters", "a level that is one cluster"):
        assert any("clusters" in note for note in predicted.notes) and tests[0].pvalue > 0.05
