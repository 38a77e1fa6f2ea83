"""Right-continuous step functions."""

from dataclasses import dataclass

import numpy as np

from crstats._types import Floats, Integers, Mask
from crstats.data._rows import ROUNDING


def snap_times(time: Floats, at: Floats) -> Floats:
    """The times ``at``, each moved onto the nearest of the sorted ``time`` if only rounding parts them."""
    if not len(time):
        return at
    above = np.searchsorted(time, at)
    low, high = time.take(above - 1, mode="clip"), time.take(above, mode="clip")
    nearest = np.where(at - low < high - at, low, high)
    return np.where(np.abs(nearest - at) <= ROUNDING * np.abs(nearest), nearest, at)


def steps_until(time: Floats, at: Floats) -> Integers:
    """How many of the sorted ``time`` lie at or before each of ``at``, up to rounding."""
    return np.searchsorted(time, snap_times(time, at), side="right")


def past_end(at: Floats, end: float) -> Mask:
    return at > end + ROUNDING * abs(end)


def step_values(time: Floats, values: Floats, at: Floats, *, before: float = 0.0, end: float = np.inf) -> Floats:
    """The values, which run along their last axis, at any times: ``before`` until the first step, NaN past ``end``."""
    padded = np.concatenate([np.full((*values.shape[:-1], 1), before), values], axis=-1)
    return np.where(past_end(at, end), np.nan, padded[..., steps_until(time, at)])


def running_sum(values: Floats) -> Floats:
    """Cumulative sums after a leading 0: entry i is the sum of the first i values."""
    sums = np.zeros(len(values) + 1)
    np.cumsum(values, out=sums[1:])
    return sums


def quotient(numerator: Floats | float, denominator: Floats) -> Floats:
    """The quotient, which is 0 where the denominator is 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        result = numerator / denominator
    if (zero := denominator == 0).any():
        np.copyto(result, 0.0, where=zero)
    return result


@dataclass(frozen=True)
class Curve:
    """An estimate that starts at 0 and its variance, at the times when it jumps."""

    time: Floats
    estimate: Floats
    variance: Floats
    end: float  # of follow-up

    def at(self, times: Floats) -> tuple[Floats, Floats]:
        """The estimate and its variance, both NaN past the end of follow-up."""
        estimate, variance = step_values(self.time, np.stack([self.estimate, self.variance]), times, end=self.end)
        return estimate, variance
