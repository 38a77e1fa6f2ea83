"""Fine and Gray's weighted risk sets, over which any sum takes linear time.

Row i has the weight w_i(t) = 1 up to its own time T_i. If it failed from another cause it then stays in the risk set
with w_i(t) = G(t−)/G(T_i−), where G is the censoring survival of its group. So a sum over a risk set is a running
sum from the right, plus G(t−) times a running sum from the left.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from crstats._types import Floats, Integers

CENSORED, FAILED, COMPETING = 0, 1, 2


class WeightTable(Protocol):
    """The weights w_i(t) of some rows at each failure time, never held in full."""

    @property
    def rows(self) -> Integers | slice: ...

    def over_rows(self, per_row: Floats) -> Floats:
        """Σ_i w_i(t) per_row_i at each failure time t."""

    def over_times(self, per_time: Floats) -> Floats:
        """Σ_t w_i(t) per_time(t) for each row i."""

    def columns(self, times: Integers) -> Floats:
        """The weights themselves at a few failure times, as rows × times."""


def sums_before(values: Floats) -> Floats:
    """Element k is the sum of the first k values along the last axis, for k from 0 to their number."""
    sums = np.empty((*values.shape[:-1], values.shape[-1] + 1))
    sums[..., 0] = 0.0
    np.cumsum(values, axis=-1, out=sums[..., 1:])
    return sums


def sums_from(values: Floats) -> Floats:
    """Element k is the sum of the values from k on, added from the right so that small tails keep their digits."""
    sums = np.empty((*values.shape[:-1], values.shape[-1] + 1))
    sums[..., -1] = 0.0
    np.cumsum(values[..., ::-1], axis=-1, out=sums[..., :-1][..., ::-1])
    return sums


@dataclass(frozen=True)
class CensoringGroup:
    """Rows that share a censoring distribution. As a weight table, it holds the weights after competing failures."""

    members: Integers | slice
    rows: Integers  # the members that failed from another cause
    inverse_survival: Floats  # 1/G(T−) for each of those rows
    times_seen: Integers  # the number of failure times up to and at each of those rows
    survival: Floats  # G(t−) at each failure time
    rows_before: Integers  # how many of those rows come before each failure time
    # The group's distinct censoring times u.
    censoring_time: Floats
    at_risk: Floats
    hazard: Floats
    rows_before_censoring: Integers
    times_before_censoring: Integers
    censorings_seen: Integers  # the number of censoring times up to and at each member
    censored: Integers  # the censored among the members, by position in the group

    def over_rows(self, per_row: Floats) -> Floats:
        sums = sums_before(per_row * self.inverse_survival).take(self.rows_before)
        return np.multiply(sums, self.survival, out=sums)

    def over_times(self, per_time: Floats) -> Floats:
        sums = sums_from(per_time * self.survival).take(self.times_seen)
        return np.multiply(sums, self.inverse_survival, out=sums)

    def columns(self, times: Integers) -> Floats:
        return np.outer(self.inverse_survival, self.survival[times]) * (self.times_seen[:, None] <= times)

    def martingale_integral(self, integrand: Floats) -> Floats:
        """∫ integrand(u)/Y(u) dM_i(u) for each member, with M_i its censoring martingale."""
        share = integrand / self.at_risk
        integral = sums_before(-share * self.hazard).take(self.censorings_seen)
        np.add.at(integral, self.censored, share.take(self.censorings_seen.take(self.censored) - 1))
        return integral


@dataclass(frozen=True)
class RiskSets:
    """All rows in time order, against the distinct times of failure from the cause of interest."""

    time: Floats
    status: Integers
    counts: Floats | None
    group_codes: Integers | None
    failure_time: Floats
    failures: Floats  # at each failure time
    failed: Integers  # the rows that failed from the cause of interest
    failed_at: Integers  # the position of their time among the failure times
    first_at_risk: Integers  # the first row at or after each failure time
    times_seen: Integers  # the number of failure times up to and at each row
    groups: tuple[CensoringGroup, ...]

    @property
    def rows(self) -> slice:
        return slice(None)

    def over_rows(self, per_row: Floats) -> Floats:
        sums = sums_from(per_row).take(self.first_at_risk)
        for group in self.groups:
            sums += group.over_rows(per_row.take(group.rows))
        return sums

    def over_times(self, per_time: Floats) -> Floats:
        sums = sums_before(per_time).take(self.times_seen)
        for group in self.groups:
            np.add.at(sums, group.rows, group.over_times(per_time))
        return sums

    def columns(self, times: Integers) -> Floats:
        weights = (self.times_seen[:, None] > times).astype(float)
        for group in self.groups:
            weights[group.rows] += group.columns(times)
        return weights

    def counted(self, per_row: Floats, rows: Integers | slice = slice(None)) -> Floats:
        """Values of some rows, each times the number of subjects that the row stands for."""
        return per_row if self.counts is None else per_row * self.counts[rows]

    def over_failures(self, per_failed_row: Floats) -> Floats:
        """The sum over the subjects that fail at each failure time."""
        return np.bincount(self.failed_at, self.counted(per_failed_row, self.failed)).astype(float, copy=False)


def build_risk_sets(
    time: Floats,
    status: Integers,
    counts: Floats | None = None,
    group_codes: Integers | None = None,
    *,
    zero_as_cmprsk: bool = False,
) -> RiskSets:
    """The risk sets of rows sorted by time, whose status is CENSORED, FAILED or COMPETING.

    ``zero_as_cmprsk`` treats time 0 as ``crr`` does: G(0−) is G(0), and a group seen only at time 0 never leaves.
    """
    run_start = _run_starts(time)
    failed = np.flatnonzero(status == FAILED)
    first_at_risk, failed_at, times_seen = _distinct_times(run_start, failed)
    failure_time = time.take(first_at_risk)
    failures = np.bincount(failed_at, None if counts is None else counts[failed]).astype(float)

    def censoring_group(members: Integers | slice) -> CensoringGroup:
        own_time, own_status, own_seen = time[members], status[members], times_seen[members]
        whole = isinstance(members, slice)
        own_start = run_start if whole else _run_starts(own_time)
        censored, competing = np.flatnonzero(own_status == CENSORED), np.flatnonzero(own_status == COMPETING)
        first, censored_at, censorings_seen = _distinct_times(own_start, censored)
        censoring_time = own_time.take(first)
        own_counts = None if counts is None else counts[members]
        at_risk = (len(own_time) - first).astype(float) if own_counts is None else sums_from(own_counts).take(first)
        hazard = np.bincount(censored_at, None if own_counts is None else own_counts[censored], len(first)) / at_risk

        steps = np.concatenate([[1.0], np.cumprod(1 - hazard)])
        if zero_as_cmprsk and len(first) and censoring_time[0] == 0:
            steps[0] = steps[1]
        last = np.inf if zero_as_cmprsk and own_time[-1] == 0 else own_time[-1]
        before = np.concatenate([[0], censorings_seen])  # indexed by the first row of a tie
        competing_before = np.concatenate([[0], np.cumsum(own_status == COMPETING)])
        own_first_at_risk = first_at_risk if whole else np.searchsorted(own_time, failure_time)
        seen_at_censoring = own_seen.take(first)
        return CensoringGroup(
            members=members,
            rows=competing if isinstance(members, slice) else members.take(competing),
            inverse_survival=1 / steps.take(before.take(own_start.take(competing))),
            times_seen=own_seen.take(competing),
            # As in cmprsk, a group leaves the risk sets after its last time, where G is unknown.
            survival=steps.take(before.take(own_first_at_risk)) * (failure_time <= last),
            rows_before=competing_before.take(own_first_at_risk),
            censoring_time=censoring_time,
            at_risk=at_risk,
            hazard=hazard,
            rows_before_censoring=competing_before.take(first),
            times_before_censoring=seen_at_censoring
            - (failure_time.take(seen_at_censoring - 1, mode="clip") == censoring_time),
            censorings_seen=censorings_seen,
            censored=censored,
        )

    groups = tuple(map(censoring_group, _members(group_codes)))
    return RiskSets(
        time, status, counts, group_codes, failure_time, failures, failed, failed_at, first_at_risk, times_seen, groups
    )


def _members(codes: Integers | None) -> list[Integers] | list[slice]:
    if codes is None or codes.min() == codes.max():
        return [slice(None)]
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes.take(order))) + 1)


def _run_starts(time: Floats) -> Integers:
    """For each row, the first row with the same time."""
    starts = np.arange(len(time))
    tied = time[1:] == time[:-1]
    if tied.any():
        starts[1:][tied] = 0
        np.maximum.accumulate(starts, out=starts)
    return starts


def _distinct_times(run_start: Integers, rows: Integers) -> tuple[Integers, Integers, Integers]:
    """For the distinct times of some rows: the first row at each, which each of the rows has, and how many of them
    every row has reached."""
    starts = run_start.take(rows)
    reached = np.zeros(len(run_start), dtype=bool)
    reached[starts] = True
    seen = np.cumsum(reached)
    return np.flatnonzero(reached), seen.take(rows) - 1, seen
