"""Rank statistics T = Σ a (d₂ − d₁) and their p-values, on arrays."""

import math

import numpy as np

from crstats._arguments import DEFAULT_SEED, as_generator
from crstats._types import Floats, Mask, Seed
from crstats.inference._pairs import UPWARD, SignedSteps, null_variance, pvalue_per_sample
from crstats.inference._pvalues import PValue, inexact_method, normal_pvalue, refuse_exact, too_few_failures
from crstats.inference._rank_scores import (
    TIE_DENOMINATOR,
    WHOLE_SCORES,
    Scores,
    censored_scores,
    printed_middle_scores,
    rank_scores,
)
from crstats.inference._sampled import sampled_method, simulated_pvalue
from crstats.nulls._random_walk import end_tail
from crstats.nulls._score_sums import convolution_cost, enumerated_tail, subset_sum_cdf
from crstats.nulls._sign_flips import flip_signs
from crstats.nulls._unit_flips import UnitSteps

# Additions in the convolution: a few seconds' worth when asked for, and a tenth of a second for "auto".
MOST_ADDITIONS = 2.5e9
_MOST_ADDITIONS_UNASKED = 1e8
MOST_FAILURES_TO_ENUMERATE = 40
_PRINTED_VARIANCE = 1 / 30  # §3 (11) and §4 (9)


def is_complete(at_risk: Floats, all_failures: Floats) -> Mask:
    """Whether those at risk at each failure are just those who fail from then on: no censoring, no late entry."""
    still_to_fail = np.cumsum(all_failures[..., ::-1], axis=-1)[..., ::-1]
    return np.all((at_risk == still_to_fail) | (all_failures == 0), axis=-1)


def rank_step(
    scores: Scores,
    at_risk: Floats,
    survival_before: Floats,
    failures: Floats,
    all_failures: Floats,
    complete: Mask,
    standardize: bool,
) -> tuple[Floats, Floats]:
    """The weight of one failure at each time, and the standard deviation that turns T into z."""
    printed = scores == "middle" and not standardize
    ranked = all_failures if scores == "early" else failures  # V's weight falls with failures from every cause
    if complete.all():
        step = rank_scores(scores, ranked)
    else:
        arrays = (at_risk, survival_before, failures, all_failures)
        step = printed_middle_scores(*arrays) if printed else censored_scores(scores, *arrays)
        if complete.any():
            step[complete] = rank_scores(scores, ranked[complete])
    variance = null_variance(step, failures)
    if printed:
        variance = np.where(variance > 0, _PRINTED_VARIANCE * np.where(complete, failures.sum(axis=-1) ** 5, 1.0), 0.0)
    return step, np.sqrt(variance)


def rank_pvalue(
    steps: SignedSteps, z: float, *, whole: bool, alternative: str, method: str, n_resamples: int, rng: Seed
) -> PValue:
    """The p-value of T. ``whole`` says that the steps are whole scores, or their means over ties."""
    upward = UPWARD[alternative]
    if method in ("auto", "exact"):
        excess = steps.excess * (upward or math.copysign(1, z))
        tail = _exact_tail(SignedSteps(steps.step, steps.failures, excess), whole, asked=method == "exact")
        if tail is not None:
            return PValue(tail if upward else min(2 * tail, 1.0), "exact")
        method = inexact_method(steps.failures, lambda: too_few_failures(steps.step, steps.failures))
    if method == "asymptotic":
        return PValue(float(normal_pvalue(z, upward)), "asymptotic")
    observed = float(steps.step @ steps.excess)
    sums = flip_signs(lambda moves: moves.sum(axis=-1), steps.step, steps.failures, n_resamples, rng)
    # The law is symmetric, so both directions use its upper tail, and swapping the causes changes nothing.
    if upward:
        return PValue.from_resamples(upward * observed, sums)
    return PValue.from_resamples(abs(observed), np.abs(sums))


def sampled_rank_pvalue(
    units: UnitSteps, z: float, *, alternative: str, method: str, n_resamples: int, rng: Seed
) -> PValue:
    """The same with weights or clusters."""
    upward = UPWARD[alternative]
    if sampled_method(units, method) == "asymptotic":
        return PValue(float(normal_pvalue(z, upward)), "asymptotic")

    def oriented(sums: Floats) -> Floats:
        return upward * sums[:, 0, 0] if upward else np.abs(sums[:, 0, 0])

    return simulated_pvalue(units.flip(oriented, n_resamples, rng, summed=True), "resample")


def _exact_tail(steps: SignedSteps, whole: bool, *, asked: bool) -> float | None:
    """P(T ≥ its observed value). If no exact law is within reach: an error if it was ``asked`` for, else None."""
    total = steps.failures.sum()
    if steps.are_equal():
        return float(end_tail(np.sign(steps.step[0]) * steps.excess.sum(), total))
    cost = math.inf
    if whole and total * total <= 2 * MOST_ADDITIONS:  # or else not even scores of 1 would do
        scores = np.round(steps.step * TIE_DENOMINATOR).astype(np.int64)
        scores //= np.gcd.reduce(scores)
        cost = convolution_cost(scores.astype(float), steps.failures)
        if cost <= (MOST_ADDITIONS if asked else _MOST_ADDITIONS_UNASKED):
            # T is large just when the first cause's sum of scores is small.
            cdf = subset_sum_cdf(np.repeat(scores, steps.failures.astype(np.intp)))
            return cdf(float(scores @ (steps.failures - steps.excess)) / 2)
    if not asked:
        return None
    if total <= MOST_FAILURES_TO_ENUMERATE:
        return enumerated_tail(np.repeat(steps.step, steps.failures.astype(np.intp)), float(steps.step @ steps.excess))
    if whole:
        raise refuse_exact(
            f"for this many failures the convolution is over the limit of {MOST_ADDITIONS:,.0f} additions, which "
            'allows about 2,100 untied failures (410 with scores="middle"), and fewer with ties'
        )
    raise refuse_exact(
        f"weights that are not whole numbers need all signs enumerated, and the limit for that is "
        f"{MOST_FAILURES_TO_ENUMERATE} failures, not {total:,.0f}"
    )


def rank_batch(
    at_risk: Floats,
    failures: Floats,
    survival_before: Floats,
    *,
    scores: Scores,
    alternative: str,
    standardize: bool = True,
    method: str = "asymptotic",
    n_resamples: int = 9999,
    rng: Seed = DEFAULT_SEED,
) -> tuple[Floats, Floats]:
    """The z value and p-value of ``rank_test`` for many samples at once; NaN where it is undefined.

    Times run along the last axis. ``failures`` is causes × … × times, with the compared pair first.
    """
    compared = np.add(failures[0], failures[1], dtype=float)
    excess = np.subtract(failures[1], failures[0], dtype=float)
    all_failures = compared + failures[2:].sum(axis=0) if len(failures) > 2 else compared
    complete = is_complete(at_risk, all_failures)
    survival_before = np.broadcast_to(survival_before, compared.shape)
    step, deviation = rank_step(scores, at_risk, survival_before, compared, all_failures, complete, standardize)
    z = np.einsum("...i,...i->...", step, excess) / np.where(deviation > 0, deviation, np.nan)
    if method == "asymptotic":
        return z, normal_pvalue(z, UPWARD[alternative])
    generator = as_generator(rng)

    def pvalue(steps: SignedSteps, index: tuple[int, ...]) -> float:
        whole = bool(complete[index]) and scores in WHOLE_SCORES
        return rank_pvalue(
            steps, z[index], whole=whole, alternative=alternative, method=method, n_resamples=n_resamples, rng=generator
        ).pvalue

    return z, pvalue_per_sample(pvalue, step, compared, excess)
