"""The chi-bar-square laws of likelihood ratio tests for and against an order.

Equation numbers are those of El Barmi, Kochar and Tsimikas. Weight d is the chance that d constraints are active.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from crstats._errors import ConvergenceError
from crstats._resampling import resample
from crstats._types import Floats, Integers, Seed
from crstats.nulls._orthants import conditional_quadrants

MOST_INTEGRATED = 12  # the work doubles with each constraint
_IDENTITY_TOLERANCE = 1e-6


@dataclass(frozen=True)
class ChiBarSquare:
    """A mixture, over d, of independent χ² variables with m − d (for the order) and d (against it) degrees."""

    weights: Floats
    n_projections: int | None = None  # None unless the weights are simulated

    @property
    def weight_errors(self) -> Floats | None:
        if self.n_projections is None:
            return None
        return np.sqrt(self.weights * (1 - self.weights) / self.n_projections)

    def tail(self, for_order: float = 0.0, against_order: float = 0.0) -> float:
        """P(T₀₁ ≥ for_order, T₁₂ ≥ against_order), which is (3.13). With a 0 it is (3.14) or (3.15)."""
        if for_order <= 0 and against_order <= 0:
            return 1.0
        return min(1.0, float(self.weights @ self._tails(for_order, against_order)))

    def tail_error(self, for_order: float = 0.0, against_order: float = 0.0) -> float | None:
        """The standard error that simulated weights add to `tail`."""
        if self.n_projections is None:
            return None
        deviations = self._tails(for_order, against_order) - self.tail(for_order, against_order)
        return math.hypot(*(deviations * np.sqrt(self.weights / self.n_projections)))

    def _tails(self, for_order: float, against_order: float) -> Floats:
        active = np.arange(len(self.weights))
        return _chi_square_tails(active[::-1], for_order) * _chi_square_tails(active, against_order)


def _chi_square_tails(degrees: Integers, value: float) -> Floats:
    if value <= 0:
        return np.ones(len(degrees))
    return np.where(degrees > 0, special.chdtrc(np.maximum(degrees, 1), value), 0.0)


def separate_bins_law(n_levels: int, n_bins: int) -> ChiBarSquare:
    """The law when each bin is ordered on its own, whatever the bins' probabilities.

    In one bin, the number of distinct fitted values is distributed as the cycles of a random permutation: level i
    joins an earlier one with chance 1 − 1/i. For two levels the weights are binomial.
    """
    weights = np.ones(1)
    for level in list(range(2, n_levels + 1)) * n_bins:
        weights = np.convolve(weights, [1 / level, 1 - 1 / level])
    return ChiBarSquare(weights)


def first_bin_law(n_levels: int, n_bins: int) -> ChiBarSquare:
    """The law when only one bin is ordered and the others are free. For two levels it gives (3.16)."""
    return ChiBarSquare(np.pad(separate_bins_law(n_levels, 1).weights, (0, (n_levels - 1) * (n_bins - 1))))


def running_sums_law(n_levels: int, bin_totals: Floats, *, n_projections: int, rng: Seed) -> ChiBarSquare:
    """The law when the sums up to each bin are ordered."""
    if len(bin_totals) == 1:
        return separate_bins_law(n_levels, 1)
    covariance = running_sums_covariance(n_levels, bin_totals)
    if len(covariance) <= MOST_INTEGRATED:
        return ChiBarSquare(integrated_weights(covariance))
    if n_levels > 1.5 * len(bin_totals):
        # Most constraints are then active, and each costs a step. The polar cone has the same weights, reversed.
        return ChiBarSquare(simulated_weights(_inverse(covariance), n_projections, rng)[::-1], n_projections)
    return ChiBarSquare(simulated_weights(covariance, n_projections, rng), n_projections)


def running_sums_covariance(n_levels: int, bin_totals: Floats) -> Floats:
    """A diag(p⁰) A′ for the constraint matrix A: differences of neighbouring levels, each a random walk in time."""
    differences = np.diff(np.eye(n_levels), axis=0)
    reached = np.cumsum(bin_totals) / (n_levels * bin_totals.sum())
    return np.kron(differences @ differences.T, np.minimum.outer(reached, reached))


def integrated_weights(covariance: Floats) -> Floats:
    """The weights (3.12) for constraints with this covariance V."""
    # Given the inactive coordinates, a normal vector with precision V has the covariance V(π)⁻¹ on the active set π.
    multipliers_positive = conditional_quadrants(covariance)
    # Given π, one with covariance V has the Schur complement on the rest. Reversing complements the bit masks.
    others_slack = conditional_quadrants(_inverse(covariance))[::-1]
    n_active = np.bitwise_count(np.arange(len(others_slack)))
    weights = np.bincount(n_active, multipliers_positive * others_slack)
    miss = np.abs([weights[::2].sum() - 0.5, weights[1::2].sum() - 0.5]).max()
    if not miss <= _IDENTITY_TOLERANCE:
        raise ConvergenceError(
            f"The even and the odd chi-bar-square weights must each sum to 1/2, but miss it by {miss:.1g}. "
            "Merge the bins that hold a tiny share of the failures."
        )
    return np.maximum(weights, 0.0)


def simulated_weights(covariance: Floats, n_projections: int, rng: Seed) -> Floats:
    """The share of normal vectors whose projection on the cone has each number of active constraints."""
    size = len(covariance)
    normals = np.linalg.cholesky(covariance).T / np.sqrt(np.diag(covariance))

    def draw(generator: np.random.Generator, n_draws: int) -> Integers:
        return count_active(normals, generator.standard_normal((n_draws, size)))

    active = resample(draw, n_projections, width=10 * size, rng=rng, label="Chi-bar-square weights")
    return np.bincount(np.concatenate(active), minlength=size + 1) / n_projections


def count_active(normals: Floats, points: Floats) -> Integers:
    """For each point, how many constraints have a positive multiplier in its projection on {x: normals′x ≤ 0}."""
    try:
        fits = (optimize.nnls(normals, point, maxiter=30 * len(normals)) for point in points)
        return np.array([np.count_nonzero(multipliers) for multipliers, _ in fits])
    except RuntimeError:
        raise ConvergenceError("A projection for the chi-bar-square weights failed. Use fewer bins.") from None


def _inverse(covariance: Floats) -> Floats:
    # Through the Cholesky factor, which keeps it positive definite when the bins differ hugely in size.
    root = np.linalg.inv(np.linalg.cholesky(covariance))
    return root.T @ root
