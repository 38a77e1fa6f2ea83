"""The cost of weights and clusters in a baseline table."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import crstats as cr
from validation.benchmarks.timing import Cost, median_seconds

_ROWS, _CLUSTERS = 1_000_000, 10_000


def costs() -> Iterator[Cost]:
    random = np.random.default_rng(0)
    table = {name: random.integers(size, size=_ROWS) for name, size in (("cause", 3), ("arm", 2), ("stage", 4))}
    numbers = {"time": random.exponential(size=_ROWS), "age": random.normal(60, 10, _ROWS).round(1)}
    design = {"w": random.uniform(0.5, 3, _ROWS), "centre": random.integers(_CLUSTERS, size=_ROWS)}
    sample = partial(cr.Sample, {**table, **numbers, **design}, time="time", cause="cause")
    plain, surveyed = sample(), sample(weights="w", cluster="centre")
    describe = partial(cr.baseline_table, columns=["age", "stage"], by="arm")
    with cr.report_progress(None):
        reference, ours = median_seconds(partial(describe, plain), partial(describe, surveyed), repeats=3)
    yield Cost("Weighted baseline table of 1,000,000 rows", ours, "the same without weights", reference, 4)
