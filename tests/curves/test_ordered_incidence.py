import math
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from matplotlib.figure import Figure
from scipy import integrate, stats

import crstats as cr
from tests.support import AWKWARD_LABELS, assert_rate, assert_result_contract, grouped, mice, sample_of, tables
from validation.simulations.rates_order import coverage, draw_sample

ignore_contradictions = pytest.mark.filterwarnings("ignore::crstats.CrstatsWarning")


def cancer_mice(**options):
    sample = mice(None).merge_causes({"cancer": ["lymphoma", "sarcoma"]})
    return cr.ordered_incidence(sample, ["other", "cancer"], **options)


def wide(table, column):
    return table[column].to_numpy().reshape(table["cause"].nunique(), -1)


def test_a_censored_sample_by_hand():
    # Jumps: 1/6 and 1/6 at time 1, 2/9 at time 3, 2/9 at time 4, 2/9 at time 5.
    sample = sample_of({"time": [1, 1, 1, 3, 4, 5], "cause": [1, 2, 0, 1, 3, 2]})
    table = cr.ordered_incidence(sample, [1, 2]).at([0, 3, 5, 6])
    assert wide(table, "unrestricted")[:, :3] == pytest.approx(np.array([[0, 7, 7], [0, 3, 7]]) / 18)
    assert wide(table, "estimate")[:, :3] == pytest.approx(np.array([[0, 5, 7], [0, 5, 7]]) / 18)
    assert np.isnan(wide(table, "estimate")[:, 3]).all() and wide(table, "n_risk")[0].tolist() == [6, 3, 1, 0]
    three = cr.ordered_incidence(sample, [2, 1, 3]).at([3, 4])
    assert wide(three, "estimate") == pytest.approx(np.array([[3, 3], [3.5, 5.5], [3.5, 5.5]]) / 18)


def test_pointwise_limits_are_the_papers():
    table = cancer_mice(confidence_level=0.8).at(600)
    share = np.array([30, 37]) / 99
    half = stats.norm.isf(0.2 / 4) * np.sqrt(share * (1 - share) / 99)
    assert table["conf_low"].tolist() == pytest.approx(share - half)
    assert table["conf_high"].tolist() == pytest.approx(share + half)


def test_pointwise_limits_with_few_failures_take_in_the_log_log_ones():
    table = cancer_mice(confidence_level=0.8).at(200)
    share = np.array([6, 5]) / 99
    half = stats.norm.isf(0.2 / 4) * np.sqrt(share * (1 - share) / 99)
    # The paper's limits reach lower, and the log-log ones higher. The order then tightens both.
    low, high = 5.5 / 99 - half, share ** np.exp(half / (share * np.log(share)))
    assert table["conf_low"].tolist() == pytest.approx([low[0], low.max()])
    assert table["conf_high"].tolist() == pytest.approx([high.min(), high[1]])


def test_a_cause_without_failures_yet_claims_no_certainty():
    table = cancer_mice().at([1, 100])
    assert np.isnan(wide(table, "conf_high")[1]).all()
    assert wide(table, "conf_high")[0, 1] > 0.05


def test_uncensored_covariance_is_multinomial():
    fit, times = cancer_mice(), np.array([600, 0, 200, 763, 200])
    incidence = wide(fit.at(times), "unrestricted")
    earlier = np.minimum(incidence[:, :, None], incidence[:, None, :])
    expected = np.einsum("ij,ist->isjt", np.eye(2), earlier).reshape(10, 10) - np.outer(incidence, incidence)
    covariance = fit.covariance(times)
    assert covariance.to_numpy() == pytest.approx(expected / 99, abs=1e-15)
    assert covariance.index[0] == ("other", 600) and covariance.columns.names == ["cause", "time"]
    assert fit.covariance([600, 1e6]).isna().to_numpy().sum() == 12


@ignore_contradictions
def test_censored_covariance_is_the_delta_method_on_the_hazards():
    random = np.random.RandomState(0)
    time, cause = random.randint(1, 6, 60), random.randint(0, 4, 60)
    at_risk = np.array([(time >= t).sum() for t in range(1, 6)])
    hazards = (
        np.array([[((time == t) & (cause == c)).sum() for c in (1, 2, 3)] for t in range(1, 6)]) / at_risk[:, None]
    )

    def incidence(hazards):
        before = np.cumprod(np.append(1, 1 - hazards.sum(axis=1)))[:-1]
        return np.cumsum(before[:, None] * hazards, axis=0)[[1, 4]][:, [2, 0]].T.ravel()

    slopes = np.array([incidence(hazards + 1e-20j * step).imag * 1e20 for step in np.eye(15).reshape(15, 5, 3)])
    expected = sum(
        slope.T @ (np.diag(row) - np.outer(row, row)) @ slope / size
        for slope, row, size in zip(slopes.reshape(5, 3, 4), hazards, at_risk, strict=True)
    )
    fit = cr.ordered_incidence(sample_of({"time": time, "cause": cause}), [3, 1])
    assert fit.covariance([2, 5]).to_numpy() == pytest.approx(expected, abs=1e-15)
    assert fit.at([2, 5])["std_error"].to_numpy() ** 2 == pytest.approx(np.diag(expected))


@pytest.mark.parametrize("violation", [0, 0.5, 0.84, 2, -1])
def test_bias_and_mse_are_those_of_section_2_5(violation):
    n, total = 50, 0.4
    fit = cr.ordered_incidence(sample_of({"time": range(n), "cause": [1, 2] * 25}), [1, 2])
    spread, variance = math.sqrt(total / 4), total * (2 - total) / 4
    table = fit.asymptotic_error(19, difference=-2 * violation * spread / math.sqrt(n))
    bias = -spread * (stats.norm.pdf(violation) + violation * stats.norm.cdf(violation)) / math.sqrt(n)
    gain = 0.5 - integrate.quad(lambda u: 2 * u * stats.norm.cdf(u), 0, violation)[0]
    assert table["bias"].tolist() == pytest.approx([bias, -bias])
    assert table["unrestricted_mse"].tolist() == pytest.approx([variance / n] * 2)
    assert table["mse"].tolist() == pytest.approx([variance * (1 - gain / (2 - total)) / n] * 2)


@ignore_contradictions
def test_censored_bias_and_mse_match_a_simulation():
    generator = np.random.default_rng(0)
    fits = [cr.ordered_incidence(draw_sample(generator, 300, [0.5, 0.5], 1.0), [1, 2]) for _ in range(500)]
    errors = np.array([fit.at(1.0)["estimate"][0] for fit in fits]) + math.expm1(-1) / 2
    stated = pd.concat(fit.asymptotic_error(1.0)[:1] for fit in fits[:20]).mean()
    assert stated["bias"] == pytest.approx(errors.mean(), abs=3 * stats.sem(errors))
    assert stated["mse"] == pytest.approx(np.mean(errors**2), abs=3 * stats.sem(errors**2))


def test_bands_are_ordered_and_hold_the_estimates():
    fit = cancer_mice()
    bands = fit.bands()
    low, estimate, high = (wide(bands, name) for name in ("conf_low", "estimate", "conf_high"))
    assert (
        (low <= estimate).all() and (estimate <= high).all() and (low[0] <= low[1]).all() and (high[0] <= high[1]).all()
    )
    assert (low[0] == low[1])[low[0] > 0].any(), "the order must tighten somewhere"
    assert bands["time"].min() == 0 and fit.at(bands["time"].max())["n_risk"][0] >= 10
    assert estimate == pytest.approx(wide(fit.at(wide(bands, "time")[0]), "estimate"))

    part = fit.bands(interval=(600, 620))
    assert part["time"].between(600, 620).all() and part["time"][0] == 600
    assert part["conf_high"][0] < high[0, wide(bands, "time")[0] <= 600][-1]
    with pytest.raises(cr.UndefinedError, match="outside the range"):
        fit.bands(interval=(760, None))


def test_a_band_at_one_time_has_the_joint_critical_value_of_the_normal_law():
    fit = cr.ordered_incidence(draw_sample(np.random.default_rng(0), 400, [0.2, 0.8], 0.5), [1, 2])
    band, point = fit.bands(interval=(1, 1 + 1e-12), n_resamples=4000), fit.at(1)
    half_jump = (1 - point["estimate"].sum()) / point["n_risk"] / 2
    log_estimate = np.log(point["estimate"])
    critical = (
        np.log(np.log(band["conf_low"] + half_jump) / log_estimate)
        * point["estimate"]
        * -log_estimate
        / point["std_error"]
    )
    assert critical[0] == pytest.approx(critical[1], rel=0.01)
    half_widths = critical[0] * point["std_error"].to_numpy()
    inside = stats.multivariate_normal.cdf(half_widths, cov=fit.covariance(1), lower_limit=-half_widths)
    assert inside == pytest.approx(0.95, abs=0.012)


def test_a_rare_cause_takes_its_band_from_the_order():
    cause = np.full(100, 2)
    cause[[20, 50]] = 1
    bands = cr.ordered_incidence(sample_of({"time": range(100), "cause": cause}), [1, 2]).bands()
    assert not wide(bands, "conf_low")[0].any() and np.array_equal(*wide(bands, "conf_high"))
    with pytest.raises(cr.UndefinedError, match="too few"):
        cr.ordered_incidence(sample_of({"time": [1, 2], "cause": [1, 2]}), [1, 2]).bands()


def test_a_clear_contradiction_is_warned_of():
    assert not cancer_mice().contradicted
    with pytest.warns(cr.CrstatsWarning, match="'lymphoma' exceeds that of 'sarcoma'"):
        fit = cr.ordered_incidence(mice(), ["lymphoma", "sarcoma"])
    assert fit.contradicted and "contradicts" in fit.notes[0] and "contradicts" in fit.reading
    with pytest.warns(cr.CrstatsWarning, match="contradicts"):
        fit = cr.ordered_incidence(draw_sample(np.random.default_rng(0), 200, [0.8, 0.2], 0.0), [1, 2])
    with pytest.warns(cr.CrstatsWarning, match="do not rely on these bands"):
        bands = fit.bands()
    assert (bands["conf_low"] <= bands["conf_high"]).all()


def test_a_reversal_too_gradual_for_neighbours_is_found():
    cause = np.repeat(range(1, 7), [200, 180, 160, 140, 120, 100])
    with pytest.warns(cr.CrstatsWarning, match="of cause 1 exceeds that of cause 6"):
        cr.ordered_incidence(sample_of({"time": np.ones(900), "cause": cause}), range(1, 7))


@ignore_contradictions
@given(tables(causes=3, min_rows=35))
def test_row_order_labels_time_scale_and_counts_change_nothing(table):
    def answers(sample, order, unit):
        fit = cr.ordered_incidence(sample, order)
        try:
            bands = fit.bands(n_resamples=40)
        except cr.UndefinedError:
            bands = None
        return pd.concat([fit.tidy(), bands]).drop(columns="cause").eval(f"time = time / {unit}")

    expected = answers(sample_of(table), [3, 1, 2], 1)
    changed = grouped(table.assign(time=table["time"] * 4, cause=table["cause"].map({0: 0, 1: 9, 2: 5, 3: 7})))
    pd.testing.assert_frame_equal(answers(sample_of(changed[::-1], counts="n"), [7, 9, 5], 4), expected)


def test_bad_input():
    fit = cancer_mice()
    three = cr.ordered_incidence(sample_of({"time": [1, 2, 3], "cause": [3, 2, 1]}), [1, 2, 3])
    unused = sample_of({"time": [1], "cause": pd.Categorical(["c"], list("abc"))}, censored=None)
    assert "no failures from 'a', 'b'" in cr.ordered_incidence(unused, ["a", "b"]).notes[-1]
    for call, message in [
        (lambda: cr.ordered_incidence(cr.datasets.hoel(), [1, 2]), "must be a crstats.Sample"),
        (lambda: cr.ordered_incidence(mice(), "sarcoma"), "at least two"),
        (lambda: cr.ordered_incidence(mice(), ["sarcoma", "sarcoma"]), "twice"),
        (lambda: cancer_mice(confidence_level=95), "between 0 and 1"),
        (lambda: fit.covariance(range(1001)), "from 1 to 1,000"),
        (lambda: fit.asymptotic_error([1, 2], difference=[0, 0, 0]), "one such number per time"),
        (lambda: three.asymptotic_error(1), "two causes"),
        (lambda: fit.plot(limits="bands"), "Did you mean 'band'"),
    ]:
        with pytest.raises(cr.InputError, match=message):
            call()


def test_result_contract():
    sample = sample_of({"time": range(60), "cause": AWKWARD_LABELS * 20}, censored=None)
    fit = cr.ordered_incidence(sample, AWKWARD_LABELS)
    assert_result_contract(fit)
    assert len(fit.plot(Figure().add_subplot(), limits="band").collections) == 3


@pytest.mark.parametrize(("shares", "censoring"), [([0.5, 0.5], 0.0), ([0.25, 0.75], 0.5)])
def test_coverage(shares, censoring):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        bands, limits, *false_alarms = coverage(120, shares, censoring)
    assert_rate(bands.hits, bands.trials, 0.9, or_above=True)
    assert_rate(limits.hits, limits.trials, 0.9, or_above=True)
    for rate in false_alarms:
        assert_rate(rate.hits, rate.trials, 0.01, or_below=True)
