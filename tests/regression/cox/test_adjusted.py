import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crstats as cr
from crstats.core._influence import RunningSums, _accumulate
from crstats.nulls._paths import path_supremum
from crstats.regression.cox import _adjusted_test
from crstats.regression.cox._adjusted_test import _observe_levels
from tests.regression.cox.support import at_risk, cohort, direct_increments, sample
from tests.support import mice
from validation.simulations import rates_adjusted
from validation.simulations.rates_predictions import Cohort, entering_late

COLUMNS, AT, LEVEL = ["x", "w"], {"x": 0.4, "w": -0.3}, np.array([0.4, -0.3])
TABLE = cohort(150, tied=True, entry=True, causes=3)
TABLE = TABLE.assign(cause=TABLE["cause"].mask(TABLE["time"] > 7, 0))  # no increment needs its cap


@pytest.fixture(scope="module")
def fit():
    return cr.cause_specific_cox(sample(TABLE), COLUMNS, shared="w", ties="breslow")


def parts(fit, level=LEVEL):
    return direct_increments(TABLE, COLUMNS, fit.coefficients.to_numpy().reshape(3, 2), level)


def incidences(increments):
    return np.cumsum(np.cumprod(np.append(1, 1 - increments.sum(axis=0)))[:-1] * increments, axis=1)


def direct_weights(fit, level=LEVEL):
    times, failures, per_failure, _ = parts(fit, level)
    survival = np.cumprod(np.append(1, 1 - (failures * per_failure).sum(axis=0)))[:-1]
    return {
        "flat": np.sqrt(150) + 0 * times,
        "at-risk": np.array([at_risk(TABLE, time).sum() for time in times]) / np.sqrt(150),
        "balanced": np.sqrt(survival / (per_failure[0] + per_failure[1])),
        "incidence": np.sqrt(150) * survival,
    }


@pytest.mark.parametrize("weight", ["flat", "at-risk", "balanced", "incidence"])
def test_statistics_follow_the_paper(fit, weight):
    times, failures, per_failure, _ = parts(fit)
    steps = direct_weights(fit)[weight] * (failures[1] * per_failure[1] - failures[0] * per_failure[0])
    path = np.append(0, np.cumsum(steps[(times >= 2) & (times < 6)]))
    rises = np.triu(path - path[:, None])
    expected = {
        ("two-sided", "incidence"): np.abs(path).max(),
        ("less", "incidence"): path.max(),
        ("greater", "incidence"): -path.min(),
        ("less", "hazard"): rises.max(),
        ("greater", "hazard"): -rises.min(),
    }
    for (alternative, ordering), statistic in expected.items():
        options = {"alternative": alternative, "ordering": ordering, "interval": (2, 6), "n_resamples": 9}
        test = cr.adjusted_test(fit, (1, 2), at=AT, weight=weight, **options)
        assert test.statistic == pytest.approx(statistic)
        assert_allclose(test.process["estimate"], path[1:])


def test_a_weight_of_ones_own(fit):
    for name, weight in (("flat", np.ones_like), ("incidence", lambda time, survival: survival)):
        own, named = (cr.adjusted_test(fit, (1, 2), at=AT, weight=each) for each in (weight, name))
        assert (own.statistic, own.pvalue, own.weight) == (pytest.approx(named.statistic), named.pvalue, "custom")


def test_without_covariates_the_balanced_test_is_that_of_aly_kochar_and_mckeague():
    test = cr.adjusted_test(mice(), ("sarcoma", "lymphoma"))
    assert test.statistic * np.sqrt(2) == pytest.approx(2.769958, abs=1e-6)


def test_null_paths_have_the_papers_covariance_across_levels(fit):
    levels = [LEVEL, np.array([-1.2, 0.8])]
    loadings = []
    for level in levels:
        _, failures, per_failure, lever = parts(fit, level)
        weight, hazards = direct_weights(fit, level)["balanced"], failures * per_failure
        psi = np.einsum("t,jtp->jp", weight * (hazards[0] + hazards[1]) / 2, lever[:2])
        loadings.append(((weight * per_failure * np.sqrt(failures))[:2].ravel(), np.append(-psi[0], psi[1])))
    counts, slopes = map(np.array, zip(*loadings, strict=True))
    expected = counts @ counts.T + slopes @ fit.covariance.to_numpy()[:4, :4] @ slopes.T

    for chosen in ([0], [0, 1]):
        asked = list(fit._cox.levels(pd.DataFrame(levels, columns=COLUMNS).iloc[chosen]))
        paths, strata, _ = _observe_levels(fit._cox, asked, (0, 1), "balanced", 0, np.inf)
        ends = [null[:, -1] for _, null in RunningSums(paths, strata).paths(np.random.default_rng(0), 200_000)]
        assert_allclose(np.cov(ends), expected[np.ix_(chosen, chosen)], atol=0.01 * expected[chosen, chosen].max())


def test_several_levels_take_the_largest_statistic(fit):
    together = cr.adjusted_test(fit, (1, 2), at={"x": [-1, 0, 1], "w": 0})
    alone = [cr.adjusted_test(fit, (1, 2), at={"x": x, "w": 0}, n_resamples=1).statistic for x in (-1, 0, 1)]
    assert_allclose(together.by_group["statistic"], alone)
    assert together.statistic == together.by_group["statistic"].max()
    assert together.pvalue == together.by_group["p_value"].min()


def test_swapping_the_causes_swaps_the_alternative(fit):
    less = cr.adjusted_test(fit, (1, 2), at=AT, alternative="less", ordering="hazard")
    greater = cr.adjusted_test(fit, (2, 1), at=AT, alternative="greater", ordering="hazard")
    assert (less.statistic, less.pvalue) == pytest.approx((greater.statistic, greater.pvalue))


def test_seeds_threads_and_progress(fit, monkeypatch):
    pvalues, done = [], []
    for threads, seed in (("1", 0), ("2", 0), ("2", 1)):
        monkeypatch.setenv("CRSTATS_THREADS", threads)
        with cr.report_progress(lambda label, so_far, total: done.append(so_far / total)):
            pvalues.append(cr.adjusted_test(fit, (1, 2), at=AT, n_resamples=60_000, rng=seed).pvalue)
    assert pvalues[0] == pvalues[1] != pvalues[2]
    assert 0 < done[0] < done[-1] == 1


@pytest.mark.parametrize("length", [0, 1, 2, 3, 8, 4096, 4097, 5001])
def test_fast_sums_and_rises(length):
    steps = np.random.default_rng(length).normal(size=(3, length))
    assert_allclose(_accumulate(steps.copy(), np.empty_like(steps)), steps.cumsum(axis=1), atol=1e-10)
    for drift in (0, -2):  # with a falling path, the largest rise lies within one block
        paths = (steps + drift).cumsum(axis=1)
        from_zero = np.pad(paths, ((0, 0), (1, 0)))
        expected = (from_zero - np.minimum.accumulate(from_zero, axis=1)).max(axis=1)
        assert_allclose(path_supremum(paths, "rise"), expected)


def test_the_plot_shows_the_process_among_null_paths(fit):
    test = cr.adjusted_test(fit, (1, 2), at=AT, n_resamples=9)
    lines = test.plot().lines
    assert len(lines) == 22
    assert_allclose(lines[-1].get_ydata(), [0, *test.process["estimate"]])


def test_errors_of_the_curves_by_the_delta_method(fit):
    times, failures, per_failure, lever = parts(fit)
    hazards = failures * per_failure
    shifts = 1e-20j * np.eye(hazards.size).reshape(-1, *hazards.shape)
    jacobian = np.array([incidences(hazards + shift).imag * 1e20 for shift in shifts]).reshape(3, len(times), 3, -1)
    at_risks = np.array([at_risk(TABLE, time).sum() for time in times])
    depletion = np.minimum(failures.sum(axis=0) / at_risks, hazards.sum(axis=0)) / failures.sum(axis=0)
    counts = np.einsum("lm,lu->lmu", np.eye(3), failures * per_failure**2) - depletion * hazards * hazards[:, None]
    by_coefficient = np.einsum("lujt,lu,lup->lpjt", jacobian, hazards, lever).reshape(6, 3, -1)
    covariance = np.einsum("lujt,lmu,mukt->jkt", jacobian, counts, jacobian) + np.einsum(
        "ajt,ab,bkt->jkt", by_coefficient, fit.covariance.to_numpy(), by_coefficient
    )

    first, second, third = incidences(hazards)
    predicted = fit.predict(AT).tidy()
    assert_allclose(predicted["estimate"], np.concatenate([first, second, third]))
    assert_allclose(predicted["std_error"] ** 2, np.einsum("jjt->jt", covariance).ravel())
    for function, estimate, slopes in (
        (cr.incidence_difference, third - first, np.array([-1, 0, 1])[:, None] + 0 * times),
        (cr.incidence_ratio, third / first, np.array([-third / first**2, 0 * times, 1 / first])),
    ):
        found = function(fit, (3, 1), at=AT).tidy()
        assert_allclose(found["estimate"], estimate)
        assert_allclose(found["std_error"] ** 2, np.einsum("jt,jkt,kt->t", slopes, covariance, slopes))

    process = fit._cox.levels(AT)[0].incidences(fit._cox.model.covariance_root(range(3)))
    draws = process.sampler(np.array([1, 5])).draw(np.random.default_rng(0), 100_000)
    for column, time in enumerate([1, 5]):
        assert_allclose(
            np.cov(draws[:, :, column].T), covariance[:, :, time], atol=0.015 * covariance[:, :, time].max()
        )


def test_without_covariates_or_censoring_the_counts_are_multinomial():
    table = pd.DataFrame({"time": [1, 1, 2, 2, 3], "cause": [1, 2, 1, 2, 2], "n": [20, 10, 30, 15, 25]})
    first, second = np.array([0.2, 0.5, 0.5]), np.array([0.1, 0.25, 0.5])
    difference, ratio = (
        f(sample(table), (1, 2)).at([1, 2.5, 3]) for f in (cr.incidence_difference, cr.incidence_ratio)
    )
    assert_allclose(difference["estimate"], first - second, atol=1e-15)
    assert_allclose(difference["std_error"] ** 2, (first + second - (first - second) ** 2) / 100)
    margin = np.exp(1.959963985 * np.sqrt((1 / first + 1 / second) / 100))
    assert_allclose(ratio[["conf_low", "conf_high"]].T, first / second * np.array([1 / margin, margin]))
    outside = cr.incidence_difference(sample(table), (1, 2)).at([0.5, 4])
    assert outside["estimate"][0] == 0 and outside[["conf_low", "conf_high"]].isna().all(axis=None)
    assert np.isnan(outside["estimate"][1])


def test_predictions_stay_probabilities_at_a_high_risk():
    table = cohort(80, tied=True)
    predicted = cr.cause_specific_cox(sample(table), COLUMNS).predict({"x": table["x"].max(), "w": 0.9})
    curves = predicted.tidy().pivot(index="time", columns="cause", values="estimate")
    assert (curves.diff().iloc[1:] >= 0).all(axis=None) and curves.sum(axis=1).max() == pytest.approx(1, abs=1e-12)
    assert predicted.tidy()["std_error"].between(0, 0.5).all()


def test_bands_are_wider_than_limits_and_keep_to_their_interval():
    fit = cr.cause_specific_cox(sample(cohort(300)), COLUMNS)
    difference = cr.incidence_difference(fit, (1, 2), at=AT)
    short, long = difference.bands(interval=(0.2, 0.3)), difference.bands(interval=(0.2, None))
    assert short["time"].iloc[[0, -1]].tolist() == [0.2, 0.3]
    assert difference.at(0.2)["conf_high"][0] < short["conf_high"][0] < long["conf_high"][0]
    assert_allclose(long["estimate"], difference.at(long["time"])["estimate"])
    among_others = cr.incidence_difference(fit, (1, 2), at=[{"x": 0, "w": 0}, AT]).bands(interval=(0.2, 0.3))
    assert_allclose(among_others["conf_low"][-len(short) :], short["conf_low"])
    assert_allclose(difference.plot(limits="both").lines[1].get_ydata(), difference.bands()["conf_low"])


def test_under_ties_the_incidence_weight_gives_the_gap_between_the_predictions():
    fit = cr.cause_specific_cox(sample(TABLE), COLUMNS)
    process = cr.adjusted_test(fit, (1, 2), at=AT, weight="incidence", n_resamples=1).process
    gap = cr.incidence_difference(fit, (2, 1), at=AT).at(process["time"])["estimate"]
    assert_allclose(process["estimate"], np.sqrt(150) * gap)


@pytest.mark.filterwarnings("ignore:The test rests on")
def test_dominant_failures_are_flipped():
    # The flat steps are 1/3, 1/2 and 1, and 2 of their 8 sign patterns reach the sum. Normal sizes give 15%.
    table = pd.DataFrame({"time": [1, 2, 3], "cause": pd.Categorical([2, 2, 2], [1, 2])})
    test = cr.adjusted_test(sample(table), (1, 2), weight="flat", n_resamples=20_000)
    assert test.pvalue == pytest.approx(0.25, abs=0.01)


def test_a_noisy_tail_is_noted_where_it_may_hide_a_difference():
    data = sample(cohort(300))
    assert "miss a clear difference" in cr.adjusted_test(data, (1, 2), weight="flat", n_resamples=99).notes[0]
    assert cr.adjusted_test(data, (1, 2), n_resamples=99).notes == ()


@pytest.fixture(scope="module")
def crossing():
    """Cause 1 always has the higher incidence, but the lower hazard after time 1, when most are at risk."""
    random = np.random.default_rng(0)
    return sample(entering_late(Cohort((0.8, 0.2), (0, 0), swap=1).draw(random, 6000, end=4), random))


@pytest.mark.parametrize("weight", ["flat", "at-risk", "balanced", np.ones_like])
def test_other_weights_speak_of_hazards(crossing, weight):
    test = cr.adjusted_test(crossing, (1, 2), weight=weight, alternative="less", n_resamples=99)
    assert test.pvalue <= 0.05 and test.alternative_hypothesis == "cause 1 has a lower hazard than cause 2 at some time"
    assert test.reading.endswith('weight="incidence" does.')
    said = re.search(
        r"cause 2 has the greater hazard from time ([\d.]+) up to time ([\d.]+).*?([\d.]+)% for", test.reading
    )
    start, end, risk = map(float, said.groups())
    assert start == pytest.approx(1, abs=0.1) and risk == pytest.approx(20 * (1 - np.exp(start - end)), abs=3)


def test_the_incidence_weight_speaks_of_incidence(crossing):
    def run(**options):
        return cr.adjusted_test(crossing, (1, 2), weight="incidence", alternative="less", n_resamples=99, **options)

    claim = "cause 1 has a lower cumulative incidence than cause 2 at some time"
    assert run().pvalue > 0.5 and run().alternative_hypothesis == claim
    later = run(interval=(1.5, None))
    assert later.pvalue == 0.01
    assert later.alternative_hypothesis == f"{claim} among those free of failure before time 1.5"
    assert "lower hazard" in run(ordering="hazard").alternative_hypothesis


def test_a_claim_about_incidence_allows_for_the_whole_variance_of_the_gap(monkeypatch):
    # An early failure from cause 1 also takes away a later one from cause 2, so it counts nearly twice.
    random, laws = np.random.default_rng(0), []
    crossing = sample(entering_late(Cohort((0.8, 0.01), (0, 0), swap=0.7).draw(random, 3000, end=4), random))
    monkeypatch.setattr(_adjusted_test, "RunningSums", lambda *parts: laws.append(RunningSums(*parts)) or laws[0])
    cr.adjusted_test(crossing, (1, 2), weight="incidence", alternative="less", n_resamples=1)
    ends = next(laws[0].paths(np.random.default_rng(0), 2000))[1][:, -1]
    error = cr.incidence_difference(crossing, (1, 2)).tidy()["std_error"].iloc[-1]
    assert ends.std() == pytest.approx(np.sqrt(crossing.n) * error, rel=0.05)


def test_a_two_sided_test_says_which_for_whom_when_and_how_much():
    table = Cohort((0.5, 0.5), (1.0, -0.3)).draw(np.random.default_rng(0), 1500, end=2)
    fit = cr.cause_specific_cox(sample(table), "z")
    for causes in ((1, 2), (2, 1)):
        reading = cr.adjusted_test(fit, causes, at={"z": [-1, 0, 1.5]}, n_resamples=99).reading
        assert "at 2 of the 3 levels (at 1 in the other direction) and is strongest at z=1.5" in reading
        time, *quoted = re.search(
            r"cause 1 has the greater hazard up to time ([\d.]+),.* of (\S+) .* CI (\S+) to (\S+)\)", reading
        ).groups()
        gap = cr.incidence_difference(fit, causes, at={"z": 1.5}).at(float(time))[["estimate", "conf_low", "conf_high"]]
        assert_allclose(np.array(quoted, dtype=float), 100 * gap.iloc[0], atol=0.051)


def test_a_fit_of_some_causes_quotes_cumulative_hazards():
    table = pd.DataFrame({"time": [1, 1, 1, 2], "cause": [1, 2, 3, 0], "n": [40, 10, 10, 40]})
    test = cr.adjusted_test(
        cr.cause_specific_cox(sample(table), [], causes=(1, 2), ties="breslow"), (1, 2), weight="flat"
    )
    assert test.reading.endswith(
        "up to time 1, a period that the data chose: by then the cumulative hazard is 0.4 for cause 1 "
        "against 0.1 for cause 2."
    )


def test_levels_and_coverage():
    assert [rate for rate in rates_adjusted.rates(10) if not rate.holds] == []
