"""Passes over many rows, in blocks that stay in the processor's cache and on several threads."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from crstats._resampling import map_on_threads, thread_count
from crstats._types import Floats, Integers

Outcome = TypeVar("Outcome")

_BLOCK, _BLOCKS_FOR_THREADS = 1 << 16, 4
_MOST_LINES_ONE_BY_ONE, _LEAST_ROWS_ONE_BY_ONE = 16, 2000

# Linux's allocator returns freed memory at once, and fetching it again can double the time of an analysis. Once it has
# seen a block of this size freed, it keeps up to twice as much for reuse. The block is never written, so it is free.
np.empty(33_500_000, dtype=np.uint8)


def by_blocks(function: Callable[[slice], Outcome], n_rows: int) -> list[Outcome]:
    """The blocks do not depend on the number of threads, so neither does a sum over them."""
    blocks = [slice(start, start + _BLOCK) for start in range(0, max(n_rows, 1), _BLOCK)]
    if len(blocks) < _BLOCKS_FOR_THREADS:
        return list(map(function, blocks))
    # Handing each block to a thread by itself would take longer than the shortest of these passes.
    size = -(-len(blocks) // thread_count())
    runs = [blocks[start : start + size] for start in range(0, len(blocks), size)]
    return [outcome for run in map_on_threads(lambda run: list(map(function, run)), runs) for outcome in run]


def summed(function: Callable[[slice], Floats], n_rows: int) -> Floats:
    first, *others = by_blocks(function, n_rows)
    return sum(others, first)


def taken(values: np.ndarray, positions: Integers) -> np.ndarray:
    """``values.take(positions, mode="wrap")``, on several threads if there are many."""
    if len(positions) < _BLOCK * _BLOCKS_FOR_THREADS:
        return values.take(positions, mode="wrap")
    found = np.empty(len(positions), dtype=values.dtype)
    by_blocks(lambda at: values.take(positions[at], out=found[at], mode="wrap"), len(positions))
    return found


def weighted_products(lines: Floats, weights: Floats | None, transform: Floats | None = None) -> Floats:
    """Σ_i weights_i v_i v_i′, where v_i is column i of ``transform @ lines``."""
    if lines.shape[1] <= _BLOCK * (_BLOCKS_FOR_THREADS - 1):
        return block_products(lines if transform is None else transform @ lines, weights)

    def of_block(at: slice) -> Floats:
        return weighted_products(lines[:, at], None if weights is None else weights[at], transform)

    return summed(of_block, lines.shape[1])


def block_products(lines: Floats, weights: Floats | None) -> Floats:
    """The same within one block."""
    lines = np.ascontiguousarray(lines)  # for np.dot, which unlike @ lets other threads run
    if len(lines) > _MOST_LINES_ONE_BY_ONE or lines.shape[1] < _LEAST_ROWS_ONE_BY_ONE:
        total = np.dot(lines if weights is None else lines * weights, lines.T)
        return (total + total.T) / 2
    total = np.empty((len(lines), len(lines)))
    for at, line in enumerate(lines):  # faster than one product of such thin matrices
        total[at, at:] = total[at:, at] = np.dot(lines[at:], line if weights is None else line * weights)
    return total
