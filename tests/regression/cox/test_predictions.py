import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import crstats as cr
from crstats.core._estimate import Estimate
from tests.regression.cox.support import cohort, sample
from validation.simulations import rates_predictions
from validation.simulations.rates_predictions import LEVELS, Cohort

STRONG = Cohort((0.5, 0.2), (0.8, 0.0))


def expected_counts(model, steps, n):
    """What a cohort of n would show on average up to time 2, with its times rounded up."""
    z, grid = stats.norm.ppf((np.arange(30) + 0.5) / 30), np.arange(2 * steps + 1) / steps
    parts = []
    for value in z:
        incidence = model.incidence(value, grid)
        parts.append(pd.DataFrame({"time": [2.0], "cause": 0, "z": value, "n": 1 - incidence[:, -1].sum()}))
        for cause, shares in enumerate(np.diff(incidence), start=1):
            parts.append(pd.DataFrame({"time": grid[1:], "cause": cause, "z": value, "n": shares}))
    table = pd.concat(parts, ignore_index=True)
    return table.assign(n=(table["n"] * n / 30).round()).query("n > 0")


def percents(text):
    return [float(number) for number in re.findall(r"([\d.]+)%(?! (?:CI|level))", text)]


@pytest.mark.filterwarnings("ignore:The times are coarse")
@pytest.mark.parametrize(("slopes", "shared"), [((0.8, 0.0), None), ((0.8, -0.5), None), ((0.6, 0.6), "z")])
def test_a_grid_leaves_next_to_no_bias(slopes, shared):
    model = Cohort((0.5, 0.4), slopes)
    fit = cr.cause_specific_cox(sample(expected_counts(model, 6, 1e8)), "z", shared=shared)
    times = np.array([1 / 6, 1, 2])
    truth = np.ravel([model.incidence(z, times) for z in LEVELS])
    assert_allclose(fit.predict({"z": LEVELS}).at(times)["estimate"], truth, atol=0.001)


def test_tied_failures_by_hand():
    # The same three of each five fail at time 1 whatever x is, so β = 0 and all is as without covariates.
    table = pd.DataFrame({"time": [1, 1, 1, 2, 2] * 2, "cause": [1, 1, 2, 1, 2] * 2, "x": [0] * 5 + [1] * 5})
    found = cr.cause_specific_cox(sample(table), "x").predict({"x": 0.5}).at(1)
    assert_allclose(found["estimate"], [0.4, 0.2])
    assert_allclose(found["std_error"] ** 2, [0.4 * 0.6 / 10, 0.2 * 0.8 / 10])


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_without_covariates_it_is_aalen_johansen(ties):
    data, times = sample(cohort(300, tied=True, entry=True, causes=3)), [1, 2, 5, 9]
    ours = cr.cause_specific_cox(data, [], ties=ties).predict().at(times)
    plain = cr.cumulative_incidence(data, variance="greenwood").at(times)
    assert_allclose(ours[["estimate", "std_error"]], plain[["estimate", "std_error"]], rtol=1e-10)


def test_ties_give_the_mean_over_their_possible_orders():
    table, random = cohort(500, tied=True), np.random.default_rng(1)

    def predicted(table):
        return cr.cause_specific_cox(sample(table), "x").predict({"x": 1.5}).at([2.5, 6.5])[["estimate", "std_error"]]

    jittered = (table.assign(time=table["time"] - random.random(500) * (table["cause"] > 0) / 4) for _ in range(10))
    mean = np.mean([predicted(each) for each in jittered], axis=0)
    assert_allclose(predicted(table)["estimate"], mean[:, 0], atol=0.002)
    assert_allclose(predicted(table)["std_error"], mean[:, 1], rtol=0.025)


def test_simulated_errors_have_the_stated_variance_under_ties():
    fit = cr.cause_specific_cox(sample(expected_counts(STRONG, 3, 500)), "z")
    process = fit._cox.levels({"z": 2})[0].incidences(fit._cox.model.covariance_root(range(2)))
    draws = process.sampler(np.array([0, 2])).draw(np.random.default_rng(0), 100_000)
    assert_allclose(draws.var(axis=0), process.covariances([(0, 0), (1, 1)])[:, [0, 2]], rtol=0.015)


def test_only_a_grid_that_biases_the_prediction_warns():
    fine, coarse = (sample(expected_counts(STRONG, steps, 3000)) for steps in (6, 1))
    assert cr.cause_specific_cox(fine, "z").predict({"z": 0}).notes == ()
    assert cr.incidence_difference(coarse, (1, 2)).notes == ()
    fit = cr.cause_specific_cox(coarse, "z")
    for call in (fit.predict, lambda at: cr.adjusted_test(fit, (1, 2), at=at, n_resamples=9)):
        with pytest.warns(cr.CrstatsWarning, match="times are coarse"):
            assert "times are coarse" in call({"z": 0}).notes[0]
    with pytest.warns(cr.CrstatsWarning, match='ties="efron"'):
        cr.cause_specific_cox(fine, "z", ties="breslow").predict({"z": 0})


def test_fine_gray_says_how_far_ties_bias_it():
    model = Cohort((0.7, 1e-12), (0.5, 0.0))
    with pytest.warns(cr.CrstatsWarning, match="too low by"):
        predicted = cr.fine_gray(sample(expected_counts(model, 6, 30_000)), "z", cause=1).predict({"z": 0})
    time, said = map(float, re.search(r"time ([\d.]+) .* roughly ([\d.]+)", predicted.notes[-1]).groups())
    row = predicted.at(min(time + 1e-4, 2)).iloc[0]
    assert said == pytest.approx((model.incidence(0, np.array([time]))[0, 0] - row.estimate) / row.std_error, rel=0.3)
    mgus = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    assert cr.fine_gray(mgus, "age", cause="death").predict({"age": [50, 80]}).notes == ()


def test_bands_add_half_a_jump(monkeypatch):
    # With the pointwise critical value, only the widening is left. Of 50 without censoring, each failure adds 1/50.
    monkeypatch.setattr(Estimate, "_critical_values", lambda self, *_: np.full(len(self.value), stats.norm.ppf(0.975)))
    fit = cr.cause_specific_cox(sample(pd.DataFrame({"time": np.arange(50.0), "cause": np.arange(50) % 2 + 1})), [])
    for curves, half in ((fit.predict(), 0.01), (cr.incidence_difference(fit, (1, 2)), 0.01)):
        band, limits = curves.bands().query("time == 30"), curves.at(30)
        assert_allclose(band[["conf_low", "conf_high"]], limits[["conf_low", "conf_high"]] + [-half, half])


def test_rounding_does_not_move_a_failure_past_the_time_asked():
    table = cohort(300, tied=True)
    tenths = sample(table.assign(time=table["time"] * 0.1))
    assert 3 * 0.1 > 0.3
    for fit in (cr.cause_specific_cox(tenths, "x"), cr.fine_gray(tenths, "x", cause=2)):
        predicted = rates_predictions.with_warning(lambda fit=fit: fit.predict({"x": 0}))[0]
        assert_allclose(predicted.at(0.3)["estimate"], predicted.at(0.35)["estimate"])


def test_a_thin_start_is_reported_for_the_strata_in_use():
    table = cohort(300).assign(entry=1.0, time=lambda table: table["time"] + 1)
    early = table[:3].assign(entry=0.25, time=[0.5, 2, 3], cause=1, site=0)
    fit = cr.cause_specific_cox(sample(pd.concat([table, early])), "x", strata="site")
    calls = [
        fit.predict,
        lambda at: cr.incidence_ratio(fit, (1, 2), at=at),
        lambda at: cr.adjusted_test(fit, (1, 2), at=at, weight="at-risk", n_resamples=9),
    ]
    for call in calls:
        with pytest.warns(cr.CrstatsWarning, match=r"only 3 at risk.*landmark\(1\)"):
            reading = call({"x": 0, "site": 0}).reading
        assert "unreliable" in reading and "free of failure at time 0.25" in reading
        reading = call({"x": 0, "site": 1}).reading
        assert "unreliable" not in reading and "free of failure at time 1 " in reading
    after = cr.adjusted_test(fit, (1, 2), at={"x": 0, "site": 0}, interval=(1.01, None), n_resamples=9)
    assert "unreliable" not in after.reading


@pytest.mark.parametrize("model", ["cox", "fine-gray"])
def test_a_reading_quotes_its_levels_and_counts_the_rest(model):
    table = cohort(400)
    fit = cr.cause_specific_cox(sample(table), "x") if model == "cox" else cr.fine_gray(sample(table), "x", cause=1)
    predicted = fit.predict({"x": np.arange(8) / 4})
    reading, named = predicted.reading, 3 if model == "cox" else 6
    time = float(re.match(r"By time ([\d.]+),", reading)[1])
    assert (table["time"] >= time).sum() >= 40 > (table["time"] >= 1.3 * time).sum()
    assert re.findall(r"at (x=[\d.]+)", reading) == list(predicted.groups[:named])
    assert reading.endswith(f"For the {8 - named} other covariate levels, see .at({time:g}).")
    quoted = predicted.at(time)[["estimate", "conf_low", "conf_high"]][:6]
    assert_allclose(percents(reading), 100 * quoted.to_numpy().ravel(), atol=0.051)


def test_readings_of_contrasts_by_hand():
    data = sample(pd.DataFrame({"time": [1, 1, 2], "cause": [1, 2, 0], "n": [40, 10, 50]}))
    risks = "By time 2, the estimated risk is 40.0% for cause 1 against 10.0% for cause 2"
    # The variances are (0.5 − 0.3²)/100 and, for the log of the ratio, 1/40 + 1/10.
    difference, ratio = (function(data, (1, 2)).reading for function in (cr.incidence_difference, cr.incidence_ratio))
    assert difference == f"{risks}, a difference of 30.0 percentage points (95% CI 17.5 to 42.5)."
    assert ratio == f"{risks}, a ratio of 4.00 (95% CI 2.00 to 8.00)."


def test_coverage():
    assert [rate for rate in rates_predictions.rates(10) if not rate.holds] == []
