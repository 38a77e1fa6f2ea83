"""The score test that a fit's effects are constant over time (Grambsch and Therneau, 1994), for one cause."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from crstats._arguments import check_choice
from crstats._blocks import weighted_products
from crstats._collinearity import find_dependence
from crstats._errors import InputError, UndefinedError
from crstats._types import Floats, Integers
from crstats.core._few_clusters import FEW_CLUSTERS
from crstats.core._leverage import subject_leverages
from crstats.core._likelihood import Evaluation, PartialLikelihood
from crstats.core._sandwich import NORMAL, Units, WaldLaw
from crstats.core._small_strata import small_strata, stratum_codes
from crstats.data._rows import Rows
from crstats.formula._time_varying import NAMED_FUNCTIONS, TimeFunction, function_label, function_values
from crstats.regression._effects import Effect, Effects
from crstats.regression._term_tests import Coefficients

GLOBAL = "GLOBAL"


class Drift:
    """The scores for adding each term × g(t) to a fitted model, unless it has a time-varying effect already.

    ``inverse`` is that of the fit's information. With ``sandwich``, the scores' variance comes from their residuals,
    summed within any clusters or subjects, or within small strata.
    """

    def __init__(
        self, fitted: Evaluation, inverse: Floats, effects: Effects, scale: Floats, trend: Floats, *, sandwich: bool
    ) -> None:
        fixed, *varying = effects.model.designs
        modelled = {name for design in varying for name in design.names}
        self.positions = tested = np.flatnonzero([name not in modelled for name in fixed.names])  # among the model's
        if not len(tested):
            raise UndefinedError("Every term already has a time-varying effect. Read its test in the fit's own table.")
        model, size = fitted.likelihood, len(fitted.coefficients)
        self.names = tuple(fixed.names[position] for position in tested)
        self.time, self.failures = model.risk_sets.time.copy(), model.risk_sets.failures.copy()
        self.heads, self.law, self.sandwich = model.risk_sets.heads.copy(), NORMAL, sandwich
        self.trend = (trend - np.average(trend, weights=self.failures)) / (np.ptp(trend) or np.inf)

        matrix, multipliers = (
            np.vstack([model.matrix, model.matrix[tested]]),
            [*model.multipliers, *[self.trend] * len(tested)],
        )
        larger = PartialLikelihood(model.risk_sets, matrix, np.array(multipliers), model.efron)
        # The added coefficients are 0, so the relative risks are the fitted ones and every sum stays as cheap.
        there = Evaluation(larger, np.append(fitted.coefficients, np.zeros(len(tested))), fitted.risks)
        adjusted = np.hstack([-there.information[size:, :size] @ inverse, np.eye(len(tested))])
        self.score, self._noise = there.score[size:], 1e-11 * np.maximum(np.diag(there.information)[size:], 1)
        self.variance = self.information = adjusted @ there.information[:, size:]
        rows = model.risk_sets.rows
        self.sampled = rows.surveyed
        self.small = small = small_strata(rows, model.risk_sets.row_strata) if sandwich else None
        summed = bool(small and small.summed)
        self.jackknifed = sandwich and rows.whole.weight is not None and rows.cluster is None and not summed
        if summed:
            self.variance, self.law = _by_stratum(there, adjusted)
        elif sandwich and not rows.surveyed and rows.subject is None:
            self.variance = weighted_products(there.score_residuals(), model.risk_sets.counts, adjusted)
        elif sandwich:
            units = Units.of(rows)
            totals, self.law = adjusted @ units.totals(there.score_residuals()), units.law
            if units.clustered:  # Hotelling's law is for totals about their mean
                totals = totals[:, np.bincount(units.code) > 0]
                totals -= totals.mean(axis=1, keepdims=True)
            elif self.jackknifed:
                # A drift rests on late times, when a few heavy subjects hold much of the risk set. Plain residuals then
                # miss a fifth of the variance, and the test rejects twice as often as it should.
                totals /= 1 - subject_leverages(there, units)
            self.variance = totals @ totals.T
        if small and not (summed or self.jackknifed):  # the leverages include the baselines' share
            self.variance = self.variance * small.shortfall

        self.by_few_clusters = _given_by_few_clusters(rows, model.matrix[tested], self.names)

        parts = [
            (term, np.flatnonzero((tested >= own.start) & (tested < own.stop))) for term, own in fixed.terms.items()
        ]
        parts.append((GLOBAL, np.arange(len(tested))))
        self.tests = [(term, self._chi_square(part), len(part)) for term, part in parts if len(part)]
        self.alone = np.array([self._chi_square(part) for part in np.arange(len(tested))[:, None]])
        # Grambsch and Therneau's scaling, after which the residual at t estimates the coefficient at t.
        spread = np.linalg.pinv(fitted.information, hermitian=True) * self.failures.sum()
        residuals = spread @ fitted.schoenfeld_residuals() / self.failures + fitted.coefficients[:, None]
        self.estimate, self.residuals = (fitted.coefficients / scale)[tested], (residuals / scale[:, None])[tested]

    def _chi_square(self, part: Integers) -> float:
        """The statistic for some of the scores, or NaN if their variance is singular."""
        score, variance = self.score[part], self.variance[np.ix_(part, part)]
        if (np.diag(variance) <= self._noise[part]).any() or find_dependence(variance):
            return np.nan
        statistic = float(score @ np.linalg.solve(variance, score))
        return statistic if self.law.joint_pvalue(statistic, len(part)) >= 0 else np.nan

    def slopes(self, effect: Effect, effects: Effects) -> Coefficients | None:
        """One Newton step for the coefficients of term × g. None if the effect cannot be tested.

        The terms within an interaction may drift too, so that no zero or reference level matters.
        """
        columns = {column for term in effect.terms for column in term.columns}
        free = np.concatenate([term.positions for term in effects.terms if columns.issuperset(term.columns)])
        rows = np.flatnonzero(np.isin(self.positions, free))
        variance = self.variance[np.ix_(rows, rows)]
        own = np.isin(self.positions, effect.positions)
        if not own.any() or np.isnan(self.alone[rows]).any() or find_dependence(variance) is not None:
            return None
        size, at = len(effects.model.names), self.positions[rows]
        values, covariance = np.zeros(size), np.zeros((size, size))
        inverse = np.linalg.inv(self.information[np.ix_(rows, rows)])
        values[at], covariance[np.ix_(at, at)] = inverse @ self.score[rows], inverse @ variance @ inverse
        return Coefficients(values, covariance, ~np.isin(np.arange(size), at), self.law)


def _by_stratum(there: Evaluation, adjusted: Floats) -> tuple[Floats, WaldLaw]:
    """The variance of some scores and their law, with the strata as clusters."""
    sets = there.risk_sets
    stratum, units = stratum_codes(sets.row_strata), Units.of(sets.rows)
    if not units.clustered and sets.rows.counts is not None:  # the copies of a row are all in one stratum
        units = replace(units, lever=units.lever * np.sqrt(sets.rows.counts))
    of_unit = np.zeros(units.size, dtype=np.intp)
    of_unit[units.code] = stratum
    totals = np.array([np.bincount(of_unit, line) for line in adjusted @ units.totals(there.score_residuals())])
    totals -= totals.mean(axis=1, keepdims=True)
    return totals @ totals.T, Units(stratum, units.lever, totals.shape[1], clustered=True).law


def _given_by_few_clusters(rows: Rows, matrix: Floats, names: Sequence[str]) -> list[str]:
    """The columns that are constant within each of few clusters. With 15, their check rejects up to 8% of the time."""
    if rows.cluster is None or rows.n_clusters >= FEW_CLUSTERS:
        return []
    _, first, own = np.unique(rows.cluster, return_index=True, return_inverse=True)
    return [name for name, line in zip(names, matrix, strict=True) if np.array_equal(line, line[first][own])]


def transform_label(transform: TimeFunction, own_names: Sequence[str]) -> str:
    """Check the argument, and name it. ``own_names`` are the transforms that the model computes from its data."""
    if not callable(transform):
        check_choice("transform", transform, [*own_names, *NAMED_FUNCTIONS])
    return f"{transform}(t)" if transform in own_names else function_label(transform, "transform")


def transformed(transform: TimeFunction, time: Floats) -> Floats:
    """A named or given function of time at the failure times."""
    values = function_values(transform, time, "transform")
    if np.ptp(values) == 0 and np.ptp(time) > 0:
        raise InputError("transform has the same value at every failure time. Choose one that changes.")
    return values
