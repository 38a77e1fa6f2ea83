"""Resampling in batches on several threads, with results that do not depend on their number."""

import functools
import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from crstats._arguments import MOST_DRAWN, as_generator
from crstats._errors import InputError
from crstats._progress import progress, report_nothing
from crstats._types import Floats, Seed

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# Changing this changes which random numbers a seed gives.
_NUMBERS_PER_BATCH = 1 << 18
_MOST_THREADS = 8
_TIE_TOLERANCE = 1e-10
_BLAS_LOCK = threading.Lock()
_kept = threading.local()


def thread_count() -> int:
    """The value of CRSTATS_THREADS, or else the cores that this process may use."""
    asked = os.environ.get("CRSTATS_THREADS", "")
    if not asked:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return min(cores or 1, _MOST_THREADS)
    if not asked.isdecimal() or int(asked) < 1:
        raise InputError(f"The environment variable CRSTATS_THREADS is {asked!r}. Set it to 1 or more.")
    return int(asked)


def map_on_threads(function: Callable[[Item], Outcome], items: Sequence[Item]) -> Iterator[Outcome]:
    """``map``, in order, for work that NumPy does without the interpreter lock."""
    threads = thread_count()
    if len(items) <= 1 or hasattr(_kept, "is_worker"):
        yield from map(function, items)
        return
    with single_threaded_blas():
        if threads == 1:
            yield from map(function, items)
        else:
            yield from _pool(threads).map(function, items)


def _pool(threads: int) -> ThreadPoolExecutor:
    """The calling thread's own, kept because starting threads takes as long as a pass over 100,000 rows."""
    if getattr(_kept, "key", None) != (key := (threads, os.getpid())):  # a forked process inherits no threads
        _kept.key, _kept.pool = key, ThreadPoolExecutor(threads, "crstats", _become_worker)
    return _kept.pool


def _become_worker() -> None:
    _kept.is_worker = True
    report_nothing()


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """BLAS's own threads would compete with ours, which doubles the time of some resampling."""
    # The setting is the whole process's, so only the first of overlapping calls may change and restore it.
    if not _BLAS_LOCK.acquire(blocking=False):
        yield
        return
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _BLAS_LOCK.release()


def entropy_of(rng: Seed) -> list[int]:
    """The root of several independent streams."""
    return as_generator(rng).integers(1 << 63, size=2).tolist()


def resample(
    draw: Callable[[np.random.Generator, int], Outcome],
    n_resamples: int,
    *,
    width: int,
    rng: Seed,
    label: str = "Resampling",
) -> list[Outcome]:
    """Call ``draw(generator, size)`` on batches whose sizes add up to ``n_resamples``.

    ``width`` is how many numbers one resample holds in memory. It alone sets the batch size, and each batch
    has its own stream, so neither the threads nor the machine change the outcome.
    """
    if n_resamples * int(width) > MOST_DRAWN:
        raise InputError(
            f"n_resamples={n_resamples:,} would take days with this much data, for which the limit is "
            f"{MOST_DRAWN // int(width):,}. Ask for fewer."
        )
    size = max(1, _NUMBERS_PER_BATCH // max(1, width))
    sizes = [min(size, n_resamples - start) for start in range(0, n_resamples, size)]
    entropy = entropy_of(rng)

    def run(batch: int) -> Outcome:
        stream = np.random.SeedSequence(entropy, spawn_key=(batch,))
        return draw(np.random.Generator(np.random.SFC64(stream)), sizes[batch])

    outcomes = []
    with progress(label, n_resamples) as advance:
        for batch, outcome in enumerate(map_on_threads(run, range(len(sizes)))):
            outcomes.append(outcome)
            advance(sizes[batch])
    return outcomes


def resampled_pvalue(observed: float, resampled: Floats) -> tuple[float, float]:
    """The upper-tail p-value (1 + as extreme) / (1 + resamples), and its Monte Carlo standard error."""
    if np.isnan(observed) or np.isnan(resampled).any():
        # A NaN compares as less extreme, which would pass for a tiny p-value.
        raise FloatingPointError("A resampled statistic is not a number.")
    sizes = np.abs(np.append(resampled, observed))
    slack = _TIE_TOLERANCE * sizes[np.isfinite(sizes)].max(initial=0.0)
    pvalue = (1 + int(np.count_nonzero(resampled >= observed - slack))) / (1 + len(resampled))
    return pvalue, math.sqrt(pvalue * (1 - pvalue) / len(resampled))
