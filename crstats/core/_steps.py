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


@dataclass(frozen=True)
class StepCurve:
    """An estimate that starts at 0 and its variance, at the times when it jumps."""

    time: Floats
    estimate: Floats
    variance: Floats
    end: float  # of follow-up

    def at(self, times: Floats) -> tuple[Floats, Floats]:
        """The estimate and its variance, both NaN past the end of follow-up."""
        estimate, variance = step_values(self.time, np.stack([self.estimate, self.variance]), times, end=self.end)
        return estimate, variance

    def corners(self) -> dict[str, Floats]:
        """Both corners of each step from time 0 to the end of follow-up, as cmprsk lists them."""
        est, var = (np.repeat(np.append(0.0, values), 2) for values in (self.estimate, self.variance))
        return {"time": np.concatenate([[0.0], np.repeat(self.time, 2), [self.end]]), "est": est, "var": var}
