"""That Fine–Gray regression takes linear time, and the memory that it needs."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from validation.benchmarks.timing import Cost, median_seconds, peak_megabytes

COVARIATES = ["x1", "x2", "x3", "x4", "x5"]


def cohort_table(n: int) -> pd.DataFrame:
    random = np.random.RandomState(0)
    covariates = random.normal(size=(n, 5))
    latent = random.exponential(size=(3, n))
    latent[1] /= np.exp(covariates @ [0.5, -0.5, 0.3, 0, 0.2])
    return pd.DataFrame(covariates, columns=COVARIATES).assign(time=latent.min(axis=0), cause=latent.argmin(axis=0))


def _fit(table: pd.DataFrame, **options: Any) -> Any:
    return cr.fine_gray(cr.Sample(table, time="time", cause="cause"), COVARIATES, cause=1, **options)


def _predict_and_check(table: pd.DataFrame) -> None:
    fit = _fit(table)
    fit.predict(dict.fromkeys(COVARIATES, 0)).tidy()
    fit.check_proportionality()


def costs() -> Iterator[Cost]:
    small, medium, large = cohort_table(10_000), cohort_table(100_000), cohort_table(1_000_000)
    # Ten times the rows would take a hundred times as long in quadratic time.
    for task, work, (fewer, more) in (
        ("Fine–Gray with its variance", _fit, (medium, large)),
        ("Fine–Gray, predicted intervals and the check of proportionality", _predict_and_check, (medium, large)),
        ("Fine–Gray with a continuous covariate × log t", partial(_fit, time_varying={"x1": "log"}), (small, medium)),
    ):
        reference, ours = median_seconds(partial(work, fewer), partial(work, more), repeats=3)
        yield Cost(f"{task}, {len(more):,} rows", ours, f"the same on {len(fewer):,} rows", reference, 20)
    megabytes = peak_megabytes(partial(_fit, large))
    yield Cost("Fine–Gray with its variance, 1,000,000 rows", megabytes, "budget", 1500, 1, "MB")
