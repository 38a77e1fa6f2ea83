"""Right-continuous step functions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crstats._arguments import check_positive
from crstats._errors import UndefinedError, listing
from crstats._types import Floats, Integers, Label, Mask
from crstats.data._risk_table import RiskTable
from crstats.data._rows import ROUNDING
from crstats.data._units import with_unit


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


def widths_until(time: Floats, horizon: float) -> Floats:
    """How long each column's value holds before the horizon. The area under curves from 0 is ``curves @ widths``."""
    return np.diff(np.minimum(time, horizon), append=horizon)


def check_horizon(
    horizon: Any,
    tables: Sequence[RiskTable],
    labels: Sequence[Label] | None,
    time_name: str,
    name: str = "horizon",
    *,
    modelled: bool = False,
) -> float:
    """A time up to which every table's curves are known. ``labels`` name the tables, if they are those of groups.

    Curves are known past the end of follow-up only if every subject was seen to fail, and ``modelled`` ones never.
    """
    horizon = check_positive(name, horizon)
    places = [f" in group {listing([label])}" for label in labels] if labels else [""] * len(tables)
    ends = [float(table.time[-1]) if modelled or table.censored.any() else np.inf for table in tables]
    if past_end(np.array(horizon), end := min(ends)):
        raise UndefinedError(
            f"{name}={horizon:g} lies past the end of follow-up{places[ends.index(end)]}, at "
            f"{with_unit(time_name, end)}, so the curves are unknown there. Choose a {name} up to that time, in the "
            "sample's unit, and best one at which ten or more are still at risk."
        )
    starts = [0.0 if table.entry_time is None else float(table.entry_time[0]) for table in tables]
    if horizon <= (start := max(starts)):
        raise UndefinedError(
            f"{name}={horizon:g} is not after the earliest entry{places[starts.index(start)]}, at "
            f"{with_unit(time_name, start)}. Choose a later one: it counts from time 0, not from entry or a landmark."
        )
    return horizon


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
