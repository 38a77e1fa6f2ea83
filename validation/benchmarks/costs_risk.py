"""The cost of a whole cohort's risks against that of the fit."""

from collections.abc import Iterator
from functools import partial

import crstats as cr
from validation.benchmarks.costs_fine_gray import COVARIATES, cohort_table
from validation.benchmarks.timing import Cost, median_seconds

_TIMES = [0.1, 0.25, 0.5, 0.75, 1.0]


def costs() -> Iterator[Cost]:
    tables = [cohort_table(n) for n in (20_000, 100_000, 1_000_000)]
    samples = [cr.Sample(table, time="time", cause="cause") for table in tables]
    for name, fit in (("Cox", cr.cause_specific_cox), ("Fine–Gray", partial(cr.fine_gray, cause=1))):
        small, medium, large = (
            partial(fit(sample, COVARIATES).risk, table, _TIMES, cause=1)
            for sample, table in zip(samples, tables, strict=True)
        )
        with cr.report_progress(None):
            fitting, ours = median_seconds(partial(fit, samples[0], COVARIATES), small)
            yield Cost(f"{name} risks of 20,000 subjects at 5 times", ours, "the fit", fitting, 30)
            reference, ours = median_seconds(medium, large, repeats=1)
            yield Cost(f"{name} risks of 1,000,000 subjects", ours, "the same on 100,000 rows", reference, 20)
