"""The Aalen–Johansen estimate with the variances of R's packages, which are no sums of squared influence.

Both rest on one expansion. If e_l(u) is the error in the count of failures from cause l at u, and e = Σ e_l, then

    error of F_j(t) = Σ_{u≤t} S(u−)/Y · e_j(u) − (F_j(t) − F_j(u)) · e(u)/(Y − d).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, starmap
from typing import Literal, TypeAlias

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
_CELLS_AT_ONCE = 6_000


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
    terms = _error_terms(table.failures, table.at_risk, table.all_failures, table.survival_before, variance)
    curves = []
    for cause, failures in enumerate(table.failures):
        jumps = (failures > 0).nonzero()[0]
        moments = _moments(*((term if term.ndim == 1 else term[cause]).take(jumps) for term in terms))
        curves.append(StepCurve(table.time.take(jumps), *moments, float(table.time[-1])))
    return tuple(curves)


def are_short(tables: Sequence[RiskTable]) -> bool:
    return len(tables) * len(tables[0].failures) * max(len(table.time) for table in tables) <= _CELLS_AT_ONCE


def incidence_curves_of(tables: Sequence[RiskTable], variance: Variance = "aalen") -> list[tuple[StepCurve, ...]]:
    """Those of several tables. Short ones are laid side by side, which takes a fraction of the calls to NumPy."""
    if not are_short(tables):
        return [incidence_curves(table, variance) for table in tables]
    n_causes = len(tables[0].failures)
    laid = np.zeros((3 + n_causes, len(tables), max(len(table.time) for table in tables)))
    time, at_risk, before, failures = laid[0], laid[1], laid[2], laid[3:]
    at_risk[:] = 1.0
    for group, table in enumerate(tables):
        own = group, slice(len(table.time))
        time[own], at_risk[own], before[own] = table.time, table.at_risk, table.survival_before
        failures[:, *own] = table.failures
    estimate, variances = _moments(*_error_terms(failures, at_risk, failures.sum(axis=0), before, variance))
    jumps = (failures > 0).ravel().nonzero()[0]
    columns = time.take(jumps, mode="wrap"), estimate.take(jumps), variances.take(jumps)
    spans = list(starmap(slice, pairwise(jumps.searchsorted(np.arange(0, failures.size + 1, time.shape[1])).tolist())))
    return [
        tuple(
            StepCurve(columns[0][span], columns[1][span], columns[2][span], float(table.time[-1]))
            for span in spans[group :: len(tables)]
        )
        for group, table in enumerate(tables)
    ]


def _error_terms(
    failures: Floats, at_risk: Floats, total: Floats, survival_before: Floats, variance: Variance
) -> tuple[Floats, ...]:
    """The arguments of `_moments`. One that is the same for all causes lacks their axis, which is the first."""
    per_survivor = quotient(1.0, at_risk - total)
    if variance == "greenwood":
        own, with_step = failures * (1 - failures / at_risk), failures * ((per_survivor > 0) / at_risk)
        steps = total * per_survivor / at_risk
    elif total.max() <= 1:
        own, with_step, steps = failures, failures * per_survivor, total * np.square(per_survivor)
    else:
        own = count_variance(failures, at_risk)
        with_step = own * per_survivor
        steps = (own + count_variance(total - failures, at_risk)) * np.square(per_survivor)
    return failures, survival_before / at_risk, own, with_step, sums_before(steps)[..., :-1]


def _moments(failures: Floats, mass: Floats, own: Floats, with_step: Floats, of_sum: Floats) -> tuple[Floats, Floats]:
    """The incidence and its variance along the last axis, from which times without its failures may be left out.

    With R(t) = Σ_{u≤t} e(u)/(Y − d), the error of F_j moves by mass · e_j(t) − ΔF_j(t) R(t−) at each jump. ``own``
    and ``of_sum`` are the variances of e_j and of R(t−), and ``with_step`` is the covariance of e_j with R's step.
    Summing the variance jump by jump avoids the cancellation in the expanded squares.
    """
    rise = mass * failures
    drift = rise * of_sum
    covariance = sums_before(with_step * mass - drift)[..., :-1]  # of F_j and R
    variances = accumulate(own * np.square(mass) + rise * (drift - 2 * covariance))
    return np.minimum(np.add.accumulate(rise, axis=-1), 1.0), np.maximum(variances, 0.0)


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
