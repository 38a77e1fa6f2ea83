"""What weights and clusters add to Fine–Gray regression and to the tests between groups."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from crstats.r.objects._session import call_r
from validation.benchmarks.costs_fine_gray import COVARIATES, cohort_table
from validation.benchmarks.timing import Cost, median_seconds, peak_megabytes

SURVEYED = {"weights": "w", "cluster": "centre"}
TASKS: dict[str, Callable[[cr.Sample], Any]] = {
    "Fine–Gray with its variance": lambda sample: cr.fine_gray(sample, COVARIATES, cause=1).tidy(),
    "Fine–Gray with predicted intervals at all times": lambda sample: (
        cr.fine_gray(sample, COVARIATES, cause=1).predict(dict.fromkeys(COVARIATES, 0)).tidy()
    ),
    "Gray's test or its stand-in": lambda sample: cr.gray_test(sample, "arm"),
    "Log-rank test": lambda sample: cr.logrank_test(sample, "arm"),
}
_CIFREG = """function(d) {
    suppressMessages(library(mets))
    model <- Event(time, cause) ~ x1 + x2 + x3 + x4 + x5 + cluster(centre)
    system.time(cifreg(model, d, cause = 1, propodds = NULL))[["elapsed"]]
}"""


def surveyed_cohort(n: int) -> pd.DataFrame:
    random = np.random.RandomState(1)
    columns = {"w": random.uniform(0.5, 3, n), "centre": random.randint(n // 100, size=n)}
    return cohort_table(n).assign(arm=random.randint(3, size=n), **columns)


def run(task: str, table: pd.DataFrame, **roles: Any) -> Any:
    return TASKS[task](cr.Sample(table, time="time", cause="cause", **roles))


def costs() -> Iterator[Cost]:
    large, medium = surveyed_cohort(1_000_000), surveyed_cohort(100_000)
    for task in TASKS:
        plain, ours = median_seconds(
            partial(run, task, large), surveyed := partial(run, task, large, **SURVEYED), repeats=1
        )
        name = f"{task}, 1,000,000 weighted rows in 10,000 clusters"
        yield Cost(name, ours, "the same without weights or clusters", plain, 4)
        yield Cost(name, peak_megabytes(surveyed), "budget", 2000, 1, "MB")
    (ours,) = median_seconds(partial(run, next(iter(TASKS)), medium, cluster="centre"), repeats=3)
    yield Cost("Fine–Gray, 100,000 rows in 1,000 clusters", ours, "mets::cifreg", call_r(_CIFREG, medium)[0], 1 / 15)
