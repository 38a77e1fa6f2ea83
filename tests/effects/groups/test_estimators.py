"""The four estimators against direct versions, and their errors against numerical derivatives in the weights."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import crstats as cr
from crstats.effects.groups import _standardized
from tests.support import grouped, in_each_weight, sample_of, sandwich, surveyed_table
from validation.simulations.rates_groups import CONFOUNDED, OUTCOME_WRONG, PROPENSITY_WRONG, Design, true_curves

ESTIMATORS = ("crude", "standardized", "weighted", "doubly-robust")
TIMES = [0.3, 0.75]
VALUES = ["estimate", "std_error"]


def compare(table, estimator, by="arm", adjust_for="x", reference=None, **roles):
    adjust_for = None if estimator == "crude" else adjust_for
    return cr.compare_groups(
        sample_of(table, **roles), by, adjust_for=adjust_for, estimator=estimator, reference=reference
    )


@pytest.mark.filterwarnings("ignore:There are fewer than 5 failures")
def test_a_crude_comparison_by_hand():
    table = pd.DataFrame({"time": [1, 2, 3, 4, 1, 2, 3, 4], "cause": [1, 2, 1, 0, 1, 2, 2, 0], "arm": [*"aaaabbbb"]})
    found = compare(table, "crude")
    gap = found.difference(3).iloc[0]
    assert (gap["group"], gap["reference"], gap["cause"]) == ("b", "a", 1)
    assert gap["estimate"] == pytest.approx(1 / 4 - 2 / 4)
    assert gap["std_error"] == pytest.approx(np.sqrt((3 / 16 + 4 / 16) / 4))
    ratio = found.ratio(3).iloc[0]
    margin = 1.959964 * np.sqrt(3 / 4 + 1 / 4)
    assert list(ratio[["estimate", "conf_low", "conf_high"]]) == pytest.approx(np.exp([0, -margin, margin]) / 2)
    assert list(found.time_lost(4, kind="each")["estimate"]) == pytest.approx([4 / 4, 2 / 4, 3 / 4, 3 / 4])
    lost = found.time_lost(4).iloc[0]
    assert list(lost[["estimate", "group_time_lost", "reference_time_lost"]]) == pytest.approx([-1 / 4, 3 / 4, 1])
    assert list(found.at(3)["n_risk"]) == [2] * 4


@pytest.mark.parametrize("tied", [False, True])
def test_standardised_risks_are_the_mean_of_the_cox_predictions(tied):
    table = surveyed_table(120, tied=tied)
    fit = cr.cause_specific_cox(sample_of(table, entry="entry"), "arm + x", ties="breslow")
    means = [
        fit.risk(table.assign(arm=arm), TIMES, cause=cause).mean(axis=0) for arm in ("new", "old") for cause in (1, 2)
    ]
    found = compare(table, "standardized", entry="entry").at(TIMES)
    np.testing.assert_allclose(found["estimate"], np.ravel(means), atol=1e-7)


def test_weights_of_three_groups_are_those_of_statsmodels():
    from statsmodels.discrete.discrete_model import MNLogit

    table = surveyed_table(150).assign(arm=lambda t: (np.arange(150) + (t["x"] > 0.5) * np.arange(150)) % 3)
    chances = MNLogit(table["arm"], table[["x"]].assign(one=1.0)).fit(disp=False).predict()
    weighted = sample_of(table.assign(w=1 / chances[np.arange(150), table["arm"]]), weights="w")
    expected = cr.cumulative_incidence(weighted, by="arm").at(TIMES)["estimate"]
    np.testing.assert_allclose(compare(table, "weighted").at(TIMES)["estimate"], expected, atol=1e-9)


def test_without_censoring_the_doubly_robust_estimate_is_the_classical_one():
    from statsmodels.discrete.discrete_model import Logit

    table = surveyed_table(120).query("cause > 0")
    new = (table["arm"] == "new").to_numpy()
    chance = Logit(new, table[["x"]].assign(one=1.0)).fit(disp=False).predict()
    risk = cr.cause_specific_cox(sample_of(table), "arm + x").risk(table.assign(arm="new"), [0.75], cause=1)[:, 0]
    expected = np.mean(risk + new / chance * ((table["time"] <= 0.75) * (table["cause"] == 1) - risk))
    assert compare(table, "doubly-robust").at(0.75)["estimate"][0] == pytest.approx(expected, abs=1e-7)


@pytest.mark.filterwarnings("ignore::crstats.CrstatsWarning")
@pytest.mark.parametrize(
    ("estimator", "tied", "options"),
    [*((each, each != "standardized", {}) for each in ESTIMATORS), ("doubly-robust", False, {"censoring": "pooled"})],
)
def test_errors_are_the_numerical_derivatives_in_the_weights(estimator, tied, options):
    table = surveyed_table(24, clusters=7, tied=tied, seed=1).sort_values("time")
    table = table.assign(arm=np.arange(24) % 3, cause=np.repeat([1, 0, 2, 1, 0, 2, 1, 0], 3))
    entry = "entry" if estimator in ESTIMATORS[:2] else None

    def fit(weights, cluster=None):
        sample = sample_of(table.assign(w=weights), weights="w", entry=entry, cluster=cluster)
        return cr.compare_groups(
            sample, "arm", adjust_for="x" * (estimator != "crude") or None, estimator=estimator, **options
        )

    def values(weights):
        found = fit(weights)
        risk, lost = found.at(0.6)["estimate"].to_numpy(), found.time_lost(0.6)["estimate"]
        return [*risk, *(risk[2:] - np.tile(risk[:2], 2)), *(risk[2:] / np.tile(risk[:2], 2)), *lost]

    effects = in_each_weight(values, table["w"])
    for cluster in (None, "centre"):
        found, expected = fit(table["w"], cluster), np.sqrt(sandwich(effects, cluster and table[cluster]))
        tables = pd.concat([found.at(0.6), found.difference(0.6), found.ratio(0.6), found.time_lost(0.6)])
        np.testing.assert_allclose(tables["std_error"], expected, rtol=1e-5, atol=1e-8)
    # The test's contrast is a difference of differences, whose covariance the same derivatives give.
    gaps = effects[:, 6:10:2] - effects[:, 7:10:2]
    estimates = -np.diff(fit(table["w"]).difference(0.6)["estimate"].to_numpy().reshape(2, 2))[:, 0]
    wald = estimates @ np.linalg.solve(gaps.T @ gaps, estimates)
    assert fit(table["w"]).test_causes(time=0.6).statistic == pytest.approx(wald, rel=1e-5)


@pytest.mark.parametrize("estimator", ["standardized", "doubly-robust"])
def test_cells_of_time_change_little(estimator, monkeypatch):
    table, times = Design("", 500).table(np.random.default_rng(0)), np.linspace(0.1, 2, 12)

    def with_work(work):
        monkeypatch.setattr(_standardized, "_WORK_FOR_ESTIMATES", work)
        monkeypatch.setattr(_standardized, "_WORK_FOR_DERIVATIVES", work)
        found = compare(table, estimator, "group", "x + y")
        return pd.concat([found.at(times), found.time_lost(1.5)])

    exact, coarsest = with_work(1e12), with_work(1)
    gaps = (coarsest["estimate"] - exact["estimate"]).abs() / exact["std_error"]
    assert 0 < gaps.max() < 0.02
    np.testing.assert_allclose(coarsest["std_error"], exact["std_error"], rtol=0.015)


@pytest.mark.parametrize(("n", "merged"), [(100, False), (500, True)])
def test_the_methods_own_up_to_approximate_errors_of_exact_estimates(n, merged):
    methods = compare(Design("", n).table(np.random.default_rng(0)), "standardized", "group", "x + y").methods
    assert ("That function was approximated" in methods) == merged and "in the average" not in methods


@settings(max_examples=2, derandomize=True, deadline=None)
@given(seed=st.integers(0, 50))
@pytest.mark.filterwarnings("ignore::crstats.CrstatsWarning")
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_what_must_not_matter(estimator, seed):
    table = surveyed_table(90, tied=True, seed=seed)[["time", "cause", "arm", "x"]].assign(x=lambda t: t["x"].round())
    expected = compare(table, estimator).difference(TIMES)[VALUES].to_numpy()
    same = [
        compare(table.sample(frac=1, random_state=seed), estimator).difference(TIMES),
        compare(grouped(table), estimator, counts="n").difference(TIMES),
        compare(table.assign(w=10.0, own=range(90)), estimator, weights="w", cluster="own").difference(TIMES),
        compare(table.assign(time=table["time"] * 8, x=5 - 3 * table["x"]), estimator).difference(
            np.multiply(TIMES, 8)
        ),
        compare(table, estimator, reference="old").difference(TIMES).eval("estimate = -estimate"),
    ]
    for found in same:
        np.testing.assert_allclose(found[VALUES], expected, atol=1e-8)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_splitting_a_subject_into_rows_changes_nothing(estimator):
    table = surveyed_table(80).assign(id=range(80), entry=0.0)
    long = table.query("time > 0.2")
    split = pd.concat([table.query("time <= 0.2"), long.assign(time=0.2, cause=0), long.assign(entry=0.2)])
    found = compare(split.reset_index(drop=True), estimator, entry="entry", id="id").at(TIMES)
    pd.testing.assert_frame_equal(found, compare(table, estimator).at(TIMES), atol=1e-9)


@pytest.mark.parametrize(
    ("design", "misled"), [(CONFOUNDED, "crude"), (OUTCOME_WRONG, "standardized"), (PROPENSITY_WRONG, "weighted")]
)
@pytest.mark.filterwarnings("ignore:The groups' hazard ratio")
def test_the_doubly_robust_estimate_is_unbiased_where_another_is_not(design, misled):
    table = Design("", 40_000, wrong=design.wrong).table(np.random.default_rng(0))
    truth = true_curves(design, False)[:, :, [50, 150]].ravel()

    def largest_error(estimator):
        found = compare(table, estimator, "group", "x + y").at([0.5, 1.5])
        return ((found["estimate"] - truth) / found["std_error"]).abs().max()

    assert largest_error("doubly-robust") < 3.3 < largest_error(misled)


def test_with_ties_and_no_effects_to_model_the_doubly_robust_estimate_is_aalen_johansen():
    """Every subject has a twin in each group and at each value of x, so all coefficients are 0."""
    table = surveyed_table(40, tied=True)[["time", "cause"]].merge(
        pd.DataFrame({"arm": [*"aabb"], "x": [0, 1, 0, 1]}), how="cross"
    )
    expected = cr.cumulative_incidence(sample_of(table), by="arm").at(TIMES)["estimate"]
    np.testing.assert_allclose(compare(table, "doubly-robust").at(TIMES)["estimate"], expected, atol=1e-10)
