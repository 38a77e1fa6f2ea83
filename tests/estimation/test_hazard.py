import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import crstats as cr
from tests.support import assert_rate, grouped, mice, sample_of, tables
from validation.simulations.rates_incidence import design_rates


def test_nelson_aalen_by_hand():
    sample = sample_of({"time": [0, 2, 2, 3, 3, 5], "cause": [1, 1, 2, 1, 0, 0]})
    table = cr.cause_specific_hazard(sample).at([3, 6]).query("cause == 1")
    estimate, std_error = 1 / 6 + 1 / 5 + 1 / 3, np.sqrt(1 / 36 + 1 / 25 + 1 / 9)
    assert_allclose(table["estimate"], [estimate, np.nan])
    assert_allclose(table["conf_high"], [estimate * np.exp(1.959964 * std_error / estimate), np.nan], rtol=1e-6)


def test_away_from_the_ends_it_is_the_plain_kernel_estimate():
    data, times = mice().data, np.array([200.0, 400.0, 600.0])
    deaths = data.loc[data["cause"] == "sarcoma", "days"].to_numpy()
    at_risk = (data["days"].to_numpy() >= deaths[:, None]).sum(axis=1)
    terms = np.maximum(0, 0.75 * (1 - ((times[:, None] - deaths) / 80) ** 2)) / 80 / at_risk
    table = cr.cause_specific_hazard(mice(), bandwidth=80).at(times, kind="smoothed").query("cause == 'sarcoma'")
    assert_allclose(table["estimate"], terms.sum(axis=1))
    assert_allclose(table["std_error"], np.sqrt((terms**2).sum(axis=1)))


def test_a_sloping_hazard_is_recovered_at_both_ends():
    # Exact quantiles of the hazard 1 + t, followed from time 1 to time 2.
    spent = 1.5 - np.log1p(-(np.arange(20_000) + 0.5) / 20_000)
    time = np.sqrt(1 + 2 * spent) - 1
    sample = sample_of({"entry": np.ones(20_000), "time": np.minimum(time, 2), "cause": 1 * (time < 2)}, entry="entry")
    table = cr.cause_specific_hazard(sample, bandwidth=0.4).at([0.9, 1, 1.1, 1.5, 2, 2.1], kind="smoothed")
    assert_allclose(table["estimate"], [np.nan, 2, 2.1, 2.5, 3, np.nan], rtol=0.004)


@given(tables())
def test_units_and_counts(table):
    hazard = cr.cause_specific_hazard(sample_of(table))
    assert (hazard.smoothed["estimate"].dropna() >= 0).all()
    assert_frame_equal(cr.cause_specific_hazard(sample_of(grouped(table), counts="n")).smoothed, hazard.smoothed)
    slower = cr.cause_specific_hazard(sample_of(table.assign(time=8 * table["time"])))
    assert_allclose(8 * slower.smoothed["estimate"], hazard.smoothed["estimate"], atol=1e-12)


def test_coverage():
    for rate in design_rates("n = 300, default bandwidth", 200):
        assert_rate(rate.hits, rate.trials, 0.95)


@pytest.mark.parametrize("bandwidth", [0, -1, np.inf, "80"])
def test_bad_bandwidth(bandwidth):
    with pytest.raises(cr.InputError, match="bandwidth="):
        cr.cause_specific_hazard(mice(), bandwidth=bandwidth)
