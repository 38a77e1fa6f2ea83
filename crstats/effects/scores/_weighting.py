"""Inverse probability of censoring weights, and how each row's mass moves them.

At a tie, failures come before censorings. A failure at T weighs 1/G(T−), and a survivor at t weighs 1/G(t). Those
censored at the very end of follow-up are known to be free of failure then, so they are survivors and G stays above 0.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crstats._types import Floats, Integers, Mask
from crstats.core._censoring import Censoring, members_by_group
from crstats.core._sums import sums_by
from crstats.data._rows import Rows


class CensoringCurve(Censoring):
    """The reverse Kaplan–Meier curve of one group. A *step* k stands for G after the first k times of censoring."""

    members: Integers

    def __init__(self, rows: Rows, members: Integers) -> None:
        super().__init__(rows if len(members) == len(rows) else rows.take(members), members, True, failures_first=True)
        self.survival, self.censored = self._survival, self.rows.status == 0
        self.step_before = self.stop - self.censored  # each member's own time

    def step_after(self, times: Floats | float) -> Integers:
        return np.minimum(np.searchsorted(self.grid, times, side="right"), self.step_before[-1])

    def through_weights(self, steps: Integers, amounts: Floats) -> Floats:
        """Each member's derivative of −Σ amounts × log G(steps)."""
        return self.effects(-sums_by(steps, amounts, len(self.grid)))


def censoring_curves(rows: Rows, codes: Integers) -> list[CensoringCurve]:
    rows, everyone = replace(rows, entry=None), np.arange(len(rows))
    return [CensoringCurve(rows, everyone[members]) for members in members_by_group(rows.time, codes, in_order=True)]


@dataclass(frozen=True)
class Outcome:
    """Who has failed from a cause by a time, with the weights that make up for those censored before it."""

    rows: Rows
    curves: list[CensoringCurve]
    cause: int
    time: float
    folds: Integers | None = None  # of a cross-validation; subjects are ranked only against those of their fold

    @cached_property
    def mass(self) -> Floats:
        return np.ones(len(self.rows)) if self.rows.mass is None else self.rows.mass

    @cached_property
    def case(self) -> Mask:
        return (self.rows.status == self.cause + 1) & (self.rows.time <= self.time)

    @cached_property
    def control(self) -> Mask:
        """Those known not to be cases."""
        return ~self.case & (self.weight > 0)

    @cached_property
    def n_rarer(self) -> int:
        """The number of cases, or of controls if they are fewer."""
        return min(self.rows.total(self.case), self.rows.total(self.control))

    @cached_property
    def fold(self) -> Integers:
        return np.zeros(len(self.rows), dtype=np.intp) if self.folds is None else self.folds

    @cached_property
    def fold_mass(self) -> Floats:
        return sums_by(self.fold, self.mass, 1)

    @cached_property
    def _steps(self) -> list[Integers]:
        return [np.minimum(curve.step_before, curve.step_after(self.time)) for curve in self.curves]

    @cached_property
    def weight(self) -> Floats:
        """0 for those censored by the time. Times the masses, the weights add up to the whole mass."""
        weight = np.empty(len(self.rows))
        for curve, steps in zip(self.curves, self._steps, strict=True):
            lost = curve.censored & (curve.step_before < curve.step_after(self.time))
            weight[curve.members] = ~lost / curve.survival.take(steps)
        return weight

    @cached_property
    def weighted_mass(self) -> Floats:
        return self.mass * self.weight

    def derivatives(self, values: Floats | Mask) -> Floats:
        """Each row's derivative of Σ mass × weight × values, by its own term and by the censoring curve."""
        derivatives, amounts = self.weight * values, self.weighted_mass * values
        for curve, steps in zip(self.curves, self._steps, strict=True):
            derivatives[curve.members] += curve.through_weights(steps, amounts.take(curve.members))
        return derivatives

    def mean(self, values: Floats | Mask) -> tuple[float, Floats]:
        """The mean that the values would have without censoring, and each row's derivative of it."""
        total = self.mass.sum()
        mean = float(self.weighted_mass @ values / total)
        return mean, (self.derivatives(values) - mean) / total

    def reweighted(self, factors: Floats) -> "Outcome":
        rows = replace(self.rows, counts=self.mass * factors, weight=None, cluster=None, subject=None, entry=None)
        curves = [CensoringCurve(rows, curve.members) for curve in self.curves]
        return Outcome(rows, curves, self.cause, self.time, self.folds)
