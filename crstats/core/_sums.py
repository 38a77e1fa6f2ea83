"""Running sums, quotients and sums of products, as every estimator needs them."""

import numpy as np

from crstats._types import Floats

_BLOCK = 1 << 14  # columns whose products stay in the processor's cache


def sums_before(values: Floats) -> Floats:
    """Element k is the sum of the first k values along the last axis, for k from 0 to their number."""
    sums = np.empty((*values.shape[:-1], values.shape[-1] + 1))
    sums[..., 0] = 0.0
    np.cumsum(values, axis=-1, out=sums[..., 1:])
    return sums


def sums_from(values: Floats) -> Floats:
    """Element k is the sum of the values from k on, added from the right so that small tails keep their digits."""
    sums = np.empty((*values.shape[:-1], values.shape[-1] + 1))
    sums[..., -1] = 0.0
    np.cumsum(values[..., ::-1], axis=-1, out=sums[..., :-1][..., ::-1])
    return sums


def quotient(numerator: Floats | float, denominator: Floats) -> Floats:
    """The quotient, which is 0 where the denominator is 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        result = numerator / denominator
    if (zero := denominator == 0).any():
        np.copyto(result, 0.0, where=zero)
    return result


def weighted_products(lines: Floats, weights: Floats | None, transform: Floats | None = None) -> Floats:
    """Σ_i weights_i v_i v_i′, where v_i is column i of ``transform @ lines``."""
    size = len(lines if transform is None else transform)
    total = np.zeros((size, size))
    for start in range(0, lines.shape[1], _BLOCK):
        block = lines[:, start : start + _BLOCK]
        if transform is not None:
            block = transform @ block
        total += (block if weights is None else block * weights[start : start + _BLOCK]) @ block.T
    return (total + total.T) / 2
