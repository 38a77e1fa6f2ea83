"""Cross-validated scores compare subjects only within a fold."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

import crstats as cr
from crstats.effects.scores._metrics import METRICS, Scorer
from tests.effects.scores.slow_scores import slow_scores
from tests.effects.scores.test_scores import TIME, cohort, score, small
from tests.support import in_each_weight, sample_of


@small
def test_scores_within_folds_and_their_derivatives_follow_the_definitions():
    table = cohort(45, tied=True).sort_values("time", kind="stable").assign(fold=np.arange(45) % 5 // 2)
    outcome = score(table, roles={"weights": "w"}, metrics="brier", censoring_by="group")._outcomes[0]
    outcome, risk = replace(outcome, folds=table["fold"].to_numpy()), table["risk"].to_numpy()
    values, derivatives = zip(
        *(METRICS[each].compute(Scorer(outcome), risk) for each in ("auc", "concordance")), strict=True
    )
    np.testing.assert_allclose(values, slow_scores(table, outcome.mass, TIME)[2:4])
    effects = in_each_weight(lambda weights: slow_scores(table, weights, TIME)[2:4], outcome.mass)
    np.testing.assert_allclose(outcome.mass * derivatives, effects.T, atol=1e-8)

    def slope(factors):
        moved = outcome.reweighted(factors)
        pseudo, scale = moved.derivatives(moved.case), np.log(-np.log1p(-risk))
        fitted = lambda beta: -np.expm1(-np.exp(beta[outcome.folds] + beta[3] * scale))  # noqa: E731
        errors = lambda beta: np.sqrt(moved.mass) * (fitted(beta) - pseudo)  # noqa: E731
        return optimize.least_squares(errors, np.zeros(4), "3-point", ftol=1e-15, xtol=1e-15, gtol=1e-15).x[3]

    value, derivative = METRICS["calibration_slope"].compute(Scorer(outcome), risk)
    change = 0.01 * np.random.default_rng(0).normal(size=45)
    assert value == pytest.approx(slope(np.ones(45)), rel=1e-5)
    assert derivative @ (outcome.mass * change) == pytest.approx((slope(1 + change) - slope(1 - change)) / 2, rel=2e-3)


def test_a_fit_scores_as_the_same_ranking_in_numbers_and_its_curve_has_that_area():
    table = cohort(400).eval("high = 1.0 * (x > 0)")
    models = {"fit": cr.fine_gray(sample_of(table), "high", cause=1), "given": table["high"] / 2, "fine": "risk"}
    scores = score(table, models, metrics=["auc", "concordance"], cross_validate=3)
    np.testing.assert_allclose(scores.comparisons.query("model == 'given'")["estimate"], 0, atol=1e-12)
    areas = scores.tidy().query("metric == 'auc'").set_index("model")["estimate"]
    for model, curve in scores.roc_curve().groupby("model"):
        assert np.trapezoid(curve["sensitivity"], curve["specificity"]) == pytest.approx(areas[model])
    assert "only pairs of subjects within a fold" in scores.methods and "intercept" not in scores.methods


def test_folds_without_pairs_are_refused():
    table = cohort(100)
    with pytest.raises(cr.InputError, match=r"for the AUC, concordance and calibration slope.*hold 0 pairs"):
        score(table, cr.fine_gray(sample_of(table), "x", cause=1), cross_validate=100)


def test_weak_and_nested_models_get_no_p_values():
    table = cohort(400).assign(noise=np.random.default_rng(1).normal(size=400))
    fits = {terms: cr.fine_gray(sample_of(table), terms, cause=1) for terms in ("x", "x + arm", "noise")}
    with pytest.warns(cr.CrstatsWarning, match="'noise' is not clearly better than chance"):
        scores = score(table, fits | {"given": "risk"}, metrics="brier", cross_validate=2)
    tested = scores.comparisons.dropna()
    assert list(zip(tested["model"], tested["reference"], strict=True)) == [("given", "x"), ("given", "x + arm")]
    assert "too narrow" in scores.reading and any("only adds terms" in note for note in scores.notes)
