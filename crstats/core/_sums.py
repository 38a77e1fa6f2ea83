"""Running sums, sums by column and quotients, as every estimator needs them."""

from collections.abc import Callable
from functools import partial

import numpy as np

from crstats._types import Floats, Integers

_LONG, _VERY_LONG = 2_500, 15_000
_FEW_VALUES, _LONG_RUN = 4_000, 10


def accumulate(values: Floats) -> Floats:
    """Running sums along the last axis, written over the values."""
    if _is_short(values):
        return np.add.accumulate(values, axis=-1, out=values)
    even = (length := values.shape[-1]) - length % 2
    for lines in _parts(values):
        # Each addition waits for the last. As complex numbers, the even and the odd places are summed side by side.
        halves = np.add.accumulate(lines[..., :even].view(complex), axis=-1).view(float)
        np.add(halves[..., 1:], halves[..., :-1], out=lines[..., 1:even])
    if even < length:
        values[..., -1] += values[..., -2]
    return values


def accumulate_backwards(values: Floats) -> Floats:
    """The same from the right."""
    if _is_short(values):
        backwards = values[..., ::-1]
        np.add.accumulate(backwards, axis=-1, out=backwards)
        return values
    odd = values.shape[-1] % 2
    for lines in _parts(values):
        halves = np.empty(lines[..., odd:].shape)
        np.add.accumulate(lines[..., odd:].view(complex)[..., ::-1], axis=-1, out=halves.view(complex)[..., ::-1])
        np.add(halves[..., :-1], halves[..., 1:], out=lines[..., odd:-1])
    if odd:
        values[..., 0] += values[..., 1]
    return values


def _is_short(values: Floats) -> bool:
    return values.shape[-1] < _LONG or values.size < 2 * _LONG or values.strides[-1] != values.itemsize


def _parts(values: Floats) -> list[Floats]:
    """NumPy lets other threads run only while it sums a single line."""
    return [values] if values.shape[-1] < _VERY_LONG else [values[line] for line in np.ndindex(values.shape[:-1])]


def sums_before(values: Floats) -> Floats:
    """Element k is the sum of the first k values along the last axis, for k from 0 to their number."""
    sums = np.empty((*values.shape[:-1], values.shape[-1] + 1))
    sums[..., 0] = 0.0
    np.add.accumulate(values, axis=-1, out=sums[..., 1:])
    return sums


def sums_from(values: Floats) -> Floats:
    """Element k is the sum of the values from k on, added from the right so that small tails keep their digits."""
    sums = np.empty((*values.shape[:-1], values.shape[-1] + 1))
    sums[..., -1] = 0.0
    np.add.accumulate(values[..., ::-1], axis=-1, out=sums[..., :-1][..., ::-1])
    return sums


def quotient(numerator: Floats | float, denominator: Floats) -> Floats:
    """The quotient, which is 0 where the denominator is 0."""
    if not np.count_nonzero(zero := denominator == 0):
        return numerator / denominator
    result = numerator / (denominator + zero)
    np.copyto(result, 0.0, where=zero)
    return result


def sums_by(column: Integers, values: Floats | None, size: int) -> Floats:
    """The sum of the values in each column, for one line or for each of several. None counts them."""
    if values is not None and values.ndim == 2:
        if len(values) <= 1:
            return sums_by(column, values[0], size)[None] if len(values) else np.empty((0, size))
        return np.array([np.bincount(column, values[line], size) for line in range(len(values))], dtype=float)
    return np.bincount(column, values, size).astype(float, copy=False)


def summing_by(column: Integers, size: int) -> Callable[[Floats], Floats]:
    """`sums_by` for values to come. Long runs in one column are summed first, which is several times as fast."""
    if len(column) > _FEW_VALUES:
        starts = np.flatnonzero(np.append(True, column[1:] != column[:-1]))
        if len(starts) * _LONG_RUN < len(column):
            return partial(_sums_by_runs, starts, column.take(starts), size)
    return partial(sums_by, column, size=size)


def _sums_by_runs(starts: Integers, column: Integers, size: int, values: Floats) -> Floats:
    return sums_by(column, np.add.reduceat(values, starts, axis=-1), size)


def add_at(sums: Floats, positions: Integers | slice, values: Floats) -> None:
    """``sums[..., positions] += values`` for distinct positions. For many, it takes a third of the time."""
    if isinstance(positions, slice) or values.size <= _FEW_VALUES:
        sums[..., positions] += values
        return
    for line in range(len(sums)) if sums.ndim == 2 else [slice(None)]:
        np.add.at(sums[line], positions, values[line])
