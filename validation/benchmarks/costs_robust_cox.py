"""Weighted and clustered Cox methods against their unweighted selves, and the fit against R's coxph."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from crstats.r.objects._session import call_r
from validation.benchmarks.costs_adjusted import _COLUMNS, _table
from validation.benchmarks.timing import Cost, median_seconds, peak_megabytes

_AT = dict.fromkeys(_COLUMNS, 0.2)
_COXPH = """function(table) {
    formula <- survival::Surv(time, cause == 1) ~ x1 + x2 + x3 + x4 + x5
    system.time(survival::coxph(formula, table, weights = w, cluster = centre))[["elapsed"]]
}"""
# Each starts from a fit, and the first prediction pays for the baselines. Resampling costs the same per draw later on.
METHODS: dict[str, Callable[[cr.CoxFit], Any]] = {
    "check_proportionality": lambda fit: fit.check_proportionality().tidy(),
    "holt_test": lambda fit: fit.holt_test((1, 2)),
    "predict, two times": lambda fit: fit.predict(_AT).at([0.2, 0.5]),
    "predict, all times": lambda fit: fit.predict(_AT).tidy(),
    "incidence_difference, a band of 20 draws": lambda fit: cr.incidence_difference(fit, (1, 2), at=_AT).bands(
        n_resamples=20
    ),
    "adjusted_test, 40 resamples": lambda fit: cr.adjusted_test(fit, (1, 2), at=_AT, n_resamples=40),
}


def surveyed(n: int) -> pd.DataFrame:
    generator = np.random.default_rng(1)
    return _table(n).assign(w=generator.uniform(0.5, 2, n), centre=generator.integers(10_000, size=n))


def _sample(table: pd.DataFrame, **roles: Any) -> cr.Sample:
    return cr.Sample(table, time="time", cause="cause", **roles)


def _timed(function: Callable[[], Any], clock: Callable[[], float]) -> tuple[Any, float]:
    start = clock()
    return function(), clock() - start


def all_seconds(sample: cr.Sample, clock: Callable[[], float] = time.perf_counter) -> dict[str, float]:
    """Each is timed once, as repeats would find what the first one cached."""
    fit, seconds = _timed(partial(cr.cause_specific_cox, sample, _COLUMNS), clock)
    seconds += _timed(fit.tidy, clock)[1]
    return {"Cox fit": seconds} | {name: _timed(partial(method, fit), clock)[1] for name, method in METHODS.items()}


def costs() -> Iterator[Cost]:
    with cr.report_progress(None):
        table, design = surveyed(100_000), {"weights": "w", "cluster": "centre"}
        (ours,) = median_seconds(lambda: cr.cause_specific_cox(_sample(table, **design), _COLUMNS, causes=1).tidy())
        # coxph's robust variance takes quadratic time, and most of a minute on all rows.
        theirs = float(np.ravel(call_r(_COXPH, table[:50_000]))[0])
        yield Cost(
            "Weighted Cox fit, 100,000 rows in 10,000 clusters", ours, "R coxph on half of the rows", theirs, 1 / 15
        )

        table, size = surveyed(1_000_000), "1,000,000 weighted rows in 10,000 clusters"
        plain, robust = all_seconds(_sample(table)), all_seconds(sample := _sample(table, **design))
        for name, seconds in robust.items():
            yield Cost(f"{name}, {size}", seconds, "without weights or clusters", plain[name], 4)
        memory = peak_megabytes(lambda: METHODS["predict, all times"](cr.cause_specific_cox(sample, _COLUMNS)))
        yield Cost(f"Cox fit and predict, {size}: memory", memory, "budget", 2000, 1, unit="MB")
