"""The weight of one failure in each rank test of the 2003 review (§2–4), along the last axis."""

import math
from typing import TypeAlias

import numpy as np
from scipy import special

from crstats._types import Floats
from crstats.inference._score_functions import (
    ScoreFunction,
    evaluate,
    is_finite_at_zero,
    mean_expected_scores,
    spread_ties,
)
from crstats.inference._weights import supremum_step

Scores: TypeAlias = str | ScoreFunction

WHOLE_SCORES = ("sign", "wilcoxon", "early", "late", "middle")
NAMED_SCORES = (*WHOLE_SCORES, "savage", "lehmann")
# Tied failures share their mean score, which for WHOLE_SCORES is a whole multiple of one over this.
TIE_DENOMINATOR = 12


def rank_scores(scores: Scores, failures: Floats) -> Floats:
    """The score aᵢ of each time's failures among all m, for complete data. Tied failures share their mean.

    "early" is the number of others still at risk, tied or not, as in Sun and Tiwari's V.
    """
    if scores == "sign":
        return np.ones(failures.shape)
    through = np.cumsum(failures, axis=-1)
    total = through[..., -1:]
    if not isinstance(scores, str):
        means = np.zeros(failures.shape)
        for index in np.ndindex(failures.shape[:-1]):
            if (used := failures[index] > 0).any():
                tied = failures[index][used]
                means[index][used] = mean_expected_scores(scores, through[index][used] - tied, tied, int(tied.sum()))
        return means
    if scores == "savage":
        return _exponential_scores(total - through, failures, total)
    if scores == "lehmann":
        return math.log(2) - 1 + _exponential_scores(through - failures, failures, total)
    if scores == "early":
        return total - through + failures - 1
    rank = through - (failures - 1) / 2
    if scores == "middle":  # the mean of a quadratic is its value at the mean, less the ranks' variance
        return (rank - 1) * (total - rank + 1) - (failures * failures - 1) / 12
    return rank if scores == "wilcoxon" else rank - 1


def _exponential_scores(larger: Floats, tied: Floats, total: Floats) -> Floats:
    """The mean of the ``tied`` expected exponential order statistics below the ``larger`` largest of ``total``."""
    # One such score is H(total) − H(larger) in harmonic numbers, and their sum over a group telescopes.
    harmonic = special.digamma(larger + 1)
    means = special.digamma(total + 1) - harmonic
    if (shared := tied > 1).any():
        larger, tied = larger[shared], tied[shared]
        means[shared] += 1 - (special.digamma(larger + tied + 1) - harmonic[shared]) * (larger + tied) / tied
    return means


def censored_scores(
    scores: Scores,
    at_risk: Floats,
    survival_before: Floats,
    failures: Floats,
    all_failures: Floats,
    heads: Floats | None = None,
) -> Floats:
    """w/Y for censored data or delayed entry. ``failures`` counts the compared pair, and ``all_failures`` any cause.

    Tied failures share the mean of the weights that they would have one after another, as they share their ranks.
    If the failures are weighted, ``heads`` says how many are tied.
    """
    if scores == "sign":
        return np.ones(failures.shape)
    mass = survival_before / at_risk  # what one failure adds to an incidence
    if scores == "early":
        return mass * survival_before
    share, jump, reached = _distribution_before(mass, failures, all_failures)
    if heads is not None:
        jump, failures = jump * failures / np.maximum(heads, 1), heads
    if scores == "middle":  # Kochar and Dewan's K; S √G / Y is the supremum test's step over √n
        return np.maximum(_mean_parabola(share, jump, failures, reached), 0) * supremum_step(at_risk, survival_before)
    if scores in ("wilcoxon", "late"):
        return (share + jump * (failures - 1) / 2) * mass

    limit = np.zeros(failures.shape)
    single, tied = (failures == 1) & (mass > 0), (failures > 1) & (mass > 0)
    limit[single] = _limit_scores(scores, share[single], jump[single])
    if tied.any():
        group, place = spread_ties(failures[tied])
        jumps = jump[tied][group]
        values = _limit_scores(scores, share[tied][group] + place * jumps, jumps)
        limit[tied] = np.bincount(group, values) / np.bincount(group)
    return limit * mass


def _limit_scores(scores: Scores, share: Floats, jump: Floats) -> Floats:
    """J(F(t−)). Where J is unbounded at 0, the first failure takes the middle of its own jump."""
    if scores == "lehmann" or (not isinstance(scores, str) and not is_finite_at_zero(scores)):
        share = np.where(share > 0, share, jump / 2)
    inside = np.minimum(share, 1 - 2.0**-53)
    if isinstance(scores, str):
        return -np.log1p(-inside) if scores == "savage" else math.log(2) - 1 - np.log(inside)
    return evaluate(scores, inside)


def printed_middle_scores(at_risk: Floats, survival_before: Floats, failures: Floats, all_failures: Floats) -> Floats:
    """The weights in √n K as printed in §4 (7), with its sign put right: Σ over t ≥ u of (2F(t−) − 1) ΔF(t).

    That sum is F(1 − F) at u less the same at ∞, less Σ ΔF². With further causes, the scaled F in place of F₁ + F₂
    also sets the step, so that the variance without censoring stays 1/30.
    """
    share, jump, reached = _distribution_before(survival_before / at_risk, failures, all_failures)
    squares = jump * jump
    later = np.cumsum((failures * squares)[..., ::-1], axis=-1)[..., ::-1] - squares * (failures - 1) / 2
    return (_mean_parabola(share, jump, failures, 1.0) - reached * (1 - reached) - later) * np.sqrt(jump)


def _mean_parabola(share: Floats, jump: Floats, tied: Floats, end: Floats | float) -> Floats:
    """The mean of F (end − F) over tied failures, each of which raises F by ``jump``."""
    if tied.max() <= 1:
        return share * (end - share)
    centre = share + jump * (tied - 1) / 2
    return centre * (end - centre) - jump * jump * (tied * tied - 1) / 12


def _distribution_before(mass: Floats, failures: Floats, all_failures: Floats) -> tuple[Floats, Floats, Floats]:
    """F(t−), what one compared failure adds to it, and F(∞), where F is 1 − S for two causes.

    With further causes it is F₁ + F₂ scaled to end where 1 − S does. For complete data that is the share of the
    compared failures before t, so one censored row does not change what the scores mean.
    """
    running = np.zeros((*failures.shape[:-1], failures.shape[-1] + 1))
    np.cumsum(mass * failures, axis=-1, out=running[..., 1:])
    compared, reached = running[..., -1:].copy(), np.einsum("...i,...i->...", mass, all_failures)[..., None]
    scale = np.divide(reached, compared, out=np.zeros(compared.shape), where=compared > 0)
    running *= scale
    return running[..., :-1], mass * scale, running[..., -1:]
