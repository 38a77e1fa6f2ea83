"""From a risk table to the steps of the supremum test's process, and what bears on their law."""

import math
from collections.abc import Sequence

import numpy as np

from crstats._types import Floats
from crstats.core._row_influence import HazardRows
from crstats.data._risk_table import RiskTable
from crstats.inference._pairs import (
    SignedSteps,
    survival_from,
)
from crstats.inference._pvalues import (
    FEWEST_FOR_LIMIT,
    few_failures_notes,
)
from crstats.inference._sun_tiwari import sampled_sun_tiwari, sun_tiwari
from crstats.inference._weights import (
    Weight,
    custom_weights,
    entry_is_staggered,
    supremum_step,
)

# Once one tied time holds this share of the variance, the path skips enough to make the limit law visibly cautious.
_COARSE_SHARE = 0.1


def pair_steps(
    table: RiskTable,
    pair: Sequence[int],
    start: float = 0.0,
    stop: float = math.inf,
    weight: Weight = "balanced",
    *,
    restart: bool = True,
) -> tuple[Floats, Floats, SignedSteps]:
    """The times in [start, stop) with a failure from either cause, S(t−) there, and the steps of √n φ."""
    inside = slice(*np.searchsorted(table.time, [start, stop]))
    first, second = (table.failures[cause, inside] for cause in pair)
    at_risk, survival = table.at_risk[inside], table.survival_before[inside]
    if restart and len(survival) and survival[0] == 0:
        # Standardising cancels S(start−), so survival given the start serves as well, and outlives an early 0.
        survival = survival_from(at_risk, table.all_failures[inside])
    failures = first + second
    used = np.flatnonzero(failures > 0)
    time, at_risk, survival = (column.take(used) for column in (table.time[inside], at_risk, survival))
    if callable(weight):
        step = math.sqrt(table.n) * custom_weights(weight, time, at_risk, survival) / at_risk
    else:
        step = supremum_step(at_risk, survival, weight, table.n)
    return time, survival, SignedSteps(step, failures.take(used), (second - first).take(used))


def surplus_variance(table: RiskTable, pair: Sequence[int], start: float, peak: float) -> float:
    """By what fraction the variance of the gap in incidence at ``peak`` exceeds that under equal hazards.

    Incidences can touch where hazards cross. An early failure then changes the later steps too, which flipping the
    causes leaves out. Only delayed entry, weights and clusters let that add to the variance.
    """
    rows = slice(np.searchsorted(table.time, start), np.searchsorted(table.time, peak, side="right"))
    if table.rows is not None:
        gap = sampled_sun_tiwari(HazardRows(table, table.rows), pair, rows, power=1)
    elif entry_is_staggered(table, start, peak):
        at_risk, failed, (first, second) = table.at_risk[rows], table.all_failures[rows], table.failures[[*pair], rows]
        gap = sun_tiwari(at_risk, survival_from(at_risk, failed), first + second, second - first, failed, power=1)
    else:
        return 0.0
    return float(np.fmax((gap.std_error / gap.null_std_error) ** 2 - 1, 0.0))


def limit_notes(step: Floats, failures: Floats, variance: float, fewest: int = FEWEST_FOR_LIMIT) -> tuple[str, ...]:
    """The caveats of a Brownian limit law for these steps."""
    if notes := few_failures_notes(step, failures, fewest):
        return notes
    return coarse_notes(np.square(step) * failures, variance) if failures.max() > 1 else ()


def coarse_notes(variances: Floats, variance: float) -> tuple[str, ...]:
    """Given each time's part of the variance."""
    if variances.max() > _COARSE_SHARE * variance:
        return ('Heavy ties make the asymptotic p-value too large. method="resample" allows for them.',)
    return ()
