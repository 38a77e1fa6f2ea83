"""What weights and clusters add to the tests of causes, from a table to the p-value."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from validation.benchmarks.costs_cause_tests import N_ROWS, make_table
from validation.benchmarks.timing import Cost, median_seconds, peak_megabytes

N_CLUSTERS = 10_000
DESIGNS = {"weights": {"weights": "w"}, f"weights and {N_CLUSTERS:,} clusters": {"weights": "w", "cluster": "centre"}}
TESTS: dict[str, Callable[..., Any]] = {
    "supremum_test": partial(cr.supremum_test, causes=(1, 2)),
    "rank_test, early": partial(cr.rank_test, causes=(1, 2), scores="early"),
    "compare_causes, 3 causes": cr.compare_causes,
}
METHODS = {"asymptotic": {"method": "asymptotic"}, "59 resamples": {"method": "resample", "n_resamples": 59}}


def run(test: Callable[..., Any], table: pd.DataFrame, roles: dict[str, Any], options: Any) -> object:
    with cr.report_progress(None):
        return test(cr.Sample(table, time="time", cause="cause", **roles), **options)


def costs() -> Iterator[Cost]:
    generator = np.random.default_rng(1)
    table = make_table(N_ROWS, censored=True, n_causes=3).assign(
        w=generator.uniform(0.5, 3, N_ROWS), centre=generator.integers(0, N_CLUSTERS, N_ROWS)
    )
    for name, test in TESTS.items():
        for method, options in METHODS.items():
            calls = [partial(run, test, table, roles, options) for roles in ({}, *DESIGNS.values())]
            plain, *others = median_seconds(*calls, repeats=3)
            for design, seconds in zip(DESIGNS, others, strict=True):
                yield Cost(f"{name}, {method}, {N_ROWS:,} rows, {design}", seconds, "without them", plain, 4)
        megabytes = peak_megabytes(calls[-1])
        yield Cost(f"Memory of {name}, {N_ROWS:,} rows, {design}", megabytes, "budget", 2000, 1, "MB")
