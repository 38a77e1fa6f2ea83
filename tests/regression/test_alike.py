"""What Cox and Fine–Gray fits offer in the same way."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crstats as cr
from crstats.r.objects._session import call_r
from tests.regression.cox.support import cohort, sample

both_models = pytest.mark.parametrize(
    "model",
    [
        lambda data, formula: cr.cause_specific_cox(data, formula),
        lambda data, formula: cr.fine_gray(data, formula, cause=1),
    ],
    ids=["cox", "fine-gray"],
)


@both_models
def test_checks_have_one_interface(model):
    fit = model(sample(cohort()), "x + g")
    assert fit.terms == ("x", "g")
    check = fit.check_proportionality(transform="sqrt")
    pd.testing.assert_frame_equal(
        check.tidy(), fit.check_proportionality(transform=lambda time: 3 - 2 * time**0.5).tidy()
    )
    overall = check.tidy().query("cause == 1 and term == 'GLOBAL'").squeeze()
    assert (check.statistic[1], check.pvalue[1], 3) == (overall["statistic"], overall["p_value"], overall["df"])
    drawn = check.plot(term="g[c]", cause=1).lines[0].get_ydata()
    assert_allclose(drawn, check.residuals.query("cause == 1 and term == 'g[c]'")["residual"])
    with pytest.raises(cr.InputError, match="not a term"):
        check.plot(term="w")
    with pytest.raises(cr.InputError, match="same value"):
        fit.check_proportionality(transform=np.ones_like)


@both_models
def test_limits_can_be_left_out_of_a_prediction(model):
    predicted = model(sample(cohort()), "x").predict({"x": [0, 1]})
    assert predicted.plot().collections
    assert not predicted.plot(limits="none").collections


def test_with_one_cause_the_residuals_are_the_same():
    data = sample(cohort(tied=True, causes=1).sample(frac=1, random_state=0))
    cox, fine_gray = cr.cause_specific_cox(data, "x + g", ties="breslow"), cr.fine_gray(data, "x + g", cause=1)
    for method in ("schoenfeld_residuals", "score_residuals"):
        pd.testing.assert_frame_equal(getattr(cox, method)().loc[1], getattr(fine_gray, method)(), rtol=0, atol=1e-8)


@pytest.mark.r
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox_residuals_are_those_of_r(ties):
    table = cohort(tied=True, entry=True).assign(n=np.arange(120) % 3 + 1)
    rows = table.loc[table.index.repeat(table["n"])]
    expected = call_r(
        """function(table, ties) {
            library(survival)
            fit <- coxph(Surv(entry, time, cause == 2) ~ x + w + strata(site), table, ties = ties, eps = 1e-11)
            failed <- table[table$cause == 2, ]
            by_time <- rowsum(residuals(fit, "schoenfeld"), sort(1000 * failed$site + failed$time))
            list(score = as.vector(residuals(fit, "score")), schoenfeld = as.vector(by_time))
        }""",
        rows.reset_index(drop=True),
        ties,
    )
    fit = cr.cause_specific_cox(sample(table), "x + w", strata="site", ties=ties)
    assert_allclose(fit.score_residuals().loc[2].loc[rows.index].to_numpy().ravel("F"), expected["score"], atol=1e-8)
    assert_allclose(fit.schoenfeld_residuals().loc[2].to_numpy().ravel("F"), expected["schoenfeld"], atol=1e-8)


def test_coarse_times_are_flagged_only_in_the_prediction_that_they_bias():
    table = cohort(300)
    assert not cr.fine_gray(sample(table), "x", cause=1).predict({"x": 0}).notes
    coarse = sample(table.assign(time=np.ceil(2 * table["time"])))
    assert not cr.cause_specific_cox(coarse, "x").predict({"x": 0}).notes
    with pytest.warns(cr.CrstatsWarning, match="Tied failure times bias this prediction"):
        predicted = cr.fine_gray(coarse, "x", cause=1).predict({"x": 0})
    assert sum("times are coarse" in note for note in predicted.notes) == 1


def test_few_failures_are_noted_in_a_cox_fit():
    table = cohort().assign(cause=lambda table: np.where(table.index % 30 == 0, 1, 2 * (table["cause"] > 0)))
    (note,) = cr.cause_specific_cox(sample(table), "x + w").notes
    assert "cause 1, the fit has 2 coefficients and only 4 failures" in note
    assert cr.cause_specific_cox(sample(table), "x + w", shared=True).notes == ()


def test_censoring_groups_that_would_bias_the_fit():
    data = sample(cohort(tied=True).assign(family=np.arange(120) // 3))
    for outcome in ("time", "cause"):
        with pytest.raises(cr.InputError, match=f"is the sample's {outcome}"):
            cr.fine_gray(data, "x", cause=1, censoring_groups=outcome)
    with pytest.warns(cr.CrstatsWarning, match="40 groups of 120 subjects"):
        assert "Merge groups" in cr.fine_gray(data, "x", cause=1, censoring_groups="family").notes[0]
