import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import crstats as cr
from crstats.studies._size_search import _crossing
from tests.support import AWKWARD_LABELS, assert_rate, assert_result_contract
from validation.simulations.rates_studies import rates

MODEL = cr.simulate.block_basu(0, 1, 1.5)
SIGN = {"causes": (1, 2), "alternative": "less", "method": "asymptotic"}


def sign_test_power(n):
    return stats.binom.sf(math.ceil(n / 2 + 1.644854 * math.sqrt(n) / 2) - 1, n, 0.6)


@pytest.mark.parametrize("target", [0.5, 0.9])
def test_the_size_gives_the_sign_test_its_binomial_power(target):
    plan = cr.sample_size(cr.rank_test, MODEL, power=target, options=SIGN, n_replicates=4000)
    formula = (1.644854 * 0.5 + stats.norm.ppf(target) * math.sqrt(0.24)) ** 2 / 0.1**2
    assert plan.conf_low <= plan.n <= plan.conf_high < 1.25 * plan.conf_low
    assert plan.n == pytest.approx(formula, rel=0.1)
    assert_rate(round(plan.power * 4000), 4000, sign_test_power(plan.n))
    assert plan.curve.set_index("n").loc[plan.n, "conf_high"] > target - 0.01


def test_the_intervals_cover():
    assert [rate.holds for rate in rates(20)] == [True] * 4


def test_the_reading_gives_the_interval_and_never_calls_the_smallest_size_tried_necessary():
    plan = cr.sample_size(cr.rank_test, MODEL, options=SIGN, n_replicates=200)
    assert plan.reading == (
        f"Under the model, rank_test needs about {plan.n} subjects in all for a power of 80% at the one-sided 5% "
        f"level (95% Monte Carlo interval {plan.conf_low:.0f} to {plan.conf_high:.0f})."
    )
    ample = cr.sample_size(cr.rank_test, MODEL, options=SIGN, n_replicates=200, min_n=600, max_n=10**12)
    assert "with 600 subjects in all. Fewer were not tried" in ample.reading


def test_a_power_out_of_reach_is_refused_with_the_power_at_hand():
    with pytest.raises(cr.InputError, match=r"80% is not reached within max_n=50, where it is 4\d\.\d%"):
        cr.sample_size(cr.rank_test, MODEL, options=SIGN, max_n=50)
    with pytest.raises(cr.InputError, match="direction"):
        cr.sample_size(cr.rank_test, MODEL, options=SIGN | {"alternative": "greater"}, max_n=1000)


def test_an_answer_at_the_edge_of_the_range_comes_with_a_warning():
    def borderline(sample, rng):
        return float(rng.random() > 0.7 + sample.n / 1000)

    with pytest.warns(cr.CrstatsWarning, match="even max_n=104"):
        assert cr.sample_size(borderline, MODEL, min_n=50, max_n=104, n_replicates=100).conf_high == math.inf


def test_a_power_reached_at_once_says_so():
    plan = cr.sample_size(cr.rank_test, MODEL, options=SIGN, min_n=400, n_replicates=200)
    assert plan.n == 400
    assert "fewer subjects may do" in plan.notes[0]


def test_a_power_that_jumps_is_still_reached():
    plan = cr.sample_size(lambda sample: float(sample.n < 37), MODEL, n_replicates=100)
    assert plan.power == 1
    assert plan.conf_low <= 37 <= plan.n <= 42


def test_undefined_replicates_count_against_the_power():
    def flaky(sample, rng):
        return math.nan if rng.random() < 0.5 else 0.0

    with pytest.raises(cr.InputError, match="undefined in"):
        cr.sample_size(flaky, MODEL, max_n=20, n_replicates=100)
    with pytest.warns(cr.CrstatsWarning, match="At n=10, flaky was undefined"):
        cr.sample_size(flaky, MODEL, power=0.2, n_replicates=100)


def test_result_contract():
    model = cr.simulate.piecewise(dict(zip(AWKWARD_LABELS, [1, 3, 1], strict=True)))
    assert_result_contract(cr.sample_size(cr.supremum_test, model, options=SIGN | {"causes": AWKWARD_LABELS[:2]}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"power": 80}, "power=80"),
        ({"power": 0.04}, "must exceed alpha"),
        ({"power": 0.999}, "at least 5,000"),
        ({"max_n": 5}, "max_n=5"),
        ({"n_replicates": 20}, "at least 100"),
        ({"model": [MODEL]}, "one test and one model"),
        ({"test": lambda sample: {"a": 0.1, "b": 0.2}, "options": None}, "Choose one with term="),
    ],
)
def test_invalid_arguments_are_named(changes, message):
    with pytest.raises(cr.InputError, match=message):
        cr.sample_size(**{"test": cr.rank_test, "model": MODEL, "options": SIGN} | changes)


def test_a_power_that_zigzags_widens_the_interval():
    sizes = pd.Index([64, 81, 100, 121, 144])
    smooth = stats.norm.cdf(stats.norm.ppf(0.8) + 0.2 * (np.sqrt(sizes.to_numpy()) - 10))
    widths = []
    for powers in (smooth, smooth + 0.02 * np.array([1, -1, 0, -1, 1])):
        table = pd.DataFrame({"n_replicates": 40_000, "n_rejected": np.rint(40_000 * powers)}, sizes)
        crossing, low, high = _crossing(table, 0.8, 0.95)
        assert low < 100 < high and crossing == pytest.approx(100, abs=3)
        widths.append(high - low)
    assert widths[1] > 5 * widths[0]


def test_a_flat_line_at_the_smallest_size_still_gets_an_upper_limit():
    """Ten subjects may or may not do, but the power is plainly there long before the largest size."""
    model = cr.simulate.piecewise({"relapse": 0.9, "death": 0.1}, follow_up=5)
    options = {"causes": ("relapse", "death"), "alternative": "greater", "scores": "sign"}
    plan = cr.sample_size(cr.rank_test, model, options=options, n_replicates=100)

    def binomial_power(n):
        significant = stats.binom.sf(np.arange(n + 1) - 1, n, 0.5) <= 0.05
        return stats.binom.pmf(np.arange(n + 1), n, 0.9)[significant].sum()

    assert plan.n == 10 and binomial_power(10) < 0.8 < binomial_power(int(plan.conf_high)) and plan.conf_high <= 40
    assert "needs about 10 subjects" in plan.reading and "doubling the size" in plan.methods
    assert plan.notes == ("No size below 10 was tried, so the interval ends there.",)
