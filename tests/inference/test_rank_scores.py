import math

import numpy as np
import pytest
from scipy import special, stats

import crstats as cr
from crstats.inference._rank_scores import rank_scores
from crstats.inference._score_functions import expected_scores
from tests.inference.direct import life_table, make, random_table, sample_from


def exponential_order_statistics(m):
    return np.cumsum(1 / np.arange(m, 0, -1))


UNTIED = {
    "sign": lambda i, m: np.ones(m),
    "wilcoxon": lambda i, m: i,
    "early": lambda i, m: m - i,
    "late": lambda i, m: i - 1,
    "middle": lambda i, m: (i - 1) * (m - i + 1),
    "savage": lambda i, m: exponential_order_statistics(m),
    "lehmann": lambda i, m: math.log(2) - 1 + exponential_order_statistics(m)[::-1],
    np.square: lambda i, m: i * (i + 1) / ((m + 1) * (m + 2)),
}


@pytest.mark.parametrize("scores", UNTIED)
@pytest.mark.parametrize("tied", [[1] * 9, [3, 1, 2, 7, 1, 4], [5]])
def test_tied_failures_share_their_mean_score(scores, tied):
    m = sum(tied)
    groups = np.split(UNTIED[scores](np.arange(1, m + 1), m), np.cumsum(tied)[:-1])
    expected = [
        group[0] if scores == "early" else group.mean() for group in groups
    ]  # V's weight is that before the tie
    np.testing.assert_allclose(rank_scores(scores, np.array(tied, float)), expected, atol=1e-12)


@pytest.mark.parametrize("m", [1, 2, 20, 512, 513, 30_000])
def test_expected_scores_of_an_unbounded_function(m):
    expected = exponential_order_statistics(m)
    np.testing.assert_allclose(expected_scores(lambda u: -np.log1p(-u), m), expected, atol=1e-7)


def test_normal_scores_and_a_step_function():
    assert expected_scores(special.ndtri, 2)[1] == pytest.approx(1 / math.sqrt(math.pi))
    assert expected_scores(special.ndtri, 3)[2] == pytest.approx(1.5 / math.sqrt(math.pi))
    ranks = np.arange(1, 13)
    np.testing.assert_allclose(
        expected_scores(lambda u: u < 0.3, 12), stats.beta.cdf(0.3, ranks, 13 - ranks), atol=2e-3
    )


def test_a_function_that_sums_its_argument_is_called_on_single_numbers():
    np.testing.assert_allclose(expected_scores(lambda u: np.sum([u, u]), 3), [0.5, 1, 1.5])


def test_huge_counts_are_not_expanded():
    tied = np.array([1e9, 3e9, 2e9])
    np.testing.assert_allclose(rank_scores(lambda u: -np.log1p(-u), tied), rank_scores("savage", tied), rtol=1e-3)


def censored_weights(life, n):
    """w(t) for two causes, with the first failures of unbounded scores at the middle of their jump."""
    survival, before = life.survival, 1 - life.survival
    end = 1 - survival.iloc[-1] * (1 - life.d.iloc[-1] / life.at_risk.iloc[-1])
    inside = before.where(before > 0, before[before > 0].iloc[0] / 2)
    return {
        "sign": life.at_risk,
        "wilcoxon": before * survival,
        "late": before * survival,
        "early": survival**2,
        "middle": before * (end - before) * survival * np.sqrt(life.at_risk / n / survival),
        "savage": -np.log(survival) * survival,
        "lehmann": (math.log(2) - 1 - np.log(inside)) * survival,
        np.cos: np.cos(before) * survival,
        math.log: np.log(inside) * survival,
    }


@pytest.mark.parametrize(("tied", "entry"), [(False, False), (True, False), (True, True)])
def test_censored_statistics_equal_their_formulas(tied, entry):
    table = random_table(4, tied=tied, entry=entry)
    life = life_table(table)
    # Tied failures share the mean of the weights that they have one after another.
    untied = table.assign(time=table.time - (table.cause > 0) * (1 + np.arange(40)) / 100)
    single = life_table(untied).query("d > 0")
    life = life.query("d > 0").set_index("time")
    for scores, weight in censored_weights(single, len(table)).items():
        step = (weight / single.at_risk).groupby(np.ceil(single.time)).mean()
        step = life.survival**2 / life.at_risk if scores == "early" else step
        expected = step @ (life.d2 - life.d1) / np.sqrt(step**2 @ life.d)
        result = cr.rank_test(sample_from(table), (1, 2), scores=scores, method="resample", n_resamples=9)
        assert result.statistic == pytest.approx(expected), scores


def test_printed_k_is_minus_formula_7_with_variance_one_thirtieth():
    table = random_table(6, n=120)
    life = life_table(table)
    phi = (np.sqrt(life.survival * life.at_risk / 120) * (life.d2 - life.d1) / life.at_risk).cumsum()
    printed = (phi * (2 * life.survival - 1) * life.survival / life.at_risk)[life.d > 0].sum()
    result = cr.rank_test(sample_from(table), (1, 2), scores="middle", standardize=False, method="asymptotic")
    assert result.statistic == pytest.approx(-printed * np.sqrt(120 * 30))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda u: np.log(u - 0.5), "gave nan at"),
        (lambda u, v: u, "raised TypeError"),
        (lambda u: "high", "one number"),
        (lambda u: 0, "scores are all 0"),
        (lambda u: 1e200, "too large"),
    ],
)
def test_bad_score_functions(function, message):
    with pytest.raises(cr.InputError, match=message):
        cr.rank_test(make([1, 2, 3], [1, 2, 2]), (1, 2), scores=function)
