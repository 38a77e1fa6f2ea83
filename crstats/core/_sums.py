"""Running sums, sums by column and quotients, as every estimator needs them."""

import numpy as np

from crstats._types import Floats, Integers

_LONG = 4_000


def accumulate(values: Floats) -> Floats:
    """Running sums along the last axis, written over the values."""
    length = values.shape[-1]
    if length < _LONG or values.strides[-1] != values.itemsize:
        return np.add.accumulate(values, axis=-1, out=values)
    # Each addition waits for the last. As complex numbers, the even and the odd places are summed side by side.
    even = length - length % 2
    halves = np.add.accumulate(values[..., :even].view(complex), axis=-1).view(float)
    np.add(halves[..., 1:], halves[..., :-1], out=values[..., 1:even])
    if even < length:
        values[..., -1] += values[..., -2]
    return values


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
    with np.errstate(divide="ignore", invalid="ignore"):
        result = numerator / denominator
    np.copyto(result, 0.0, where=zero)
    return result


def sums_by(column: Integers, values: Floats | None, size: int) -> Floats:
    """The sum of the values in each column, for one line or for each of several. None counts them."""
    if values is not None and values.ndim == 2:
        return np.array([np.bincount(column, values[line], size) for line in range(len(values))], dtype=float)
    return np.bincount(column, values, size).astype(float, copy=False)


def add_at(sums: Floats, positions: Integers | slice, values: Floats) -> None:
    """``sums[..., positions] += values`` for one line or several, at a third of the cost."""
    if isinstance(positions, slice):
        sums[..., positions] += values
        return
    for line in range(len(sums)) if sums.ndim == 2 else [slice(None)]:
        np.add.at(sums[line], positions, values[line])
