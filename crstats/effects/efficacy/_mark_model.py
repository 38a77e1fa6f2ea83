"""The model log HR(v) = α + βv + γ of Juraska and Gilbert (2013), with each row's derivative through all its parts.

γ is Cox's log hazard ratio for any failure. exp(α + βv) is the ratio of the arms' densities of the mark, so among the
failures of stratum s the log odds of the treated arm are α + βv + logit p_s, where p_s is the share of them that the
Cox model expects in that arm. Without strata p_s is the share seen, which gives the paper's estimates. With strata it
keeps their allocations and mixes of marks from passing for a sieve effect, at no cost in parameters.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from crstats._blocks import weighted_products
from crstats._errors import UndefinedError
from crstats._types import Floats, Integers, Mask
from crstats.core._leverage import law_of, laws_of_fit
from crstats.core._likelihood import Evaluation
from crstats.core._sandwich import Units, WaldLaw
from crstats.core._sums import quotient, sums_by
from crstats.effects.efficacy._missing_marks import KnownMarks

FEW_MARKS = 20  # in an arm


@dataclass(frozen=True)
class MarkModel:
    cox: Evaluation  # of any failure, whose one term is 1 in the treated arm and 0 in the other
    marks: Floats  # of each failure, centred and scaled; 0 if missing
    missing: KnownMarks

    @cached_property
    def units(self) -> Units:
        return Units.of(self.cox.risk_sets.rows)

    @cached_property
    def law(self) -> WaldLaw:
        """That of the arm's Cox coefficient, which knows whether whole clusters belong to an arm."""
        return law_of(laws_of_fit([self.cox], self.units), np.ones(1))

    @cached_property
    def curve_law(self) -> WaldLaw:
        """A sandwich from an arm's few marks varies much, so they get Welch's degrees of freedom if that is wider."""
        heads = self.cox.risk_sets.failed_heads * self.compared
        if np.bincount(self.treated, heads).min() >= FEW_MARKS:
            return self.law
        mass = self.missing.mass * self.missing.weight * self.compared
        sizes = np.bincount(self.treated, mass) ** 2 / np.bincount(self.treated, quotient(mass**2, heads))
        df = float(np.sum(1 / sizes) ** 2 / np.sum(1 / sizes**2 / np.maximum(sizes - 1, 1)))
        welch = WaldLaw(1 + max(df, 2.0))  # a band of two parameters needs two
        return welch if welch.critical(0.95) > self.law.critical(0.95) else self.law

    @property
    def treated(self) -> Mask:
        return self.cox.likelihood.failed_matrix[0] > 0

    @cached_property
    def stratum(self) -> Integers:
        """Of each failure."""
        return self._slot_stratum[self.cox.risk_sets.slot]

    @property
    def compared(self) -> Mask:
        """The failures with a mark, in strata where both arms were at risk."""
        return self.missing.known & (self._shares[1] > 0)[self.stratum]

    @property
    def matrix(self) -> Floats:
        return np.array([np.ones(len(self.marks)), self.marks])

    @cached_property
    def coefficients(self) -> Floats:
        """α and β."""
        from crstats.effects.efficacy._logistic import fit_binary

        used, mass = self.compared, self.missing.mass * self.missing.weight
        found, settled = fit_binary(self.treated[used], self.matrix[:, used], mass[used], self._offset[used])
        if not settled:
            raise UndefinedError(
                "The arms' marks overlap too little for the curve to be fitted. Look for wild values, or group the "
                "marks into strains and use efficacy_by_cause."
            )
        return found

    @cached_property
    def chance(self) -> Floats:
        """That each failure is in the treated arm, given its mark and stratum."""
        return special.expit(self.coefficients @ self.matrix + self._offset)

    @property
    def curvature(self) -> Floats:
        """Each failure's part in the logistic information."""
        return self.missing.mass * self.missing.weight * self.compared * self.chance * (1 - self.chance)

    def estimates(self) -> tuple[Floats, Floats]:
        """α + γ, β and γ, with their covariance."""
        derivatives = np.linalg.inv(weighted_products(self.matrix, self.curvature)) @ self.score(self.matrix)[1]
        derivatives[0] += self._of_overall
        overall = self.cox.coefficients[0]
        values = np.array([self.coefficients[0] + overall, self.coefficients[1], overall])
        return values, self.units.covariance(np.vstack([derivatives, self._of_overall]))

    def score(self, lines: Floats) -> tuple[Floats, Floats]:
        """The logistic score of some terms, and its derivatives in each row's mass at fixed α and β."""
        sets, missing, (share, variance) = self.cox.risk_sets, self.missing, self._shares
        parts = lines * (self.treated - self.chance) * self.compared
        by_offset = -np.array([sums_by(self.stratum, line * self.curvature, len(share)) for line in lines])
        # A stratum's expected failures are those seen less its Cox score.
        by_expected = quotient(by_offset, variance)
        derivatives = np.outer(by_expected @ self._by_stratum(self._slots[1]), self._of_overall)
        derivatives -= np.repeat(by_expected, np.diff(sets.row_strata), axis=1) * self._residuals
        own = by_expected[:, self.stratum] * (self.treated - share[self.stratum])
        own += missing.derivatives(parts) + np.outer(by_offset.sum(axis=1), self._calibration[1])
        derivatives[:, sets.failed] += own
        return parts @ (missing.mass * missing.weight), derivatives

    @cached_property
    def _residuals(self) -> Floats:
        return self.cox.score_residuals()[0]

    @property
    def _of_overall(self) -> Floats:
        return self._residuals / self.cox.information[0, 0]

    @cached_property
    def _slot_stratum(self) -> Integers:
        bounds = self.cox.risk_sets.strata
        return np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))

    def _by_stratum(self, per_slot: Floats) -> Floats:
        return sums_by(self._slot_stratum, per_slot, len(self.cox.risk_sets.strata) - 1)

    @cached_property
    def _slots(self) -> tuple[Floats, Floats]:
        """The failures expected in the treated arm, and their derivative in γ."""
        mean, failures, ties = self.cox.mean[0], self.cox.risk_sets.failures, self.cox.ties
        expected, squares = mean * failures, mean**2 * failures
        if ties is not None:
            expected = expected + ties.shift[0] * ties.sum_g
            squares = squares + ties.shift[0] * (2 * mean * ties.sum_g + ties.shift[0] * ties.sum_g2)
        return expected, expected - squares

    @cached_property
    def _shares(self) -> tuple[Floats, Floats]:
        """p_s, and its stratum's failures times p_s (1 − p_s). Where the arms never meet, they are ½ and 0."""
        failures, expected, information = map(self._by_stratum, (self.cox.risk_sets.failures, *self._slots))
        meet = information > 1e-9 * failures
        share = np.where(meet, quotient(expected, failures), 0.5)
        return share, failures * share * (1 - share) * meet

    @cached_property
    def _calibration(self) -> tuple[float, Floats]:
        """How far the weights of the marks shift the log odds of the arms by chance, and the derivatives of that."""
        missing, arms = self.missing, np.array([~self.treated, self.treated], dtype=float)
        seen, weighted = arms @ missing.mass, arms @ (missing.mass * missing.weight)
        derivatives = missing.derivatives(arms) / weighted[:, None] - arms / seen[:, None]
        return float(np.diff(np.log(weighted / seen))[0]), derivatives[1] - derivatives[0]

    @property
    def _offset(self) -> Floats:
        return special.logit(self._shares[0])[self.stratum] + self._calibration[0]


def band_critical_value(covariance: Floats, ends: Floats, level: float, law: WaldLaw) -> float:
    """For a line with this covariance of intercept and slope, between two ends (Wynn and Bloomfield, 1971).

    The standardised error at a mark is the projection of a round vector on a direction, and the directions sweep an
    angle. So the chance of passing c is a mean, over the vector's angle, of the tail of its length.
    """
    from scipy.optimize import brentq

    points = np.array([np.ones(2), ends])
    at_ends = points.T @ covariance @ points
    swept = math.acos(np.clip(at_ends[0, 1] / math.sqrt(at_ends[0, 0] * at_ends[1, 1]), -1, 1))
    nodes, weights = np.polynomial.legendre.leggauss(48)
    stretch = np.append(1.0, np.cos((nodes + 1) * (math.pi - swept) / 4) ** -2.0)
    shares = np.append(swept, weights * (math.pi - swept) / 2) / math.pi

    def excess(critical: float) -> float:
        return float(shares @ law.joint_pvalue(critical**2 * stretch, 2)) - (1 - level)

    return float(brentq(excess, 0, 1e6, xtol=1e-12)) if excess(1e6) < 0 else math.nan
