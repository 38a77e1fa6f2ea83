"""Weights and clusters may cost the curves at most four times as much."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from validation.benchmarks.timing import Cost, median_seconds, peak_megabytes

_TIMES = [100, 200, 400]
_DESIGN = {"weights": "w", "cluster": "centre"}
METHODS: dict[str, Callable[[cr.Sample], Any]] = {
    "cumulative_incidence": cr.cumulative_incidence,
    "cause_specific_hazard": cr.cause_specific_hazard,
    "ordered_incidence": lambda sample: cr.ordered_incidence(sample, [1, 2]),
    "event_free_survival": cr.event_free_survival,
    "follow_up": cr.follow_up,
}


def table(n: int = 1_000_000) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    columns = {"time": rng.exponential(365, n), "cause": rng.choice(3, n, p=[0.3, 0.3, 0.4])}
    return pd.DataFrame(columns | {"w": rng.uniform(0.5, 3, n), "centre": rng.integers(10_000, size=n)})


def fit(method: Callable[[cr.Sample], Any], rows: pd.DataFrame, **design: Any) -> Any:
    result = method(cr.Sample(rows, time="time", cause="cause", **design))
    for time in _TIMES if hasattr(result, "at") else ():
        result.at(time)
    return result


def costs() -> Iterator[Cost]:
    rows, size = table(), "1,000,000 weighted rows in 10,000 clusters"
    for name, method in (METHODS | {"time_lost": partial(cr.time_lost, horizon=500)}).items():
        runs = partial(fit, method, rows, **_DESIGN), partial(fit, method, rows)
        ours, plain = median_seconds(*runs, repeats=2)
        yield Cost(f"Sample, `{name}` and its estimates, {size}", ours, "the same unweighted", plain, at_most=4)
        if name in ("cumulative_incidence", "cause_specific_hazard"):
            bands = [partial(run().bands, n_resamples=50) for run in runs]
            ours, plain = median_seconds(*bands, repeats=1)
            yield Cost(f"Its bands from 50 draws, {size}", ours, "the same unweighted", plain, at_most=4)
    memory = peak_megabytes(lambda: fit(METHODS["ordered_incidence"], rows, **_DESIGN).bands(n_resamples=20))
    yield Cost(f"`ordered_incidence` with bands, {size}", memory, "a budget", 2000, at_most=1, unit="MB")
