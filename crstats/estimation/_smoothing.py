"""Kernel estimates of a hazard (Ramlau-Hansen, 1983), corrected at the ends of follow-up."""

from collections.abc import Sequence

import numpy as np

from crstats._types import Floats
from crstats.data._risk_table import RiskTable
from crstats.estimation._at_risk import first_entry
from crstats.estimation._steps import quotient

_EPANECHNIKOV_REFERENCE = 2.34  # the best bandwidth for a normal density is this × σ × m^(−1/5)
_NORMAL_QUARTILE_RANGE = 1.349


def smooth_hazard(table: RiskTable, cause: int, times: Floats, bandwidth: float) -> tuple[Floats, Floats]:
    """The hazard and its standard error at each time, NaN outside follow-up.

    Where an end of follow-up cuts the Epanechnikov kernel, a local linear fit removes the bias but can go negative.
    Jones and Foster's (1996) form, level × exp(linear / level − 1), is as accurate and stays positive.
    """
    start, end = first_entry(table), table.time[-1]
    jumps = np.flatnonzero(table.failures[cause] > 0)
    time, at_risk = table.time[jumps], table.at_risk[jumps]
    rise = table.failures[cause, jumps] / at_risk
    noise = rise / at_risk
    followed = (times >= start) & (times <= end) & (end > start)
    centres = times[followed]

    # The moments of the part of the kernel that lies within follow-up.
    ends = np.clip((np.array([[start], [end]]) - centres) / bandwidth, -1, 1)
    mass, mean, square = (
        0.75 * np.diff(ends ** (power + 1) / (power + 1) - ends ** (power + 3) / (power + 3), axis=0)[0]
        for power in range(3)
    )
    determinant = mass * square - mean**2
    level, linear, variance = np.zeros((3, len(centres)))
    windows = np.searchsorted(time, centres - bandwidth), np.searchsorted(time, centres + bandwidth, side="right")
    for point, window in enumerate(map(slice, *windows)):
        distance = (time[window] - centres[point]) / bandwidth
        kernel = np.maximum(1 - distance**2, 0.0) * (0.75 / bandwidth)
        tilted = kernel * (square[point] - mean[point] * distance) / determinant[point]
        level[point] = kernel @ rise[window] / mass[point]
        linear[point], variance[point] = tilted @ rise[window], tilted**2 @ noise[window]

    estimate, std_error = np.full((2, len(times)), np.nan)
    correction = np.exp(quotient(linear, level) - 1)
    estimate[followed], std_error[followed] = level * correction, np.sqrt(variance) * correction
    return estimate, std_error


def default_bandwidth(tables: Sequence[RiskTable]) -> float:
    """The normal reference rule for each curve's failure times, and the median of these, so all curves share one."""
    widths = []
    for table in tables:
        for failures in table.failures:
            time, counts = table.time[failures > 0], failures[failures > 0]
            if len(time) > 1:
                total = counts.sum()
                deviation = np.sqrt(np.average((time - time @ counts / total) ** 2, weights=counts))
                low, high = time[np.searchsorted(np.cumsum(counts), [total / 4, 3 * total / 4])]
                spread = min(deviation, (high - low) / _NORMAL_QUARTILE_RANGE or deviation)
                # On a grid of whole months, say, a window must span several or the curve shows the grid.
                grid = np.median(np.diff(table.time))
                widths.append(max(_EPANECHNIKOV_REFERENCE * spread * total**-0.2, 2.5 * grid))
    longest = max(table.time[-1] - first_entry(table) for table in tables)
    return float(min(np.median(widths), longest / 2) if widths else longest / 2 or 1.0)
