"""The predicted cumulative subdistribution hazard Λ(t | z) and its variance.

A subject moves the estimate in three ways: through Breslow's baseline, through the censoring weights within that
baseline, and through the coefficients. With e(t) = exp(β′z(t)) and φ_i = I⁻¹(η_i + ψ_i), its influence is

    ∫₀ᵗ e/S⁽⁰⁾ w_i dM_i  +  ∫ q(u, t)/Y(u) dM_i^c(u)  +  φ_i′ ∫₀ᵗ e (z − Z̄) dΛ,

and the variance is the sum of its squares (Fine and Gray, 1999).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crstats._progress import progress
from crstats._types import Floats, Integers
from crstats.core._carried_rows import CarriedRows
from crstats.core._influence import Sampler
from crstats.core._risk_sets import RiskSets, counted
from crstats.core._sums import sums_before, sums_from
from crstats.data._rows import Rows
from crstats.regression.fine_gray._solution import Solution

_CELLS_PER_BATCH = 1 << 22


@dataclass(frozen=True)
class CumulativeHazard:
    solution: Solution

    @property
    def is_fixed(self) -> bool:
        """Whether relative risks are constant over time. They then cancel from the errors of log Λ."""
        return not len(self.solution.fitted.likelihood.multipliers)

    def path(self, covariates: Floats) -> Floats:
        """log Λ(t | z) of one level in every slot."""
        if self.is_fixed:
            return self.logarithm(covariates[:, None], np.arange(len(self.solution.fitted.hazard)))[0]
        with np.errstate(all="ignore"):
            return np.log(np.cumsum(self.solution.relative_risk(covariates) * self.solution.fitted.hazard))

    def logarithm(self, covariates: Floats, slots: Integers) -> Floats:
        """log Λ(t | z) as levels × slots, for the standardised covariates of coefficients × levels."""
        fitted = self.solution.fitted
        if self.is_fixed:
            return (fitted.coefficients @ covariates)[:, None] + np.log(np.cumsum(fitted.hazard)[slots])
        # The levels as rows that are at risk in every slot.
        time = np.append(fitted.risk_sets.time, np.full(covariates.shape[1], np.inf))
        everybody = RiskSets(Rows(time, np.isfinite(time).astype(np.int8), np.arange(len(time))), np.isfinite(time))
        matrix = np.hstack([np.repeat(covariates[:, :1], len(fitted.hazard), axis=1), covariates])
        with np.errstate(all="ignore"):
            risks = replace(fitted.likelihood, matrix=matrix).at(fitted.coefficients).risks
            hazards = fitted.hazard * (np.arange(len(fitted.hazard)) <= slots[:, None])
            return np.log(risks.over_slots(everybody, hazards)[:, len(fitted.hazard) :].T)

    def variance(self, covariates: Floats, slots: Integers) -> Floats:
        """Of `logarithm`."""
        fitted = self.solution.fitted
        if self.is_fixed:
            own, shared = self._baseline_moments
            baseline = np.cumsum(fitted.hazard)[slots]
            gradient = covariates.T[:, :, None] * baseline - np.cumsum(fitted.mean * fitted.hazard, axis=1)[:, slots]
            variance = own[slots] + np.sum(gradient * (2 * shared[:, slots] + self.solution.sandwich @ gradient), 1)
            return np.maximum(variance, 0) / baseline**2
        variances = []
        with progress("Predictions", covariates.shape[1]) as advance, np.errstate(all="ignore"):
            for risk, gradient in map(self._gradient, covariates.T):
                hazard = np.cumsum(risk * fitted.hazard)[slots]
                variances.append(self.sum_of_squares(risk, gradient[:, slots], slots) / hazard**2)
                advance(1)
        return np.array(variances)

    def errors(self, covariates: Floats, weight_changes: Floats) -> Floats:
        """How log Λ(t | z) of one level moves with each line of changes in the rows' log weights, lines × slots."""
        fitted, sets = self.solution.fitted, self.solution.risk_sets
        totals = fitted.risks.over_rows(sets, weight_changes)
        for carried in sets.carried:
            changes = (carried.log_weight_change(line[carried.censoring.members]) for line in weight_changes)
            by_row, by_slot = map(np.array, zip(*changes, strict=True))
            totals += fitted.risks.over_rows(carried, by_row) + by_slot * fitted.risk_total(carried)
        risk, gradient = self._gradient(covariates)
        steps = (sets.over_failures(weight_changes[:, sets.failed]) - fitted.hazard * totals) * (risk / fitted.total)
        coefficients = counted(sets, weight_changes) @ self._coefficient_influence.T
        return (np.cumsum(steps, axis=1) + coefficients @ gradient) / np.cumsum(risk * fitted.hazard)

    def _gradient(self, covariates: Floats) -> tuple[Floats, Floats]:
        """One level's relative risk in each slot, and the derivative of its Λ by the coefficients."""
        fitted = self.solution.fitted
        risk = np.ones(len(fitted.hazard)) if self.is_fixed else self.solution.relative_risk(covariates)
        path = fitted.likelihood.timed(np.repeat(covariates[:, None], len(risk), axis=1))
        return risk, np.cumsum((path - fitted.mean) * (risk * fitted.hazard), axis=1)

    @cached_property
    def _coefficient_influence(self) -> Floats:
        return self.solution.inverse @ self.solution.fitted.score_residuals()

    def sum_of_squares(self, risk: Floats, gradient: Floats, times: Integers) -> Floats:
        """The variance from its definition, with one pass over the rows for each time."""
        fitted = self.solution.fitted
        sets, variance = self.solution.risk_sets, np.empty(len(times))
        size = max(1, _CELLS_PER_BATCH // len(sets.rows))
        for start in range(0, len(times), size):
            batch = slice(start, start + size)
            weight = (np.arange(len(risk)) <= times[batch, None]) * (risk / fitted.total)
            expected = weight * fitted.hazard
            influence = gradient[:, batch].T @ self._coefficient_influence - fitted.risks.over_slots(sets, expected)
            influence[:, sets.failed] += weight[:, sets.slot]
            for group in sets.carried:
                per_row = fitted.risks.over_slots(group, expected)
                for line, by_row, by_time in zip(influence, per_row, expected * fitted.risk_total(group), strict=True):
                    line[group.censoring.members] += group.censoring_effect(by_row, by_time)
            variance[batch] = counted(sets, influence**2).sum(axis=1)
        return variance

    @cached_property
    def _baseline_moments(self) -> tuple[Floats, Floats]:
        """For fixed covariates, Σ a_i(t)² and Σ a_i(t) φ_i at all times at once, with a_i the baseline's influence."""
        fitted = self.solution.fitted
        risk = np.exp(fitted.coefficients @ fitted.likelihood.matrix)
        own, shared = np.zeros(len(fitted.hazard)), np.zeros(fitted.mean.shape)
        for group in self.solution.risk_sets.carried:
            self._add_moments(group, risk, own, shared)
        return own, shared

    def _add_moments(self, group: CarriedRows, risk: Floats, own: Floats, shared: Floats) -> None:
        """Once a row has left, a_i(t) = level_i + slope_i D(t). Until then, a_i(t) = −risk_i C(t) − K(t)."""
        fitted = self.solution.fitted
        sets, members = self.solution.risk_sets, group.censoring.members
        censoring = group.censoring
        spent = sums_before(fitted.hazard / fitted.total)  # C
        carried = sums_before(group.survival * fitted.hazard / fitted.total)  # D
        # q(u, t) = stayers(u) · (D(t) − D(u−)) for u ≤ t.
        staying = risk[group.members] * group.inverse_survival
        stayers = sums_before(counted(group, staying))[group.rows_before_censoring]
        stayers_so_far = stayers * carried[group.slots_before_censoring]

        level, slope = -risk * spent[sets.stop], np.zeros(len(risk))
        level[sets.failed] += 1 / fitted.total[sets.slot]
        level[group.members] += staying * carried[group.first_slot]
        slope[group.members] = -staying
        level = level[members] - censoring.martingale_integral(stayers_so_far)
        slope = slope[members] + censoring.martingale_integral(stayers)

        spent, carried, risk = spent[1:], carried[1:], risk[members]
        censorings = np.searchsorted(censoring.time, sets.time, side="right")
        first, second = sums_before(
            np.array([stayers, stayers_so_far]) * (censoring.hazard / censoring.risk_sets.at_risk)
        )[:, censorings]
        compensator = carried * first - second  # K
        gone = np.searchsorted(sets.rows.time[members], sets.time, side="right")

        def left(values: Floats) -> Floats:
            return sums_before(counted(censoring.risk_sets, values))[gone]

        def remaining(values: Floats) -> Floats:
            return sums_from(counted(censoring.risk_sets, values))[gone]

        own += left(level**2) + carried * (2 * left(level * slope) + carried * left(slope**2))
        own += spent * (spent * remaining(risk**2) + 2 * compensator * remaining(risk))
        own += compensator**2 * remaining(np.ones(len(risk)))
        for total, line in zip(shared, self._coefficient_influence[:, members], strict=True):
            total += left(level * line) + carried * left(slope * line)
            total -= spent * remaining(risk * line) + compensator * remaining(line)


@dataclass(frozen=True)
class HazardInfluence:
    """The influence on log Λ(t | z) of one level."""

    hazard: CumulativeHazard
    covariates: Floats

    def variance(self, columns: Integers) -> Floats:
        return self.hazard.variance(self.covariates[:, None], columns)

    def sampler(self, columns: Integers) -> Sampler:
        fitted, sets = self.hazard.solution.fitted, self.hazard.solution.risk_sets
        # Rows get their normals in an order that neither the table's order nor its labels affect.
        kind = np.where(sets.rows.status == sets.status, 1, 2 * (sets.rows.status > 0))
        rank = np.argsort(np.lexsort((fitted.coefficients @ fitted.likelihood.matrix, kind, sets.rows.time)))
        spread = 1.0 if sets.counts is None else 1 / np.sqrt(sets.counts)

        def draw(generator: np.random.Generator, size: int) -> Floats:
            changes = generator.standard_normal((size, len(rank)))[:, rank] * spread
            return self.hazard.errors(self.covariates, changes)[:, None, columns]

        return Sampler(draw, len(rank))
