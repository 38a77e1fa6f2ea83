import itertools

import numpy as np
import pytest
from scipy import stats

from crstats.nulls._score_sums import enumerated_tail, fourier_subset_sum_cdf, subset_sum_cdf


def test_convolution_equals_enumeration():
    scores = np.array([0, 3, 3, 5, 8, 1, 40, 12])
    sums = np.array(list(itertools.product((0, 1), repeat=8))) @ scores
    cdf = subset_sum_cdf(scores)
    assert [cdf(k) for k in range(-1, 75)] == [(sums <= k).mean() for k in range(-1, 75)]


def test_convolution_neither_overflows_nor_loses_small_tails():
    cdf = subset_sum_cdf(np.ones(1500, dtype=int))
    for k in (200, 500, 750, 800):
        assert cdf(k) == pytest.approx(stats.binom.cdf(k, 1500, 0.5), rel=1e-11, abs=0)


@pytest.mark.parametrize("scores", [np.arange(1, 252), np.arange(251) * (251 - np.arange(251)) // 2])
def test_fourier_series_equals_the_convolution_at_the_smallest_size_it_serves(scores):
    sums = np.linspace(0, scores.sum(), 501)
    expected = list(map(subset_sum_cdf(scores), sums))
    np.testing.assert_allclose(list(map(fourier_subset_sum_cdf(scores.astype(float)), sums)), expected, 0, 1e-13)


def test_halves_equal_full_enumeration():
    scores = np.array([0.1, 0.2, 0.3, -0.7, 0.4, 0.4, 1.1, 0.05, 0.6])
    sums = np.array(list(itertools.product((-1, 1), repeat=9))) @ np.round(100 * scores)
    for value in np.unique(sums):
        assert enumerated_tail(scores, value / 100) == (sums >= value).mean()
