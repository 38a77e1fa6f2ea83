"""Equal-precision bands for the incidence of each cause, on the log-log scale."""

from dataclasses import dataclass

import numpy as np

from crstats._types import Floats, Seed
from crstats.data._risk_table import RiskTable
from crstats.estimation._aalen_johansen import incidence_variance, multiplier_paths
from crstats.estimation._bands import band_critical_values, log_log_limits
from crstats.estimation._grouped import FEW_AT_RISK, first_entry

FEW_FAILURES = 5


@dataclass(frozen=True)
class Band:
    time: Floats
    low: Floats
    high: Floats
    reliable: bool


def band_range(table: RiskTable, cause: int) -> range:
    """The columns from a cause's fifth failure to the last with ten at risk. Outside them a band undercovers."""
    followed = np.flatnonzero(table.at_risk >= FEW_AT_RISK)
    first = int(np.searchsorted(np.cumsum(table.failures[cause]), FEW_FAILURES))
    return range(first, int(followed[-1]) + 1 if len(followed) else 0)


def incidence_bands(
    table: RiskTable, start: float, stop: float, *, confidence_level: float, n_resamples: int, rng: Seed
) -> list[Band]:
    """One band per cause on [start, stop], at ``start`` and at each later exit time."""
    start = max(start, first_entry(table))
    first, after = np.searchsorted(table.time, [start, stop], side="right").tolist()
    first -= 1  # the column in force at the start, or −1 before any
    trusted = [band_range(table, cause) for cause in range(len(table.failures))]
    reliable = [len(columns) > 0 and start <= table.time[columns[-1]] for columns in trusted]
    spans = []
    for cause, columns in enumerate(trusted):
        if not reliable[cause]:
            columns = range(int(np.argmax(table.failures[cause] > 0)), len(table.time))
        begin = max(first, columns.start)
        spans.append(range(begin, max(begin + 1, min(after, columns.stop))))

    greenwood = incidence_variance(table, "greenwood")
    scale = np.zeros_like(greenwood)
    for cause, span in enumerate(spans):
        scale[cause, span.start : span.stop] = np.sqrt(greenwood[cause, span.start : span.stop])
    # Where the estimate is 1, what is left of its variance is rounding error.
    scale[table.incidence > 1 - 1e-12] = 0.0
    changes = table.all_failures > 0
    changes[[span.start for span in spans]] = True
    watched = np.flatnonzero(changes & scale.any(axis=0))
    critical = band_critical_values(
        multiplier_paths(table, watched),
        scale[:, watched],
        confidence_level=confidence_level,
        n_resamples=n_resamples,
        rng=rng,
        width=len(spans) * np.count_nonzero(table.all_failures),
    )

    # The larger of the two variances keeps the band outside the pointwise limits of either.
    std_error = np.sqrt(np.maximum(greenwood, incidence_variance(table)))
    low, high = log_log_limits(table.incidence, std_error, critical[:, None])
    bands = []
    for cause, span in enumerate(spans):
        shown = np.arange(first, min(after, span.stop) if start <= min(stop, table.time[-1]) else first)
        time = np.where(shown == first, start, table.time[shown])
        # Incidence never falls, so before the span it lies between 0 and the span's first upper limit.
        within = np.maximum(shown, span.start)
        lower = np.where((shown < span.start) | (table.incidence[cause, within] == 0), 0.0, low[cause, within])
        bands.append(Band(time, lower, high[cause, within], reliable[cause] or not len(time)))
    return bands
