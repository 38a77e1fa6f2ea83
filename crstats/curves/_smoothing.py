"""Kernel estimates of a hazard (Ramlau-Hansen, 1983), corrected at the ends of follow-up."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from crstats._errors import warn
from crstats._types import Floats, Integers
from crstats.core._at_risk import first_entry
from crstats.core._row_influence import HazardRows
from crstats.core._sums import quotient
from crstats.curves._local_variance import WindowVariance
from crstats.curves._time_grid import find_grid
from crstats.data._risk_table import RiskTable
from crstats.data._units import with_unit

_EPANECHNIKOV_REFERENCE = 2.34  # the best bandwidth for a normal density is this × σ × m^(−1/5)
_NORMAL_QUARTILE_RANGE = 1.349
_TELLING = 5  # failures at one time
_LEAST_HEAP = 10
_NOTABLE_BIAS = 0.05


def smooth_hazard(
    table: RiskTable, cause: int, times: Floats, bandwidth: float, influence: HazardRows | None = None
) -> tuple[Floats, Floats]:
    """The hazard and its standard error at each time, NaN outside follow-up.

    Where an end of follow-up cuts the Epanechnikov kernel, a local linear fit removes the bias but can go negative.
    Jones and Foster's (1996) form, level × exp(linear / level − 1), is as accurate and stays positive.
    On a grid, the hazard of each gap is spread evenly over it. With an ``influence`` the error is a sandwich.
    """
    start, end = first_entry(table), table.time[-1]
    followed = (times >= start) & (times <= end) & (end > start)
    if (grid := find_grid(table.heads, cause)) is None:
        jumps = np.flatnonzero(table.failures[cause] > 0)
        opens = closes = table.time[jumps]
        rise = table.failures[cause, jumps] / table.at_risk[jumps]
        noise, own, common = rise / table.at_risk[jumps], np.ones(len(jumps)), None
    else:
        opens, closes, end = grid.opens, grid.closes, grid.end
        jumps = np.searchsorted(table.time, closes)
        rise, noise, own, common = _hazard_in_gaps(table, cause, jumps)
    centres = np.minimum(times[followed], end)

    # The moments of the part of the kernel that lies within follow-up.
    ends = (np.array([[start], [end]]) - centres) / bandwidth
    mass, mean, square = (_kernel_moment(ends, power) for power in range(3))
    determinant = mass * square - mean**2
    level, linear, variance = np.zeros((3, len(centres)))
    windows = np.searchsorted(closes, centres - bandwidth), np.searchsorted(opens, centres + bandwidth, side="right")
    sandwich = None if influence is None else WindowVariance(influence)
    for point in np.argsort(centres):
        window = slice(windows[0][point], windows[1][point])
        distance = (closes[window] - centres[point]) / bandwidth
        if grid is None:
            kernel = np.maximum(1 - distance**2, 0.0) * (0.75 / bandwidth)
            moment = kernel * distance
        else:
            gaps = np.array([(opens[window] - centres[point]) / bandwidth, distance])
            kernel, moment = (_kernel_moment(gaps, power) / (closes[window] - opens[window]) for power in range(2))
        tilted = (kernel * square[point] - moment * mean[point]) / determinant[point]
        level[point] = kernel @ rise[window] / mass[point]
        linear[point] = tilted @ rise[window]
        if sandwich is None:
            variance[point] = tilted**2 @ noise[window]
        elif level[point] > 0:
            slopes, columns = tilted + (1 - linear[point] / level[point]) / mass[point] * kernel, jumps[window]
            factors = [own] if common is None else [own, common]
            spread: list[Any] = [np.bincount(columns - columns[0], slopes * each[window]) for each in factors]
            variance[point] = sandwich(int(columns[0]), cause, *spread) or np.nan

    estimate, std_error = np.full((2, len(times)), np.nan)
    correction = np.exp(quotient(linear, level) - 1)
    estimate[followed], std_error[followed] = level * correction, np.sqrt(variance) * correction
    return estimate, std_error


def _kernel_moment(limits: Floats, power: int) -> Floats:
    """∫ x^power K(x) dx from the first row of limits to the second."""
    x = np.clip(limits, -1, 1)
    return 0.75 * np.diff(x ** (power + 1) / (power + 1) - x ** (power + 3) / (power + 3), axis=0)[0]


def _hazard_in_gaps(table: RiskTable, cause: int, columns: Integers) -> tuple[Floats, Floats, Floats, Floats]:
    """The hazard that accrues in each gap, its variance, and its derivatives in the cause's d/Y and in that of all.

    d/Y is a probability, and too small for a hazard. Tied failures came one by one: 1/Y + 1/(Y − 1) + ….
    Weights set the share of those at risk who fail, but not their number.
    """
    at_risk = table.heads.at_risk[columns]
    failures = table.all_failures[columns] * (at_risk / table.at_risk[columns])
    share = table.failures[cause, columns] / table.all_failures[columns]
    total = special.digamma(at_risk + 1) - special.digamma(at_risk - failures + 1)
    slope = special.polygamma(1, at_risk - failures + 1)
    variance = share**2 * (slope - special.polygamma(1, at_risk + 1)) + total**2 * share * (1 - share) / failures
    own = total * at_risk / failures
    return share * total, variance, own, share * (at_risk * slope - own)


def grid_notes(tables: Sequence[RiskTable], bandwidth: float, time_name: str) -> tuple[str, ...]:
    """What the smoothed hazard cannot know from times on a grid."""
    widest, at_start, shortfall = (0.0, 0.0, 0.0), False, 0.0
    for table in tables:
        for cause, failures in enumerate(table.failures):
            if (grid := find_grid(table, cause)) is None:
                continue
            columns = np.searchsorted(table.time, grid.closes)
            gaps = np.array([grid.closes - grid.opens, grid.opens, grid.closes]).T[failures[columns] >= _TELLING]
            widest = max([widest, *map(tuple, gaps.tolist())])
            at_start |= bool(table.time[0] == first_entry(table) and failures[0])
            # Whoever was lost within a gap was at risk for about half of it. The last time is the end of the study.
            lost = (table.censored / table.at_risk)[columns] * (grid.closes < table.time[-1])
            shortfall = max(shortfall, float(quotient(failures[columns] @ lost / 2, failures.sum(keepdims=True))[0]))
    notes = []
    if widest[0] > 0.501 * bandwidth:
        notes.append(
            warn(
                f"Failures are recorded at times too far apart for a smoothed hazard, with none between {widest[1]:g} "
                f"and {with_unit(time_name, widest[2]).removeprefix('time ')}. Across such a gap it shows only an "
                "average, and is biased if the hazard changes there. Use the cumulative hazard at the recorded times."
            )
        )
    elif heaps := [time for table in tables for failures in table.failures for time in _heaps(table, failures)]:
        notes.append(
            warn(
                f"Failures heap up at {with_unit(time_name, heaps[0])}. If they were found at a visit but happened "
                "earlier, the smoothed hazard is too high near it and too low before it. Use the cumulative hazard at "
                "the visits."
            )
        )
    if at_start:
        notes.append(
            "Times lie on a grid, and failures at time 0 suggest that they were not rounded up. The smoothed hazard "
            "leaves out the first and the last time of follow-up, and may run early by up to one step of the grid."
        )
    if shortfall > _NOTABLE_BIAS:
        notes.append(
            warn(
                "Times are coarse, and censored subjects count as followed up to their recorded time. If censoring "
                f"times were rounded up, the smoothed hazard is about {shortfall:.0%} too low. Give each the last "
                "time at which the subject was seen."
            )
        )
    return tuple(notes)


def _heaps(table: RiskTable, failures: Floats) -> Floats:
    """The times after the start with a tenth of the failures, and five times those of the times on either side."""
    time, counts = table.time[failures > 0], failures[failures > 0]
    beside = np.maximum(np.append(0.0, counts)[:-1], np.append(counts, 0.0)[1:])
    return time[(counts >= np.maximum(_TELLING * beside, max(_LEAST_HEAP, counts.sum() / 10))) & (time > 0)]


def default_bandwidth(tables: Sequence[RiskTable]) -> float:
    """The normal reference rule for each curve's failure times, and the median of these, so all curves share one."""
    widths, coarsest = [], 0.0
    for table in tables:
        for cause, failures in enumerate(table.failures):
            time, counts = table.time[failures > 0], failures[failures > 0]
            if len(time) > 1:
                total = counts.sum()
                deviation = np.sqrt(np.average((time - time @ counts / total) ** 2, weights=counts))
                low, high = time[np.searchsorted(np.cumsum(counts), [total / 4, 3 * total / 4])]
                spread = min(deviation, (high - low) / _NORMAL_QUARTILE_RANGE or deviation)
                # On a grid of whole months, say, a window must span several or the curve shows the grid.
                widths.append(max(_EPANECHNIKOV_REFERENCE * spread * total**-0.2, 2.5 * np.median(np.diff(table.time))))
                if (grid := find_grid(table, cause)) is not None:
                    coarsest = max(coarsest, float(np.median(grid.closes - grid.opens)))
    longest = max(table.time[-1] - first_entry(table) for table in tables)
    return float(min(max(np.median(widths), 2.5 * coarsest), longest / 2) if widths else longest / 2 or 1.0)
