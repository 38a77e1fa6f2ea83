import numpy as np
import pytest

from crstats.core._balance import Moments

GROUP = np.array([0, 0, 0, 1, 1, 1])


def test_numbers_by_hand():
    moments = Moments.of_numbers(np.array([1.0, 2, 3, 2, 5, 8]), GROUP, 2)
    assert moments.difference(1, 0) == pytest.approx(3 / np.sqrt((1 + 9) / 2))
    assert moments.difference(0, 1) == -moments.difference(1, 0)


def test_counts_repeat_rows_and_the_scale_of_weights_is_idle():
    values, counts, weight = np.array([1.0, 2, 3, 2, 5, 8]), np.array([1, 3, 2, 2, 1, 4]), np.arange(1.0, 7)
    grouped = Moments.of_numbers(values, GROUP, 2, weight, counts.astype(float))
    repeated = Moments.of_numbers(values.repeat(counts), GROUP.repeat(counts), 2, 10 * weight.repeat(counts))
    assert grouped.difference(1, 0) == pytest.approx(repeated.difference(1, 0))


def test_two_levels_by_hand():
    moments = Moments.of_levels(np.array([0, 0, 1, 0, 1, 1]), 2, GROUP, 2)
    assert moments.difference(1, 0) == pytest.approx((1 / 3) / np.sqrt(2 / 9))


def test_a_category_does_not_depend_on_its_first_level_or_on_an_absent_one():
    codes, group = np.array([0, 0, 1, 2, 0, 1, 2, 2]), np.repeat([0, 1], 4)
    gap, pooled = np.array([0, 0.25]), np.array([[3, -1.5], [-1.5, 3.5]]) / 16
    for recoded, n_levels in ((codes, 3), (2 - codes, 3), (codes + 1, 4), (codes, 4)):
        found = Moments.of_levels(recoded, n_levels, group, 2).difference(1, 0)
        assert found == pytest.approx(np.sqrt(gap @ np.linalg.solve(pooled, gap)))


def test_groups_that_do_not_overlap_vary_or_exist():
    assert Moments.of_levels(np.array([0, 1, 1, 2, 2, 2]), 3, GROUP, 2).difference(1, 0) == np.inf
    assert Moments.of_numbers(np.full(6, 0.1), GROUP, 2, np.arange(1.0, 7)).difference(1, 0) == 0
    three = Moments.of_numbers(np.array([1.0, 2, 3, 2, 5, 8]), GROUP, 3)
    assert np.isnan(three.difference(2, 0))
    assert three.largest_difference() == three.difference(1, 0)
