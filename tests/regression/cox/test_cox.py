import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import crstats as cr
from crstats.core._efron import efron_sums, power_sums
from tests.display.layout import words
from tests.regression.cox.support import cohort, direct_likelihood, sample
from tests.support import AWKWARD_LABELS, assert_result_contract, grouped
from validation.simulations import rates_cox

COLUMNS = ["x", "w"]


def assert_is_the_maximum(fit, table, columns, strata=None):
    total = 0
    for cause in fit.causes:
        beta = fit.coefficients[cause].to_numpy()
        loglik, score, information = direct_likelihood(table, columns, beta, cause, fit.ties, strata)
        assert_allclose(np.linalg.solve(information, score), 0, atol=1e-9)
        assert_allclose(fit.covariance.loc[cause, cause], np.linalg.inv(information), rtol=1e-7)
        total += loglik
    assert fit.log_likelihood == pytest.approx(total, rel=1e-11)


def test_six_rows_by_hand():
    # With r = exp(β), Breslow's likelihood is r/(3r + 3) × r/(r + 3)² × 1, so r = (3 + √33)/2.
    table = pd.DataFrame({"time": [1, 1, 6, 6, 8, 9], "cause": [1, 2, 1, 1, 0, 1], "x": [1, 1, 1, 0, 0, 0]})
    fit = cr.cause_specific_cox(sample(table), "x", causes=1, ties="breslow")
    r = (3 + 33**0.5) / 2
    assert fit.hazard_ratios["hazard_ratio"].item() == pytest.approx(r, rel=1e-12)
    assert fit.tidy()["std_error"].item() ** -2 == pytest.approx(r / (r + 1) ** 2 + 6 * r / (r + 3) ** 2)
    assert_allclose(fit.baseline_hazard()["estimate"], np.cumsum([1 / (3 * r + 3), 2 / (r + 3), 1]))
    # Efron's second failure at time 6 meets r/2 + 5/2, and the score vanishes where r³ − 23r − 30 = 0.
    fit = cr.cause_specific_cox(sample(table), "x", causes=1)
    r = np.roots([1, 0, -23, -30]).max()
    assert fit.hazard_ratios["hazard_ratio"].item() == pytest.approx(r, rel=1e-12)
    expected = r * np.cumsum([1 / (3 * r + 3), 1 / (r + 3) + 2 / (r + 5), 1])
    assert_allclose(fit.baseline_hazard({"x": 1})["estimate"], expected)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize(("entry", "strata"), [(False, None), (True, None), (False, "site"), (True, "site")])
def test_against_a_direct_likelihood(ties, entry, strata):
    table = cohort(tied=True, entry=entry)
    assert_is_the_maximum(
        cr.cause_specific_cox(sample(table), COLUMNS, ties=ties, strata=strata), table, COLUMNS, strata
    )


def test_many_small_strata():
    table = cohort(240, tied=True, entry=True).assign(pair=np.arange(240) // 4)
    assert_is_the_maximum(
        cr.cause_specific_cox(sample(table), COLUMNS, strata="pair", causes=1), table, COLUMNS, "pair"
    )


def test_late_entrants_with_a_huge_risk_cost_no_digits():
    early, late = cohort(40, 1), cohort(40, 2)
    late = late.assign(entry=100.0, time=late["time"] + 100, x=late["x"] + 90)
    table = pd.concat([early.assign(entry=0.0), late], ignore_index=True)
    assert_is_the_maximum(cr.cause_specific_cox(sample(table), COLUMNS, causes=1), table, COLUMNS)


@pytest.mark.parametrize("failures", [2, 7, 5000])
def test_efron_sums_in_closed_form(failures):
    share = np.array([1e-9, 1e-3, 0.0199, 0.0201, 0.5, 1.0])
    lost = share[:, None] * np.arange(failures) / failures
    expected = [np.log1p(-lost).sum(axis=1), (lost / (1 - lost)).sum(axis=1), ((lost / (1 - lost)) ** 2).sum(axis=1)]
    counts = np.full(6, float(failures))
    assert_allclose(efron_sums(counts, share, power_sums(counts)), expected, rtol=1e-10, atol=1e-12 * failures)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize(("tied", "entry"), [(True, False), (False, True)])
def test_equals_stock_statsmodels_where_that_is_right(ties, tied, entry):
    from statsmodels.duration.hazard_regression import PHReg

    # PHReg counts a row at risk at its entry time, so entries must not tie with failures.
    table = cohort(tied=tied, entry=entry)
    options = {"status": table["cause"] == 1, "entry": table.get("entry"), "strata": table["site"], "ties": ties}
    stock = PHReg(table["time"], table[COLUMNS], **options).fit()
    ours = cr.cause_specific_cox(sample(table), COLUMNS, causes=1, ties=ties, strata="site").statsmodels_results
    assert_allclose([ours.params, ours.bse, ours.pvalues], [stock.params, stock.bse, stock.pvalues], rtol=1e-8)
    assert ours.llf == pytest.approx(stock.llf)
    elsewhere = np.array([0.3, -1.0])
    for name in ("loglike", "score", "hessian"):
        assert_allclose(getattr(ours.model, name)(elsewhere), getattr(stock.model, name)(elsewhere))
    assert "x (1)" in str(ours.summary())


@pytest.mark.parametrize("tied", [False, True])
def test_the_path_for_many_rows_equals_the_grouped_fit(tied):
    table = cohort(200, tied=tied)[["time", "cause", *COLUMNS]].assign(n=1001 + np.arange(200) % 3)
    rows = table.loc[table.index.repeat(table["n"])].drop(columns="n")
    many, few = (cr.cause_specific_cox(sample(data), COLUMNS, causes=1).tidy() for data in (rows, table))
    assert_allclose(many[["estimate", "std_error"]], few[["estimate", "std_error"]], rtol=1e-8)


@settings(max_examples=8)
@given(st.integers(0, 1000), st.booleans())
def test_invariance(seed, entry):
    table = cohort(150, seed, tied=True, entry=entry).drop(columns="w")
    table["x"] = np.sign(table["x"])
    at = {"x": [-1, 1], "g": "b", "site": [0, 1]}

    def numbers(data, causes=(1, 2), at=at, **options):
        fit = cr.cause_specific_cox(sample(data, **options), "x + g", strata="site")
        bands = fit.predict(at).bands(n_resamples=40).set_index("cause").loc[causes[0]]
        return [
            fit.coefficients[causes[0], "x"],
            fit.check_proportionality().tidy().set_index("cause").loc[causes[0], "statistic"].iloc[-1],
            fit.compare_effects().pvalue,
            fit.holt_test(causes, at=at).pvalue,
            cr.adjusted_test(fit, causes, at=at, n_resamples=200).pvalue,
            *bands["conf_high"],
            *cr.incidence_difference(fit, causes, at=at).bands(n_resamples=40)["conf_low"],
        ]

    expected = numbers(table)
    assert_allclose(numbers(table.sample(frac=1, random_state=seed)), expected, rtol=1e-6)
    assert_allclose(numbers(grouped(table)), expected, rtol=1e-6)
    scaled = table.assign(**{name: 0.3 * table[name] for name in ("time", "entry") if name in table})
    assert_allclose(numbers(scaled), expected, rtol=1e-6)
    renamed = table.assign(cause=np.array(["no", "z", "y"])[table["cause"]], g=table["g"].replace("a", "q"))
    renamed["site"] = 1 - table["site"]
    assert_allclose(numbers(renamed, ("z", "y"), at | {"site": [1, 0]}, censored="no"), expected, rtol=1e-6)


def test_splitting_follow_up_changes_nothing():
    table = cohort().assign(id=range(120), entry=0.0)
    split = pd.concat([table.assign(time=table["time"] / 3, cause=0), table.assign(entry=table["time"] / 3)])
    whole, parts = (cr.cause_specific_cox(sample(data, id="id"), COLUMNS) for data in (table, split))
    pd.testing.assert_frame_equal(parts.tidy(), whole.tidy())
    tests = [cr.adjusted_test(fit, (1, 2), at={"x": 0, "w": 0}, weight="at-risk") for fit in (whole, parts)]
    assert parts.n == 120 and tests[0].pvalue == tests[1].pvalue
    assert tests[0].statistic == pytest.approx(tests[1].statistic)


def test_sharing_every_term_solves_the_summed_score():
    table = cohort(causes=3, tied=True)
    fit = cr.cause_specific_cox(sample(table), COLUMNS, shared=True)
    parts = [direct_likelihood(table, COLUMNS, fit.coefficients[3].to_numpy(), cause, "efron") for cause in (1, 2, 3)]
    assert_allclose(sum(part[1] for part in parts), 0, atol=1e-9)
    assert_allclose(fit.covariance.loc[1, 3], np.linalg.inv(sum(part[2] for part in parts)))
    assert fit.shared == ("x", "w") and fit.tidy()["shared"].all()


def test_equal_effects_by_hand_and_from_a_shared_fit():
    data = sample(cohort(200, causes=3))
    free = cr.cause_specific_cox(data, COLUMNS)
    estimate, error = free.tidy().query("term == 'x'")[["estimate", "std_error"]].to_numpy().T
    spread = np.sum((estimate - np.average(estimate, weights=error**-2)) ** 2 / error**2)
    for fit in (free, cr.cause_specific_cox(data, COLUMNS, shared="x")):
        test = fit.compare_effects("x")
        assert (test.statistic, test.df, test.pvalue) == pytest.approx((spread, 2, stats.chi2.sf(spread, 2)))
    assert_allclose(free.compare_effects("x", causes=(3, 1)).differences["estimate"], estimate[0] - estimate[2])


def test_holt_without_covariates_compares_two_counts():
    table = cohort()
    first, second = table["cause"].value_counts()[[1, 2]]
    z = np.log(first / second) / np.sqrt(1 / first + 1 / second)
    fit = cr.cause_specific_cox(sample(table), "1")
    assert fit.holt_test((1, 2), alternative="less").pvalue == pytest.approx(stats.norm.cdf(z))
    assert fit.holt_test((1, 2), alternative="greater").pvalue == pytest.approx(stats.norm.sf(z))
    assert fit.holt_test((2, 1)).statistic == pytest.approx(-z)


def test_holt_at_levels_that_span_the_model_is_the_overall_test():
    fit = cr.cause_specific_cox(sample(cohort()), COLUMNS)
    overall, spanning = fit.holt_test((1, 2)), fit.holt_test((1, 2), at={"x": [0, 1, 0, 1], "w": [0, 0, 1, 1]})
    assert overall.df == spanning.df == 3 and overall.statistic == pytest.approx(spanning.statistic)


def test_proportionality_with_a_shared_term_is_the_score_test():
    table = cohort(50)
    fit = cr.cause_specific_cox(sample(table), "x", shared="x")
    times = np.sort(table["time"][table["cause"] == 1])
    # One stratum per failure time, with the time-dependent term written out.
    sets = pd.concat(
        table[table["time"] >= time].assign(set=time, drift=lambda part, time=time: part["x"] * (time - times.mean()))
        for time in times
    )
    sets["cause"] *= sets["time"] == sets["set"]
    beta = fit.coefficients[1, "x"]
    _, score, information = direct_likelihood(sets, ["x", "drift"], np.array([beta, 0]), 1, "efron", "set")
    information[0, 0] += direct_likelihood(table, ["x"], np.array([beta]), 2, "efron")[2].item()
    found = fit.check_proportionality(transform="identity").tidy()["statistic"][0]
    assert found == pytest.approx(score[1] ** 2 * np.linalg.inv(information)[1, 1])


def test_covariates_are_described():
    table = cohort()
    x, g, site = cr.cause_specific_cox(sample(table), "cr(x, 2) + g", strata="site").covariates
    assert (x.name, x.levels, x.low, x.high) == ("x", None, table["x"].min(), table["x"].max())
    assert x.typical == pytest.approx(table["x"].mean())
    assert (g.levels, g.typical, site.levels) == (("a", "b", "c"), table["g"].mode()[0], (0, 1))


@pytest.mark.filterwarnings("ignore:Glyph")
def test_result_contracts(tmp_path):
    first, second, name = AWKWARD_LABELS
    table = cohort(200)
    table = table.assign(cause=np.array(["no", first, second])[table["cause"]], g=table["g"].replace("a", first))
    fit = cr.cause_specific_cox(
        sample(table.rename(columns={"x": second, "w": name}), censored="no"), [second, name, "g"]
    )
    at, pair = {second: 0, name: [0, 0.5], "g": first}, (first, second)
    results = [
        fit,
        cr.cause_specific_cox(sample(table, censored="no"), []),
        fit.predict(at),
        fit.check_proportionality(),
        fit.compare_effects(),
        fit.holt_test(pair, at=at),
        cr.adjusted_test(fit, pair, at=at, weight=lambda time: 1 / (1 + time), n_resamples=50),
        cr.incidence_difference(fit, pair, at=at),
        cr.incidence_ratio(fit, pair, at=at),
    ]
    for result in results:
        assert_result_contract(result)
        result.to_rds(tmp_path / "result.rds")


def test_residual_plot_shows_the_chosen_coefficient():
    check = cr.cause_specific_cox(sample(cohort()), "x + g").check_proportionality()
    drawn = check.plot(term="g[c]", cause=2).lines[0].get_ydata()
    assert_allclose(drawn, check.residuals.query("cause == 2 and term == 'g[c]'")["residual"])
    assert "Effect of g[" in words(check.plot(term="g").figure)


def test_levels_and_coverage():
    assert [rate for rate in rates_cox.rates(40) if not rate.holds] == []


def test_the_kaplan_meier_scale_warns_of_a_thin_start():
    table = cohort(300).assign(time=lambda table: table["time"] + 1)
    thin = table.assign(entry=np.where(table.index < 8, 0.0, 1.0), time=table["time"].mask(table.index < 2, 0.5))
    fit = cr.cause_specific_cox(sample(thin.assign(cause=thin["cause"].mask(thin.index < 2, 1))), "x")
    with pytest.warns(cr.CrstatsWarning, match='Use transform="rank"'):
        assert "too small" in fit.check_proportionality().notes[-1]
    assert not fit.check_proportionality(transform="rank").notes
    half_late = cr.cause_specific_cox(sample(table.assign(entry=table.index % 2 * 1.0)), "x")
    assert not half_late.check_proportionality().notes
