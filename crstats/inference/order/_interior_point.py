"""Mehrotra's predictor–corrector method for many tables with ordered running sums at once.

It follows the path μz = d + τ, αs = τ down to τ = 0, where s is the slack of the constraints. The caller verifies
the outcome.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from crstats._types import Floats, Mask
from crstats.inference.order._constraints import duality_gap, level_differences, prices_of, slack_of

_MOST_STEPS = 100
_GAP_PER_FAILURE = 1e-12
_SHARE_OF_LONGEST_STEP = 0.99
_DIAGONAL_MARGIN = 1 + 8 * np.finfo(float).eps


class _Point(NamedTuple):
    expected: Floats
    prices: Floats
    multipliers: Floats
    slack: Floats

    def moved(self, direction: "_Point", length: Floats | float = 1.0) -> "_Point":
        return _Point(*(value + length * change for value, change in zip(self, direction, strict=True)))

    def take(self, which: Mask) -> "_Point":
        return _Point(*(value[which] for value in self))


def interior_point(counts: Floats) -> tuple[Floats, Floats]:
    """The expected counts and the multipliers with the smallest duality gap reached."""
    n_tables, n_levels, n_bins = counts.shape
    expected = counts.mean(axis=1, keepdims=True) * np.linspace(0.5, 1.5, n_levels)[:, None]
    multipliers = np.full((n_tables, n_levels - 1, n_bins), 0.5 / n_bins)
    point = _Point(expected.copy(), prices_of(multipliers), multipliers.copy(), slack_of(expected))
    aim = _GAP_PER_FAILURE * counts.sum(axis=(1, 2))
    smallest_gap = np.full(n_tables, np.inf)
    unsolved = np.arange(n_tables)
    for _ in range(_MOST_STEPS):
        point = _step(counts, point)
        violation = -slack_of(point.expected).min(axis=(1, 2))
        gap = np.maximum(duality_gap(counts, point.expected, point.multipliers), violation)
        better = gap < smallest_gap[unsolved]
        improved = unsolved[better]
        smallest_gap[improved] = gap[better]
        expected[improved], multipliers[improved] = point.expected[better], point.multipliers[better]
        go_on = gap > aim[unsolved]
        if not go_on.any():
            break
        unsolved, counts, point = unsolved[go_on], counts[go_on], point.take(go_on)
    return expected, multipliers


def _step(counts: Floats, point: _Point) -> _Point:
    cell_weights, constraint_weights = point.expected / point.prices, point.slack / point.multipliers
    solve = _newton_solver(cell_weights, constraint_weights)

    def made_feasible(direction: _Point) -> _Point:
        """Change the multipliers, at fixed products, so that a full step leaves s = −Aμ."""
        mismatch = point.slack + direction.slack - slack_of(point.expected + direction.expected)
        summed = solve(np.diff(mismatch, axis=2, prepend=0.0))
        by_cell, by_sum = level_differences(summed), -np.diff(summed, axis=2, append=0.0)
        return direction.moved(_Point(-cell_weights * by_cell, by_cell, by_sum, -constraint_weights * by_sum))

    def newton(cell_aim: Floats, constraint_aim: Floats) -> _Point:
        """The step towards μz = cell_aim and αs = constraint_aim."""
        expected = (cell_aim - point.expected * point.prices) / point.prices
        slack = (constraint_aim - point.multipliers * point.slack) / point.multipliers
        return made_feasible(_Point(expected, np.zeros(1), np.zeros(1), slack))

    predictor = newton(counts, np.zeros(1))
    distance = _distance(counts, point)
    predicted = _distance(counts, point.moved(predictor, _step_length(point, predictor)))
    # Below what the aim needs, the weights would grow until rounding drowns the small ones beside them.
    lowest = counts.mean(axis=(1, 2), keepdims=True) * _GAP_PER_FAILURE / 4
    barrier = np.maximum(distance * np.minimum((predicted / distance) ** 3, 0.5), lowest)
    # The second-order term must not use up a cell's count.
    cell_aim = np.maximum(counts - predictor.expected * predictor.prices, np.where(counts > 0, counts / 2, -np.inf))
    corrector = newton(cell_aim + barrier, barrier - predictor.multipliers * predictor.slack)
    # The weights span many orders of magnitude near the end, so a second pass removes the rounding of the first.
    corrector = made_feasible(corrector)
    return point.moved(corrector, _step_length(point, corrector))


def _distance(counts: Floats, point: _Point) -> Floats:
    """The mean amount by which the products miss their aims."""
    cells = np.abs(point.expected * point.prices - counts).mean(axis=(1, 2), keepdims=True)
    return (cells + (point.multipliers * point.slack).mean(axis=(1, 2), keepdims=True)) / 2


def _step_length(point: _Point, direction: _Point) -> Floats:
    """A full step, or nearly the longest that keeps everything positive."""
    shrinking = [
        (change / value).min(axis=(1, 2), keepdims=True) for value, change in zip(point, direction, strict=True)
    ]
    return 1 / np.maximum(1.0, -np.min(shrinking, axis=0) / _SHARE_OF_LONGEST_STEP)


def _newton_solver(cell_weights: Floats, constraint_weights: Floats) -> Callable[[Floats], Floats]:
    """Factorise the Newton equations in the unknowns y, the sums of the multipliers from each bin on.

    Each y meets only its four neighbours in the table, so all tables together make one narrow band matrix.
    """
    diagonal = cell_weights[:, :-1] + cell_weights[:, 1:] + constraint_weights
    diagonal[..., 1:] += constraint_weights[..., :-1]
    next_level, next_bin = -cell_weights[:, 1:], -constraint_weights
    next_level[:, -1] = next_bin[..., -1] = 0.0

    # The shorter axis runs fastest, as it sets the width of the band.
    bins_fastest = diagonal.shape[2] <= diagonal.shape[1]
    axes, near, far = ((0, 1, 2), next_bin, next_level) if bins_fastest else ((0, 2, 1), next_level, next_bin)
    shape = diagonal.transpose(axes).shape
    band = np.zeros((shape[2] + 1, diagonal.size), order="F")
    # The margin keeps the matrix diagonally dominant despite rounding.
    band[0] = diagonal.transpose(axes).ravel() * _DIAGONAL_MARGIN
    band[1] = near.transpose(axes).ravel()
    band[-1] += far.transpose(axes).ravel()
    factor = linalg.cholesky_banded(band, lower=True, overwrite_ab=True, check_finite=False)

    def solve(right_side: Floats) -> Floats:
        flat = linalg.cho_solve_banded((factor, True), right_side.transpose(axes).ravel(), check_finite=False)
        return flat.reshape(shape).transpose(axes)

    return solve
