"""Incidences standardised over cause-specific Cox models, and their doubly robust form (Ozenne et al., 2020).

The doubly robust estimate adds to the mean of `Imputation` the group's own failures, each weighted by W_i/G(T_i−).
"""

import math
from dataclasses import replace

import numpy as np

from crstats._progress import progress
from crstats._types import Floats
from crstats.core._sums import quotient, sums_from
from crstats.effects.groups._cells import Cells
from crstats.effects.groups._data import Data
from crstats.effects.groups._imputation import Augmentation, Imputation
from crstats.effects.groups._models import CensoringModel, OutcomeModel
from crstats.effects.groups._propensity import Propensity

# Estimates cost rows × cells, and their derivatives rows × cells², so these get fewer cells.
_WORK_FOR_ESTIMATES = 4e6
_WORK_FOR_DERIVATIVES = 1e7
_FEWEST_CELLS = 40


class Standardized:
    """Given a propensity and each group's model of censoring, it is doubly robust."""

    def __init__(
        self, data: Data, outcome: OutcomeModel, robust: tuple[Propensity, list[CensoringModel]] | None = None
    ) -> None:
        self._data, self.outcome, self._propensity = data, outcome, robust[0] if robust else None
        load = len(data.rows) * max(1, len(outcome.models) ** 2 / 4)
        few = max(_FEWEST_CELLS, math.sqrt(_WORK_FOR_DERIVATIVES / load))
        # The cells' error must shrink as the standard error does.
        many, coarse = max(_WORK_FOR_ESTIMATES / len(data.rows), 4 * len(data.rows) ** 0.25), self._cut(few)
        fine = self._cut(many) if many > 2 * few else coarse
        self.approximate, self.approximate_errors = bool(fine.merged.any()), bool(coarse.merged.any())
        self._imputations = [
            Imputation(data, outcome, coarse, group, robust and Augmentation(robust[0].weights, robust[1][group]))
            for group in range(data.n_groups)
        ]
        with progress("Standardising", 2 * data.n_groups * len(data.rows)) as advance:
            self._means = [replace(each, cells=fine).means(advance) for each in self._imputations]
            self._slopes = [each.slopes(advance) for each in self._imputations]
        self.jumps = np.zeros((data.n_groups, len(data.causes), len(data.time)))
        for group, imputation in enumerate(self._imputations):
            self.jumps[group, outcome.causes] = self._means[group] * outcome.steps
            if imputation.augmentation:
                self.jumps[group] += self._observed(group, imputation.augmentation)[1]
        # The coefficient of a group without failures is infinite, though the fit stops short of that.
        self.jumps[data.failures == 0] = 0.0

    def derivatives(self, group: int, weights: Floats) -> Floats:
        data, outcome, slopes, imputation = self._data, self.outcome, self._slopes[group], self._imputations[group]
        cells, augmentation = imputation.cells, imputation.augmentation
        on_means = np.stack([cells.sums(weights * steps) for steps in outcome.steps])  # causes × lines × cells
        found = self._own_terms(imputation, weights, on_means)
        observed = augmentation and self._observed(group, augmentation)[1]
        for at, cause in enumerate(outcome.causes):
            found[cause] -= (weights @ self.jumps[group, cause] / data.total)[:, None] * data.first
            for other, model in enumerate(outcome.models):
                columns = model.steps.columns
                by_steps = (on_means[at] @ slopes.by_steps[at, other].T).take(cells.of_column[columns], axis=1)
                if other == at:
                    by_steps += weights.take(columns, axis=1) * self._means[group][at, columns]
                model.add_derivatives(by_steps, on_means[at] @ slopes.by_coefficients[at, other].T, found[cause])
            if augmentation and observed is not None:
                # A step of censoring raises 1/G in all that follows, and is itself a part of the compensator.
                by_source, by_compensator = on_means[at] @ slopes.by_censoring[at].swapaxes(1, 2)
                steps = augmentation.censoring.steps
                cell = cells.of_column[steps.columns]
                following = sums_from(weights * observed[cause]).take(steps.columns + 1, axis=1)
                following += sums_from(by_source).take(cell + 1, axis=1)
                tied = steps.value * augmentation.censoring.others[steps.columns]
                own = by_compensator.take(cell, axis=1) - by_source.take(cell, axis=1) * (tied / (1 - tied))
                own /= cells.sums(augmentation.censoring.hazard).take(cell)
                steps.add_derivatives(quotient(following, 1 - steps.value) - own, found[cause])
        found[data.failures[group] == 0] = 0.0
        return found.swapaxes(0, 1)

    def _own_terms(self, imputation: Imputation, weights: Floats, on_means: Floats) -> Floats:
        """Each subject's part in the mean, with its effect through the propensity: causes × lines × rows."""
        data, causes = self._data, self.outcome.causes
        found = np.zeros((len(data.causes), len(weights), len(data.rows)))
        by_log_weight = np.zeros(found.shape if self._propensity else 0)
        for rows, _, risk, passage, present, censoring in imputation.chunks():
            own = risk * (data.first[rows] / data.total)
            for cause, parts in zip(causes, own[:, None] * (on_means @ (present * passage.share)), strict=True):
                found[cause][:, rows] = parts
            if censoring:
                added = own[:, None] * (on_means @ ((present - passage.survival[:-1]) * passage.share))
                for cause, parts in zip(causes, added, strict=True):
                    by_log_weight[cause][:, rows] = parts
        if self._propensity and imputation.augmentation:
            failed = np.flatnonzero((data.group == imputation.group) & (data.rows.status > 0))
            seen = (
                weights[:, data.column[failed]] * self._observed(imputation.group, imputation.augmentation)[0][failed]
            )
            found[data.rows.status[failed] - 1, :, failed] += seen.T
            by_log_weight[data.rows.status[failed] - 1, :, failed] += seen.T
            found += self._propensity.through_fit(by_log_weight)
        return found

    def _observed(self, group: int, augmentation: Augmentation) -> tuple[Floats, Floats]:
        """What one failure in each row would add to the group's incidence, and the jumps that its failures make."""
        data, n_times = self._data, len(self._data.time)
        added = augmentation.weights * augmentation.censoring.weight[data.column] / data.total
        cell = data.rows.status.astype(np.intp) * n_times + data.column
        jumps = np.bincount(cell, added * data.mass * (data.group == group), (len(data.causes) + 1) * n_times)
        return added, jumps.astype(float).reshape(-1, n_times)[1:]

    def _cut(self, most: float) -> Cells:
        data, table = self._data, self._data.table
        events = table.all_failures + table.censored * (self._propensity is not None)
        risks = (model.steps.risk for model in self.outcome.models)
        spread = max(data.share @ risk**2 / (data.share @ risk) ** 2 for risk in risks)
        return Cells.cut(events / table.at_risk, most, 2 * float(spread) ** 2)
