"""Passes over many rows, in blocks that stay in the processor's cache and on several threads."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from crstats._resampling import map_on_threads
from crstats._types import Floats

Outcome = TypeVar("Outcome")

_BLOCK, _BLOCKS_FOR_THREADS = 1 << 15, 4
_MOST_LINES_ONE_BY_ONE, _LEAST_ROWS_ONE_BY_ONE = 16, 2000


def by_blocks(function: Callable[[slice], Outcome], n_rows: int) -> list[Outcome]:
    """The blocks do not depend on the number of threads, so neither does a sum over them."""
    blocks = [slice(start, start + _BLOCK) for start in range(0, max(n_rows, 1), _BLOCK)]
    return list(map(function, blocks) if len(blocks) < _BLOCKS_FOR_THREADS else map_on_threads(function, blocks))


def summed(function: Callable[[slice], Floats], n_rows: int) -> Floats:
    first, *others = by_blocks(function, n_rows)
    return sum(others, first)


def products(lines: Floats, weights: Floats | None) -> Floats:
    """Σ_i weights_i v_i v_i′ over the columns v_i."""
    return summed(lambda at: block_products(lines[:, at], None if weights is None else weights[at]), lines.shape[1])


def block_products(lines: Floats, weights: Floats | None) -> Floats:
    """The same within one block."""
    if len(lines) > _MOST_LINES_ONE_BY_ONE or lines.shape[1] < _LEAST_ROWS_ONE_BY_ONE:
        lines = np.ascontiguousarray(lines)
        total = np.dot(lines if weights is None else lines * weights, lines.T)  # unlike @, it lets other threads run
        return (total + total.T) / 2
    total = np.empty((len(lines), len(lines)))
    for at, line in enumerate(lines):  # faster than one product of such thin matrices
        total[at, at:] = total[at:, at] = lines[at:] @ (line if weights is None else line * weights)
    return total
