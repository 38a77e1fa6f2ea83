"""Comparing causes near a value of a covariate."""

from functools import partial

import numpy as np
import pytest

import crstats as cr
from tests.support import assert_rate, assert_result_contract, grouped, sample_of, surveyed_table
from validation.simulations.rates_sampled_tests import LOCAL

PAIR = (1, 2)
TABLE = surveyed_table(n=800, clusters=200).assign(age=lambda table: (60 + 10 * table["x"]).round())
TESTS = (partial(cr.supremum_test, causes=PAIR), partial(cr.rank_test, causes=PAIR, scores="early"), cr.compare_causes)


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("roles", [{}, {"weights": "w", "cluster": "centre", "entry": "entry"}])
def test_near_is_the_test_with_kernel_weights(test, roles):
    inside = TABLE[(TABLE["age"] - 65).abs() < 6]
    weights = (1 - ((inside["age"] - 65) / 6) ** 2) * (inside["w"] if roles else 1)
    expected = test(sample_of(inside.assign(w=weights), **roles | {"weights": "w"}), n_resamples=199)
    result = test(sample_of(TABLE, **roles), near={"age": 65}, bandwidth=6, n_resamples=199)
    assert (result.statistic, result.pvalue) == pytest.approx((expected.statistic, expected.pvalue))
    assert (result.near, result.bandwidth, expected.near, expected.bandwidth) == ({"age": 65}, 6, None, None)
    window = f"window 59 to 71, effective sample size {weights.sum() ** 2 / (weights**2).sum():.0f}"
    assert (
        f"Near age = 65 ({window}), " in result.reading and f"{len(inside)} subjects in the {window}" in result.methods
    )
    assert result.null_hypothesis.startswith("near age = 65, ") and "that near age = 65, the" in result.reading
    assert "undersmooths" not in result.methods and ("sampling weights" in result.methods) == bool(roles)


def test_default_bandwidth_follows_its_rule_and_the_covariates_unit():
    failed = TABLE.loc[TABLE["cause"] > 0, "age"]
    spread = min(failed.std(ddof=0), np.subtract(*np.quantile(failed, [0.75, 0.25], method="inverted_cdf")) / 1.349)
    result = cr.supremum_test(sample_of(TABLE), PAIR, near={"age": 60})
    assert result.bandwidth == round(2 * spread / len(failed) ** (1 / 3), 1) and not result.notes
    assert "undersmooths" in result.methods and any("McKeague, I. W., Gilbert" in each for each in result.references)
    moved = TABLE.assign(age=10 * TABLE["age"] - 1000).sample(frac=1, random_state=0)
    for sample in (sample_of(moved), sample_of(grouped(moved), counts="n")):
        assert cr.supremum_test(sample, PAIR, near={"age": -400}).pvalue == result.pvalue
    assert_result_contract(result)


def test_it_finds_the_cause_that_leads_at_each_value():
    sample = LOCAL[1].sample(np.random.default_rng(0))  # the second cause leads above x = 1
    below = cr.supremum_test(sample, PAIR, near={"x": -0.5}, alternative="greater", n_resamples=199)
    above = cr.supremum_test(sample, PAIR, near={"x": 1.7}, bandwidth=0.5, alternative="greater", n_resamples=199)
    assert below.pvalue < 0.05 < above.pvalue


def test_level_where_the_causes_are_equal_only_at_the_value():
    generator = np.random.default_rng(0)
    test = partial(cr.supremum_test, causes=PAIR, near={"x": 0.0}, n_resamples=39, rng=generator)
    assert_rate(sum(test(LOCAL[2].sample(generator)).pvalue <= 0.05 for _ in range(150)), 150, 0.05)


def test_lopsided_windows_and_missing_values_are_warned_of():
    with pytest.warns(cr.CrstatsWarning, match=r"\(45 to 65\) reaches beyond the edge.*bandwidth of at most 5\."):
        cr.supremum_test(sample_of(TABLE[TABLE["age"] >= 50]), PAIR, near={"age": 55}, bandwidth=10, n_resamples=19)
    holed = TABLE[~TABLE["age"].between(50, 59)]
    with pytest.warns(cr.CrstatsWarning, match="most of its subjects on one side"):
        cr.supremum_test(sample_of(holed), PAIR, near={"age": 60}, bandwidth=8, n_resamples=19)
    with pytest.warns(cr.CrstatsWarning, match="age"):
        result = cr.rank_test(sample_of(TABLE.assign(age=TABLE["age"].mask(TABLE.index < 3))), PAIR, near={"age": 60})
    assert result.n_dropped == 3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"near": {"age": TABLE["age"].max()}}, "at the edge"),
        ({"near": {"age": 5}}, "beyond the edge"),
        ({"near": {"age": 60.5}, "bandwidth": 0.2}, "no failure.*bandwidth above 0.2"),
        ({"near": {"age": 60, "x": 0}}, "one column.*adjusted_test"),
        ({"near": 60}, "one column"),
        ({"near": {"aeg": 60}}, "'age'"),
        ({"near": {"age": [50, 60]}}, "one finite number"),
        ({"near": {"arm": 1}}, "does not hold numbers"),
        ({"near": {"old": 0.5}}, "no more than two values"),
        ({"near": {"time": 1}}, "part of the outcome"),
        ({"near": {"age": 60}, "bandwidth": -1}, "above 0"),
        ({"bandwidth": 5}, "needs near="),
        ({"near": {"age": 60}, "method": "exact"}, "cannot allow for the weights of near="),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(cr.InputError, match=words):
        cr.supremum_test(sample_of(TABLE.assign(old=1 * (TABLE["age"] > 60))), PAIR, **options)
