"""The Aalen–Johansen estimate with the variances of R's packages, which are no sums of squared influence.

Both rest on one expansion. If e_l(u) is the error in the count of failures from cause l at u, and e = Σ e_l, then

    error of F_j(t) = Σ_{u≤t} S(u−)/Y · e_j(u) − (F_j(t) − F_j(u)) · e(u)/(Y − d).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np

from crstats._types import Floats, Integers
from crstats.core._at_risk import first_entry, trusted_until
from crstats.core._estimate import Estimate, Support
from crstats.core._incidence_influence import Incidences
from crstats.core._influence import Sampler
from crstats.core._limits import PROBABILITY, Scale
from crstats.core._row_influence import HazardRows, IncidenceRows
from crstats.core._steps import StepCurve
from crstats.core._sums import accumulate, quotient, sums_before
from crstats.data._risk_table import RiskTable

Variance: TypeAlias = Literal["aalen", "greenwood", "sandwich"]  # the last comes with weights or clusters alone
VARIANCES = ("aalen", "greenwood")
FEW_FAILURES = 5


def count_variance(failures: Floats, at_risk: Floats) -> Floats:
    """The variance of a number of tied failures: d (1 − (d − 1)/(Y − 1)), which is d itself for 0 or 1."""
    if failures.max(initial=0.0) <= 1:
        return failures
    return failures * (1 - quotient(np.maximum(failures - 1, 0.0), at_risk - 1))


def incidence_curves(table: RiskTable, variance: Variance = "aalen") -> tuple[StepCurve, ...]:
    """Each cause's incidence with its variance.

    "aalen" is cmprsk's variance, which takes the counts of this cause and of all others as uncorrelated.
    "greenwood" takes them as multinomial, and so stays right when different causes share their times.
    """
    # With R(t) = Σ_{u≤t} e(u)/(Y − d), the error of F_j moves by S(t−)/Y · e_j(t) − ΔF_j(t) R(t−) at each jump.
    # Summing the variance jump by jump avoids the cancellation in the expanded squares.
    failures, at_risk, total = table.failures, table.at_risk, table.all_failures
    per_survivor, masses = quotient(1.0, at_risk - total), table.survival_before / at_risk
    own: Any
    with_step: Any
    of_sum: Any
    # The variances of e_j and of R(t−), and the covariance of e_j with R's step.
    if variance == "greenwood":
        own, with_step = failures * (1 - failures / at_risk), failures * (per_survivor > 0) / at_risk
        of_sum = [sums_before(total * per_survivor / at_risk)] * len(failures)
    elif total.max() <= 1:
        own, with_step = failures, [per_survivor] * len(failures)
        of_sum = [sums_before(total * np.square(per_survivor))] * len(failures)
    else:
        own = count_variance(failures, at_risk)
        with_step = own * per_survivor
        of_sum = sums_before((own + count_variance(total - failures, at_risk)) * np.square(per_survivor))
    curves = []
    for cause in range(len(failures)):
        jumps = (failures[cause] > 0).nonzero()[0]
        mass = masses.take(jumps)
        rise = mass * failures[cause].take(jumps)
        drift = rise * of_sum[cause].take(jumps)
        covariance = sums_before(with_step[cause].take(jumps) * mass - drift)[:-1]  # of F_j and R
        variances = accumulate(own[cause].take(jumps) * np.square(mass) + rise * (drift - 2 * covariance))
        estimate, time = np.minimum(np.add.accumulate(rise), 1.0), table.time.take(jumps)
        curves.append(StepCurve(time, estimate, np.maximum(variances, 0.0), float(table.time[-1])))
    return tuple(curves)


@dataclass(frozen=True)
class AalenJohansen:
    """The influence on the incidences of one risk table. Its multipliers have the "greenwood" variance."""

    table: RiskTable
    curves: tuple[StepCurve, ...]

    @classmethod
    def of(cls, table: RiskTable, variance: Variance) -> "AalenJohansen":
        return cls(table, incidence_curves(table, variance))

    def variance(self, columns: Integers) -> Floats:
        times = self.table.time.take(columns)
        return np.array(
            [np.append(0.0, each.variance)[np.searchsorted(each.time, times, "right")] for each in self.curves]
        )

    def sampler(self, columns: Integers) -> Sampler:
        used = np.flatnonzero(self.table.all_failures)
        failures, at_risk = self.table.failures[:, used], self.table.at_risk[used]
        return Incidences(failures / at_risk, failures, at_risk).sampler(np.searchsorted(used, columns, "right") - 1)

    def estimate(self) -> Estimate:
        table = self.table
        return Estimate(table.time, np.minimum(table.incidence, 1), self, PROBABILITY, observed_span(table))

    def support(self) -> Support:
        table = self.table
        aalen = AalenJohansen.of(table, "aalen").variance(np.arange(len(table.time)))
        return replace(support_of(table, table.survival_before), least_variance=aalen)


@dataclass(frozen=True)
class SampledAalenJohansen:
    """The same for a table with weights or clusters, whose variance is a sandwich."""

    influence: IncidenceRows

    @cached_property
    def curves(self) -> tuple[StepCurve, ...]:
        table, curves = self.influence.table, []
        for cause, variance in enumerate(self.influence.variance(np.arange(len(table.time)))):
            jumps = np.flatnonzero(table.failures[cause])
            estimate = np.minimum(table.incidence[cause, jumps], 1)
            curves.append(StepCurve(table.time[jumps], estimate, variance[jumps], float(table.time[-1])))
        return tuple(curves)

    def estimate(self) -> Estimate:
        return sampled_estimate(self.influence, PROBABILITY)

    def support(self) -> Support:
        return support_of(self.influence.table, self.influence.table.survival_before)


def aalen_johansen(table: RiskTable, variance: Variance) -> AalenJohansen | SampledAalenJohansen:
    if table.rows is None:
        return AalenJohansen.of(table, variance)
    return SampledAalenJohansen(IncidenceRows(table, table.rows))


def sampled_estimate(influence: HazardRows, scale: Scale) -> Estimate:
    table, curves = influence.table, np.minimum(influence.curves, scale.bounds[1])
    return Estimate(table.time, curves, influence, scale, observed_span(table), influence.units.law)


def observed_span(table: RiskTable) -> tuple[float, float]:
    return first_entry(table), float(table.time[-1])


def support_of(table: RiskTable, jump: Floats | float) -> Support:
    """For curves of each cause that one failure raises by ``jump`` over the number at risk."""
    heads = table.heads
    at_risk = heads.at_risk if table.rows is None else heads.at_risk * (table.time <= trusted_until(table))
    half_jump = jump / table.at_risk / 2
    if table.unweighted is not None:
        half_jump = half_jump * failure_weights(table)[:, None]
    return Support(at_risk, heads.failures.cumsum(axis=1), half_jump, FEW_FAILURES, from_start=True)


def failure_weights(table: RiskTable) -> Floats:
    """For each cause, the weight of a typical failure, Σw²/Σw. It is 1 without weights, or without failures."""
    if (rows := table.rows) is None or rows.weight is None or rows.mass is None:
        return np.ones(len(table.failures))
    squares, sums = (
        np.bincount(rows.status, each, len(table.failures) + 1)[1:] for each in (rows.mass * rows.weight, rows.mass)
    )
    return np.where(sums > 0, squares / np.where(sums > 0, sums, 1.0), 1.0)
