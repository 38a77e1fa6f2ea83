"""Scores from a user's function J on (0, 1): the locally most powerful rank test of the 2003 review, §2 (7)."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from crstats._errors import InputError
from crstats._types import Floats, Integers

ScoreFunction: TypeAlias = Callable[[Any], Any]

_MOST_RANKS = 5_000_000
_MOST_NODES = 1_000_000
_OUTER_RANKS = 128  # at each end, where J may be unbounded, every rank gets its own integral
_INSIDE = (1e-300, 1 - 2.0**-53)


def evaluate(function: ScoreFunction, shares: Floats) -> Floats:
    """J at each share, whether it takes arrays or single numbers."""
    flat = shares.ravel()
    with np.errstate(all="ignore"):
        try:
            # A copy, since the function may work in place; one longer, so that it cannot pass for a single number.
            padded = np.append(flat, 0.5)
            values = np.asarray(function(padded), dtype=float).reshape(padded.shape)[:-1]
        except Exception:
            try:
                values = np.fromiter(map(function, flat.tolist()), float, len(flat))
            except Exception as error:
                raise InputError(
                    f"scores= must be a function from one number in (0, 1) to one number, but it raised {error!r}."
                ) from error
    if not np.isfinite(values).all():
        at = np.argmin(np.isfinite(values))
        raise InputError(f"scores= gave {values[at]} at {flat[at]:.17g}. It must be finite everywhere inside (0, 1).")
    return values.reshape(shares.shape)


def is_finite_at_zero(function: ScoreFunction) -> bool:
    try:
        evaluate(function, np.zeros(1))
    except InputError:
        return False
    return True


def spread_ties(tied: Floats) -> tuple[Integers, Floats]:
    """Each tied failure's group, and its place 0, 1, … in it. Evenly spaced places stand in for a large group."""
    nodes = np.minimum(tied, np.clip(_MOST_NODES // len(tied), 1, 4096)).astype(np.intp)
    group = np.repeat(np.arange(len(tied)), nodes)
    node = np.arange(len(group)) - (np.cumsum(nodes) - nodes)[group]
    return group, (node + 0.5) * (tied / nodes)[group] - 0.5


def mean_expected_scores(function: ScoreFunction, before: Floats, tied: Floats, total: int) -> Floats:
    """The mean of E J(U₍ᵢ₎) over the ranks before + 1, …, before + tied of each group, out of ``total``."""
    if total > _MOST_RANKS:
        # U₍ᵢ₎ is all but constant here, and a table of counts must not be expanded to its subjects.
        group, place = spread_ties(tied)
        shares = np.clip((before[group] + place + 0.5) / total, *_INSIDE)
        return np.bincount(group, evaluate(function, shares)) / np.bincount(group)
    scores = expected_scores(function, total)
    return scores if len(tied) == total else np.add.reduceat(scores, before.astype(np.intp)) / tied


def expected_scores(function: ScoreFunction, total: int) -> Floats:
    """E J(U₍ᵢ₎) for i = 1, …, total, where U₍ᵢ₎ is a uniform order statistic."""
    ranks = np.arange(1.0, total + 1)
    if total <= 4 * _OUTER_RANKS:
        return _beta_means(function, ranks, total)
    from scipy.interpolate import CubicSpline

    # The score is J smoothed over the spread of U₍ᵢ₎, which is constant on the arcsine scale: knots a third of it
    # apart are enough for a spline.
    angles = np.linspace(0, np.pi / 2, math.ceil(3 * np.pi * math.sqrt(total)))
    inner = np.clip(np.round(total * np.sin(angles) ** 2), 1, total)
    knots = np.unique(np.concatenate([ranks[:_OUTER_RANKS], inner, ranks[-_OUTER_RANKS:]]))
    return CubicSpline(knots, _beta_means(function, knots, total))(ranks)


def _beta_means(function: ScoreFunction, ranks: Floats, total: int) -> Floats:
    """The trapezoid rule on the logit scale, where the Beta density is smooth and J's poles lie far out."""
    below, above = ranks[:, None], total + 1 - ranks[:, None]
    grid = np.linspace(-3.6, 3.6, min(max(50_000 // len(ranks), 72), 4096))
    logit = np.log(below / above) + np.sqrt(1 / below + 1 / above) * (3 * np.sinh(grid))
    log_density = below * logit - (total + 1) * np.log1p(np.exp(logit))
    weights = np.exp(log_density - log_density.max(axis=1, keepdims=True)) * np.cosh(grid)
    values = evaluate(function, np.clip(special.expit(logit), *_INSIDE))
    return np.einsum("ij,ij->i", weights, values) / weights.sum(axis=1)
