"""The partial likelihood of Cox (1972) and, over risk sets with carried rows, that of Fine and Gray (1999)."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

from crstats._blocks import weighted_products
from crstats._cached import cached_property
from crstats._types import Floats, Integers
from crstats.core._carried_rows import CarriedRows, SubdistributionRiskSets
from crstats.core._efron import Ties, efron_sums, power_sums
from crstats.core._relative_risks import Fixed, RelativeRisks, for_each_line, time_varying_risks
from crstats.core._risk_sets import RiskSets, WeightTable, counted
from crstats.core._sums import add_at


@dataclass(frozen=True)
class PartialLikelihood:
    """Term j of row i in slot t is ``matrix[j, i]``, times ``multipliers[j, t]`` for the last terms if any are given.

    The covariates should be centred, which changes nothing but the baseline and the rounding error.
    """

    risk_sets: RiskSets
    matrix: Floats  # terms × rows
    multipliers: Floats = field(default_factory=lambda: np.empty((0, 0)))  # time-varying terms × slots
    efron: bool = False  # or else Breslow's ties; only with relative risks that do not change with time

    def at(self, coefficients: Floats) -> "Evaluation":
        return Evaluation(self, coefficients, self._relative_risks(coefficients))

    def among(self, kept: Integers) -> "PartialLikelihood":
        """The likelihood of some of the rows."""
        sets, multipliers = self.risk_sets.among(kept), self.multipliers
        if len(multipliers):
            multipliers = multipliers[:, self.risk_sets.stop.take(kept.take(sets.first_rows)) - 1]
        return PartialLikelihood(sets, self.matrix.take(kept, axis=1), multipliers, self.efron)

    def timed(self, per_slot: Floats) -> Floats:
        """Multiply, in place, each time-varying term's line by its function."""
        if len(self.multipliers):
            per_slot[self.n_fixed :] *= self.multipliers
        return per_slot

    @property
    def n_fixed(self) -> int:
        return len(self.matrix) - len(self.multipliers)

    @cached_property
    def functions(self) -> tuple[Floats, Integers]:
        """The distinct functions of time, with the constant 1 first, and the function of each term."""
        known: dict[bytes, int] = {}
        lines, of_term = [np.ones(len(self.risk_sets.time))], [0] * self.n_fixed
        for multiplier in self.multipliers:
            of_term.append(known.setdefault(multiplier.tobytes(), len(lines)))
            if of_term[-1] == len(lines):
                lines.append(multiplier)
        return np.array(lines), np.array(of_term, dtype=np.intp)

    @cached_property
    def failed_matrix(self) -> Floats:
        """The terms of the failed rows, each at its own time."""
        matrix = self.matrix.take(self.risk_sets.failed, axis=1)
        if len(self.multipliers):
            matrix[self.n_fixed :] *= self.multipliers.take(self.risk_sets.slot, axis=1)
        return matrix

    @cached_property
    def failed_sum(self) -> Floats:
        sets = self.risk_sets
        if len(self.multipliers):
            return self.failed_matrix @ sets.failed_counts
        counts = np.zeros(len(sets.rows))  # quicker than picking out the failed rows' terms
        counts[sets.failed] = sets.failed_counts
        return self.matrix @ counts

    @cached_property
    def efron_slots(self) -> tuple[Integers, Floats] | None:
        """The slots that need Efron's correction, with their sums of powers."""
        if self.efron and len(tied := np.flatnonzero(self.risk_sets.heads > 1)):
            return tied, power_sums(self.risk_sets.heads[tied])
        return None

    @cached_property
    def _pattern(self) -> Integers:
        varying = pd.DataFrame(self.matrix[self.n_fixed :].T)
        return varying.groupby(list(varying.columns), sort=False).ngroup().to_numpy()

    def _relative_risks(self, coefficients: Floats) -> RelativeRisks:
        if not np.count_nonzero(coefficients):
            return Fixed(np.ones(self.matrix.shape[1]), len(self.risk_sets.time))
        level = coefficients[: self.n_fixed] @ self.matrix[: self.n_fixed]
        if not len(self.multipliers) or not coefficients[self.n_fixed :].any():
            return Fixed(np.exp(level, out=level), len(self.risk_sets.time))
        varying = self.matrix[self.n_fixed :]
        if (varying == varying[0]).all():  # one covariate, whose functions add up to one
            combined = coefficients[self.n_fixed :] @ self.multipliers
            return time_varying_risks(level, varying[:1], combined[None], self._pattern)
        functions, of_term = self.functions
        slopes = np.array([(coefficients * (of_term == line)) @ self.matrix for line in range(1, len(functions))])
        return time_varying_risks(level, slopes, functions[1:], self._pattern)


class Evaluation:
    """The likelihood at given coefficients. Each quantity is computed when it is first needed."""

    def __init__(self, likelihood: PartialLikelihood, coefficients: Floats, risks: RelativeRisks) -> None:
        self.likelihood, self.risk_sets = likelihood, likelihood.risk_sets
        self.coefficients, self.risks = coefficients, risks

    def risk_total(self, table: WeightTable) -> Floats:
        """Σ_i w_i(t) exp(β′Z_i(t)) over a table's subjects."""
        if isinstance(self.risks, Fixed):
            return table.over_rows(self.risks.risk[table.members])
        return self.risks.over_rows(table, np.ones(len(self.risk_sets.rows))[None, table.members])[0]

    @cached_property
    def total(self) -> Floats:
        """S⁽⁰⁾(t)."""
        total = self.risk_total(self.risk_sets)
        return self.risk_total(self.risk_sets) if self.risk_sets.guard_digits(total) else total

    @cached_property
    def mean(self) -> Floats:
        """Z̄(t), as terms × slots."""
        total = self.total
        sums = self.risks.over_rows(self.risk_sets, self.likelihood.matrix)
        return self.likelihood.timed(np.divide(sums, total, out=sums))

    @cached_property
    def ties(self) -> Ties | None:
        if self.likelihood.efron_slots is None:
            return None
        assert isinstance(self.risks, Fixed)
        sets, (tied, powers) = self.risk_sets, self.likelihood.efron_slots
        failed_risk = self.risks.risk.take(sets.failed)
        tied_total = sets.over_failures(failed_risk)
        shift = self.mean - sets.over_failures(self.likelihood.failed_matrix * failed_risk) / tied_total
        sums = np.zeros((3, len(sets.time)))
        sums[:, tied] = efron_sums(sets.heads[tied], np.minimum(tied_total / self.total, 1)[tied], powers)
        if sets.rows.weight is not None:
            sums *= sets.failures / sets.heads
        return Ties(failed_risk, tied_total, shift, sums[0], sums[1], sums[2])

    @cached_property
    def hazard(self) -> Floats:
        """The increments dΛ(t) of the baseline cumulative hazard."""
        failures = self.risk_sets.failures
        return (failures if self.ties is None else failures + self.ties.sum_g) / self.total

    @cached_property
    def loglik(self) -> float:
        loglik = self.coefficients @ self.likelihood.failed_sum - self.risk_sets.failures @ np.log(self.total)
        return float(loglik if self.ties is None else loglik - self.ties.sum_log.sum())

    @cached_property
    def score(self) -> Floats:
        score = self.likelihood.failed_sum - self.mean @ self.risk_sets.failures
        return score if self.ties is None else score - self.ties.shift @ self.ties.sum_g

    @cached_property
    def information(self) -> Floats:
        """Σ_t d(t) (S⁽²⁾/S⁽⁰⁾ − Z̄Z̄′), with the first part summed by row so that no matrix is held per slot."""
        sets, ties, likelihood = self.risk_sets, self.ties, self.likelihood
        information = -weighted_products(self.mean, sets.failures)
        if ties is not None:
            mixed = ((self.mean * ties.sum_g) * 2 + ties.shift * ties.sum_g2) @ ties.shift.T
            information -= (mixed + mixed.T) / 2
        if not len(likelihood.multipliers):
            exposure = self._expected_failures()
            if ties is not None:
                add_at(exposure, sets.failed, ties.failed_risk * (-ties.sum_g / ties.total).take(sets.slot))
            return information + weighted_products(likelihood.matrix, counted(sets, exposure))
        functions, of_term = likelihood.functions
        pairs = list(combinations_with_replacement(range(len(functions)), 2))
        products = np.array([functions[first] * functions[second] for first, second in pairs])
        exposures = self.risks.over_slots(sets, products * self.hazard)
        for (first, second), product, exposure in zip(pairs, products, exposures, strict=True):
            if ties is not None:
                exposure[sets.failed] -= ties.failed_risk * (product * ties.sum_g / ties.total).take(sets.slot)
            block = np.outer(of_term == first, of_term == second)
            information += weighted_products(likelihood.matrix, counted(sets, exposure)) * (block | block.T)
        return information

    def schoenfeld_residuals(self) -> Floats:
        """Each slot's share of the score."""
        sets = self.risk_sets
        residuals = sets.over_failures(self.likelihood.failed_matrix) - self.mean * sets.failures
        return residuals if self.ties is None else residuals - self.ties.shift * self.ties.sum_g

    def exposures(self) -> tuple[Floats, Floats]:
        """For one subject of each row: its expected failures, and their sum of Z_i − Z̄ as terms × rows."""
        sets, hazard = self.risk_sets, self.hazard
        return self._expected_failures(), self._expected(sets, self.likelihood.matrix, hazard)

    def _expected_failures(self) -> Floats:
        if isinstance(self.risks, Fixed):
            return self.risk_sets.over_slots(self.hazard) * self.risks.risk
        return self.risks.over_slots(self.risk_sets, self.hazard[None])[0]

    def score_residuals(self) -> Floats:
        """Terms × rows: the score's derivative in each row's mass, ∫ (Z_i − Z̄) w_i dM_i plus the effect through G."""
        sets, ties, likelihood = self.risk_sets, self.ties, self.likelihood
        residuals = self._expected(sets, likelihood.matrix, -self.hazard)
        own = likelihood.failed_matrix - self.mean.take(sets.slot, axis=1)
        if ties is not None:
            residuals += self.risks.over_slots(sets, ties.shift * (ties.sum_g + ties.sum_g2) / self.total)
            shift, sum_g, sum_g2 = ties.shift[:, sets.slot], ties.sum_g[sets.slot], ties.sum_g2[sets.slot]
            # A tied row is absent for a share r/d of the r-th failure.
            absent = (own * sum_g - shift * sum_g2) * ties.failed_risk / ties.total[sets.slot]
            own += absent - shift * sum_g / sets.failures[sets.slot]
        for_each_line(lambda term: add_at(residuals[term], sets.failed, own[term]), len(own), len(sets.rows))
        if isinstance(sets, SubdistributionRiskSets):
            for carried in sets.carried:
                self._add_censoring_effect(residuals, carried, sets.own_failures_only)
        return residuals

    def _expected(self, table: WeightTable, matrix: Floats, hazard: Floats) -> Floats:
        """Σ_t (Z_i(t) − Z̄(t)) w_i(t) exp(β′Z_i(t)) hazard(t) for each of a table's rows."""
        functions, of_term = self.likelihood.functions
        sums = self.risks.over_slots(table, np.concatenate([functions, -self.mean]) * hazard)
        exposures, expected = sums[: len(functions)], sums[len(functions) :]

        def add(term: int | slice) -> None:
            expected[term] += matrix[term] * exposures[of_term[term] if len(functions) > 1 else 0]

        for_each_line(add, len(expected), expected.shape[1])
        return expected

    def _add_censoring_effect(self, residuals: Floats, carried: CarriedRows, grouped: bool) -> None:
        sets, hazard, group = self.risk_sets, self.hazard, carried.censoring.members
        if grouped:  # as in cmprsk, a group's term counts only that group's failures
            hazard = (
                sets.over_failures(np.isin(sets.failed, np.asarray(group), kind="table").astype(float)) / self.total
            )
        matrix = self.likelihood.matrix.take(carried.members, axis=1)
        per_row = self._expected(carried, matrix, hazard)
        totals, risk_total = self.likelihood.timed(self.risks.over_rows(carried, matrix)), self.risk_total(carried)

        def add(term: int | slice) -> None:
            per_slot = (totals[term] - self.mean[term] * risk_total) * hazard
            add_at(residuals[term], group, carried.censoring_effect(per_row[term], per_slot))

        for_each_line(add, len(residuals), len(sets.rows))


def joint_information(parts: Sequence[Evaluation], layout: Integers) -> Floats:
    """Of a product of likelihoods. ``layout`` is parts × terms: the position of each among the parameters."""
    if len(parts) == 1 and layout.tolist() == [list(range(layout.size))] and layout.size:
        return parts[0].information.copy()
    information = np.zeros((layout.max(initial=-1) + 1,) * 2)
    for part, own in zip(parts, layout, strict=True) if layout.size else ():
        information[own[:, None], own] += part.information
    return information
