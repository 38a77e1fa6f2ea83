"""Suprema of paths that start at 0, along the last axis."""

from typing import Literal, TypeAlias

import numpy as np

from crstats._types import Floats

# sup x(t);  sup over s < t of x(t) − x(s);  sup |x(t)|
Functional: TypeAlias = Literal["maximum", "rise", "absolute"]
_BLOCK = 256


def path_supremum(path: Floats, functional: Functional) -> Floats:
    """The supremum of each path. The starting 0 counts, although ``path`` leaves it out."""
    if functional == "rise" and path.shape[-1] <= 16 * _BLOCK:
        return _rise(path).max(axis=-1, initial=0.0)
    highest = path.max(axis=-1, initial=0.0)
    if functional != "rise":
        return highest if functional == "maximum" else np.maximum(highest, -path.min(axis=-1, initial=0.0))
    # The largest rise of a long path nearly always spans blocks, and then their extremes are enough to find it.
    starts = np.arange(0, path.shape[-1], _BLOCK)
    tops, bottoms = np.maximum.reduceat(path, starts, axis=-1), np.minimum.reduceat(path, starts, axis=-1)
    across = np.maximum(highest, (tops[..., 1:] - np.minimum.accumulate(bottoms, axis=-1)[..., :-1]).max(axis=-1))
    return across if (across >= (tops - bottoms).max(axis=-1)).all() else _rise(path).max(axis=-1)


def lowest_so_far(path: Floats) -> Floats:
    # fmin skips minimum's check for NaN, which is the larger part of its cost.
    lowest = np.fmin.accumulate(path, axis=-1)
    return np.minimum(lowest, 0.0, out=lowest)


def locate_supremum(path: Floats, functional: Functional) -> tuple[int, int]:
    """Where one path sets out for its supremum and where it first reaches it. −1 is the starting 0."""
    heights = _rise(path) if functional == "rise" else np.abs(path) if functional == "absolute" else path
    # Equal heights differ by rounding, which must not decide the place.
    slack = 1e-10 * max(path.max(), -path.min())
    if (highest := heights.max()) <= slack:
        return -1, -1
    peak = int(np.argmax(heights >= highest - slack))
    if functional != "rise":
        return -1, peak
    lows = np.flatnonzero(path[:peak] <= path[:peak].min(initial=0.0) + slack)
    return (int(lows[-1]) if len(lows) else -1), peak


def _rise(path: Floats) -> Floats:
    lowest = lowest_so_far(path)
    return np.subtract(path, lowest, out=lowest)
