"""An estimate carries its influence. Its limits and bands are derived here, once for all curves."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from crstats._arguments import check_count
from crstats._resampling import resample
from crstats._types import Floats, Integers, Seed
from crstats.core._at_risk import FEW_AT_RISK
from crstats.core._influence import Influence
from crstats.core._limits import Scale, normal_critical_value
from crstats.core._sandwich import NORMAL, WaldLaw
from crstats.core._steps import past_end, steps_until


@dataclass(frozen=True)
class Support:
    """The data behind some curves, which decides where their bands can be trusted.

    A band covers from a curve's ``fewest``-th failure to the last time with ten at risk: outside that it undercovers.
    With ``from_start``, for a curve that never falls, it also runs from 0 to its first upper limit before then.
    """

    at_risk: Floats
    failures: Floats  # so far, curves × times
    # The true curve goes on moving between the jumps of its estimate. Half of one failure's jump on each side
    # allows for that, and lifts the coverage of a 95% band from about 93% to 95% in samples of a few hundred.
    half_jump: Floats | float
    fewest: int
    from_start: bool = False
    least_variance: Floats | float = 0.0  # keeps the band outside pointwise limits that use another variance

    def trusted(self, curve: int) -> range:
        followed = np.flatnonzero(self.at_risk >= FEW_AT_RISK).max(initial=-1)
        return range(int(np.searchsorted(self.failures[curve], self.fewest)), int(followed) + 1)


@dataclass(frozen=True)
class Band:
    columns: dict[str, Floats]  # time, estimate, conf_low and conf_high; a row holds until the next
    reliable: bool


@dataclass(frozen=True)
class Estimate:
    """Right-continuous step curves on one grid of times, such as those of all causes in one group."""

    time: Floats
    value: Floats  # curves × times
    influence: Influence
    scale: Scale
    follow_up: tuple[float, float]
    law: WaldLaw = NORMAL

    def at(self, times: Floats | None, confidence_level: float) -> dict[str, Floats]:
        """The estimates, errors and pointwise limits as curves × times. None stands for the whole grid."""

        def moments(columns: Integers) -> tuple[Floats, Floats]:
            return self.value.take(columns, axis=1), self.influence.variance(columns)

        times = self.time if times is None else times
        return pointwise(
            moments, (len(self.value),), self.time, self.follow_up[1], times, self.scale, confidence_level, self.law
        )

    def bands(
        self,
        support: Support,
        interval: tuple[float, float],
        confidence_level: float,
        n_resamples: int,
        rng: Seed,
        joint: Sequence[int] | None = None,
    ) -> list[Band]:
        """An equal-precision band for each curve. Those in ``joint`` hold all at once, and any others are of no use."""
        time, whole = self.time, support.from_start
        start, stop = max(interval[0], self.follow_up[0] * whole), interval[1]
        first, after = np.searchsorted(time, [start, stop], side="right") - [1, 0]  # first is in force at the start
        variance = self.influence.variance(np.arange(len(time)))
        certain = whole & (self.value >= self.scale.bounds[1] - 1e-12)  # what is left of its variance is rounding

        spans, reliable, spread = [], [], np.zeros(variance.shape)
        for curve in range(len(self.value)):
            trusted = support.trusted(curve)
            reliable.append(len(trusted) > 0 and (start <= time[trusted[-1]] or not whole))
            if not reliable[-1] and whole:
                trusted = range(int(np.argmax(support.failures[curve] > 0)), len(time))
            elif not reliable[-1] and len(varying := np.flatnonzero(variance[curve] > 0)):
                trusted = range(varying[0], varying[-1] + 1)
            begin = max(first, trusted.start)
            span = range(begin, max(begin + whole, min(after, trusted.stop)))
            spans.append((span, min(stop, time[trusted[-1]]) if trusted else -math.inf))
            if joint is None or curve in joint:
                spread[curve, span] = np.sqrt(variance[curve, span]) * ~certain[curve, span]

        normal = self._critical_values(spread, confidence_level, n_resamples, rng, joint is not None)
        critical = self.law.widen_band(normal)
        values = self.scale.columns(
            self.value, np.sqrt(np.maximum(variance, support.least_variance)), critical[:, None]
        )
        low = np.clip(values["conf_low"] - support.half_jump, *self.scale.bounds)
        high = np.clip(values["conf_high"] + support.half_jump, *self.scale.bounds)
        low[certain], high[certain] = np.fmax.accumulate(np.where(spread > 0, low, 0.0), axis=1)[certain], 1.0

        bands = []
        for curve, (span, end) in enumerate(spans):
            rows: Integers = np.arange(first if whole else span.start, min(after, span.stop) if start <= end else -1)
            shown = np.where(rows == first, start, time[rows])
            if len(rows) and not whole and end > shown[-1]:
                rows, shown = np.append(rows, rows[-1]), np.append(shown, end)
            within = np.maximum(rows, span.start)
            opening = (rows < span.start) | (whole & (self.value[curve, within] == 0))
            columns = {
                "time": shown,
                "estimate": np.where(rows < 0, 0.0, values["estimate"][curve, rows]),
                "conf_low": np.where(opening, 0.0, low[curve, within]),
                "conf_high": high[curve, within],
            }
            bands.append(Band(columns, reliable[curve] or not len(rows)))
        return bands

    def _critical_values(self, std_error: Floats, level: float, n_resamples: int, rng: Seed, joint: bool) -> Floats:
        """For each curve, the c for which |error| ≤ c × std_error holds wherever that is above 0."""
        # With fewer draws, even the largest lies below the quantile wanted.
        n_resamples = check_count("n_resamples", n_resamples, least=max(1, math.ceil(level / (1 - level) - 1e-9)))
        if not len(watched := np.flatnonzero((std_error > 0).any(axis=0))):
            return np.full(len(std_error), normal_critical_value(level))
        sampler, std_error = self.influence.sampler(watched), std_error[:, watched]
        weight = np.divide(1.0, std_error, out=np.zeros(std_error.shape), where=std_error > 0)

        def suprema(generator: np.random.Generator, size: int) -> Floats:
            errors = sampler.draw(generator, size) * weight
            return np.abs(errors, out=errors).max(axis=-1)

        largest = np.concatenate(resample(suprema, n_resamples, width=sampler.width, rng=rng, label="Bands"))
        if joint:
            largest[:] = largest.max(axis=-1, keepdims=True)
        rank = math.ceil(level * (n_resamples + 1) - 1e-9)
        # Monte Carlo error must not make a band narrower than a pointwise interval.
        return np.maximum(np.sort(largest, axis=0)[rank - 1], normal_critical_value(level))


def pointwise(
    moments: Callable[[Integers], tuple[Floats, Floats]],
    shape: tuple[int, ...],
    grid: Floats,
    end: float,
    times: Floats,
    scale: Scale,
    confidence_level: float,
    law: WaldLaw = NORMAL,
) -> dict[str, Floats]:
    """A table's columns as ``shape`` × times. ``moments`` gives the values and variances at columns of the grid."""
    columns = np.arange(len(grid)) if times is grid else steps_until(grid, times) - 1
    value, variance = np.full((2, *shape, len(columns)), scale.origin)
    variance[~np.isnan(variance)] = 0.0
    if (reached := columns >= 0).any():
        value[..., reached], variance[..., reached] = moments(columns[reached])
    value[..., past_end(times, end)] = variance[..., past_end(times, end)] = np.nan
    return scale.columns(value, np.sqrt(variance), law.critical(confidence_level))
