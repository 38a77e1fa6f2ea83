"""The order restriction itself: equal-weight isotonic regression across causes."""

import numpy as np

from crstats._types import Floats


def restrict_to_order(curves: Floats) -> Floats:
    """The nearest values that rise along the causes, for an array of shape (..., causes, times).

    For two causes this is (2.2) of El Barmi, Kochar, Mukerjee and Samaniego (2002). Times at which the order
    already holds keep their values to the last bit.
    """
    restricted = np.array(curves, dtype=float)
    by_cause = np.moveaxis(restricted, -2, 0)
    violated = (by_cause[:-1] > by_cause[1:]).any(axis=0)
    values = by_cause[:, violated]
    # The fit at i is the largest, over first <= i, of the smallest mean of first…last over last >= i.
    fit = np.full_like(values, -np.inf)
    for first in range(len(values)):
        means = np.cumsum(values[first:], axis=0) / np.arange(1, len(values) - first + 1)[:, None]
        np.maximum(fit[first:], np.minimum.accumulate(means[::-1], axis=0)[::-1], out=fit[first:])
    by_cause[:, violated] = fit
    return restricted
