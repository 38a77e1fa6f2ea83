"""What the supremum, rank and independence tests cost, from a table to the asymptotic p-value."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import crstats as cr
from crstats.inference._independence_statistic import KINDS
from crstats.inference._rank_scores import NAMED_SCORES
from validation.benchmarks.timing import Cost, median_seconds, peak_megabytes

N_ROWS = 1_000_000


def make_table(n_rows: int, *, censored: bool, n_causes: int = 2) -> pd.DataFrame:
    generator = np.random.default_rng(0)
    cause = generator.integers(1, n_causes + 1, n_rows) * (generator.random(n_rows) >= 0.25 * censored)
    return pd.DataFrame({"time": generator.exponential(size=n_rows), "cause": cause})


def from_table(test: Callable[..., object], table: pd.DataFrame) -> Callable[[], object]:
    return lambda: test(cr.Sample(table, time="time", cause="cause"), method="asymptotic")


def targets() -> Iterator[tuple[str, Callable[..., object], float]]:
    """Each test, with the multiple of numpy.argsort that it may cost."""
    supremum, rank = partial(cr.supremum_test, causes=(1, 2)), partial(cr.rank_test, causes=(1, 2))
    yield "supremum_test, two-sided", supremum, 5
    yield "supremum_test, ordered hazards", partial(supremum, alternative="less", ordering="hazard"), 5
    for scores in NAMED_SCORES:
        yield f"rank_test, {scores}", partial(rank, scores=scores), 10
    yield "rank_test, normal scores from a function", partial(rank, scores=special.ndtri), 10
    kind: Any
    for kind in KINDS:
        yield f"independence_test, {kind}", partial(cr.independence_test, cause=1, kind=kind), 10


def against_argsort(task: str, test: Callable[..., object], table: pd.DataFrame, at_most: float) -> Cost:
    ours, reference = median_seconds(from_table(test, table), partial(np.argsort, table["time"].to_numpy()))
    return Cost(f"Sample and {task}, {len(table):,} rows", ours, "numpy.argsort", reference, at_most)


def costs() -> Iterator[Cost]:
    tables = [make_table(N_ROWS, censored=censored) for censored in (False, True)]
    for task, test, at_most in targets():
        # Complete and censored data take different paths; the slower one counts.
        both = [against_argsort(task, test, table, at_most) for table in tables]
        yield max(both, key=lambda cost: cost.ours / cost.reference)
    three = make_table(N_ROWS, censored=True, n_causes=3)
    yield against_argsort("compare_causes, 3 causes", cr.compare_causes, three, 10)

    supremum = partial(cr.supremum_test, causes=(1, 2))
    large, small = from_table(supremum, tables[1]), from_table(supremum, make_table(N_ROWS // 4, censored=True))
    task, reference = f"Sample and supremum_test, {N_ROWS:,} rows", "a quarter of the rows"
    seconds = median_seconds(large, small)
    # Linear growth is a factor of 4, and quadratic 16. Time also pays for the sort and for leaving the cache.
    yield Cost(f"Growth of time: {task}", seconds[0], reference, seconds[1], 7)
    yield Cost(f"Growth of memory: {task}", peak_megabytes(large), reference, peak_megabytes(small), 4.2, "MB")
