"""Efficacy at a million rows: against the Cox fit that it rests on, and with 30% of the strains and marks unknown."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import crstats as cr
from validation.benchmarks.timing import Cost, median_seconds
from validation.simulations.rates_efficacy import Design

_DESIGN = Design("", 1_000_000, ratio=0.25, slope=1.5)


def by_cause(design: Design, table: pd.DataFrame) -> object:
    found = cr.efficacy_by_cause(design.sample(table), "arm", threshold=0.3)
    return found.tidy(), found.sieve_test, found.trend_test()


def by_mark(design: Design, table: pd.DataFrame) -> object:
    found = cr.efficacy_by_mark(design.sample(table), "arm", "mark")
    return found.bands(), found.sieve_test


def costs() -> Iterator[Cost]:
    whole, partly = ((each, each.table(np.random.default_rng(0))) for each in (_DESIGN, replace(_DESIGN, unknown=True)))
    with cr.report_progress(None):
        cox, *seconds = median_seconds(
            lambda: cr.cause_specific_cox(_DESIGN.sample(whole[1]), "arm"),
            *(partial(method, *data) for method in (by_cause, by_mark) for data in (whole, partly)),
            repeats=2,
        )
    for name, (complete, unknown), most in (("cause", seconds[:2], 1.5), ("mark", seconds[2:], 3.0)):
        task = f"Efficacy by {name}, 1,000,000 rows"
        yield Cost(task, complete, "cause_specific_cox of the arm", cox, most)
        yield Cost(f"{task}, 30% unknown", unknown, "the same with none unknown", complete, 5)
