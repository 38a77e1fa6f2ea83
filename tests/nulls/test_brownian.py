import numpy as np
import pytest
from scipy import special, stats

from crstats.nulls._brownian import absolute_maximum_tail, brownian_critical_value, maximum_tail, norm_maximum_tail


def test_absolute_maximum_equals_the_papers_series():
    x, k = np.linspace(0.05, 4, 80)[:, None], np.arange(200)
    cdf = 4 / np.pi * ((-1.0) ** k / (2 * k + 1) * np.exp(-((np.pi * (2 * k + 1) / x) ** 2) / 8)).sum(axis=1)
    np.testing.assert_allclose(absolute_maximum_tail(x[:, 0]), 1 - cdf, atol=1e-14, rtol=0)
    assert absolute_maximum_tail(0.0) == maximum_tail(0.0) == 1


def test_quantiles_are_the_printed_ones():
    assert [round(brownian_critical_value(alpha, "rise"), 3) for alpha in (0.1, 0.05, 0.01)] == [1.96, 2.241, 2.807]
    assert absolute_maximum_tail(brownian_critical_value(0.05, "absolute")) == pytest.approx(0.05, abs=1e-10)


@pytest.mark.parametrize("x", [0.2, 0.7, 1.5, 3, 8, 20, 36])
def test_norm_keeps_its_digits_where_closed_forms_exist(x):
    assert norm_maximum_tail(x, 1) == pytest.approx(absolute_maximum_tail(x), rel=1e-10, abs=0)
    odd = 2 * np.arange(200) + 1
    assert norm_maximum_tail(x, 3) == pytest.approx(4 * x * stats.norm.pdf(odd * x).sum(), rel=1e-10, abs=0)


@pytest.mark.parametrize("dimension", [2, 4, 10, 20])
def test_norm_equals_kiefers_series(dimension):
    order = dimension // 2 - 1
    zeros = special.jn_zeros(order, 200)
    weights = (zeros / 2) ** (order - 1) / (special.factorial(order) * special.jv(order + 1, zeros))
    for x in np.sqrt(stats.chi2.isf([0.999, 0.9, 0.5, 0.05, 0.001], dimension)):
        assert norm_maximum_tail(x, dimension) == pytest.approx(1 - weights @ np.exp(-(zeros**2) / 2 / x**2), abs=1e-10)


@pytest.mark.parametrize("dimension", [2, 7, 49])
def test_norm_lies_between_the_last_values_tail_and_twice_that(dimension):
    for x in [0, 1e-9, 0.01, *np.linspace(0.5, 37, 40), 1e6]:
        tail = stats.chi2.sf(x * x, dimension)
        assert tail * (1 - 1e-9) <= norm_maximum_tail(x, dimension) <= 2 * tail
