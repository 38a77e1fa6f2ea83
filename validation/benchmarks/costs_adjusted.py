"""The cost of ``adjusted_test`` against drawing its normal numbers."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from validation.benchmarks.timing import Cost, median_seconds, peak_megabytes

_COLUMNS = ["x1", "x2", "x3", "x4", "x5"]
_N_RESAMPLES = 1000


def _table(n: int) -> pd.DataFrame:
    generator = np.random.default_rng(0)
    covariates = generator.standard_normal((len(_COLUMNS), n))
    latent = generator.standard_exponential((3, n)) * np.array([[1.5], [1], [1]])
    latent[1] /= np.exp(np.array([0.5, -0.3, 0.2, 0, 0.1]) @ covariates)
    time = latent.min(axis=0)
    return pd.DataFrame({"time": time, "cause": latent.argmin(axis=0), **dict(zip(_COLUMNS, covariates, strict=True))})


def costs() -> Iterator[Cost]:
    fit = cr.cause_specific_cox(cr.Sample(_table(100_000), time="time", cause="cause"), _COLUMNS)
    # One normal per failure and one per coefficient, from the generator that resampling uses.
    normals = np.empty(sum(fit.n_event.values()) + len(fit.coefficients))
    generator = np.random.Generator(np.random.SFC64(0))

    def draw_normals() -> None:
        for _ in range(_N_RESAMPLES):
            generator.standard_normal(out=normals)

    def test(**options: Any) -> None:
        with cr.report_progress(None):
            cr.adjusted_test(fit, (1, 2), at=dict.fromkeys(_COLUMNS, 0), n_resamples=_N_RESAMPLES, **options)

    task = "adjusted_test, 100,000 rows, 1,000 resamples"
    yield Cost(f"{task}: memory", peak_megabytes(test), "budget", 1000, 1, unit="MB")
    hazard_test = partial(test, alternative="less", ordering="hazard")
    two_sided, hazard, reference = median_seconds(test, hazard_test, draw_normals, repeats=3)
    yield Cost(f"{task}, two-sided", two_sided, "its normal numbers on one core", reference, 2)
    yield Cost(f"{task}, hazard ordering", hazard, "its normal numbers on one core", reference, 2)
