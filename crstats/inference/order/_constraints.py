"""The constraints Aμ ≤ 0 that order the running sums of tables of shape (tables, levels, bins)."""

import numpy as np
from scipy import special

from crstats._types import Floats


def slack_of(expected: Floats) -> Floats:
    """−Aμ: by how much each level's running sums exceed those of the level before."""
    return np.cumsum(expected[:, 1:] - expected[:, :-1], axis=2)


def prices_of(multipliers: Floats) -> Floats:
    """1 + A′α."""
    return 1 + level_differences(np.cumsum(multipliers[..., ::-1], axis=2)[..., ::-1])


def level_differences(between_levels: Floats) -> Floats:
    """For each level, the value on its border with the next, minus that on its border with the one before."""
    return np.diff(between_levels, axis=1, prepend=0.0, append=0.0)


def duality_gap(counts: Floats, expected: Floats, multipliers: Floats) -> Floats:
    """How far the log-likelihood of each feasible table can at most lie below the maximum."""
    cells = special.kl_div(counts, expected * np.maximum(prices_of(multipliers), 0.0))
    return cells.sum(axis=(1, 2)) + np.abs(multipliers * slack_of(expected)).sum(axis=(1, 2))
