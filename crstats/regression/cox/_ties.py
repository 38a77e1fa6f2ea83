"""Failures that share a time, taken to have left the risk set one by one in an unknown order."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crstats._types import Floats, Integers, Mask
from crstats.core._likelihood import PartialLikelihood, joint_information
from crstats.core._risk_sets import RiskSets, counted
from crstats.regression.cox._model import CoxModel, joint_residuals

# Above these, the index in `Ties.are_too_coarse` goes with a bias of about 0.4 standard errors, or 93% coverage.
# They come from the expected counts of cohorts with log hazard ratios of 0.3 to 1.5 per standard deviation.
_NOTABLE_UNDER_EFRON = 0.9
_NOTABLE_UNDER_BRESLOW = 1.2
_NUDGE = 1e-4  # of the coefficients, in a central difference


class Drain(NamedTuple):
    """Some slots as their failed rows leave, who hold a share q of the risk set. Hazards are over Breslow's d/S⁰."""

    gradual: Floats  # the hazard of all failures but the last
    step: Floats  # and that of the last
    gradual_slope: Floats  # their derivatives in log q
    step_slope: Floats
    total: Floats  # the risk of the rows that leave
    mean: Floats  # and their mean covariates

    @classmethod
    def of(
        cls, sets: RiskSets, risk: Floats, matrix: Floats, total: Floats, slots: Integers, leaving: Mask | bool = True
    ) -> "Drain":
        """``risk`` and ``matrix`` are those of the failed rows, and ``total`` is S⁰."""
        sums = sets.over_failures(np.vstack([risk, risk * matrix]) * leaving)[:, slots]
        count = sets.heads_among(leaving)[slots]
        share = np.minimum(sums[0] / total[slots], 1.0)
        drained = share * (1 - 1 / count)
        gradual, step, odds = -np.log1p(-drained) / share, 1 / (count * (1 - drained)), drained / (1 - drained)
        return cls(gradual, step, odds / share - gradual, step * odds, sums[0], sums[1:] / sums[0])

    def shifted(self, mean: Floats) -> Floats:
        """The mean covariates Z̄ of the risk set while it drains."""
        return mean + (self.gradual + self.step - 1) * (mean - self.mean)


@dataclass(frozen=True)
class Ties:
    model: CoxModel
    sets: RiskSets  # of the failures from all fitted causes
    from_cause: Mask  # causes × failed rows
    failures: Floats  # causes × slots, weighted

    @classmethod
    def of(cls, model: CoxModel) -> "Ties":
        rows, statuses = model.data.rows, np.add(model.causes, 1)
        sets = RiskSets(rows, np.isin(rows.status, statuses, kind="table"), model.data.strata)
        from_cause = rows.status.take(sets.failed) == statuses[:, None]
        return cls(model, sets, from_cause, sets.over_failures(from_cause.astype(float)))

    def moments(self, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        """The risk of one subject in each failed row, and each slot's S⁰ and Z̄."""
        there = PartialLikelihood(self.sets, self.model.data.matrix).at(coefficients)
        return np.exp(coefficients @ there.likelihood.failed_matrix), there.total, there.mean

    def drain(self, risk: Floats, total: Floats, slots: Integers, leaving: Mask | bool = True) -> Drain:
        return Drain.of(self.sets, risk, self.model.data.matrix.take(self.sets.failed, axis=1), total, slots, leaving)

    @property
    def move_coefficients(self) -> bool:
        return bool(self.model.data.efron and self.model.parameters.size and self._mixed.any())

    def parameters(self) -> Floats:
        """Efron's fit keeps other causes' tied failures at risk to the last. One Newton step lets them leave too."""
        model = self.model
        if not self.move_coefficients:
            return model.parameters
        score = np.zeros(len(model.parameters))
        for at, slots, _, mean, ways in self._both_ways():
            alone, together = (drain.shifted(mean[:, slots]) for drain, _ in ways)
            score[model.layout[at]] += (alone - together) @ self.failures[at, slots]
        return model.parameters + model.inverse @ score

    def derivatives(self, fitted: Floats) -> Floats:
        """Each row's derivative of `parameters`, from that of the fit's own, both as parameters × rows."""
        model, sets, matrix = self.model, self.sets, self.model.data.matrix
        if not self.move_coefficients or not (step := self.parameters() - model.parameters).any():
            return fitted
        direct, by_parameters = np.zeros(fitted.shape), np.zeros(model.inverse.shape)
        for at, slots, total, mean, ways in self._both_ways():
            own = model.layout[at]
            through_risk, through_failures = self._score_derivatives(at, slots, total, mean, ways)
            by_parameters[own[:, None], own] += counted(sets, through_risk) @ matrix.T
            through_risk[:, sets.failed] += through_failures
            direct[own] += through_risk
        # The information changes too. Along the step, that is the change of the score residuals.
        size = _NUDGE / np.abs(step).max()
        for sign in (1, -1):
            there = model.evaluations(model.parameters + sign * size * step)
            direct += joint_residuals(there, model.layout) * (sign / (2 * size))
            by_parameters -= joint_information(there, model.layout) * (sign / (2 * size))
        direct += by_parameters @ fitted
        return fitted + model.inverse @ direct

    def are_too_coarse(self, coefficients: Floats, total: Floats) -> bool:
        """Whether the bias that the rule for ties leaves is notable beside the standard errors.

        Both rules suppose that those who fail together were equally likely to last through the interval. The bias
        grows with how far each one's chance was from the common one: as its square under Efron's rule.
        """
        sets, data = self.sets, self.model.data
        tied = sets.heads.take(sets.slot) > 1
        rows, slot = sets.failed[tied], sets.slot[tied]
        hazard = np.exp(coefficients @ data.matrix.take(rows, axis=1)) * (self.failures / total).take(slot, axis=1)
        relative = hazard.sum(axis=0) * (sets.at_risk / sets.failures).take(slot)
        log_ratio = (relative - 1) * np.log1p(-(sets.failures - sets.failures / sets.heads) / sets.at_risk).take(slot)
        gap = -np.expm1(-np.abs(log_ratio))
        noise = np.sqrt(sets.failed_counts @ (sets.failed_counts / sets.failed_heads))
        index = sets.failed_counts[tied] @ gap ** (2 if data.efron else 1) / noise
        return bool(index > (_NOTABLE_UNDER_EFRON if data.efron else _NOTABLE_UNDER_BRESLOW))

    @property
    def _mixed(self) -> Mask:
        return (np.count_nonzero(self.failures, axis=0) > 1) & (self.sets.heads > 1)

    def _both_ways(self) -> Iterator[tuple[int, Integers, Floats, Floats, list[tuple[Drain, Mask | bool]]]]:
        """Each cause with its slots that others share, S⁰ and Z̄, and the drain by its own failures and by all."""
        for at, own in enumerate(self.from_cause):
            risk, total, mean = self.moments(self.model.coefficients[at])
            slots = np.flatnonzero(self._mixed & (self.failures[at] > 0))
            yield (
                at,
                slots,
                total,
                mean,
                [(self.drain(risk, total, slots, leaving), leaving) for leaving in (own, True)],
            )

    def _score_derivatives(
        self, at: int, slots: Integers, total: Floats, mean: Floats, ways: list[tuple[Drain, Mask | bool]]
    ) -> tuple[Floats, Floats]:
        """Of one cause's Σ d k(q) (Z̄ − the leavers' mean): through all rows' risks, and the failed rows' count."""
        sets, matrix, failures = self.sets, self.model.data.matrix, self.failures[at, slots]

        def in_all_slots(values: Floats) -> Floats:
            spread = np.zeros((*values.shape[:-1], len(sets.time)))
            spread[..., slots] = values
            return spread

        at_risk, shift = np.zeros((2, len(matrix), len(slots)))
        rate, leavers = np.zeros(len(slots)), np.zeros((len(matrix), len(sets.failed)))
        for sign, (drain, leaving) in zip((1, -1), ways, strict=True):
            gap, excess = mean[:, slots] - drain.mean, sign * (drain.gradual + drain.step - 1)
            by_share = sign * failures * (drain.gradual_slope + drain.step_slope) * gap
            shift, excess = shift + excess * gap, excess * failures
            at_risk, rate = at_risk + by_share + excess * mean[:, slots], rate + excess
            constant, slope = (in_all_slots(each / drain.total) for each in (by_share + excess * drain.mean, excess))
            leavers += leaving * (constant[:, sets.slot] - slope[sets.slot] * matrix[:, sets.failed])
        through_risk = matrix * sets.over_slots(in_all_slots(rate / total[slots]))
        through_risk -= [sets.over_slots(line) for line in in_all_slots(at_risk / total[slots])]
        through_risk[:, sets.failed] += leavers
        through_risk *= np.exp(self.model.coefficients[at] @ matrix)
        return through_risk, in_all_slots(shift)[:, sets.slot] * self.from_cause[at]
