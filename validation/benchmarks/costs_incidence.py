"""Incidence and Gray's test must be linear in the rows, in time and in memory."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import crstats as cr
from validation.benchmarks.timing import Cost, median_seconds, peak_megabytes


def _table(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    return pd.DataFrame({"time": rng.exponential(365, n), "cause": rng.integers(3, size=n), "arm": np.arange(n) % 3})


def _analyse(table: pd.DataFrame) -> None:
    sample = cr.Sample(table, time="time", cause="cause")
    cr.cumulative_incidence(sample, "arm")
    cr.gray_test(sample, "arm")


def costs() -> Iterator[Cost]:
    task, large = "Sample, incidence and Gray's tests, 3 groups, 1,000,000 rows", _table(1_000_000)
    ours, tenth = median_seconds(partial(_analyse, large), partial(_analyse, _table(100_000)))
    yield Cost(task, ours, "the same at 100,000 rows", tenth, at_most=15)
    yield Cost(task, peak_megabytes(partial(_analyse, large)), "a budget", 300, at_most=1, unit="MB")
