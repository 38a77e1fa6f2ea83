"""The exact law of a sum of scores, each of which is counted or left out on the toss of a fair coin."""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy import special

from crstats._types import Floats, Integers

# Counts of subsets double with each score, and would overflow after 1,023.
_SCORES_PER_RESCALING = 512
_MOST_TOTAL_TO_CACHE = 2_000_000


def convolution_cost(scores: Floats, counts: Floats) -> float:
    """A bound on the additions that ``subset_sum_cdf`` makes for whole ``scores`` taken ``counts`` times."""
    return float(counts.sum() * (scores @ counts) / 2)


def subset_sum_cdf(scores: Integers) -> Callable[[float], float]:
    """k → P(sum ≤ k) for whole scores from 0 up, by convolution. Small tails keep their digits."""
    total, ordered = int(scores.sum()), tuple(np.sort(scores[scores > 0]).tolist())
    half = (_lower_half if total > _MOST_TOTAL_TO_CACHE else _cached_lower_half)(ordered)

    def cdf(value: float) -> float:
        k = math.floor(value)
        if k >= len(half):  # the law is symmetric about total/2
            return 1 - cdf(total - k - 1)
        return float(half[k]) if k >= 0 else 0.0

    return cdf


def _lower_half(scores: tuple[int, ...]) -> Floats:
    ways = np.zeros(sum(scores) // 2 + 1)
    ways[0], reach = 1.0, 1
    for done, score in enumerate(scores, 1):
        reach = min(reach + score, len(ways))
        if score < reach:
            ways[score:reach] += ways[: reach - score].copy()
        if done % _SCORES_PER_RESCALING == 0:
            ways *= 0.5**_SCORES_PER_RESCALING
    return np.cumsum(ways) * 0.5 ** (len(scores) % _SCORES_PER_RESCALING)


# Untied samples of one size share their law, so a power study needs it only once.
_cached_lower_half = functools.lru_cache(maxsize=4)(_lower_half)


def fourier_subset_sum_cdf(scores: Floats) -> Callable[[float], float]:
    """k → P(sum ≤ k) for several hundred or more whole polynomial scores with no common factor, to about 1e-14.

    The characteristic function Π cos(a t/2) of such a sum is negligible away from 0, so that a few dozen terms of
    its Fourier series are as exact as floating point, at a cost that is linear in the number of scores.
    """
    deviation = math.sqrt(scores @ scores) / 2
    period = 24 * deviation  # by Hoeffding's bound, the mass that wraps around is below exp(−72)
    frequencies = 2 * np.pi / period * np.arange(1, 41)
    characteristic = np.exp([np.log1p(-2 * np.sin(scores * (t / 4)) ** 2).sum() for t in frequencies])
    amplitudes = characteristic / np.sin(frequencies / 2)
    mean = scores.sum() / 2

    def cdf(value: float) -> float:
        offset = math.floor(value) + 0.5 - mean
        if abs(offset) > period / 2:
            return float(offset > 0)
        return float(np.clip(0.5 + (offset + amplitudes @ np.sin(frequencies * offset)) / period, 0, 1))

    return cdf


def binomial_cdf(n: float) -> Callable[[float], float]:
    """k → P(sum ≤ k) for n scores of 1."""

    def cdf(value: float) -> float:
        k = math.floor(value)
        return float(special.betainc(n - k, k + 1, 0.5)) if 0 <= k < n else float(k >= n)

    return cdf


def enumerated_tail(scores: Floats, observed: float) -> float:
    """P(Σ ±scores ≥ observed) for any real scores, from the sorted sums of two halves."""
    left, right = (_signed_sums(half) for half in (scores[::2], scores[1::2]))
    slack = 1e-12 * np.abs(scores).sum()
    below = np.searchsorted(right, observed - slack - left[::-1]).sum()
    return float(len(left) * len(right) - below) / 2.0 ** len(scores)


def _signed_sums(scores: Floats) -> Floats:
    sums = np.zeros(1)
    for score in scores:
        sums = np.concatenate([sums - score, sums + score])
    return np.sort(sums)
