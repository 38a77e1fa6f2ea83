"""The two-sided supremum test of each pair among several causes."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from crstats._errors import plural, warn
from crstats._progress import progress, report_progress
from crstats._types import Label, Seed
from crstats.core._few_clusters import FEW_CLUSTERS
from crstats.data._risk_table import RiskTable
from crstats.display._result import CUSTOMARY_LEVEL
from crstats.inference._pairs import count_failures, null_variance
from crstats.inference._pvalues import (
    FEWEST_FOR_LIMIT,
    PValue,
    adjusted_pvalues,
    too_few_failures,
)
from crstats.inference._sampled import (
    is_too_few,
    smallest_pvalue,
    unit_steps,
)
from crstats.inference._supremum_statistic import path_of, sampled_supremum_law, supremum_law, why_not_a_walk
from crstats.inference._supremum_steps import pair_steps
from crstats.nulls._paths import locate_supremum
from crstats.nulls._unit_flips import UnitSteps

# With more, Holm's smallest threshold is under ten of the default resamples, and the pairs take half a minute.
# The limit law has no such floor, and errs on the cautious side far out in the tail.
_MOST_CAUSES_TO_RESAMPLE = 10


@dataclass(frozen=True)
class PairTest:
    pair: tuple[int, int]
    n_event: int
    statistic: float = 0.0
    pvalue: PValue = PValue(1.0, "exact")  # noqa: RUF009 (it is frozen)
    greater: int | None = None
    time: float = math.nan
    rests_on_few: bool = False
    floor: float = 1.0  # of the p-value, with few clusters


def compare_pairs(table: RiskTable, positions: list[int], method: str, n_resamples: int, rng: Seed) -> list[PairTest]:
    pairs, tests = list(itertools.combinations(positions, 2)), []
    many = method == "auto" and len(positions) > _MOST_CAUSES_TO_RESAMPLE
    with progress("Comparing pairs", len(pairs)) as advance, report_progress(None):
        for pair in pairs:
            tests.append(_test_pair(table, pair, method, n_resamples, rng, prefer_limit=many))
            advance(1)
    return tests


def _test_pair(
    table: RiskTable, pair: tuple[int, int], method: str, n_resamples: int, rng: Seed, *, prefer_limit: bool
) -> PairTest:
    """Only this pair's labels are flipped. Drawing all labels would assume that the other causes are equal too."""
    time, _, steps = pair_steps(table, pair)
    n_event, scale = sum(count_failures(table, pair)), math.sqrt(null_variance(steps.step, steps.failures))
    if scale == 0:
        return PairTest(pair, n_event)
    path = path_of(steps.step * steps.excess)
    peak = locate_supremum(path, "absolute")[1]
    height = abs(float(path[peak])) if peak >= 0 else 0.0
    greater, when = (pair[int(path[peak] > 0)], float(time[peak])) if peak >= 0 else (None, math.nan)
    if table.rows is None:
        if prefer_limit and why_not_a_walk(steps) and not too_few_failures(steps.step, steps.failures):
            method = "asymptotic"
        pvalue = supremum_law(steps, height, scale, "absolute", method, n_resamples, rng, critical=False)[0]
        few = pvalue.method == "asymptotic" and too_few_failures(steps.step, steps.failures)
        return PairTest(pair, n_event, height / scale, pvalue, greater, when, few)
    units = unit_steps(table, pair, time, steps.step)
    if prefer_limit and units.independent and not is_too_few(units):
        method = "asymptotic"
    pvalue, _ = sampled_supremum_law(units, height, "absolute", method, n_resamples, rng)
    statistic, floor = height / math.sqrt(units.divisor), smallest_pvalue(units, "two-sided")
    return PairTest(pair, n_event, statistic, pvalue, greater, when, is_too_few(units), floor)


def pair_table(tests: list[PairTest], causes: tuple[Label, ...]) -> pd.DataFrame:
    pvalues = np.array([test.pvalue.pvalue for test in tests])
    greater = [None if test.greater is None else causes[test.greater] for test in tests]
    return pd.DataFrame(
        {
            "first": [causes[test.pair[0]] for test in tests],
            "second": [causes[test.pair[1]] for test in tests],
            "n_event": [test.n_event for test in tests],
            "statistic": [test.statistic for test in tests],
            "p_value": pvalues,
            "adj_p_value": adjusted_pvalues(pvalues),
            "greater": pd.Series(greater, dtype=object),
            "time": [test.time for test in tests],
            "method": [test.pvalue.method for test in tests],
            "monte_carlo_error": np.array([test.pvalue.monte_carlo_error for test in tests], dtype=float),
        }
    )


def pair_notes(tests: list[PairTest], n_resamples: int, units: UnitSteps | None, *, weighted: bool) -> tuple[str, ...]:
    """``units`` are those of all causes together. If they are too few, that has been said already."""
    notes, few = [], sum(test.rests_on_few for test in tests)
    if units is not None:
        clustered = units.cluster is not None
        doubtful = sum(t.rests_on_few for t in tests if clustered or weighted or t.pvalue.method == "asymptotic")
        if doubtful and not is_too_few(units):
            fewest = f"{FEW_CLUSTERS} clusters" if clustered else f"{FEWEST_FOR_LIMIT} failures"
            notes.append(
                f"For {plural(doubtful, 'pair')} the p-value rests on the weight of fewer than {fewest}, and can be "
                "too small."
            )
        floor = min(test.floor for test in tests) * len(tests)
        if clustered and floor > CUSTOMARY_LEVEL >= smallest_pvalue(units, "two-sided"):
            notes.append(
                f"With {plural(units.n_units, 'cluster')}, no pair's adjusted p-value can be below "
                f"{min(floor, 1):.2g}, however large the difference. Compare fewer causes."
            )
    elif few:
        notes.append(
            f"For {plural(few, 'pair')} the asymptotic p-value rests on the weight of fewer than {FEWEST_FOR_LIMIT} "
            'failures, and may be far off. Use method="resample", which is valid at every sample size.'
        )
    if any(test.pvalue.method == "resample" for test in tests) and len(tests) / (n_resamples + 1) > 0.05:
        notes.append(
            f"{n_resamples:,} resamples are too few for one of {len(tests):,} pairs to reach an adjusted p-value of "
            f"0.05 on its own. Pass n_resamples={200 * len(tests)} or more."
        )
    return tuple(map(warn, notes))
