"""Finding the term at fault when a matrix of sums of squares is singular."""

import numpy as np
from scipy.linalg import lapack

from crstats._types import Floats

# The share of its variance that a term must not have in common with those before it.
_LEAST_SHARE = 1e-11


def find_dependence(gram: Floats) -> tuple[int, list[int]] | None:
    """The first column that earlier ones explain, with those that take part. The diagonal must be positive."""
    if not len(gram):
        return None
    spread = np.sqrt(gram.diagonal())
    correlation = gram / (spread[:, None] * spread)
    factor, singular = lapack.dpotrf(correlation)  # the squares of its diagonal are the shares that the loop finds
    if not singular and factor.diagonal().min() ** 2 > 2 * _LEAST_SHARE:
        return None
    left = correlation.copy()
    for column in range(len(gram)):
        if left[column, column] < _LEAST_SHARE:
            slopes = np.abs(np.linalg.solve(correlation[:column, :column], correlation[:column, column]))
            return column, np.flatnonzero(slopes > 1e-5 * slopes.max()).tolist()
        rest = slice(column + 1, None)
        left[rest, rest] -= np.outer(left[rest, column], left[column, rest] / left[column, column])
    return None
