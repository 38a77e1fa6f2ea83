"""Failures that share a time, taken to have left the risk set one by one in an unknown order."""

from dataclasses import dataclass

import numpy as np

from crstats._types import Floats, Integers, Mask
from crstats.core._likelihood import PartialLikelihood
from crstats.core._risk_sets import RiskSets
from crstats.regression.cox._model import CoxModel

# Above these, the index in `Ties.are_too_coarse` goes with a bias of about 0.4 standard errors, or 93% coverage.
# They come from the expected counts of cohorts with log hazard ratios of 0.3 to 1.5 per standard deviation.
_NOTABLE_UNDER_EFRON = 0.9
_NOTABLE_UNDER_BRESLOW = 1.2


@dataclass(frozen=True)
class Ties:
    model: CoxModel
    sets: RiskSets  # of the failures from all fitted causes
    failures: Floats  # causes × slots

    def moments(self, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        """The risk of one subject in each failed row, and each slot's S⁰ and Z̄."""
        there = PartialLikelihood(self.sets, self.model.data.matrix).at(coefficients)
        return np.exp(coefficients @ there.likelihood.failed_matrix), there.total, there.mean

    def drain(
        self, risk: Floats, total: Floats, mean: Floats, slots: Integers, leaving: Mask | bool = True
    ) -> tuple[Floats, Floats, Floats]:
        """In these slots, as the failed rows leave: the gradual hazard and the last step over d/S⁰, and the mean Z̄."""
        failed = self.sets.failed
        values = np.vstack([np.ones(len(risk)), risk, risk * self.model.data.matrix.take(failed, axis=1)])
        sums = self.sets.over_failures(values * leaving)[:, slots]
        count, share, mean = sums[0], np.minimum(sums[1] / total[slots], 1.0), mean[:, slots]
        drained = share * (1 - 1 / count)
        gradual, step = -np.log1p(-drained) / share, 1 / (count * (1 - drained))
        return gradual, step, mean + (gradual + step - 1) * (mean - sums[2:] / sums[1])

    def coefficients(self) -> Floats:
        """Efron's fit keeps other causes' tied failures at risk to the last. One Newton step lets them leave too."""
        model = self.model
        mixed = np.count_nonzero(self.failures, axis=0) > 1
        if not (model.data.efron and model.parameters.size and mixed.any()):
            return model.coefficients
        score, status = np.zeros(len(model.parameters)), model.data.rows.status.take(self.sets.failed)
        for at, cause in enumerate(model.causes):
            moments, slots = self.moments(model.coefficients[at]), np.flatnonzero(mixed & (self.failures[at] > 0))
            alone, together = (self.drain(*moments, slots, leaving)[2] for leaving in (status == cause + 1, True))
            score[model.layout[at]] += (alone - together) @ self.failures[at, slots]
        return (model.parameters + model.covariance @ score)[model.layout]

    def are_too_coarse(self, coefficients: Floats, total: Floats, at_risk: Floats) -> bool:
        """Whether the bias that the rule for ties leaves is notable beside the standard errors.

        Both rules suppose that those who fail together were equally likely to last through the interval. The bias
        grows with how far each one's chance was from the common one: as its square under Efron's rule.
        """
        sets, data = self.sets, self.model.data
        tied = sets.failures.take(sets.slot) > 1
        rows, slot = sets.failed[tied], sets.slot[tied]
        hazard = np.exp(coefficients @ data.matrix.take(rows, axis=1)) * (self.failures / total).take(slot, axis=1)
        relative = hazard.sum(axis=0) * (at_risk / sets.failures).take(slot)
        log_ratio = (relative - 1) * np.log1p(-(sets.failures - 1) / at_risk).take(slot)
        gap = -np.expm1(-np.abs(log_ratio))
        index = sets.failed_counts[tied] @ gap ** (2 if data.efron else 1) / np.sqrt(sets.failures.sum())
        return bool(index > (_NOTABLE_UNDER_EFRON if data.efron else _NOTABLE_UNDER_BRESLOW))
