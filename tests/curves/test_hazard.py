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


def exact_counts(closes, recorded, hazards=(0.05, 0.03), n=10**7):
    """The expected failures of constant hazards up to each of ``closes``, written down as the times ``recorded``."""
    survival = np.exp(-sum(hazards) * np.append(0, closes))
    failures = np.outer(np.divide(hazards, sum(hazards)), -np.diff(survival))
    rows = {
        "time": [*recorded, *recorded, closes[-1]],
        "cause": [1] * len(closes) + [2] * len(closes) + [0],
        "n": np.round(n * np.append(failures, survival[-1])),
    }
    return sample_of(rows, counts="n")


@pytest.mark.parametrize(
    ("closes", "recorded"),
    [
        (np.arange(1, 37), np.arange(1, 37)),  # rounded up
        (np.arange(1, 37), np.arange(36)),  # down
        (np.append(np.arange(36) + 0.5, 36), np.arange(37)),  # to the nearest
        (np.arange(6, 37, 6), np.arange(6, 37, 6)),
    ],
)
def test_a_constant_hazard_is_recovered_on_a_grid(closes, recorded):
    hazard = cr.cause_specific_hazard(exact_counts(closes, recorded))
    assert_allclose(hazard.smoothed["estimate"], np.repeat([0.05, 0.03], 201), rtol=1e-3)
    assert any("not rounded up" in note for note in hazard.notes) == (recorded[0] == 0)


def test_a_few_irregular_visits_give_the_average_with_a_warning():
    visits = [1, 3, 6, 12, 24, 36]
    with pytest.warns(cr.CrstatsWarning, match="none between 24 and 36"):
        hazard = cr.cause_specific_hazard(exact_counts(visits, visits))
    assert_allclose(hazard.smoothed["estimate"], np.repeat([0.05, 0.03], 201), rtol=1e-3)


def test_one_gap_has_the_variance_of_the_delta_method():
    with pytest.warns(cr.CrstatsWarning, match="too far apart"):
        row = cr.cause_specific_hazard(exact_counts([10], [10]), bandwidth=1).at(5, kind="smoothed").iloc[0]

    def hazard(shares):
        return -np.log1p(-shares.sum()) * shares[0] / shares.sum() / 10

    shares = -np.expm1(-0.8) * np.array([5, 3]) / 8
    slope = np.array([hazard(shares + nudge) - hazard(shares) for nudge in 1e-7 * np.eye(2)]) / 1e-7
    variance = slope @ (np.diag(shares) - np.outer(shares, shares)) @ slope / 10**7
    assert row["std_error"] ** 2 == pytest.approx(variance, rel=1e-4)


def test_each_cause_has_its_own_grid():
    rng = np.random.default_rng(0)
    relapse, death = 3 * np.ceil(rng.exponential(20, 40_000) / 3), rng.exponential(50, 40_000)
    time = np.minimum(relapse, death)
    rows = {"time": np.minimum(time, 36), "cause": np.where(relapse < death, 1, 2) * (time <= 36)}
    table = cr.cause_specific_hazard(sample_of(rows)).at([0, 18, 36], kind="smoothed")
    assert (np.abs(table["estimate"] - np.repeat([0.05, 0.02], 3)) < 3 * table["std_error"]).all()


def test_a_regular_grid_shows_in_few_failures():
    # One failure in each month but the last, so no time but that one is tied.
    rows = {"time": [*range(1, 13), 12, 12], "cause": [1] * 13 + [0], "n": [1] * 13 + [10**6]}
    table = cr.cause_specific_hazard(sample_of(rows, counts="n"), bandwidth=3).at([0, 1, 5], kind="smoothed")
    assert_allclose(table["estimate"], 1e-6, rtol=1e-4)


def test_a_hazard_that_starts_late_is_not_taken_for_a_long_gap():
    rows = {"time": [*range(21, 41), 40], "cause": [1] * 20 + [0], "n": [100] * 20 + [10**6]}
    table = cr.cause_specific_hazard(sample_of(rows, counts="n"), bandwidth=4).at([10, 30], kind="smoothed")
    assert_allclose(table["estimate"], [0, 1e-4], rtol=0.002)


def test_heaps_and_coarse_censoring_warn():
    with pytest.warns(cr.CrstatsWarning, match="heap up at time 12"):
        cr.cause_specific_hazard(sample_of({"time": [*np.linspace(0.3, 20, 50), *[12] * 30], "cause": [1] * 80}))
    at_risk = 10**6 * 0.6 ** np.arange(10)  # a tenth fail and three tenths are lost in each step
    rows = {
        "time": [*range(1, 11)] * 2,
        "cause": [1] * 10 + [0] * 10,
        "n": np.outer([0.1, 0.3], at_risk).ravel().round(),
    }
    with pytest.warns(cr.CrstatsWarning, match="about 15% too low"):
        cr.cause_specific_hazard(sample_of(rows, counts="n"))


@pytest.mark.filterwarnings("ignore::crstats.CrstatsWarning")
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
