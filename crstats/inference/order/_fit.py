"""The maximum likelihood table under an order, with a proof that it is the maximum.

Tables have the shape (tables, levels, bins) and no empty bin. The order is a cone, so the multinomial maximum
is that of Σ d log μ − μ over expected counts μ ≥ 0 with Aμ ≤ 0. The dual has multipliers α ≥ 0 whose prices
z = 1 + A′α are not negative, and at the maximum μz = d. So an empty cell can hold mass if its price is 0, which
the formula d/z of El Barmi, Kochar and Tsimikas (Appendix A) overlooks.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from crstats._errors import ConvergenceError
from crstats._types import Floats
from crstats.core._isotonic import restrict_to_order
from crstats.inference.order._constraints import duality_gap, prices_of, slack_of
from crstats.inference.order._interior_point import interior_point

ORDERINGS = ("incidence", "subsurvival", "hazard")

_TOLERANCE_PER_FAILURE = 1e-10
_ROUNDING_PER_FAILURE = 1e-13
_PRICE_TOLERANCE = 1e-10


@dataclass(frozen=True)
class OrderedFit:
    """For each table: the expected counts, T₀₁, T₁₂, and a bound on the error of either statistic."""

    expected: Floats
    for_order: Floats
    against_order: Floats
    error: Floats


def fit_order(counts: Floats, ordering: str) -> OrderedFit:
    if ordering == "hazard" or counts.shape[2] == 1:
        expected, gap = _separate_bins_maximum(counts)
    elif ordering == "subsurvival":
        backwards, gap = _running_sums_maximum(counts[..., ::-1])
        expected = backwards[..., ::-1]
    else:
        expected, gap = _running_sums_maximum(counts)
    error = 2 * gap + _ROUNDING_PER_FAILURE * counts.sum(axis=(1, 2))
    against_order = _deviance(counts, expected)
    for_order = _deviance(counts, counts.mean(axis=1, keepdims=True)) - against_order
    # Both laws have an atom at 0, so rounding must not lift a statistic off it.
    for_order, against_order = (np.where(value > error, value, 0.0) for value in (for_order, against_order))
    return OrderedFit(expected, for_order, against_order, error)


def _deviance(counts: Floats, expected: Floats) -> Floats:
    return 2 * special.kl_div(counts, expected).sum(axis=(1, 2))


def _separate_bins_maximum(counts: Floats) -> tuple[Floats, Floats]:
    """Each bin is a table of its own, whose maximum is the isotonic regression of its counts."""
    n_tables, n_levels, n_bins = counts.shape
    columns = counts.transpose(0, 2, 1).reshape(-1, n_levels, 1)
    expected = restrict_to_order(columns)
    prices = np.divide(columns, expected, out=np.ones_like(columns), where=expected > 0)
    gap = verified_gap(columns, expected, np.cumsum(prices - 1, axis=1)[:, :-1])
    return expected.reshape(n_tables, n_bins, n_levels).transpose(0, 2, 1), gap.reshape(n_tables, n_bins).sum(axis=1)


def _running_sums_maximum(counts: Floats) -> tuple[Floats, Floats]:
    expected, gap = counts.copy(), np.zeros(len(counts))
    unordered = (slack_of(counts) < 0).any(axis=(1, 2))
    if unordered.any():
        counts = counts[unordered]
        fit, multipliers = _two_levels(counts) if counts.shape[1] == 2 else interior_point(counts)
        expected[unordered] = fit = _fill_empty_cells(counts, fit)
        gap[unordered] = verified_gap(counts, fit, multipliers)
    return expected, gap


def _two_levels(counts: Floats) -> tuple[Floats, Floats]:
    """The prices are 1 ± y, where y is the falling regression of (d₁ − d₂)/(d₁ + d₂), cut off at 0."""
    totals = counts.sum(axis=1)
    excess = (counts[:, 0] - counts[:, 1]) / totals
    # Each table lies wholly below the one before, so one call finds the blocks of them all.
    stacked = excess - 3.0 * np.arange(len(counts))[:, None]
    blocks = optimize.isotonic_regression(stacked.ravel(), weights=totals.ravel(), increasing=False).blocks
    first, second = (np.add.reduceat(counts[:, level].ravel(), blocks[:-1]) for level in (0, 1))
    prices = np.where(first > second, 2 * np.stack([first, second]) / (first + second), 1.0)
    prices = np.repeat(prices, np.diff(blocks), axis=1).reshape(2, *totals.shape).swapaxes(0, 1)
    expected = np.divide(counts, prices, out=np.zeros_like(counts), where=counts > 0)
    return expected, -np.diff(prices[:, :1], axis=2, append=1.0)


def _fill_empty_cells(counts: Floats, expected: Floats) -> Floats:
    """Give the empty cells just the mass that the order needs, as late as it allows.

    The maximum is unique only in the cells with failures. This makes it unique in the others too.
    """
    empty = counts == 0
    expected = np.where(empty, 0.0, expected)
    n_bins = counts.shape[2]
    for level in range(1, counts.shape[1]):
        shortfall = np.cumsum(expected[:, level - 1] - expected[:, level], axis=1)
        # An empty cell makes up the largest shortfall before the level's next empty cell.
        for position in reversed(range(n_bins - 1)):
            ahead = np.where(empty[:, level, position + 1], 0.0, shortfall[:, position + 1])
            np.maximum(shortfall[:, position], ahead, out=shortfall[:, position])
        added = np.maximum.accumulate(np.where(empty[:, level], np.maximum(shortfall, 0.0), 0.0), axis=1)
        expected[:, level] += np.diff(added, axis=1, prepend=0.0)
    return expected


def verified_gap(counts: Floats, expected: Floats, multipliers: Floats) -> Floats:
    """The duality gap, once the optimality conditions hold: both solutions are feasible, and their objectives meet."""
    tolerance = _TOLERANCE_PER_FAILURE * counts.sum(axis=(1, 2))
    prices, gap = prices_of(multipliers), duality_gap(counts, expected, multipliers)
    conditions = {
        "the order holds": slack_of(expected).min(axis=(1, 2)) >= -tolerance,
        "no probability is negative": expected.min(axis=(1, 2)) >= 0,
        "no multiplier is negative": multipliers.min(axis=(1, 2)) >= -_PRICE_TOLERANCE,
        "no empty cell would gain from more mass": prices.min(axis=(1, 2)) >= -_PRICE_TOLERANCE,
        "the likelihood meets its upper bound": gap <= tolerance,
    }
    for condition, holds in conditions.items():
        if not holds.all():
            raise ConvergenceError(
                f"The maximum under the order was not found: it could not be verified that {condition}. "
                "Use fewer bins or levels, merging those that hold a tiny share of the failures."
            )
    return gap
