"""Cox's partial likelihood for one cause, with Breslow's or Efron's treatment of ties."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from crstats._types import Floats, Integers, Mask
from crstats.data._rows import Rows
from crstats.regression._optimiser import Evaluation
from crstats.regression._risk_sets import RiskSets

_BLOCK = 1 << 14  # rows whose products stay in the processor's cache
# Below this share of the risk set, the closed forms of Efron's sums cancel and a short series takes over.
_SMALL_SHARE = 0.02
_POWERS = np.arange(1, 10)


@dataclass(frozen=True)
class Ties:
    """Efron's r-th of d tied failures meets the risk set less r/d of the tied rows, which hold a share q of it.

    With g = 1 / (1 − q r/d) − 1, its mean covariate is mean + g × shift. The sums run over r = 0, …, d − 1.
    """

    failed_risk: Floats  # of each failed row
    total: Floats  # of the tied rows' risk
    shift: Floats  # the mean covariates of the risk set less those of the tied rows
    sum_log: Floats  # Σ log(1 − q r/d)
    sum_g: Floats
    sum_g2: Floats


@dataclass(frozen=True)
class Moments:
    """The risk sets at one value of the coefficients."""

    coefficients: Floats
    risk: Floats  # counts × exp(β′z), per row
    total: Floats  # S⁰, per slot
    mean: Floats  # Z̄, covariates × slots
    ties: Ties | None


class CoxLikelihood:
    def __init__(self, rows: Rows, strata: Integers, matrix: Floats, failed: Mask, *, efron: bool) -> None:
        self.risk_sets = sets = RiskSets(rows, strata, failed)
        self._matrix, self._counts = matrix, rows.counts
        self._efron = efron and bool((sets.failures > 1).any())
        self._failed_matrix = matrix.take(sets.failed, axis=1)
        self._failed_counts = np.ones(len(sets.failed)) if sets.failed_counts is None else sets.failed_counts
        self._failed_sum = self._failed_matrix @ self._failed_counts

    def __call__(self, coefficients: Floats) -> Evaluation:
        moments = self.moments(coefficients)
        loglik = coefficients @ self._failed_sum - self.risk_sets.failures @ np.log(moments.total)
        if moments.ties is not None:
            loglik -= moments.ties.sum_log.sum()
        score = self._failed_sum - moments.mean @ self.risk_sets.failures
        if moments.ties is not None:
            score -= moments.ties.shift @ moments.ties.sum_g
        return Evaluation(float(loglik), score, self.information(moments))

    def moments(self, coefficients: Floats) -> Moments:
        risk = coefficients @ self._matrix
        np.exp(risk, out=risk)
        if self._counts is not None:
            risk *= self._counts
        total, mean = self.risk_sets.totals(risk, self._matrix)
        return Moments(coefficients, risk, total, mean, self._ties(risk, total, mean) if self._efron else None)

    def information(self, moments: Moments, weights: Floats | float = 1.0) -> Floats:
        """The covariances of the covariates in the risk sets, summed over the failures with a weight per slot.

        Summing the second moments by row, not by risk set, leaves one matrix product over the data.
        """
        sets, ties = self.risk_sets, moments.ties
        per_row = sets.exposure(weights * self.hazard(moments))
        per_row *= moments.risk
        information = -_weighted_products(moments.mean, weights * sets.failures)
        if ties is not None:
            per_row[sets.failed] -= ties.failed_risk * (weights * ties.sum_g / ties.total).take(sets.slot)
            mixed = (moments.mean * (weights * ties.sum_g)) @ ties.shift.T
            information -= mixed + mixed.T + _weighted_products(ties.shift, weights * ties.sum_g2)
        information += _weighted_products(self._matrix, per_row)
        return (information + information.T) / 2

    def hazard(self, moments: Moments) -> Floats:
        """The increments of the baseline cumulative hazard."""
        return (self.risk_sets.failures + (0 if moments.ties is None else moments.ties.sum_g)) / moments.total

    def residuals(self, moments: Moments) -> Floats:
        """Schoenfeld's residuals, summed over the failures in each slot."""
        residuals = self._sum_by_slot(self._failed_counts) - moments.mean * self.risk_sets.failures
        return residuals if moments.ties is None else residuals - moments.ties.shift * moments.ties.sum_g

    def score_residuals(self, moments: Moments) -> Floats:
        """Covariates × rows: the share of the score of one subject in each row."""
        sets, ties, hazard = self.risk_sets, moments.ties, self.hazard(moments)
        risk = np.exp(moments.coefficients @ self._matrix)
        expected = moments.mean * hazard
        own = departure = self._failed_matrix - moments.mean[:, sets.slot]
        if ties is not None:
            expected += ties.shift * (ties.sum_g + ties.sum_g2) / moments.total
            shift, sum_g, sum_g2 = ties.shift[:, sets.slot], ties.sum_g[sets.slot], ties.sum_g2[sets.slot]
            # A tied row is absent for a share r/d of the r-th failure.
            absent = (departure * sum_g - shift * sum_g2) * risk[sets.failed] / ties.total[sets.slot]
            own = departure - shift * sum_g / sets.failures[sets.slot] + absent
        residuals = risk * (np.array([sets.exposure(line) for line in expected]) - self._matrix * sets.exposure(hazard))
        residuals[:, sets.failed] += own
        return residuals

    def _sum_by_slot(self, weights: Floats) -> Floats:
        return np.add.reduceat(self._failed_matrix * weights, self._slot_starts, axis=1)

    def _ties(self, risk: Floats, total: Floats, mean: Floats) -> Ties:
        failed_risk = risk.take(self.risk_sets.failed)
        tied_total = np.add.reduceat(failed_risk, self._slot_starts)
        shift = mean - self._sum_by_slot(failed_risk) / tied_total
        sums = np.zeros((3, len(total)))
        tied = self._tied_slots
        share = np.minimum(tied_total[tied] / total[tied], 1)
        sums[:, tied] = efron_sums(self.risk_sets.failures[tied], share, self._power_sums)
        return Ties(failed_risk, tied_total, shift, *sums)

    @cached_property
    def _slot_starts(self) -> Integers:
        return np.flatnonzero(np.diff(self.risk_sets.slot, prepend=-1))

    @cached_property
    def _tied_slots(self) -> Integers:
        return np.flatnonzero(self.risk_sets.failures > 1)

    @cached_property
    def _power_sums(self) -> Floats:
        return power_sums(self.risk_sets.failures[self._tied_slots])


def power_sums(failures: Floats) -> Floats:
    """Σ (r/d)^j over r < d, for each power j and each d, by Faulhaber's formula."""
    bernoulli = special.bernoulli(_POWERS[-1])
    orders = np.arange(len(bernoulli))
    factors = [[math.comb(j + 1, k) * bernoulli[k] / (j + 1) if k <= j else 0 for k in orders] for j in _POWERS]
    return np.array(factors) @ failures ** (1.0 - orders[:, None])


def efron_sums(failures: Floats, share: Floats, sums_of_powers: Floats) -> Floats:
    """Σ log(1 − q r/d), Σ g and Σ g² without a term per failure, so that large counts cost nothing."""
    series = np.cumprod(np.broadcast_to(share, sums_of_powers.shape), axis=0) * sums_of_powers
    sums = np.array([-1 / _POWERS, np.ones(len(_POWERS)), _POWERS - 1]) @ series
    large = share > _SMALL_SHARE
    # With size = d/q, the terms are 1 − r/size, so the sums are differences of log Γ and its derivatives.
    count, size = failures[large], failures[large] / share[large]
    top, bottom = size + 1, size - count + 1
    inverse = size * (special.digamma(top) - special.digamma(bottom))
    inverse_square = size**2 * (special.zeta(2, bottom) - special.zeta(2, top))
    sums[0, large] = special.gammaln(top) - special.gammaln(bottom) - count * np.log(size)
    sums[1, large] = inverse - count
    sums[2, large] = inverse_square - 2 * inverse + count
    return sums


def _weighted_products(matrix: Floats, weights: Floats) -> Floats:
    products = np.zeros((len(matrix), len(matrix)))
    for start in range(0, len(weights), _BLOCK):
        block = matrix[:, start : start + _BLOCK]
        products += (block * weights[start : start + _BLOCK]) @ block.T
    return products
