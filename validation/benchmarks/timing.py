"""Costs as ratios to a reference, measured in one run.

Each ``costs_*.py`` module here defines ``costs()``, which yields one ``Cost`` per target.
"""

import statistics
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Cost:
    task: str
    ours: float
    reference_name: str
    reference: float  # for a plain budget, such as 500 MB, the budget
    at_most: float  # the target for ours / reference
    unit: str = "s"

    @property
    def holds(self) -> bool:
        return self.ours <= self.at_most * self.reference


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 9.95 else f"{value:#.2g}"


def median_seconds(*functions: Callable[[], object], repeats: int = 5) -> list[float]:
    """Each function's median time after a warm-up. They take turns, so a slow spell hits all alike."""
    seconds: list[list[float]] = [[] for _ in functions]
    for _ in range(repeats + 1):
        for function, timings in zip(functions, seconds, strict=True):
            start = time.perf_counter()
            function()
            timings.append(time.perf_counter() - start)
    return [statistics.median(timings[1:]) for timings in seconds]


def peak_megabytes(function: Callable[[], object]) -> float:
    """The most that Python and NumPy hold at once during the call, beyond what they held before."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
