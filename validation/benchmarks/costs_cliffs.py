"""Costs that must not leap with the number of groups or causes, or with the kind of result; and long silences."""

import io
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr
from functools import partial
from pathlib import Path

import numpy as np

import crstats as cr
from validation.benchmarks.timing import Cost, median_seconds

N_ROWS = 20_000


def sample(n_rows: int, *, n_causes: int = 2, n_groups: int = 2) -> cr.Sample:
    rng = np.random.default_rng(0)
    table = {
        "time": rng.exponential(size=n_rows),
        "cause": rng.integers(1, n_causes + 1, n_rows) * (rng.random(n_rows) > 0.25),
        "centre": np.char.add("centre ", rng.integers(n_groups, size=n_rows).astype(str)),
    }
    return cr.Sample(table, time="time", cause="cause")


class _Console(io.StringIO):
    def __init__(self) -> None:
        super().__init__()
        self.moments = [time.perf_counter()]

    def write(self, text: str) -> int:
        self.moments.append(time.perf_counter())
        return len(text)


def longest_silence(function: Callable[[], object]) -> float:
    """The most seconds for which a call wrote nothing."""
    with redirect_stderr(_Console()) as console:
        function()
    return float(np.diff([*console.moments, time.perf_counter()]).max())


def silences() -> Iterator[Cost]:
    """Of calls that take several seconds and have no steps to count."""
    centres = sample(300_000, n_groups=100)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "large.csv")
        header, rows = centres.data.head(100_000).to_csv(index=False).split("\n", 1)
        path.write_text(f"{header}\n{rows * 120}")
        calls = {
            "a Cox fit of 99 coefficients to 300,000 rows": partial(cr.cause_specific_cox, centres, "centre"),
            "read_table of 12,000,000 rows": partial(cr.read_table, path),
        }
        for name, call in calls.items():
            yield Cost(f"Longest time without progress in {name}", longest_silence(call), "budget", 2.0, 1)


def costs() -> Iterator[Cost]:
    many, few = median_seconds(*(partial(cr.gray_test, sample(N_ROWS, n_groups=size), "centre") for size in (200, 50)))
    yield Cost(f"Gray's test, 200 groups, {N_ROWS:,} rows", many, "50 groups", few, 8)

    for n_rows in (2_000, N_ROWS):
        calls = (partial(cr.compare_causes, sample(n_rows, n_causes=size)) for size in (30, 10))
        many, few = median_seconds(*calls, repeats=3)
        yield Cost(f"compare_causes, 30 causes, {n_rows:,} rows", many, "10 causes", few, 20)

    large = sample(100_000)
    results = {
        "incidence": cr.cumulative_incidence(large, "centre"),
        "hazards": cr.cause_specific_hazard(large, "centre"),
        "Cox curves": cr.cause_specific_cox(large, "centre").predict({"centre": "centre 0"}),
    }
    with tempfile.TemporaryDirectory() as folder:
        seconds = median_seconds(*(partial(result.to_rds, Path(folder, "result.rds")) for result in results.values()))
    for name, ours in list(zip(results, seconds, strict=True))[1:]:
        yield Cost(f"to_rds of {name}, 100,000 rows in two groups", ours, "that of incidence", seconds[0], 3)

    yield from silences()
