"""Scores of predictions beside ``riskRegression::Score``, and that they and pseudo-values take n log n time."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import crstats as cr
from crstats.r.objects._session import call_r
from validation.benchmarks.timing import Cost, median_seconds, peak_megabytes

_TIME = 0.5
_SCORE = """function(d, time) {
    suppressMessages({library(survival); library(prodlim); library(riskRegression)})
    score <- function(d) Score(list(matrix(d$risk)), Hist(time, cause) ~ 1, d, times = time, cause = 1,
                               null.model = FALSE)
    score(head(d, 500))
    system.time(score(d))[["elapsed"]]
}"""


def cohort_table(n: int) -> pd.DataFrame:
    random = np.random.default_rng(0)
    x, latent = random.standard_normal(n), random.standard_exponential((3, n))
    latent[1] /= np.exp(0.7 * x)
    return pd.DataFrame({"time": latent.min(axis=0), "cause": latent.argmin(axis=0), "risk": expit(0.7 * x - 0.8)})


def _score(table: pd.DataFrame, metrics: list[str] | None) -> None:
    cr.score_predictions(cr.Sample(table, time="time", cause="cause"), "risk", time=_TIME, cause=1, metrics=metrics)


def _pseudo_values(table: pd.DataFrame) -> None:
    cr.pseudo_values(cr.Sample(table, time="time", cause="cause"), _TIME, cause=1)


def costs() -> Iterator[Cost]:
    medium, large = cohort_table(100_000), cohort_table(1_000_000)
    main, every = partial(_score, metrics=["brier", "auc"]), partial(_score, metrics=None)
    (ours,), theirs = median_seconds(partial(main, medium)), call_r(_SCORE, medium.astype(float), _TIME)[0]
    yield Cost("Brier score and AUC with errors, 100,000 rows", ours, "R riskRegression", float(theirs), 0.1)
    # Ten times the rows would take a hundred times as long in quadratic time.
    for task, work, repeats in (
        ("Brier score and AUC with errors", main, 3),
        ("All seven scores with errors", every, 1),
        ("Pseudo-values", _pseudo_values, 3),
    ):
        reference, ours = median_seconds(partial(work, medium), partial(work, large), repeats=repeats)
        yield Cost(f"{task}, 1,000,000 rows", ours, "the same on 100,000 rows", reference, 20)
    megabytes = peak_megabytes(partial(every, large))
    yield Cost("All seven scores with errors, 1,000,000 rows", megabytes, "budget", 1000, 1, "MB")
