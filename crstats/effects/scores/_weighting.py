"""Inverse probability of censoring weights, and how each row's mass moves them.

At a tie, failures come before censorings. A failure at T weighs 1/G(T−), and a survivor at t weighs 1/G(t). Those
censored at the very end of follow-up are known to be free of failure then, so they are survivors and G stays above 0.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crstats._types import Floats, Integers, Mask
from crstats.core._row_influence import HazardRows
from crstats.core._sums import sums_before, sums_from
from crstats.data._risk_table import build_risk_table
from crstats.data._rows import Rows


class CensoringCurve:
    """The reverse Kaplan–Meier curve of one group. A *step* k stands for G after the first k distinct times."""

    def __init__(self, rows: Rows, members: Integers, n_causes: int) -> None:
        self.members, self.rows = members, rows if len(members) == len(rows) else rows.take(members)
        self.table = table = build_risk_table(self.rows, n_causes)
        self.exit, self.censored = HazardRows(table, self.rows).exit, self.rows.status == 0
        self.hazard = table.censored[:-1] / (table.censored[:-1] + table.at_risk[1:])
        self.survival = np.append(1.0, np.cumprod(1 - self.hazard))

    def step_after(self, times: Floats | float) -> Integers:
        return np.searchsorted(self.table.time[:-1], times, side="right")

    def effects(self, steps: Integers, amounts: Floats) -> Floats:
        """Each member's derivative of −Σ amounts × log G(steps)."""
        later = sums_from(np.bincount(steps, amounts, len(self.survival)).astype(float, copy=False))[1:-1]
        slopes = later / self.table.at_risk[1:]
        expected = sums_before(np.append(slopes * self.hazard, 0.0))
        return self.censored * np.append(slopes, 0.0).take(self.exit) - expected.take(self.exit + self.censored)


def censoring_curves(rows: Rows, codes: Integers, n_causes: int) -> list[CensoringCurve]:
    rows, order = replace(rows, entry=None), np.argsort(codes, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(codes.take(order))) + 1)
    return [CensoringCurve(rows, members, n_causes) for members in parts]


@dataclass(frozen=True)
class Outcome:
    """Who has failed from a cause by a time, with the weights that make up for those censored before it."""

    rows: Rows
    curves: list[CensoringCurve]
    cause: int
    time: float

    @cached_property
    def mass(self) -> Floats:
        return np.ones(len(self.rows)) if self.rows.mass is None else self.rows.mass

    @cached_property
    def case(self) -> Mask:
        return (self.rows.status == self.cause + 1) & (self.rows.time <= self.time)

    @cached_property
    def _steps(self) -> list[Integers]:
        return [np.minimum(curve.exit, curve.step_after(self.time)) for curve in self.curves]

    @cached_property
    def weight(self) -> Floats:
        """0 for those censored by the time. Times the masses, the weights add up to the whole mass."""
        weight = np.empty(len(self.rows))
        for curve, steps in zip(self.curves, self._steps, strict=True):
            lost = curve.censored & (curve.exit < curve.step_after(self.time))
            weight[curve.members] = ~lost / curve.survival.take(steps)
        return weight

    @cached_property
    def weighted_mass(self) -> Floats:
        return self.mass * self.weight

    def derivatives(self, values: Floats | Mask) -> Floats:
        """Each row's derivative of Σ mass × weight × values, by its own term and by the censoring curve."""
        derivatives, amounts = self.weight * values, self.weighted_mass * values
        for curve, steps in zip(self.curves, self._steps, strict=True):
            derivatives[curve.members] += curve.effects(steps, amounts.take(curve.members))
        return derivatives

    def mean(self, values: Floats | Mask) -> tuple[float, Floats]:
        """The mean that the values would have without censoring, and each row's derivative of it."""
        total = self.mass.sum()
        mean = float(self.weighted_mass @ values / total)
        return mean, (self.derivatives(values) - mean) / total

    def reweighted(self, factors: Floats) -> "Outcome":
        rows = replace(self.rows, counts=self.mass * factors, weight=None, cluster=None, subject=None, entry=None)
        curves = [CensoringCurve(rows, curve.members, len(curve.table.failures)) for curve in self.curves]
        return Outcome(rows, curves, self.cause, self.time)
