"""The Aalen–Johansen estimate with the variances of R's packages, which are no sums of squared influence.

Both rest on one expansion. If e_l(u) is the error in the count of failures from cause l at u, and e = Σ e_l, then

    error of F_j(t) = Σ_{u≤t} S(u−)/Y · e_j(u) − (F_j(t) − F_j(u)) · e(u)/(Y − d).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise, starmap
from typing import Literal, TypeAlias

import numpy as np

from crstats._types import Floats, Integers
from crstats.core._at_risk import first_entry, trusted_until
from crstats.core._estimate import Estimate, Support
from crstats.core._grouped import is_large, map_large
from crstats.core._incidence_influence import Incidences
from crstats.core._influence import Sampler
from crstats.core._limits import PROBABILITY, Scale
from crstats.core._row_influence import HazardRows, IncidenceRows
from crstats.core._steps import StepCurve
from crstats.data._group_tables import EndToEnd, Grid, known_layout
from crstats.data._risk_table import RiskTable

Variance: TypeAlias = Literal["aalen", "greenwood", "sandwich"]  # the last comes with weights or clusters alone
VARIANCES = ("aalen", "greenwood")
FEW_FAILURES = 5


def count_variance(failures: Floats, at_risk: Floats) -> Floats:
    """The variance of a whole number of tied failures: d (1 − (d − 1)/(Y − 1)), which is d itself for 0 or 1."""
    if failures.max(initial=0.0) <= 1:
        return failures
    return failures * (1 - (failures - 1) / np.maximum(at_risk - 1, 1.0))


def incidence_curves(table: RiskTable, variance: Variance = "aalen") -> tuple[StepCurve, ...]:
    """Each cause's incidence with its variance.

    "aalen" is cmprsk's variance, which takes the counts of this cause and of all others as uncorrelated.
    "greenwood" takes them as multinomial, and so stays right when different causes share their times.
    """
    return _curves_end_to_end(table, [slice(0, len(table.time))], [float(table.time[-1])], variance)[0]


def incidence_curves_of(tables: Sequence[RiskTable], variance: Variance) -> list[tuple[StepCurve, ...]]:
    """Those of several tables, which share their calls to NumPy if they were counted together."""
    ends = [float(table.time[-1]) for table in tables]
    match known_layout(tables):
        case Grid() as grid:
            return _curves_on_grid(grid, ends, variance)
        case EndToEnd() as columns if not is_large(tables):
            return _curves_end_to_end(columns, columns.spans, ends, variance)
    return list(map_large(partial(incidence_curves, variance=variance), tables, tables))


def _curves_end_to_end(
    table: RiskTable | EndToEnd, spans: list[slice], ends: Sequence[float], variance: Variance
) -> list[tuple[StepCurve, ...]]:
    terms = _error_terms(table.failures, table.at_risk, table.all_failures, table.survival_before, variance, spans)

    def of_cause(cause: int) -> list[StepCurve]:
        jumps = (table.failures[cause] > 0).nonzero()[0]
        own = list(starmap(slice, pairwise([0, *jumps.searchsorted([span.stop for span in spans]).tolist()])))
        estimate, variances = _moments([(term if term.ndim == 1 else term[cause]).take(jumps) for term in terms], own)
        time = table.time.take(jumps)
        return [
            StepCurve(time[span], estimate[span], variances[span], end) for span, end in zip(own, ends, strict=True)
        ]

    by_cause = [of_cause(cause) for cause in range(len(table.failures))]
    return [tuple(curves[group] for curves in by_cause) for group in range(len(spans))]


def _curves_on_grid(grid: Grid, ends: Sequence[float], variance: Variance) -> list[tuple[StepCurve, ...]]:
    jumps = (grid.failures > 0).ravel().nonzero()[0]
    time, (estimate, variances) = grid.time.take(jumps % len(grid.time)), moments_on(grid, variance)
    estimate, variances = estimate.take(jumps), variances.take(jumps)
    starts = jumps.searchsorted(np.arange(0, grid.failures.size + 1, len(grid.time))).tolist()
    spans = list(starmap(slice, pairwise(starts)))
    return [
        tuple(StepCurve(time[span], estimate[span], variances[span], end) for span in spans[group :: len(ends)])
        for group, end in enumerate(ends)
    ]


def moments_on(grid: Grid, variance: Variance) -> tuple[Floats, Floats]:
    """The incidences and their variances, as causes × groups × times."""
    before, whole = grid.survival_from_one[:, :-1], [slice(None)]
    return _moments(_error_terms(grid.failures, grid.at_risk, grid.all_failures, before, variance, whole), whole)


def _error_terms(
    failures: Floats, at_risk: Floats, total: Floats, survival_before: Floats, variance: Variance, spans: list[slice]
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The terms of `_moments`. One that is the same for all causes lacks their axis, which is the first."""
    # The counts are whole. Where nobody is left no jump follows, so any finite number will do.
    at_risk, per_survivor = np.maximum(at_risk, 1.0), 1 / np.maximum(at_risk - total, 1.0)
    if variance == "greenwood":
        own, with_step = failures * (1 - failures / at_risk), failures / at_risk
        steps = total * per_survivor / at_risk
    elif total.max() <= 1:
        own, with_step, steps = failures, failures * per_survivor, total * np.square(per_survivor)
    else:
        own = count_variance(failures, at_risk)
        with_step = own * per_survivor
        steps = (own + count_variance(total - failures, at_risk)) * np.square(per_survivor)
    return failures, survival_before / at_risk, own, with_step, _sums_before(steps, spans)


def _moments(terms: Sequence[Floats], spans: list[slice]) -> tuple[Floats, Floats]:
    """The incidence and its variance in spans of the last axis, from which times without its failures may be left out.

    With R(t) = Σ_{u≤t} e(u)/(Y − d), the error of F_j moves by mass · e_j(t) − ΔF_j(t) R(t−) at each jump. ``own``
    and ``of_sum`` are the variances of e_j and of R(t−), and ``with_step`` is the covariance of e_j with R's step.
    Summing the variance jump by jump avoids the cancellation in the expanded squares.
    """
    failures, mass, own, with_step, of_sum = terms
    rise = mass * failures
    drift = rise * of_sum
    covariance = _sums_before(with_step * mass - drift, spans)  # of F_j and R
    # As one complex number, the two running sums take the time of one.
    sums = np.empty(rise.shape, dtype=complex)
    sums.real, sums.imag = rise, own * np.square(mass) + rise * (drift - 2 * covariance)
    for span in spans:
        np.add.accumulate(sums[..., span], axis=-1, out=sums[..., span])
    return np.minimum(sums.real, 1.0), np.maximum(sums.imag, 0.0)


def _sums_before(values: Floats, spans: list[slice]) -> Floats:
    sums = np.zeros(values.shape)
    for span in spans:
        np.add.accumulate(values[..., span][..., :-1], axis=-1, out=sums[..., span][..., 1:])
    return sums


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
