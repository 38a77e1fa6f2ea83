"""Adjusted comparisons with standard errors at ten times, against riskRegression and mets, and at a million rows."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from crstats.r.objects._session import call_r
from validation.benchmarks.timing import Cost, median_seconds, peak_megabytes
from validation.simulations.rates_groups import ADJUSTED, Design

_TIMES = np.linspace(0.2, 2, 10)
# Each fits its models within the time taken, as we do. ate serves one cause, and binregATE one cause and one time.
_ATE = """function(d, times) {
    suppressMessages({library(survival); library(prodlim); library(riskRegression)})
    d$group <- factor(d$group)
    system.time(ate(CSC(Hist(time, cause) ~ group + x + y, d), treatment = "group", data = d, times = times,
                    cause = 1, verbose = FALSE))[["elapsed"]]
}"""
_BINREG = """function(d) {
    suppressMessages(library(mets))
    d$group <- factor(d$group)
    once <- function() system.time(binregATE(Event(time, cause) ~ group + x + y, d, cause = 1, time = 1,
                                             treat.model = group ~ x + y))[["elapsed"]]
    min(once(), once())
}"""


def cohort(n: int) -> pd.DataFrame:
    return Design("", n).table(np.random.default_rng(n))[["time", "cause", "group", "x", "y"]]


def compare(table: pd.DataFrame, estimator: Any) -> pd.DataFrame:
    sample = cr.Sample(table, time="time", cause="cause")
    return cr.compare_groups(sample, "group", adjust_for="x + y", estimator=estimator).difference(_TIMES)


def costs() -> Iterator[Cost]:
    small, medium, large = map(cohort, (10_000, 100_000, 1_000_000))
    ate, binreg = float(call_r(_ATE, small, _TIMES)[0]), float(call_r(_BINREG, medium)[0])
    with cr.report_progress(None):
        for estimator in ADJUSTED:
            at_small, at_medium = median_seconds(
                *(partial(compare, each, estimator) for each in (small, medium)), repeats=1
            )
            name = f"Comparison of groups, {estimator},"
            yield Cost(f"{name} 10,000 rows", at_small, "riskRegression::ate, standardised", ate, 1 / 20)
            yield Cost(f"{name} 100,000 rows", at_medium, "mets::binregATE at one time", binreg, 1)
        # The last estimator does all that the others do. Tracing memory slows it, so it is timed apart.
        start = time.perf_counter()
        compare(large, estimator)
        yield Cost(f"{name} 1,000,000 rows", time.perf_counter() - start, "the same on 100,000 rows", at_medium, 15)
        memory = peak_megabytes(partial(compare, large, estimator))
        yield Cost(f"{name} memory for 1,000,000 rows", memory, "a budget", 4000, 1, "MB")
