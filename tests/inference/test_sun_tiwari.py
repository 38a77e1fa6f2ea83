import numpy as np
import pytest
from scipy import integrate, stats

import crstats as cr
from crstats.inference._rank_statistic import rank_batch
from tests.inference.direct import life_table, make, random_table, sample_from, with_survival
from tests.support import assert_rate


def early(sample, **options):
    return cr.rank_test(sample, (1, 2), scores="early", method="asymptotic", **options)


def constant_hazards(generator, shape, hazards=(1, 2), censoring=0.0):
    total = sum(hazards) + censoring
    cause = generator.choice(3, shape, p=np.divide([censoring, *hazards], total))
    return np.sort(generator.exponential(1 / total, shape)), cause


def test_estimate_is_the_integral_of_the_difference_of_incidences():
    table = random_table(0, n=90, causes=3, tied=True, entry=True)
    life = life_table(table)
    difference = (life.survival * (life.d2 - life.d1) / life.at_risk).cumsum()
    left = life.survival.iloc[-1] * (1 - life.d.iloc[-1] / life.at_risk.iloc[-1])
    expected = difference @ (life.survival * life.d / life.at_risk) + left * difference.iloc[-1]
    assert cr.rank_test(sample_from(table), (1, 2), scores="early").estimate == pytest.approx(expected)


def test_standard_error_is_the_infinitesimal_jackknife():
    table = random_table(1, n=80, causes=3, tied=True)
    time, cause = table["time"].to_numpy(), table["cause"].to_numpy()

    def weighted_v(weights):
        total, survival = 0, 1
        for t in np.unique(time):
            share = weights * (time == t) / weights[time >= t].sum()
            total += survival**2 * (share[cause == 2].sum() - share[cause == 1].sum())
            survival *= 1 - share[cause > 0].sum()
        return total

    influence = [weighted_v(1 + 1e-20j * row).imag / 1e-20 for row in np.eye(80)]  # complex-step derivatives
    result = early(sample_from(table), confidence_level=0.9)
    assert result.std_error == pytest.approx(np.linalg.norm(influence))
    life = life_table(table)
    step, compared = life.survival**2 / life.at_risk, life.d1 + life.d2
    expected = stats.t.interval(
        0.9, (step**2 @ compared) ** 2 / (step**4 @ compared), result.estimate, result.std_error
    )
    assert (result.conf_low, result.conf_high) == pytest.approx(expected)


@pytest.mark.parametrize("censoring", [0, 2])
def test_variance_tends_to_the_corrected_formula_13(censoring):
    def integrand(t):
        survival, later = np.exp(-4 * t), 2 * np.exp(-8 * t) / 8
        return (survival**3 * 4 + 4 * later**2 * 4 / survival - 4 * later * survival * 2) * np.exp(censoring * t)

    expected = integrate.quad(integrand, 0, 10)[0]
    assert censoring or expected == pytest.approx((1 - 0.5**2) / 3)
    result = early(make(*constant_hazards(np.random.default_rng(0), 100_000, (1, 3), censoring)))
    assert 100_000 * result.std_error**2 == pytest.approx(expected, rel=0.015)
    assert result.estimate == pytest.approx(0.25, abs=3 * result.std_error)


def test_power_is_the_reviews_formula_and_near_the_simulated_power():
    generator = np.random.default_rng(1)
    pilot = early(make(*constant_hazards(generator, 200_000, (1, 1.4))), alternative="less")
    expected = stats.norm.sf(stats.norm.isf(0.01) - np.sqrt(100) * pilot.estimate / np.sqrt(1 / 3))
    assert pilot.approximate_power(100, alpha=0.01) == pytest.approx(expected, rel=1e-3)

    pilot = make(*constant_hazards(generator, 400_000, (1, 1.4), 1))
    cause = constant_hazards(generator, (1500, 200), (1, 1.4), 1)[1]
    for alternative in ("less", "two-sided"):
        failures = np.array([cause == 1, cause == 2], dtype=float)
        pvalues = rank_batch(
            *with_survival(np.arange(200, 0, -1.0), failures), scores="early", alternative=alternative
        )[1]
        assert_rate((pvalues <= 0.05).sum(), 1500, early(pilot, alternative=alternative).approximate_power(200))


def test_only_early_scores_have_an_estimate():
    result = cr.rank_test(make([1, 2, 3], [1, 2, 2]), (1, 2))
    assert result.estimate is None and "estimate" not in result.tidy()
    with pytest.raises(cr.InputError, match='scores="early"'):
        result.approximate_power()
    assert "may be too short" in cr.rank_test(make([1, 2, 3], [1, 2, 2]), (1, 2), scores="early").notes[0]


@pytest.mark.r
def test_r_gets_the_interval():
    result = early(sample_from(random_table(0, n=200)))
    assert list(result.to_r().rx2("conf.int")) == [result.conf_low, result.conf_high]
