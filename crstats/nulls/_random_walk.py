"""Exact laws of the simple random walk. All are short sums of binomial tails, so the length does not matter."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from crstats._types import Floats
from crstats.nulls._brownian import brownian_critical_value
from crstats.nulls._paths import Functional

# A walk leaves a strip narrower than this many standard deviations with probability 1 − 1e-17 or more.
# For any wider strip, the reflections below reach past 11 standard deviations.
_NARROW = 0.35
_REFLECTIONS = np.arange(32.0)


def end_tail(height: ArrayLike, n_steps: float) -> Floats:
    """P(the walk ends at ``height`` or above)."""
    ups = np.ceil((n_steps + np.asarray(height, dtype=float)) / 2)
    possible = (ups >= 1) & (ups <= n_steps)
    tail = np.array(ups < 1, dtype=float)
    tail[possible] = special.betainc(ups[possible], n_steps - ups[possible] + 1, 0.5)
    return tail


def walk_tail(height: ArrayLike, n_steps: float, functional: Functional) -> Floats:
    """P(supremum ≥ height) for whole heights."""
    height = np.asarray(height, dtype=float)
    if functional == "maximum":
        return np.where(height <= 0, 1.0, _reaching(height, n_steps))
    # The distance above the lowest point so far moves as |walk + ½| − ½ does, so a rise of k is as likely as
    # reaching k or −k − 1. This equals Aly, Kochar and McKeague's (1) without its 1 − cdf.
    depth = height + (functional == "rise")
    detours = (height + depth)[..., None] * _REFLECTIONS
    reflected = _reaching(height[..., None] + detours, n_steps) + _reaching(depth[..., None] + detours, n_steps)
    certain = (height <= 0) | (height + depth < _NARROW * math.sqrt(n_steps))
    return np.where(certain, 1.0, np.minimum(reflected @ (-1.0) ** _REFLECTIONS, 1.0))


def walk_critical_value(alpha: float, n_steps: float, functional: Functional) -> float:
    """The greatest height whose tail is above ``alpha``."""
    near = math.floor(brownian_critical_value(alpha, functional) * math.sqrt(n_steps))
    heights = np.arange(near - 3.0, near + 3.0)
    return float(heights[walk_tail(heights, n_steps, functional) > alpha].max())


def _reaching(height: Floats, n_steps: float) -> Floats:
    """P(maximum ≥ height), by reflection."""
    return end_tail(height, n_steps) + end_tail(height + 1, n_steps)
