"""The weighted partial likelihood of Fine and Gray (1999), its derivatives and each subject's influence."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

from crstats._types import Floats, Integers
from crstats.regression._subdistribution._relative_risks import Fixed, RelativeRisks, for_each_line, time_varying_risks
from crstats.regression._subdistribution._risk_sets import CensoringGroup, RiskSets, WeightTable, sums_before

_BLOCK = 8192  # columns that stay in the processor's cache


@dataclass(frozen=True)
class Model:
    """Term j of row i at time t is ``matrix[j, i]``, times ``multipliers[j, t]`` for the last terms if any are given.

    The covariates should be centred, which changes nothing but the baseline and the rounding error.
    """

    risk_sets: RiskSets
    matrix: Floats  # terms × rows
    multipliers: Floats = field(default_factory=lambda: np.empty((0, 0)))  # time-varying terms × failure times

    @property
    def n_fixed(self) -> int:
        return len(self.matrix) - len(self.multipliers)

    @cached_property
    def functions(self) -> tuple[Floats, Integers]:
        """The distinct functions of time, with the constant 1 first, and the function of each term."""
        known: dict[bytes, int] = {}
        lines, of_term = [np.ones(len(self.risk_sets.failure_time))], [0] * self.n_fixed
        for multiplier in self.multipliers:
            of_term.append(known.setdefault(multiplier.tobytes(), len(lines)))
            if of_term[-1] == len(lines):
                lines.append(multiplier)
        return np.array(lines), np.array(of_term)

    @cached_property
    def _pattern(self) -> Integers:
        varying = pd.DataFrame(self.matrix[self.n_fixed :].T)
        return varying.groupby(list(varying.columns), sort=False).ngroup().to_numpy()

    @cached_property
    def failed_totals(self) -> Floats:
        """The sum of Z(t) over the failures at each failure time."""
        sets = self.risk_sets
        return self.timed(np.array([sets.over_failures(line.take(sets.failed)) for line in self.matrix]))

    def timed(self, per_time: Floats) -> Floats:
        """Multiply, in place, each time-varying term's line by its function."""
        if len(self.multipliers):
            per_time[self.n_fixed :] *= self.multipliers
        return per_time

    def relative_risks(self, coefficients: Floats) -> RelativeRisks:
        level = coefficients[: self.n_fixed] @ self.matrix[: self.n_fixed]
        if not coefficients[self.n_fixed :].any():
            return Fixed(np.exp(level, out=level), len(self.risk_sets.failure_time))
        varying = self.matrix[self.n_fixed :]
        if (varying == varying[0]).all():  # one covariate, whose functions add up to one
            combined = coefficients[self.n_fixed :] @ self.multipliers
            return time_varying_risks(level, varying[:1], combined[None], self._pattern)
        functions, of_term = self.functions
        slopes = np.array([(coefficients * (of_term == line)) @ self.matrix for line in range(1, len(functions))])
        return time_varying_risks(level, slopes, functions[1:], self._pattern)

    def at(self, coefficients: Floats) -> "State":
        return State(self, coefficients, self.relative_risks(coefficients))


@dataclass(frozen=True)
class State:
    """The model at given coefficients. Each quantity is computed when it is first needed."""

    model: Model
    coefficients: Floats
    risks: RelativeRisks

    def risk_total(self, table: WeightTable) -> Floats:
        """Σ_i w_i(t) exp(β′Z_i(t)) over a table's subjects."""
        sets = self.model.risk_sets
        ones = np.broadcast_to(1.0, sets.time.shape)[table.rows]
        return self.risks.over_rows(table, sets.counted(ones, table.rows)[None])[0]

    @cached_property
    def total(self) -> Floats:
        """S⁽⁰⁾(t)."""
        return self.risk_total(self.model.risk_sets)

    @cached_property
    def hazard(self) -> Floats:
        """The jumps dΛ(t) of Breslow's baseline."""
        return self.model.risk_sets.failures / self.total

    @cached_property
    def mean(self) -> Floats:
        """Z̄(t), as terms × failure times."""
        sets = self.model.risk_sets
        sums = self.risks.over_rows(sets, sets.counted(self.model.matrix))
        return self.model.timed(np.divide(sums, self.total, out=sums))

    @cached_property
    def loglik(self) -> float:
        explained = self.coefficients @ self.model.failed_totals.sum(axis=1)
        return float(explained - self.model.risk_sets.failures @ np.log(self.total))

    @property
    def schoenfeld(self) -> Floats:
        """Each failure time's share of the score."""
        return self.model.failed_totals - self.mean * self.model.risk_sets.failures

    @cached_property
    def score(self) -> Floats:
        return self.model.failed_totals.sum(axis=1) - self.mean @ self.model.risk_sets.failures

    @cached_property
    def information(self) -> Floats:
        """Σ_t d(t) (S⁽²⁾/S⁽⁰⁾ − Z̄Z̄′), with the first part summed by row so that no matrix is held per time."""
        sets, matrix = self.model.risk_sets, self.model.matrix
        functions, of_term = self.model.functions
        pairs = list(combinations_with_replacement(np.unique(of_term), 2))
        per_time = np.array([self.hazard * functions[first] * functions[second] for first, second in pairs])
        information = -weighted_products(self.mean, sets.failures)
        for (first, second), exposure in zip(pairs, self.risks.over_times(sets, per_time), strict=True):
            block = np.outer(of_term == first, of_term == second)
            information += weighted_products(matrix, sets.counted(exposure)) * (block | block.T)
        return information

    def influence(self) -> Floats:
        """η_i + ψ_i for one subject of each row, as terms × rows: its score residual and its effect through G."""
        influence = self.score_residuals()
        for group in self.model.risk_sets.groups:
            if len(group.rows) and len(group.censored):
                self._add_censoring_effect(influence, group)
        return influence

    def score_residuals(self) -> Floats:
        """η_i = ∫ (Z_i − Z̄) w_i dM_i."""
        model, sets = self.model, self.model.risk_sets
        residuals = self._expected(sets, model.matrix, -self.hazard)
        functions, of_term = model.functions

        def add_failures(term: int) -> None:
            own = model.matrix[term].take(sets.failed) * functions[of_term[term]].take(sets.failed_at)
            np.add.at(residuals[term], sets.failed, own - self.mean[term].take(sets.failed_at))

        for_each_line(add_failures, len(residuals), len(sets.time))
        return residuals

    def _expected(self, table: WeightTable, matrix: Floats, hazard: Floats) -> Floats:
        """Σ_t (Z_i(t) − Z̄(t)) w_i(t) exp(β′Z_i(t)) hazard(t) for each of a table's rows."""
        functions, of_term = self.model.functions
        exposures = self.risks.over_times(table, functions * hazard)
        expected = self.risks.over_times(table, self.mean * -hazard)
        for term, line in enumerate(expected):
            line += matrix[term] * exposures[of_term[term]]
        return expected

    def _add_censoring_effect(self, influence: Floats, group: CensoringGroup) -> None:
        sets, hazard = self.model.risk_sets, self.hazard
        if sets.group_codes is not None and len(sets.groups) > 1:
            # As in cmprsk, a group's term counts only that group's failures.
            own = sets.group_codes[sets.failed] == sets.group_codes[group.rows[0]]
            hazard = sets.over_failures(own.astype(float)) / self.total
        matrix = self.model.matrix.take(group.rows, axis=1)
        per_row = sets.counted(self._expected(group, matrix, hazard), group.rows)
        totals = self.model.timed(self.risks.over_rows(group, sets.counted(matrix, group.rows)))
        risk_total = self.risk_total(group)

        def add(term: int) -> None:
            per_time = (totals[term] - self.mean[term] * risk_total) * hazard
            influence[term, group.members] += censoring_effect(group, per_row[term], per_time)

        for_each_line(add, len(influence), len(sets.time))


def censoring_effect(group: CensoringGroup, per_row: Floats, per_time: Floats) -> Floats:
    """ψ_i for each member, from the margins of a table of competing failures j against later failure times t.

    q(u) sums that table over T_j < u ≤ t. That is all of the rows before u, less all of the times before u.
    """
    spanning = sums_before(per_row).take(group.rows_before_censoring)
    spanning -= sums_before(per_time).take(group.times_before_censoring)
    return group.martingale_integral(spanning)


def weighted_products(lines: Floats, weights: Floats | None, transform: Floats | None = None) -> Floats:
    """Σ_i weights_i v_i v_i′, where v_i is column i of ``transform @ lines``."""
    size = len(lines if transform is None else transform)
    total = np.zeros((size, size))
    for start in range(0, lines.shape[1], _BLOCK):
        block = lines[:, start : start + _BLOCK]
        if transform is not None:
            block = transform @ block
        total += (block if weights is None else block * weights[start : start + _BLOCK]) @ block.T
    return (total + total.T) / 2
