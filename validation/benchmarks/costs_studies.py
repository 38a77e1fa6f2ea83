"""Aly, Kochar and McKeague's two tables against drawing and sorting their random numbers, both on one core."""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

import crstats as cr
from validation.benchmarks.timing import Cost, median_seconds, peak_megabytes

SIZES = (50, 100, 500)
DESIGNS = list(itertools.product((0, 1), (1, 1.5, 2, 2.5), (0, 1, 3)))  # λ₀, λ₂, censoring rate
REPLICATES = 10_000
_NUMBERS_IN_CACHE = 50_000


def both_tables(replicates: int = REPLICATES) -> None:
    models = [cr.simulate.block_basu(lambda0, 1, lambda2, censoring_rate=rate) for lambda0, lambda2, rate in DESIGNS]
    tests = {ordering: partial(cr.supremum_test, ordering=ordering) for ordering in ("incidence", "hazard")}
    options = {"causes": (1, 2), "alternative": "less", "standardize": False, "method": "asymptotic"}
    with cr.report_progress(None):
        cr.power(tests, models, SIZES, options=options, n_replicates=replicates, n_jobs=1)


def draw_and_sort(replicates: int = REPLICATES) -> None:
    """The least that the tables need: a time and a cause each, a censoring time where there is one, and a sort."""
    generator = np.random.default_rng(0)
    for (_, _, rate), n in itertools.product(DESIGNS, SIZES):
        rows = _NUMBERS_IN_CACHE // n
        for start in range(0, replicates, rows):
            shape = (min(rows, replicates - start), n)
            time = generator.standard_exponential(shape)
            generator.random(shape)
            if rate:
                generator.standard_exponential(shape)
            time.sort(axis=1)


def costs() -> Iterator[Cost]:
    task = "`power`: Aly et al.'s Tables 1 and 2, 72 designs × 10,000 samples"
    ours, reference = median_seconds(both_tables, draw_and_sort, repeats=1)
    yield Cost(task, ours, "drawing and sorting the random numbers", reference, 10)
    yield Cost(task, peak_megabytes(both_tables), "budget", 1000, 1, "MB")
