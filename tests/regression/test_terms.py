"""Joint tests of terms, and the sentences that regressions say. A quoted number is checked like any other."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import crstats as cr
from crstats.r.objects._session import call_r
from crstats.regression._coefficients import describe_ratio
from tests.regression.cox.support import cohort, sample
from tests.support import grouped
from tests.widgets.support import mgus_panel, text
from validation.against_r.real_data import pbc

STATED = "Ratios at stated values"
RATIO = ["hazard_ratio", "conf_low", "conf_high"]


def cox(table, formula, **options):
    return cr.cause_specific_cox(sample(table), formula, **{"causes": 1, **options})


def fine_gray(table, formula, **options):
    return cr.fine_gray(sample(table), formula, cause=1, **options)


both_models = pytest.mark.parametrize("model", [cox, fine_gray])


def quoted(sentence, pattern):
    """The numbers that stand at each # of the pattern."""
    if "the subdistribution hazard" in sentence:
        pattern = pattern.replace("hazard ratio", "subdistribution hazard ratio")
    found = re.search(re.escape(pattern).replace(r"\#", r"(-?\d[\d.]*(?:e-?\d+)?)"), sentence)
    assert found, sentence
    return [float(number) for number in found.groups()]


def ratio_of(fit, weights, z=1.959964):
    """The exponential of a combination of the coefficients, with its 95% limits."""
    value, error = weights @ fit.coefficients.to_numpy(), np.sqrt(weights @ fit.covariance.to_numpy() @ weights)
    return np.exp(value + np.array([0, -z, z]) * error)


def joint_pvalue(fit, positions):
    values, covariance = fit.coefficients.to_numpy()[positions], fit.covariance.to_numpy()[np.ix_(positions, positions)]
    return stats.chi2.sf(values @ np.linalg.inv(covariance) @ values, len(positions))


@pytest.mark.r
def test_joint_tests_are_those_of_r():
    table = cohort(300, tied=True)
    expected = call_r(
        """function(table) {
            library(survival); library(splines)
            formula <- ~ g * x + ns(w, df = 3)
            design <- model.matrix(formula, table)
            wald <- function(b, v) sapply(split(seq_along(b), attr(design, "assign")[-1]),
                                          function(i) sum(b[i] * solve(v[i, i], b[i])))
            fits <- lapply(1:2, function(j) coxph(Surv(time, cause == j) ~ design[, -1], table, eps = 1e-11))
            crr <- cmprsk::crr(table$time, table$cause, design[, -1], gtol = 1e-12)
            list(cox = unname(unlist(lapply(fits, function(fit) wald(coef(fit), vcov(fit))))),
                 crr = unname(wald(crr$coef, crr$var)))
        }""",
        table,
    )
    found = cox(table, "g * x + ns(w, df=3)", causes=None).test_terms()
    assert list(found) == ["cause", "term", "statistic", "df", "p_value"]
    assert (found["cause"].tolist(), found["df"].tolist()) == ([1] * 4 + [2] * 4, [2, 1, 3, 2] * 2)
    assert_allclose(found["statistic"], expected["cox"], rtol=1e-6)
    assert_allclose(found["p_value"], stats.chi2.sf(expected["cox"], found["df"]), rtol=1e-6)
    assert_allclose(fine_gray(table, "g * x + ns(w, df=3)").test_terms()["statistic"], expected["crr"], rtol=1e-6)


def test_a_spline_is_read_by_its_joint_test():
    fit = cr.cause_specific_cox(cr.Sample(pbc(), time="time", cause="status"), "bs(age, df=6)", causes=2)
    assert fit.test_terms()["p_value"].item() == pytest.approx(4.9e-5, rel=0.01)  # from R's coxph
    assert "varies with age (joint test of bs(age, df=6), p < 0.001" in fit.reading


@both_models
def test_separation_leaves_its_term_untested(model):
    table = cohort(300).assign(g=lambda table: table["g"].mask((table["cause"] == 1) & (table["g"] == "c"), "a"))
    with pytest.warns(cr.CrstatsWarning):
        fit = model(table, "x + g")
    assert fit.test_terms()[["statistic", "p_value"]].isna().to_numpy().tolist() == [[False] * 2, [True] * 2]
    assert "an infinite estimate leaves no test of the effect of g on cause 1" in fit.reading.lower()
    assert "with g" not in fit.reading


def test_no_covariates_give_an_empty_table():
    assert cox(cohort(), "1").test_terms().shape == (0, 5)


@both_models
@pytest.mark.parametrize(
    ("formula", "phrase", "step"),
    [
        ("x", "is higher with higher x (hazard ratio # per unit of x,", 1),
        ("cost", "is lower with higher cost (hazard ratio # per 10,000 units of cost,", 1e4),
        ("log2(dose)", "is higher with higher dose (hazard ratio # per doubling of dose,", 1),
        ("log(dose)", "is higher with higher dose (hazard ratio # per 2.72-fold rise in dose,", 1),
        ("scale(cost)", "is lower with higher cost (hazard ratio # per standard deviation of cost,", 1),
        ("I(1 / dose)", "is lower with higher I(1 / dose) (hazard ratio # per unit of I(1 / dose),", 1),
        ("I(x > 0)", "is higher for x > 0 than for the rest (hazard ratio #,", 1),
        ("flag", "is higher for flag = 1 than for 0 (hazard ratio #,", 1),
        ("C(flag, reference=1)", "is lower for flag = 0 than for 1 (hazard ratio #,", 1),
    ],
)
def test_a_plain_term_is_read_with_its_direction_unit_and_limits(model, formula, phrase, step):
    table = cohort(400).eval("cost = -30000 * x").eval("dose = exp(x)").eval("flag = 1 * (x > 0)")
    fit = model(table, formula)
    assert_allclose(quoted(fit.reading, f"{phrase} 95% CI # to #)"), ratio_of(fit, np.array([step])), rtol=0.012)
    noun = "cause-specific hazard" if model is cox else "subdistribution hazard, and so the cumulative incidence,"
    assert f"the {noun} of cause 1 is" in fit.reading and "†" not in repr(fit)


@both_models
def test_an_interaction_is_read_at_stated_values_wherever_zero_lies(model):
    table = cohort(400).eval("age = 60 + 10 * x")
    fit = model(table, "age * site")
    pvalue, ratio, age, *limits = quoted(
        fit.reading,
        "site (joint test of site and age:site, p = #; hazard ratio # for site = 1 against 0 at age = #, "
        "95% CI # to #)",
    )
    assert age == round(table["age"].mean(), 1) and pvalue == pytest.approx(joint_pvalue(fit, [1, 2]), rel=0.005)
    assert_allclose([ratio, *limits], ratio_of(fit, np.array([0, 1, age])), atol=0.005)
    high, low = quoted(fit.tables[STATED]["comparison"][1], "for age = # against # at site = 1")
    assert_allclose([low, high], table["age"].quantile([0.25, 0.75]), atol=0.15)
    assert_allclose(fit.tables[STATED][RATIO].iloc[1], ratio_of(fit, (high - low) * np.array([1, 0, 1])), rtol=1e-6)

    moved = model(table.eval("age = age + 100"), "age * site")
    assert_allclose(moved.tables[STATED][RATIO], fit.tables[STATED][RATIO], rtol=0.03)
    joint = [each.check_proportionality().tables["Joint tests"] for each in (fit, moved)]
    pd.testing.assert_frame_equal(*joint, rtol=1e-6)
    assert fit.tables["Joint Wald tests"]["term"].tolist()[:3] == ["age †", "site †", "age:site"]


@both_models
@pytest.mark.parametrize("formula", ["v + I(v**2)", "v + log(v)", "poly(v, 2)", "ns(v, df=3)", "v:w", "v + I(v * w)"])
def test_no_part_of_a_curve_or_product_is_shown_without_a_caveat(model, formula):
    fit = model(cohort(300).eval("v = x + 5"), f"{formula} + g")
    assert "with v (joint test of" in fit.reading and "per unit" not in fit.reading
    assert [name for name in fit.tables[fit.title]["term"] if not name.endswith("†")] == ["g[b]", "g[c]"]
    assert fit._levels_table().query("not tangled")["level"].tolist() == ["a", "b", "c"]
    assert "read alone" in repr(fit)


def test_a_curve_is_read_on_both_sides_of_the_median():
    fit = cox(cohort(300), "x + I(x**2)")
    for _, row in fit.tables[STATED].iterrows():
        value, median = quoted(row["comparison"], "for x = # against #")
        assert_allclose(row[RATIO].tolist(), ratio_of(fit, np.array([value - median, value**2 - median**2])), rtol=1e-6)
    assert fit.tables[STATED]["hazard_ratio"].gt(1).tolist() == [False, True]


def test_a_time_varying_effect_is_read_at_stated_times_and_not_as_incidence():
    data = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    fit = cr.fine_gray(data, "age + sex", cause="progression", time_varying={"age": "log"})
    assert fit.test_terms()["term"].tolist() == ["age", "sex", "age:log(t)"]
    assert joint_pvalue(fit, [0, 2]) < 0.001 and "age:log(t), p < 0.001;" in fit.reading
    joint = fit.tables["Joint Wald tests"].set_index("term")["p_value"]["all terms with age"]
    assert float(joint) == pytest.approx(joint_pvalue(fit, [0, 2]), rel=0.005, abs=0)
    ratio, time, *limits = quoted(fit.reading, "; # for age = 79 against 63 at time # (months), 95% CI # to #)")
    assert_allclose([ratio, *limits], ratio_of(fit, 16 * np.array([1, 0, np.log(time)])), atol=0.005)
    assert ratio < 1 and "1.13" not in fit.reading and "so the cumulative incidence" not in fit.reading


def test_a_stratum_is_given_no_effect_of_its_own():
    fit = cox(cohort(300), "x + x:site", strata="site")
    assert "at site = 1" in fit.reading and "with site" not in repr(fit) and "for site" not in repr(fit)


def test_effects_that_are_left_out_are_counted_and_a_shared_one_is_read_once():
    fit = cox(cohort(600), "x + w + g + site", causes=None)
    left_out = fit.test_terms()["p_value"].sort_values()[4:]
    assert left_out.min() > 0.05
    assert fit.reading.endswith("The tables hold 4 more tests, with not enough evidence for any.")
    reading = cox(cohort(600), "w", causes=None, shared=True).reading
    assert reading.count("per unit of w") == 1 and "each fitted cause" in reading


@both_models
def test_the_verdict_follows_the_level_of_the_limits(model):
    table = cohort(200)
    pvalue = model(table, "w").test_terms()["p_value"].item()
    assert "not enough evidence" in model(table, "w", confidence_level=1 - 0.9 * pvalue).reading
    assert "not enough evidence" not in model(table, "w", confidence_level=1 - 1.1 * pvalue).reading


@both_models
def test_counts_and_row_order_leave_the_reading_as_it_is(model):
    table = cohort(400, tied=True)[["time", "cause", "x", "g"]].round()
    assert model(grouped(table), "x * g").reading == model(table[::-1], "x * g").reading


def test_a_limit_is_never_rounded_to_one():
    assert describe_ratio(np.log(1.5), np.log(1.5 / 1.0004) / 1.959964, 0.95) == ("1.50", "95% CI 1.0004 to 2.25")


def test_a_comparison_of_effects_gives_both_ratios():
    fit = cox(cohort(400), "x + w", causes=None)
    said = quoted(
        fit.compare_effects().reading,
        "of 2 comparisons, the hazard ratio per unit of x is # for cause 2 and # for cause 1: the first is # times the "
        "second (simultaneous 95% CI # to #)",
    )
    ratios = ratio_of(fit, np.array([-1, 0, 1, 0]), z=2.241403)  # each of the two comparisons gets 2.5%
    assert_allclose(said, [*np.exp(fit.coefficients.iloc[[2, 0]]), *ratios], atol=0.005)


def test_a_comparison_of_part_of_an_interaction_says_so():
    fit = cox(cohort(400), "x * site", causes=None)
    with pytest.warns(cr.CrstatsWarning, match="leaves out x:site"):
        test = fit.compare_effects("site")
    assert "the term site" in test.reading and "hazard ratio" not in test.reading and test.notes
    assert not fit.compare_effects("x:site").notes
    assert "for site = 1 against 0 at x = " in fit.compare_effects(["site", "x:site"]).reading


def test_holts_reading_gives_the_ratio_of_the_hazards():
    table = cohort()
    first, second = table["cause"].value_counts()[[1, 2]]
    expected = first / second * np.exp(np.array([0, -1.96, 1.96]) * np.sqrt(1 / first + 1 / second))
    reading = cox(table, "1", causes=None).holt_test((1, 2)).reading
    assert_allclose(quoted(reading, "of cause 1 is # times that of cause 2 (95% CI # to #)"), expected, atol=0.006)
    many = cox(table, "x", causes=None).holt_test((1, 2), at={"x": [0, 1, -1, 0.5, 0.2]}).reading
    assert re.search(r"cause 2 at x=-1 .* times at x=1 .*the extremes of the 5 levels", many)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_size_of_a_drift_is_close_to_that_of_a_fitted_drift(sign):
    generator = np.random.default_rng(1)
    x = generator.integers(0, 2, 3000)
    # Weibull shapes of 1 and 1.25 make the hazard ratio proportional to t^¼.
    table = pd.DataFrame({"time": generator.weibull(1 + x / 4), "cause": 1, "x": 3 * sign * x})
    refit = fine_gray(table, "x", time_varying={"x": "log"})
    for model in (cox, fine_gray):
        reading = model(table, "x").check_proportionality(transform="log").reading
        *said, late, early = quoted(reading, "of x is about # times as high (95% CI # to #) at time # as at time #.")
        assert_allclose(np.log(said), np.log(ratio_of(refit, np.array([0, np.log(late / early)]))), rtol=0.2)
        assert sign * np.log(said[0]) == pytest.approx(np.log(late / early) / 12, rel=0.2)


def test_the_panel_shows_the_joint_tests():
    panel = mgus_panel(tabs="regression")
    panel.set("regression", covariates=["age", "sex"], interactions=[["age", "sex"]])
    assert all(words in text(panel) for words in ("Joint Wald tests", "all terms with sex", STATED, "read alone"))


def test_an_effect_that_does_not_fit_into_the_reading_is_named():
    fit = cr.cause_specific_cox(
        cr.Sample(pbc(), time="time", cause="status"), "bs(age, df=4) + bs(bili, df=4) + albumin", causes=2
    )
    assert fit.reading.count("95% CI") == 3
    assert fit.reading.endswith("The tables hold 1 more test, with evidence of an effect of age on cause 2.")
