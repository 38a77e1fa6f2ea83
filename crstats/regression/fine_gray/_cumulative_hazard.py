"""The predicted cumulative subdistribution hazard Λ(t | z) in one stratum, and its variance.

A subject moves the estimate in three ways: through Breslow's baseline, through the censoring weights within that
baseline, and through the coefficients. With e(t) = exp(β′z(t)) and φ_i = I⁻¹(η_i + ψ_i), its influence is

    ∫₀ᵗ e/S⁽⁰⁾ w_i dM_i  +  ∫ q(u, t)/Y(u) dM_i^c(u)  +  φ_i′ ∫₀ᵗ e (z − Z̄) dΛ,

and the variance is the sum of its squares (Fine and Gray, 1999), or of the squares of its totals by cluster.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crstats._progress import progress
from crstats._types import Floats, Integers
from crstats.core._influence import Sampler
from crstats.core._leverage import law_of
from crstats.core._likelihood import PartialLikelihood
from crstats.core._risk_sets import RiskSets, counted
from crstats.core._sandwich import NORMAL, WaldLaw
from crstats.data._rows import Rows
from crstats.regression.fine_gray._baseline_variance import baseline_variance
from crstats.regression.fine_gray._solution import Solution

_CELLS_PER_BATCH = 1 << 22


@dataclass(frozen=True)
class CumulativeHazard:
    """Slots count from the stratum's first, and covariates are standardised less the stratum's offsets."""

    solution: Solution
    stratum: int = 0

    @cached_property
    def slots(self) -> slice:
        """The stratum's, among all."""
        return slice(*self.solution.risk_sets.strata[self.stratum : self.stratum + 2])

    @cached_property
    def rows(self) -> Rows:
        sets = self.solution.risk_sets
        bounds = sets.row_strata[self.stratum : self.stratum + 2]
        return sets.rows if len(sets.row_strata) == 2 else sets.rows.take(np.arange(*bounds))

    @property
    def time(self) -> Floats:
        return self.solution.risk_sets.time[self.slots]

    @property
    def failures(self) -> Floats:
        """How many subjects fail in each slot."""
        return self.solution.risk_sets.heads[self.slots]

    @property
    def is_fixed(self) -> bool:
        """Whether relative risks are constant over time. They then cancel from the errors of log Λ."""
        return not len(self.solution.fitted.likelihood.multipliers)

    @property
    def is_cheap(self) -> bool:
        """Whether the variance at all times costs no more than at a few."""
        return self.is_fixed and self._baseline_variance is not None

    @property
    def _steps(self) -> Floats:
        return self.solution.fitted.hazard[self.slots]

    def law(self, covariates: Floats) -> WaldLaw:
        """Of one level's limits, as the clusters allow them at the end of follow-up."""
        fitted = self.solution.fitted
        if not self.solution.independent.clustered:
            return NORMAL
        risk, gradient = self._gradient(covariates)
        return law_of(self.solution.laws, gradient[:, -1] / (risk @ fitted.hazard[self.slots]), self.stratum)

    def path(self, covariates: Floats) -> Floats:
        """log Λ(t | z) of one level in every slot."""
        if self.is_fixed:
            return self.logarithm(covariates[:, None], np.arange(len(self.time)))[0]
        with np.errstate(all="ignore"):
            return np.log(np.cumsum(self.solution.relative_risk(covariates)[self.slots] * self._steps))

    def logarithm(self, covariates: Floats, slots: Integers) -> Floats:
        """log Λ(t | z) as levels × slots, for the covariates of coefficients × levels."""
        fitted, n_slots = self.solution.fitted, len(self.time)
        if self.is_fixed:
            return (fitted.coefficients @ covariates)[:, None] + np.log(np.cumsum(self._steps)[slots])
        # The levels as rows that are at risk in every slot.
        time = np.append(self.time, np.full(covariates.shape[1], np.inf))
        everybody = RiskSets(Rows(time, np.isfinite(time).astype(np.int8), np.arange(len(time))), np.isfinite(time))
        matrix = np.hstack([np.repeat(covariates[:, :1], n_slots, axis=1), covariates])
        likelihood = PartialLikelihood(everybody, matrix, fitted.likelihood.multipliers[:, self.slots])
        with np.errstate(all="ignore"):
            hazards = self._steps * (np.arange(n_slots) <= slots[:, None])
            return np.log(likelihood.at(fitted.coefficients).risks.over_slots(everybody, hazards)[:, n_slots:].T)

    def variance(self, covariates: Floats, slots: Integers) -> Floats:
        """Of `logarithm`."""
        if self.is_fixed:
            if self._baseline_variance is None:
                own = self.sum_of_squares(np.ones(len(self.time)), np.zeros((len(covariates), len(slots))), slots)
            else:
                own = self._baseline_variance[slots]
            baseline, shared = np.cumsum(self._steps)[slots], self._baseline_with_coefficients[:, slots]
            centre = np.cumsum(self.solution.fitted.mean[:, self.slots] * self._steps, axis=1)[:, slots]
            gradient = covariates.T[:, :, None] * baseline - centre
            variance = own + np.sum(gradient * (2 * shared + self.solution.sandwich @ gradient), 1)
            return np.maximum(variance, 0) / baseline**2
        variances = []
        with progress("Predictions", covariates.shape[1]) as advance, np.errstate(all="ignore"):
            for risk, gradient in map(self._gradient, covariates.T):
                hazard = np.cumsum(risk * self._steps)[slots]
                variances.append(self.sum_of_squares(risk, gradient[:, slots], slots) / hazard**2)
                advance(1)
        return np.array(variances)

    def errors(self, covariates: Floats, weight_changes: Floats) -> Floats:
        """How log Λ(t | z) of one level moves with each line of changes in the rows' log weights, lines × slots."""
        risk, gradient = self._gradient(covariates)
        coefficients = counted(self.solution.risk_sets, weight_changes) @ self.solution.influence.T
        baseline = np.cumsum(self._step_changes(weight_changes) * risk, axis=1)
        return (baseline + coefficients @ gradient) / np.cumsum(risk * self._steps)

    def _step_changes(self, weight_changes: Floats) -> Floats:
        """How the baseline's steps move, with the coefficients held fixed."""
        fitted, sets = self.solution.fitted, self.solution.risk_sets
        totals = fitted.risks.over_rows(sets, weight_changes)
        for carried in sets.carried:
            if carried.span.start <= self.slots.start < carried.span.stop:
                changes = (carried.log_weight_change(line[carried.censoring.members]) for line in weight_changes)
                by_row, by_slot = map(np.array, zip(*changes, strict=True))
                totals += fitted.risks.over_rows(carried, by_row) + by_slot * fitted.risk_total(carried)
        failing = sets.over_failures(weight_changes[:, sets.failed])
        return ((failing - fitted.hazard * totals) / fitted.total)[:, self.slots]

    def _gradient(self, covariates: Floats) -> tuple[Floats, Floats]:
        """One level's relative risk in each slot, and the derivative of its Λ by the coefficients."""
        fitted = self.solution.fitted
        risk = np.ones(len(self.time)) if self.is_fixed else self.solution.relative_risk(covariates)[self.slots]
        path = fitted.likelihood.timed(np.repeat(covariates[:, None], len(fitted.hazard), axis=1))
        return risk, np.cumsum((path - fitted.mean)[:, self.slots] * (risk * self._steps), axis=1)

    def sum_of_squares(self, risk: Floats, gradient: Floats, times: Integers) -> Floats:
        """The variance from its definition, with one pass over the rows for each time."""
        fitted, sets = self.solution.fitted, self.solution.risk_sets
        variance, size = np.empty(len(times)), max(1, _CELLS_PER_BATCH // len(sets.rows))
        with progress("Standard errors", len(times)) as advance:
            for start in range(0, len(times), size):
                batch = slice(start, start + size)
                weight = np.zeros((len(times[batch]), len(sets.time)))
                weight[:, self.slots] = (np.arange(len(risk)) <= times[batch, None]) * (risk / fitted.total[self.slots])
                expected = weight * fitted.hazard
                influence = gradient[:, batch].T @ self.solution.influence - fitted.risks.over_slots(sets, expected)
                influence[:, sets.failed] += weight[:, sets.slot]
                for group in sets.carried:
                    margins = fitted.risks.over_slots(group, expected), expected * fitted.risk_total(group)
                    for line, by_row, by_time in zip(influence, *margins, strict=True):
                        line[group.censoring.members] += group.censoring_effect(by_row, by_time)
                variance[batch] = np.square(self.solution.totals(influence)).sum(axis=1)
                advance(len(weight))
        return variance

    @cached_property
    def _baseline_variance(self) -> Floats | None:
        return baseline_variance(self.solution, self.stratum)

    @cached_property
    def _baseline_with_coefficients(self) -> Floats:
        """Their covariance is the baseline's change when each unit's weight moves by its effect on a coefficient."""
        return np.cumsum(self._step_changes(self.solution.changes(self.solution.totals(self.solution.influence))), 1)


@dataclass(frozen=True)
class HazardInfluence:
    """The influence on log Λ(t | z) of one level."""

    hazard: CumulativeHazard
    covariates: Floats

    def variance(self, columns: Integers) -> Floats:
        return self.hazard.variance(self.covariates[:, None], columns)

    def sampler(self, columns: Integers) -> Sampler:
        solution, sets = self.hazard.solution, self.hazard.solution.risk_sets
        rank = np.arange(solution.independent.size)
        if solution.rows_are_units:
            # Rows get their normals in an order that neither the table's order nor its labels affect.
            kind = np.where(sets.rows.status == sets.status, 1, 2 * (sets.rows.status > 0))
            ties = [each for each in (sets.rows.weight, sets.rows.entry) if each is not None]
            score = solution.fitted.coefficients @ solution.fitted.likelihood.matrix
            rank = np.argsort(np.lexsort((*ties, score, kind, sets.rows.time)))

        def draw(generator: np.random.Generator, size: int) -> Floats:
            changes = solution.changes(generator.standard_normal((size, len(rank)))[:, rank])
            return self.hazard.errors(self.covariates, changes)[:, None, columns]

        return Sampler(draw, len(sets.rows))
