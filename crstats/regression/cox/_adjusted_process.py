"""McKeague, Gilbert and Kanki's test process L(t) and its simulated null law L*(t) (sections 2.2 to 2.5)."""

from dataclasses import dataclass, replace

import numpy as np

from crstats._types import Floats, Integers, Mask
from crstats.core._influence import RunningSum, canonical_order
from crstats.core._sums import quotient
from crstats.inference._weights import Weight, custom_weights
from crstats.regression.cox._hazards import Level

WEIGHTS = ("balanced", "flat", "at-risk", "incidence")
# A failure with more of the variance than this is too large a step for the normal law, which would make the test
# conservative.
_DOMINANT_SHARE = 0.05


@dataclass(frozen=True, kw_only=True)
class Path(RunningSum):
    """One level, at the times in the interval when either cause occurs. Its errors are L*, with a source per cause."""

    time: Floats
    columns: Integers  # of these times in the stratum
    weight: Floats
    observed: Floats
    alone: Mask  # where one failure makes the whole step

    def variance_shares(self) -> Floats:
        variances = np.square(self.spread).sum(axis=0)
        return variances / (variances.sum() or 1.0)

    def dominant(self) -> Mask:
        return self.alone & (self.variance_shares() > _DOMINANT_SHARE)


def window_of(level: Level, pair: tuple[int, int], start: float, stop: float) -> np.ndarray:
    time, failures = level.stratum.time, level.stratum.failures
    return (time >= start) & (time < stop) & (failures[pair[0]] + failures[pair[1]] > 0)


def observe(level: Level, pair: tuple[int, int], window: np.ndarray, weight: Weight, n: int, root: Floats) -> Path:
    per_failure = level.per_failure()[list(pair)][:, window]
    failures = level.stratum.failures[list(pair)][:, window]
    weights = _weights(weight, level, window, per_failure, n)
    weighted = weights * level.increments()[list(pair)][:, window]
    first, second = weighted
    # ψ of section 2.3 takes the mean of the two hazards, which are equal under the null hypothesis.
    slopes = root[1].T @ level.lever(pair[1])[:, window] - root[0].T @ level.lever(pair[0])[:, window]
    slopes *= (first + second) / 2
    order = [pair.index(cause) for cause in canonical_order(level.stratum.failures) if cause in pair]
    spread = quotient(weighted, np.sqrt(failures))[order]
    observed, alone = np.cumsum(second - first), failures.sum(axis=0) == 1
    time, columns = level.stratum.time[window], np.flatnonzero(window)
    return Path(
        time=time, columns=columns, weight=weights, observed=observed, spread=spread, slopes=slopes, alone=alone
    )


def allow_for_crossing(path: Path, level: Level, pair: tuple[int, int], start: float, n: int, root: Floats) -> Path:
    """Under the incidence weight, stretch L* to the variance that the gap has whatever the hazards are.

    Incidences can touch where hazards cross. An early failure then also changes the later steps, which L* leaves out.
    """
    if not len(path.time):
        return path
    one, other = pair
    later = level.since(start)
    survival = level.survival_before[-len(later.stratum.time)]
    covariances = later.incidences(root).covariances([(one, one), (one, other), (other, other)])
    actual = n * survival**2 * (np.array([1, -2, 1]) @ covariances)[np.searchsorted(later.stratum.time, path.time)]
    return replace(path, stretch=np.sqrt(np.maximum(quotient(actual, path.variance()), 1.0)))


def _weights(weight: Weight, level: Level, window: np.ndarray, per_failure: Floats, n: int) -> Floats:
    """W(t) of section 2.5."""
    if weight == "flat":
        return np.full(per_failure.shape[1], np.sqrt(n))
    if weight == "at-risk":
        return level.stratum.mass_at_risk[window] / np.sqrt(n)
    if weight == "balanced":
        return np.sqrt(level.survival_before[window] / per_failure.sum(axis=0))
    if weight == "incidence":
        return np.sqrt(n) * level.survival_before[window]

    assert callable(weight)
    time, at_risk = level.stratum.time[window], level.stratum.mass_at_risk[window]
    return np.sqrt(n) * custom_weights(weight, time, at_risk, level.survival_before[window])
