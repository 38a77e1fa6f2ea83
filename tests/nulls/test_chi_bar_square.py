import math

import numpy as np
import pytest
from scipy import stats

import crstats as cr
from crstats.nulls import _chi_bar_square as laws
from crstats.nulls._orthants import conditional_quadrants
from validation.order_references import null_covariance, weights_by_subsets


def cycle_shares(n):
    """The unsigned Stirling numbers of the first kind over n!, for 1 … n cycles."""
    return np.abs(np.poly(np.arange(n)))[::-1][1:] / math.factorial(n)


def test_three_dimensions_follow_sheppards_formula():
    correlation = np.array([[1, 0.9, -0.3], [0.9, 1, 0.1], [-0.3, 0.1, 1]])
    quadrants = conditional_quadrants(np.linalg.inv(correlation * np.outer([1, 5, 0.1], [1, 5, 0.1])))
    partial = (0.9 + 0.3 * 0.1) / math.sqrt(0.91 * 0.99)
    assert quadrants[0b111] == pytest.approx(1 / 8 + np.arcsin([0.9, -0.3, 0.1]).sum() / (4 * math.pi), abs=1e-10)
    assert quadrants[0b011] == pytest.approx(1 / 4 + math.asin(partial) / (2 * math.pi), abs=1e-10)
    assert quadrants[[0, 1, 2, 4]].tolist() == [1, 0.5, 0.5, 0.5]


@pytest.mark.parametrize("size", [1, 4, 10])
def test_equal_bins_give_sparre_andersens_law(size):
    # Step i of a symmetric walk adds a falling piece to its convex minorant with chance 1/(2i).
    expected = np.ones(1)
    for step in range(1, size + 1):
        expected = np.convolve(expected, [1 - 0.5 / step, 0.5 / step])
    assert laws.integrated_weights(null_covariance(np.ones((2, size)))) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("n_levels", [3, 11])
def test_one_bin_gives_stirling_numbers(n_levels):
    expected = cycle_shares(n_levels)[::-1]
    assert laws.integrated_weights(null_covariance(np.ones((n_levels, 1)))) == pytest.approx(expected, abs=1e-9)
    assert laws.separate_bins_law(n_levels, 1).weights == pytest.approx(expected, abs=1e-12)


def test_weights_agree_with_the_sum_over_subsets_and_never_change():
    counts = np.array([[1.0, 40], [3, 9], [2, 20]])
    first, second = (laws.running_sums_law(3, counts.sum(axis=0), n_projections=1, rng=seed) for seed in (1, 2))
    assert first.weights == pytest.approx(weights_by_subsets(null_covariance(counts)), abs=1e-4)
    assert first.weights.tolist() == second.weights.tolist() and first.weight_errors is None


@pytest.mark.parametrize("n_levels", [2, 3, 4])
def test_steep_bins_reach_both_least_favourable_laws(n_levels):
    growing = laws.running_sums_law(n_levels, np.array([1, 1e4, 1e8]), n_projections=1, rng=0)
    shrinking = laws.running_sums_law(n_levels, np.array([1e7, 1, 1]), n_projections=1, rng=0)
    assert growing.weights == pytest.approx(laws.separate_bins_law(n_levels, 3).weights, abs=0.01)
    assert shrinking.weights == pytest.approx(laws.first_bin_law(n_levels, 3).weights, abs=0.001)


@pytest.mark.parametrize(("n_levels", "totals"), [(3, [5, 1, 9, 2]), (5, [1, 4])])
def test_projections_agree_with_the_integrals_within_their_stated_error(monkeypatch, n_levels, totals):
    exact = laws.running_sums_law(n_levels, np.array(totals), n_projections=1, rng=0)
    monkeypatch.setattr(laws, "MOST_INTEGRATED", 0)
    simulated = laws.running_sums_law(n_levels, np.array(totals), n_projections=2000, rng=0)
    assert np.all(np.abs(simulated.weights - exact.weights) < 4 * simulated.weight_errors + 1e-3)
    assert abs(simulated.tail(9.0) - exact.tail(9.0)) < 4 * simulated.tail_error(9.0) < 0.02


def test_the_error_of_a_tail_is_that_of_a_mean_over_projections():
    law = laws.ChiBarSquare(np.array([0.25, 0.5, 0.25]), 100)
    terms = np.repeat([stats.chi2.sf(3, 2), stats.chi2.sf(3, 1), 0], [25, 50, 25])
    assert (law.tail(3), law.tail_error(3)) == pytest.approx((terms.mean(), terms.std() / 10))
    assert law.tail() == 1 and law.tail_error() == 0
    assert law.tail(1000) == pytest.approx(math.exp(-500) / 4 + stats.chi2.sf(1000, 1) / 2, rel=1e-9, abs=0)


def test_inaccurate_weights_are_an_error(monkeypatch):
    monkeypatch.setattr(laws, "conditional_quadrants", lambda matrix: conditional_quadrants(matrix) + 1e-5)
    with pytest.raises(cr.ConvergenceError, match="sum to 1/2"):
        cr.ordered_lr_test(cr.datasets.aids_trial())
