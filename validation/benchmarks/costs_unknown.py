"""Analyses of a million rows with 30% of the causes unknown, against the same with all causes known.

Each time runs from the table to the numbers, so it includes the sample and the model of the shares.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

import crstats as cr
from validation.benchmarks.timing import Cost, median_seconds
from validation.simulations.rates_unknown import hidden, sample_of, trial_table

_TIMES = [0.5, 1, 2]
ANALYSES: dict[str, Callable[[cr.Sample], object]] = {
    "Incidence by arm, at three times": lambda sample: cr.cumulative_incidence(sample, "arm").at(_TIMES),
    "Supremum test": lambda sample: cr.supremum_test(sample, (1, 2)),
    "Rank test": lambda sample: cr.rank_test(sample, (1, 2)),
    "Cox models": lambda sample: cr.cause_specific_cox(sample, "arm + x").tidy(),
    "Time lost by arm": lambda sample: cr.time_lost(sample, 2, "arm").tidy(),
    "Difference between arms, at three times": lambda sample: cr.compare_groups(sample, "arm").difference(_TIMES),
}


def runs(n: int = 1_000_000) -> Iterator[tuple[str, Callable[[], object], Callable[[], object]]]:
    generator = np.random.default_rng(19)
    complete = trial_table(generator, n)
    partly = hidden(generator, complete)

    def run(analysis: Callable[[cr.Sample], object], table: pd.DataFrame) -> object:
        return analysis(sample_of(table, "marker") if table is partly else cr.Sample(table, time="time", cause="cause"))

    for name, analysis in ANALYSES.items():
        yield name, partial(run, analysis, partly), partial(run, analysis, complete)


def costs() -> Iterator[Cost]:
    with cr.report_progress(None):
        for name, *both in runs():
            ours, reference = median_seconds(*both, repeats=4)
            yield Cost(f"{name}, 1,000,000 rows, 30% unknown", ours, "all causes known", reference, 5)
