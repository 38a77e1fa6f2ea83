"""Equal-precision bands for the incidence of each cause, on the log-log scale."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crstats._types import Floats, Seed
from crstats.core._aalen_johansen import incidence_variance, multiplier_paths
from crstats.core._at_risk import FEW_AT_RISK, first_entry
from crstats.core._bands import band_critical_values, log_log_limits
from crstats.data._risk_table import RiskTable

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
    table: RiskTable,
    start: float,
    stop: float,
    *,
    confidence_level: float,
    n_resamples: int,
    rng: Seed,
    joint: Sequence[int] | None = None,
) -> list[Band]:
    """One band per cause on [start, stop], at ``start`` and at each later exit time.

    The bands of the causes in ``joint`` hold all at once. Those of any others are then of no use.
    """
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
    certain = table.incidence >= 1 - 1e-12
    scale[certain] = 0.0
    if joint is not None:
        scale[np.setdiff1d(np.arange(len(scale)), joint)] = 0.0
    changes = table.all_failures > 0
    changes[[span.start for span in spans]] = True
    watched = np.flatnonzero(changes & scale.any(axis=0))
    critical = band_critical_values(
        multiplier_paths(table, watched),
        scale[:, watched],
        confidence_level=confidence_level,
        n_resamples=n_resamples,
        rng=rng,
        joint=joint is not None,
        width=len(spans) * int(np.count_nonzero(table.all_failures)),
    )

    # The larger of the two variances keeps the band outside the pointwise limits of either.
    std_error = np.sqrt(np.maximum(greenwood, incidence_variance(table)))
    low, high = log_log_limits(table.incidence, std_error, critical[:, None])
    # The true curve goes on rising between the jumps of its estimate. Half a jump on each side allows for that,
    # and lifts the coverage of a 95% band from about 93% to 95% in samples of a few hundred.
    half_jump = table.survival_before / table.at_risk / 2
    low, high = np.maximum(low - half_jump, 0.0), np.minimum(high + half_jump, 1.0)
    earlier = np.fmax.accumulate(np.where(scale > 0, low, 0.0), axis=1)
    low[certain], high[certain] = earlier[certain], 1.0
    bands = []
    for cause, span in enumerate(spans):
        shown = np.arange(first, min(after, span.stop) if start <= min(stop, table.time[-1]) else first)
        time = np.where(shown == first, start, table.time[shown])
        # Incidence never falls, so before the span it lies between 0 and the span's first upper limit.
        within = np.maximum(shown, span.start)
        lower = np.where((shown < span.start) | (table.incidence[cause, within] == 0), 0.0, low[cause, within])
        bands.append(Band(time, lower, high[cause, within], reliable[cause] or not len(time)))
    return bands
