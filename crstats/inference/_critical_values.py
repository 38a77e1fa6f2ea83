"""Exact critical values of the rank tests, as in Table 2.1 of the 2003 review."""

import bisect
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from crstats._arguments import as_list, check_choice, check_count, check_probability
from crstats._errors import InputError
from crstats._progress import watched
from crstats.inference._rank_scores import WHOLE_SCORES, rank_scores
from crstats.nulls._score_sums import binomial_cdf, fourier_subset_sum_cdf, subset_sum_cdf

_MOST_TO_CONVOLVE = 250
# Beyond these, floating point no longer tells the probabilities of neighbouring sums apart.
_MOST_FAILURES = {"sign": 10**15, "wilcoxon": 5_000_000, "early": 5_000_000, "late": 5_000_000, "middle": 100_000}
_LEAST_ALPHA_BY_SERIES = 1e-6


@watched
def rank_critical_values(
    n: int | Iterable[int], *, scores: str = "middle", alpha: float | Iterable[float] = (0.01, 0.05)
) -> pd.DataFrame:
    """Exact one-sided critical values of a rank test, for data with no ties and no censoring.

    The statistic is the sum of the scores of the cause that the alternative calls the smaller risk (see
    `RankTest.score_sums`), and small values are significant. For a two-sided test, halve `alpha` and take the
    smaller of the two sums.

    Parameters
    ----------
    n : int or list of int
        The number of failures from the two causes together.
    scores : {"middle", "sign", "wilcoxon", "early", "late"}
        As in `rank_test`. "middle" is the review's U₂.
    alpha : float or list of float
        The levels.

    Returns
    -------
    pandas.DataFrame
        One row per ``n`` and ``alpha``. Reject at ``critical_value`` or below, which happens with the probability
        ``size``, at most alpha. The critical value is missing, and the size 0, if even a sum of 0 is too likely.
        ``next_value`` and ``next_size`` are the next possible sum and its size, which is above alpha. Printed
        tables give one or the other.

    See Also
    --------
    rank_test : The test itself, with its p-value.

    Notes
    -----
    If the causes are equal, the cause of each failure is a toss of a fair coin. With the scores a₁, …, aₙ, the chance
    that one cause's sum of scores is s is therefore the coefficient of xˢ in::

        Π (1 + x^aᵢ)/2

    References
    ----------
    Tests for some statistical hypotheses for dependent competing risks: a review (2003), Table 2.1.

    Examples
    --------
    >>> import crstats as cr
    >>> cr.rank_critical_values(7, alpha=0.05)
       n  alpha  critical_value      size  next_value  next_size
    0  7   0.05               6  0.046875          10   0.078125
    """
    check_choice("scores", scores, WHOLE_SCORES)
    sizes = [check_count("n", size) for size in as_list(n)]
    levels = [check_probability("alpha", level, 0.05) for level in as_list(alpha)]
    if not sizes or not levels:
        raise InputError("n and alpha must each hold at least one number, such as n=20 and alpha=0.05.")
    if max(sizes) > _MOST_FAILURES[scores]:
        raise InputError(
            f"n={max(sizes):,} is above the limit of {_MOST_FAILURES[scores]:,} for {scores} scores, where floating "
            'point stops telling neighbouring sums apart. Use rank_test with method="asymptotic".'
        )
    if scores != "sign" and max(sizes) > _MOST_TO_CONVOLVE and min(levels) < _LEAST_ALPHA_BY_SERIES:
        raise InputError(f"For n above {_MOST_TO_CONVOLVE}, alpha must be at least {_LEAST_ALPHA_BY_SERIES:g}.")
    rows = []
    for size in sizes:
        law = _law(scores, size)
        rows += [(size, level, *_either_side(level, *law)) for level in levels]
    table = pd.DataFrame(rows, columns=["n", "alpha", "critical_value", "size", "next_value", "next_size"])
    return table.astype({"critical_value": "Int64"})


def _law(scores: str, n: int) -> tuple[Callable[[float], float], int, int]:
    """The distribution function of the sum in units of the scores' common factor, the largest sum, and that unit."""
    if scores == "sign":
        return binomial_cdf(n), n, 1
    whole = rank_scores(scores, np.ones(n)).astype(np.int64)
    unit = max(int(np.gcd.reduce(whole)), 1)
    whole //= unit
    cdf = subset_sum_cdf(whole) if n <= _MOST_TO_CONVOLVE else fourier_subset_sum_cdf(whole.astype(float))
    return cdf, int(whole.sum()), unit


def _either_side(
    alpha: float, cdf: Callable[[float], float], largest: int, unit: int
) -> tuple[int | None, float, int, float]:
    """The last possible sum with a size of at most alpha and the first beyond it, each with its size."""
    sums = range(largest + 1)
    beyond = bisect.bisect_right(sums, alpha, key=cdf)
    size = cdf(beyond - 1)
    # Small problems have gaps between the possible sums.
    critical = bisect.bisect_left(sums, size, hi=beyond, key=cdf) * unit if beyond else None
    return critical, size, beyond * unit, cdf(beyond)
