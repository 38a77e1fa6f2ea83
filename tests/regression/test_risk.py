"""Risks of whole cohorts, and what Fine–Gray fits have in common with Cox's. One level at a time is the reference."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import crstats as cr
from tests.support import sample_of

pytestmark = pytest.mark.filterwarnings("ignore:.*(coarse|Tied failure):crstats.CrstatsWarning")
TIMES = [1.5, 0, 0.3, 0.3, 3, 99]


def cohort(n=1500, causes=2, steps=0, slope=0.6):
    random = np.random.default_rng(causes)
    x, w = random.normal(size=(2, n))
    rates = [np.full(n, 0.2), *(np.exp(slope * (x * np.cos(j) + w * np.sin(2 * j))) / causes for j in range(causes))]
    latent = random.exponential(size=(causes + 1, n)) / rates
    time = np.ceil(latent.min(axis=0) * steps) / steps if steps else latent.min(axis=0)
    columns = {"time": time, "cause": latent.argmin(axis=0), "x": x, "w": w, "site": random.choice(["a", "b"], n)}
    return pd.DataFrame(columns)


def extremes(table):
    return np.r_[0:4, table[["x", "w"]].to_numpy().argmin(axis=0), table[["x", "w"]].to_numpy().argmax(axis=0)]


def one_by_one(predict, table, cause=None):
    found = predict(table.iloc[extremes(table)]).at(TIMES)
    return found if cause is None else found[found["cause"] == cause]


@pytest.mark.parametrize(
    ("design", "options"),
    [
        ({}, {}),
        ({"slope": 2.0}, {}),
        ({"steps": 200}, {"strata": "site"}),
        ({"steps": 4}, {}),
        ({"steps": 200}, {"ties": "breslow", "shared": "x"}),
        ({"causes": 1}, {}),
        ({"causes": 4}, {}),
    ],
    ids=str,
)
def test_cox_risks_equal_predictions(design, options):
    table = cohort(**design)
    fit = cr.cause_specific_cox(sample_of(table), "x + w", **options)
    risk = fit.risk(table, TIMES, cause=fit.causes[-1])
    assert risk.shape == (len(table), len(TIMES)) and np.isnan(risk[:, -1]).all() and not risk[:, 1].any()
    assert_allclose(
        risk[extremes(table)].ravel(), one_by_one(fit.predict, table, fit.causes[-1])["estimate"], atol=1e-7
    )


@pytest.mark.parametrize("varying", [None, {"x": "log"}, {"site": "sqrt"}, {"x": "sqrt", "w": "identity"}], ids=str)
def test_fine_gray_risks_equal_predictions(varying):
    table = cohort(400)
    fit = cr.fine_gray(sample_of(table), "x + w + site", cause=1, time_varying=varying)
    assert_allclose(
        fit.risk(table, TIMES)[extremes(table)].ravel(), one_by_one(fit.predict, table)["estimate"], atol=1e-12
    )


@pytest.mark.parametrize("kind", ["cox", "difference", "ratio", "fine_gray"])
def test_predictions_for_many_rows_keep_their_limits_and_show_progress(kind):
    table = cohort(900, steps=300)
    fit = cr.cause_specific_cox(sample_of(table), "x + w", strata="site")
    predict = {
        "cox": fit.predict,
        "difference": lambda at: cr.incidence_difference(fit, (2, 1), at=at),
        "ratio": lambda at: cr.incidence_ratio(fit, (2, 1), at=at),
        "fine_gray": cr.fine_gray(sample_of(table), "x + w", cause=1).predict,
    }[kind]
    steps = []
    with cr.report_progress(lambda label, done, total: steps.append((done, total))):
        many = predict(table).at(TIMES)
    assert kind == "fine_gray" or steps[-1] == (900, 900)
    exact = one_by_one(predict, table)
    found = many.set_index("group").loc[exact["group"].unique()]
    exact = exact.drop_duplicates(["group", *exact.columns.intersection(["cause"]), "time"])
    found = found.reset_index().drop_duplicates(["group", *exact.columns.intersection(["cause"]), "time"])
    assert_allclose(found["estimate"], exact["estimate"], rtol=1e-6, atol=1e-7)
    assert_allclose(found["std_error"], exact["std_error"], rtol=5e-3, atol=1e-7)


def test_many_rows_keep_the_errors_of_a_cause_that_is_all_but_absent():
    table = cohort(1500, slope=3)
    fit = cr.cause_specific_cox(sample_of(table), "x + w")
    odds = table[["x", "w"]] @ (fit.coefficients[1] - fit.coefficients[2])
    rows, times = odds.sort_values().index[[0, 1, 5, 40, -40, -5, -2, -1]], [0.01, 0.1, 0.5]
    exact = fit.predict(table.loc[rows]).at(times)
    many = fit.predict(table).at(times).merge(exact[["group", "cause", "time"]], how="right")
    assert exact["estimate"].min() < 1e-5
    small = exact["estimate"] < 0.5
    for column in ("estimate", "std_error", "conf_high"):
        assert_allclose(many[column][small], exact[column][small], rtol=1e-2)


def test_two_risks_that_add_up_to_one_have_one_error():
    table = cohort(1500, slope=1.5)
    found = cr.cause_specific_cox(sample_of(table), "x + w").predict({"x": 2.9, "w": -2.4}).at([1, 2, 3, 5])
    estimate, error = (found[name].to_numpy().reshape(2, -1) for name in ("estimate", "std_error"))
    assert_allclose(estimate.sum(axis=0), 1, atol=1e-12)
    assert error.min() > 0
    assert_allclose(error[0], error[1], rtol=1e-6)


def test_any_table_will_do_and_missing_covariates_give_missing_risks():
    table = cohort(60).assign(other=pd.Series([[1]] * 60))
    fit = cr.cause_specific_cox(sample_of(table), "x + site")
    risk = fit.risk(table, 1, cause=1)
    polars = pl.DataFrame(table[["site", "x", "other"]].to_dict("list"))
    for data in (sample_of(table), dict(table.items()) | {"short": [1]}, polars, polars.to_arrow()):
        assert_allclose(fit.risk(data, 1, cause=1), risk)
    assert fit.risk(table.head(0), [1, 2], cause=1).shape == (0, 2)
    with pytest.warns(cr.CrstatsWarning, match=r"missing in 1 row of data \(index 2\), for a missing value in 'x'"):
        gappy = fit.risk(table.assign(x=table["x"].mask(table.index == 2)), 1, cause=1)
    assert_allclose(gappy, np.where(np.arange(60)[:, None] == 2, np.nan, risk))
    for data, cause, message in (
        (table, None, "cause= one of 1, 2"),
        (table, 3, "not among the fitted causes"),
        (table.drop(columns="x"), 1, "data has no value for 'x'"),
        (table.assign(site="c"), 1, "data: 'c' is not a level of 'site'"),
    ):
        with pytest.raises(cr.InputError, match=message):
            fit.risk(data, 1, cause=cause)
    pooled = cr.cause_specific_cox(sample_of(table), "1").risk(table, 1, cause=2)
    assert_allclose(pooled, np.full((60, 1), cr.cumulative_incidence(sample_of(table)).at(1)["estimate"][1]))


@pytest.mark.parametrize("varying", [None, {"x": "sqrt"}], ids=str)
def test_fine_gray_baseline_is_that_of_crr(varying):
    table = cohort(200, steps=20)
    fit = cr.fine_gray(sample_of(table), "x + w", cause=1, time_varying=varying)
    timed = {"cov2": table[["x"]], "tf": np.sqrt} if varying else {}
    crr = cr.cmprsk.crr(table["time"], table["cause"], table[["x", "w"]], gtol=1e-12, **timed)
    assert_allclose(fit.baseline_hazard()[["time", "estimate"]].T, [crr.uftime, crr.bfitj.cumsum()], rtol=1e-8)
    at = {"x": 1, "w": -1}
    assert_allclose(-np.expm1(-fit.baseline_hazard(at)["estimate"]), fit.predict(at).tidy()["estimate"])


@pytest.mark.parametrize("options", [{}, {"censoring_groups": "site"}, {"time_varying": {"x": "sqrt"}}], ids=str)
def test_fine_gray_draws_have_exactly_the_variance_of_the_limits(options):
    table = cohort(120, steps=20).assign(n=lambda table: 1 + table.index % 3)
    fit = cr.fine_gray(sample_of(table, counts="n"), "x + w", cause=1, **options)
    influence = fit.predict({"x": 1, "w": 0})._estimate(0).influence

    class OneRowAtATime:
        def standard_normal(self, shape):
            return np.eye(*shape)

    columns = np.array([0, 5, 20])
    errors = influence.sampler(columns).draw(OneRowAtATime(), 120)
    assert_allclose(np.square(errors).sum(axis=0), influence.variance(columns), rtol=1e-9)


def test_fine_gray_bands_hold_the_limits_whatever_the_row_order():
    table = cohort(300, steps=30)
    one, other = (
        cr.fine_gray(sample_of(rows), "x + site", cause=1).predict({"x": 0.5, "site": "b"})
        for rows in (table, table.iloc[::-1])
    )
    band = one.bands()
    pd.testing.assert_frame_equal(band, other.bands())
    limits = one.at(band["time"])
    assert (band["conf_low"] < limits["conf_low"]).all() and (band["conf_high"] > limits["conf_high"]).all()
    assert table.query(f"cause == 1 and time <= {band['time'][0]}").shape[0] >= 10
