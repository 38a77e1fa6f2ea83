import itertools
import math

import numpy as np
import pytest

from crstats.nulls._paths import locate_supremum, path_supremum
from crstats.nulls._random_walk import walk_critical_value, walk_tail

FUNCTIONALS = ("maximum", "rise", "absolute")


def direct_supremum(walk, functional):
    points = [0, *walk]
    if functional == "rise":
        return max(later - earlier for earlier, later in itertools.combinations_with_replacement(points, 2))
    return max(points) if functional == "maximum" else max(map(abs, points))


def counted_tail(height, n_steps, functional):
    """Count the walks that stay below the height, in Python's exact integers."""
    ways = {0: 1}
    for _ in range(n_steps):
        after = {}
        for place, count in ways.items():
            for new in (place + 1, max(place - 1, 0) if functional == "rise" else place - 1):
                if new < height and (functional != "absolute" or new > -height):
                    after[new] = after.get(new, 0) + count
        ways = after
    return (2**n_steps - sum(ways.values())) / 2**n_steps


@pytest.mark.parametrize("functional", FUNCTIONALS)
@pytest.mark.parametrize("n_steps", [1, 2, 3, 6, 11])
def test_laws_equal_enumeration(n_steps, functional):
    walks = np.cumsum(list(itertools.product((-1, 1), repeat=n_steps)), axis=1)
    suprema = np.array([direct_supremum(walk.tolist(), functional) for walk in walks])
    heights = np.arange(n_steps + 3)
    expected = [(suprema >= height).mean() for height in heights]
    np.testing.assert_allclose(walk_tail(heights, n_steps, functional), expected, rtol=1e-13)
    np.testing.assert_array_equal(path_supremum(walks.astype(float), functional), suprema)


def test_largest_rise_of_ten_steps():
    below = 1 - walk_tail([2, 3, 5], 10, "rise")
    np.testing.assert_allclose(below, [0.140625, 0.4306640625, 0.8251953125], rtol=1e-13)


def test_maximum_has_renyis_law():
    expected = [math.comb(25, (25 - k) // 2) / 2**25 for k in range(26)]
    np.testing.assert_allclose(-np.diff(walk_tail(np.arange(27), 25, "maximum")), expected, rtol=1e-12)


@pytest.mark.parametrize("functional", FUNCTIONALS)
@pytest.mark.parametrize("height", [1, 3, 4, 9, 40, 200, 400])
def test_long_walks_keep_their_digits_in_both_tails(height, functional):
    assert walk_tail(height, 400, functional) == pytest.approx(counted_tail(height, 400, functional), rel=1e-11, abs=0)


@pytest.mark.parametrize("functional", FUNCTIONALS)
def test_critical_value_is_the_last_height_that_does_not_reject(functional):
    for n_steps in [*range(1, 60), 999, 10**6]:
        height = walk_critical_value(0.05, n_steps, functional)
        assert walk_tail(height, n_steps, functional) > 0.05 >= walk_tail(height + 1, n_steps, functional)


def test_supremum_is_located():
    path = np.array([1.0, -1, -3, -2, -3, 0, 2, 1, 2])
    assert locate_supremum(path, "maximum") == (-1, 6)
    assert locate_supremum(path, "absolute") == (-1, 2)
    assert locate_supremum(path, "rise") == (4, 6)
    assert locate_supremum(np.array([-1.0, -2]), "rise") == (-1, -1)
