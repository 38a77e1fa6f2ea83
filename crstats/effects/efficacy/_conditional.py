"""Inference for a cause with few failures in an arm, from how its failures split between the arms.

Given its risk set, a failure falls in the treated arm with the odds θ r, where θ is the hazard ratio and r the ratio of
those at risk. So given their number, the failures in that arm are binomial, or less variable if r changes (Hoeffding,
1956). That holds with no failure in an arm, where Wald's method has nothing to offer. With weights, clusters or unknown
causes, the counts shrink to their effective sizes (Korn and Graubard, 1998), and the method is approximate.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from crstats._arguments import DEFAULT_SEED
from crstats._types import Floats
from crstats.core._limits import binomial_limits
from crstats.effects.efficacy._trial import Trial

_MOST_LISTED = 200_000  # splits of the failures among the causes; of more, `_N_DRAWN` are drawn
_N_DRAWN = 99_999
_TIE = 1e-9


@dataclass(frozen=True)
class Split:
    """One cause's failures in the control and the treated arm."""

    mass: Floats  # by arm
    scale: Floats  # by arm: the variance of the mass over its mean, which is 1 for a plain count
    log_odds: Floats  # log r at each time of failure
    failures: Floats  # their mass at each of these times

    @property
    def counts(self) -> Floats:
        return self.mass / self.scale

    def chance(self, log_ratio: float) -> float:
        """That a counted failure is in the treated arm."""
        return float(special.expit(self._logit(log_ratio)))

    def columns(self, trial: Trial) -> dict[str, float]:
        """Clopper and Pearson's limits as efficacies, and the tests that they invert."""
        control, treated = self.counts
        if control + treated > 0:
            lowest, highest = (
                self._log_ratio(float(end))
                for end in binomial_limits(treated, control + treated, trial.confidence_level)
            )
        else:
            lowest, highest = -math.inf, math.inf
        columns = {
            "conf_low": -math.expm1(min(highest, 700)) if highest < math.inf else -math.inf,
            "conf_high": -math.expm1(lowest),
            "p_value": min(1.0, 2 * min(self._tails(0.0))),
        }
        if trial.threshold is not None:
            columns["threshold_p_value"] = self._tails(math.log1p(-trial.threshold))[0]
        return columns

    def _tails(self, log_ratio: float) -> tuple[float, float]:
        """The chances of so few failures in the treated arm, and of so many."""
        (control, treated), chance = self.counts, self.chance(log_ratio)
        return (
            float(special.betainc(control, treated + 1, 1 - chance)) if control > 0 else 1.0,
            float(special.betainc(treated, control + 1, chance)) if treated > 0 else 1.0,
        )

    def _logit(self, log_ratio: float) -> float:
        control, treated = (self.failures @ special.expit(sign * (log_ratio + self.log_odds)) for sign in (-1, 1))
        return math.log(treated / self.scale[1]) - math.log(control / self.scale[0])

    def _log_ratio(self, chance: float) -> float:
        from scipy.optimize import brentq

        if math.isinf(target := float(special.logit(chance))) or abs(target) > 300:
            return math.copysign(math.inf, target)
        centre = target + math.log(self.scale[1] / self.scale[0])
        ends = centre - self.log_odds.max() - 1, centre - self.log_odds.min() + 1
        return float(brentq(lambda log_ratio: self._logit(log_ratio) - target, *ends, xtol=1e-13))


class Outcome(NamedTuple):
    statistic: float
    pvalue: float
    n_resamples: int | None = None
    monte_carlo_error: float | None = None


def compare_splits(splits: Sequence[Split], scores: Floats | None = None, upward: int = 0) -> Outcome:
    """Test that the causes share a hazard ratio, given the failures of each cause and of each arm.

    The statistic is Pearson's or, with ``scores``, Cochran and Armitage's, positive if efficacy rises with them. Given
    both margins, the common ratio drops out of its law, as in Fisher's exact test.
    """
    from scipy.optimize import brentq

    counts = np.round([split.counts for split in splits])
    kept = np.flatnonzero(counts.sum(axis=1))
    sizes, seen = counts[kept].sum(axis=1), counts[kept, 1]
    if len(kept) < 2 or not 0 < seen.sum() < sizes.sum() or (scores is not None and not np.ptp(scores[kept])):
        return Outcome(0.0, 1.0)

    def chances(log_ratio: float) -> Floats:
        return np.array([splits[at].chance(log_ratio) for at in kept.tolist()])

    chance = chances(brentq(lambda log_ratio: sizes @ chances(log_ratio) - seen.sum(), -100, 100, xtol=1e-13))
    mean, variance = sizes * chance, sizes * chance * (1 - chance)

    def statistic(treated: Floats) -> Floats:
        if scores is None:
            return np.square(treated - mean) @ (1 / variance)
        centred = scores[kept] - np.average(scores[kept], weights=variance)
        return (mean - treated) @ centred / math.sqrt(variance @ centred**2)

    others, weights, listed = _other_splits(sizes, chance, seen.sum())
    observed, values = float(statistic(seen)), statistic(others)
    own, values = (upward * observed, upward * values) if upward else (abs(observed), np.abs(values))
    beyond = values >= own - _TIE * (1 + abs(own))
    if listed:
        return Outcome(observed, min(float(weights @ beyond / weights.sum()), 1.0))
    weights = weights / weights.mean()
    pvalue = min(float((weights @ beyond + 1) / (len(weights) + 1)), 1.0)
    error = math.sqrt(np.square(weights * (beyond - pvalue)).sum() + 1) / len(weights)
    return Outcome(observed, pvalue, len(weights), error)


def _other_splits(sizes: Floats, chance: Floats, total: float) -> tuple[Floats, Floats, bool]:
    """Ways to place ``total`` treated failures among the causes, their weights, and whether these are all."""
    last = int(np.argmax(sizes * chance * (1 - chance)))  # which takes what the others leave
    free = np.delete(np.arange(len(sizes)), last)
    ranges = [np.arange(max(0, total - sizes.sum() + sizes[at]), min(sizes[at], total) + 1) for at in free]
    if listed := math.prod(map(len, ranges)) <= _MOST_LISTED:
        placed = np.column_stack([grid.ravel() for grid in np.meshgrid(*ranges)])
    else:
        generator = np.random.default_rng(DEFAULT_SEED)
        placed = generator.binomial(sizes[free].astype(np.int64), chance[free], (_N_DRAWN, len(free))).astype(float)
    treated = np.insert(placed, last, total - placed.sum(axis=1), axis=1)
    weighed = slice(None) if listed else [last]
    hits, misses = treated[:, weighed], (sizes - treated)[:, weighed]
    # A negative count is at a pole of the gamma function, and so has no weight.
    logs = hits @ special.logit(chance[weighed]) - (special.gammaln(hits + 1) + special.gammaln(misses + 1)).sum(axis=1)
    return treated, np.exp(logs - logs.max()), listed
