"""The weight of one failure in each rank test of the 2003 review (§2–4), along the last axis."""

import math
from typing import TypeAlias

import numpy as np
from scipy import special

from crstats._types import Floats
from crstats.inference._score_functions import ScoreFunction, evaluate, is_finite_at_zero, mean_expected_scores
from crstats.inference._supremum_statistic import supremum_step

Scores: TypeAlias = str | ScoreFunction

WHOLE_SCORES = ("sign", "wilcoxon", "early", "late", "middle")
NAMED_SCORES = (*WHOLE_SCORES, "savage", "lehmann")
# Tied failures share their mean score, which for WHOLE_SCORES is a whole multiple of one over this.
TIE_DENOMINATOR = 12


def rank_scores(scores: Scores, failures: Floats) -> Floats:
    """The score aᵢ of each time's failures among all m, for complete data. Tied failures share their mean."""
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
    rank = through - (failures - 1) / 2
    if scores == "middle":  # the mean of a quadratic is its value at the mean, less the ranks' variance
        return (rank - 1) * (total - rank + 1) - (failures * failures - 1) / 12
    return rank if scores == "wilcoxon" else total - rank if scores == "early" else rank - 1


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
    scores: Scores, at_risk: Floats, survival_before: Floats, failures: Floats, all_failures: Floats
) -> Floats:
    """w/Y for censored data or delayed entry. ``failures`` counts the compared pair, and ``all_failures`` any cause."""
    if scores == "sign":
        return np.ones(failures.shape)
    mass = survival_before / at_risk  # what one failure adds to an incidence
    if scores == "early":
        return mass * survival_before
    share, reached = _distribution_before(mass, failures, all_failures)
    if scores == "middle":  # Kochar and Dewan's K; S √G / Y is the supremum test's step over √n
        return share * np.maximum(reached - share, 0) * supremum_step(at_risk, survival_before)
    if scores in ("wilcoxon", "late"):
        return share * mass

    used = (failures > 0) & (mass > 0)
    if scores == "lehmann" or (not isinstance(scores, str) and not is_finite_at_zero(scores)):
        # J is unbounded at 0, so the first failures take the middle of their own jump.
        first_jump = np.where(share > 0, share, reached).min(axis=-1, keepdims=True)
        share = np.where(share > 0, share, first_jump / 2)
    inside = np.minimum(share[used], 1 - 2.0**-53)
    limit = np.zeros(failures.shape)
    if isinstance(scores, str):
        limit[used] = -np.log1p(-inside) if scores == "savage" else math.log(2) - 1 - np.log(inside)
    else:
        limit[used] = evaluate(scores, inside)
    return limit * mass


def printed_middle_scores(at_risk: Floats, survival_before: Floats, failures: Floats, all_failures: Floats) -> Floats:
    """The weights in √n K as printed in §4 (7), with its sign put right: Σ over t ≥ u of (2F(t−) − 1) ΔF(t)."""
    share, reached = _distribution_before(survival_before / at_risk, failures, all_failures)
    terms = (2 * share - 1) * np.diff(share, axis=-1, append=reached)
    return np.cumsum(terms[..., ::-1], axis=-1)[..., ::-1] * supremum_step(at_risk, survival_before)


def _distribution_before(mass: Floats, failures: Floats, all_failures: Floats) -> tuple[Floats, Floats]:
    """F(t−) and F(∞), where F is 1 − S for two causes.

    With further causes it is F₁ + F₂ scaled to end where 1 − S does. For complete data that is the share of the
    compared failures before t, so one censored row does not change what the scores mean.
    """
    running = np.zeros((*failures.shape[:-1], failures.shape[-1] + 1))
    np.cumsum(mass * failures, axis=-1, out=running[..., 1:])
    compared, reached = running[..., -1:].copy(), np.einsum("...i,...i->...", mass, all_failures)[..., None]
    running *= np.divide(reached, compared, out=np.zeros(compared.shape), where=compared > 0)
    return running[..., :-1], running[..., -1:]
