"""Failure times recorded on a grid, such as whole months or visits, and the time that each of them stands for."""

from dataclasses import dataclass

import numpy as np

from crstats._types import Floats
from crstats.core._at_risk import first_entry
from crstats.data._risk_table import RiskTable

_FEWEST_FOR_VISITS = 10  # failures
_MOST_STEPS = 200  # a finer grid is as good as continuous time
_MUCH = 3.01  # times as long, or as many; not a whole number, so that rounding never decides


@dataclass(frozen=True)
class Grid:
    """A failure recorded at ``closes[k]`` happened after ``opens[k]``."""

    opens: Floats
    closes: Floats
    end: float  # until when a failure would have been recorded in full


def find_grid(table: RiskTable, cause: int) -> Grid | None:
    """The grid of a cause's failures, or None if their times are as good as exact.

    The cause's own times come first, since relapses may be found at visits while deaths have their dates.
    """
    start, end, failed = first_entry(table), float(table.time[-1]), table.all_failures > 0
    if table.all_failures.max() < 2 or end <= start:
        return None
    for failures in (table.failures[cause], table.all_failures):
        # One heap, say on the day of surgery, does not make a grid.
        if failures.sum() >= max(_FEWEST_FOR_VISITS, failures.max() + 2 * (np.count_nonzero(failures) - 1)):
            closes = table.time[failures > 0]
            opens = closes - _visit_gaps(np.diff(closes, prepend=start), failures[failures > 0])
            break
    else:
        # Too few failures to fill the grid, which shows only if it is regular.
        closes = table.time[failed]
        gaps = np.diff(np.unique(np.append(closes, start)))
        step = gaps.min(initial=end - start)
        if (
            step * _MOST_STEPS < end - start
            or len(gaps) < 3
            or np.abs(gaps / step - np.round(gaps / step)).max() > 1e-6
        ):
            return None
        opens = np.maximum(closes - step, start)
    last_gap = closes[-1] - opens[-1]
    if last_gap == 0:
        return None
    if closes[0] == start and len(closes) > 2 and closes[-1] > end - 1.499 * last_gap:
        # Failures at the very start show that times are not rounded up, so the last time stands for less than a gap.
        end = closes[closes < end][-1]
    elif end - closes[-1] < 0.999 * last_gap:
        end = closes[-1]  # follow-up stops before another visit is due
    kept = (closes > start) & (closes <= end)
    return Grid(opens[kept], closes[kept], float(end))


def _visit_gaps(gaps: Floats, failures: Floats) -> Floats:
    """The gaps between failure times, but one that is long because the hazard paused gets the length of the next."""
    paused = (gaps[:-1] > _MUCH * gaps[1:]) & (_MUCH * failures[:-1] * gaps[1:] < failures[1:] * gaps[:-1])
    return np.append(np.where(paused, gaps[1:], gaps[:-1]), gaps[-1])
