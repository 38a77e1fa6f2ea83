"""Passes over many rows, in blocks that stay in the processor's cache and on several threads."""

from collections.abc import Callable
from typing import TypeVar

from crstats._resampling import map_on_threads
from crstats._types import Floats
from crstats.core._sums import weighted_products

Outcome = TypeVar("Outcome")

_BLOCK = 1 << 15


def by_blocks(function: Callable[[slice], Outcome], n_rows: int) -> list[Outcome]:
    """The blocks do not depend on the number of threads, so neither does a sum over them."""
    return list(map_on_threads(function, [slice(start, start + _BLOCK) for start in range(0, max(n_rows, 1), _BLOCK)]))


def summed(function: Callable[[slice], Floats], n_rows: int) -> Floats:
    first, *others = by_blocks(function, n_rows)
    return sum(others, first)


def products(lines: Floats, weights: Floats | None) -> Floats:
    """As `weighted_products`."""
    return summed(lambda at: weighted_products(lines[:, at], None if weights is None else weights[at]), lines.shape[1])
