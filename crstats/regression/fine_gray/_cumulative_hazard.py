"""The predicted cumulative subdistribution hazard Λ(t | z) and its variance.

A subject moves the estimate in three ways: through Breslow's baseline, through the censoring weights within that
baseline, and through the coefficients. With e(t) = exp(β′z(t)) and φ_i = I⁻¹(η_i + ψ_i), its influence is

    ∫₀ᵗ e/S⁽⁰⁾ w_i dM_i  +  ∫ q(u, t)/Y(u) dM_i^c(u)  +  φ_i′ ∫₀ᵗ e (z − Z̄) dΛ,

and the variance is the sum of its squares (Fine and Gray, 1999).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crstats._types import Floats, Integers
from crstats.core._carried_rows import CarriedRows, SubdistributionRiskSets
from crstats.core._risk_sets import counted
from crstats.core._sums import sums_before, sums_from
from crstats.regression.fine_gray._solution import Solution

_CELLS_PER_BATCH = 1 << 22


@dataclass(frozen=True)
class CumulativeHazard:
    solution: Solution

    @property
    def _sets(self) -> SubdistributionRiskSets:
        assert isinstance(self.solution.state.risk_sets, SubdistributionRiskSets)
        return self.solution.state.risk_sets

    def estimate(self, covariates: Floats) -> Floats:
        """Λ(t | z) at every failure time, for standardised covariates."""
        return np.cumsum(self.solution.relative_risk(covariates) * self.solution.state.hazard)

    def relative_variance(self, covariates: Floats, times: Integers) -> Floats:
        """The variance of log Λ(t | z) at the failure times with these positions."""
        state = self.solution.state
        fixed = not len(state.likelihood.multipliers)
        # A constant relative risk cancels, even one that overflows.
        risk = np.ones(len(state.hazard)) if fixed else self.solution.relative_risk(covariates)
        path = state.likelihood.timed(np.repeat(covariates[:, None], len(risk), axis=1))
        gradient = np.cumsum((path - state.mean) * (risk * state.hazard), axis=1)[:, times]
        if fixed:
            own, shared = self._baseline_moments
            variance = own[times] + np.sum(gradient * (2 * shared[:, times] + self.solution.sandwich @ gradient), 0)
        else:
            variance = self.sum_of_squares(risk, gradient, times)
        return np.maximum(variance, 0) / np.cumsum(risk * state.hazard)[times] ** 2

    @cached_property
    def _coefficient_influence(self) -> Floats:
        return self.solution.inverse @ self.solution.state.score_residuals()

    def sum_of_squares(self, risk: Floats, gradient: Floats, times: Integers) -> Floats:
        """The variance from its definition, with one pass over the rows for each time."""
        state = self.solution.state
        sets, variance = self._sets, np.empty(len(times))
        size = max(1, _CELLS_PER_BATCH // len(sets.rows))
        for start in range(0, len(times), size):
            batch = slice(start, start + size)
            weight = (np.arange(len(risk)) <= times[batch, None]) * (risk / state.total)
            expected = weight * state.hazard
            influence = gradient[:, batch].T @ self._coefficient_influence - state.risks.over_slots(sets, expected)
            influence[:, sets.failed] += weight[:, sets.slot]
            for group in sets.carried:
                per_row = state.risks.over_slots(group, expected)
                for line, by_row, by_time in zip(influence, per_row, expected * state.risk_total(group), strict=True):
                    line[group.censoring.members] += group.censoring_effect(by_row, by_time)
            variance[batch] = counted(sets, influence**2).sum(axis=1)
        return variance

    @cached_property
    def _baseline_moments(self) -> tuple[Floats, Floats]:
        """For fixed covariates, Σ a_i(t)² and Σ a_i(t) φ_i at all times at once, with a_i the baseline's influence."""
        state = self.solution.state
        risk = np.exp(state.coefficients @ state.likelihood.matrix)
        own, shared = np.zeros(len(state.hazard)), np.zeros(state.mean.shape)
        for group in self._sets.carried:
            self._add_moments(group, risk, own, shared)
        return own, shared

    def _add_moments(self, group: CarriedRows, risk: Floats, own: Floats, shared: Floats) -> None:
        """Once a row has left, a_i(t) = level_i + slope_i D(t). Until then, a_i(t) = −risk_i C(t) − K(t)."""
        state = self.solution.state
        sets, members = self._sets, group.censoring.members
        censoring = group.censoring
        spent = sums_before(state.hazard / state.total)  # C
        carried = sums_before(group.survival * state.hazard / state.total)  # D
        # q(u, t) = stayers(u) · (D(t) − D(u−)) for u ≤ t.
        staying = risk[group.members] * group.inverse_survival
        stayers = sums_before(counted(group, staying))[group.rows_before_censoring]
        stayers_so_far = stayers * carried[group.slots_before_censoring]

        level, slope = -risk * spent[sets.stop], np.zeros(len(risk))
        level[sets.failed] += 1 / state.total[sets.slot]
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
