"""Fine and Gray's risk sets: Cox's, plus the rows that are carried on after a failure from another cause.

Such a row stays at risk in its stratum after its time T with the weight w(t) = g(t)/g(T), where g is the chance of
being under observation in its censoring group. So it adds g(t) times a running sum from the left to Cox's running sum
from the right.
"""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from crstats._types import Floats, Integers
from crstats.core._censoring import Censoring, EntryAndCensoring, Observation, members_by_group
from crstats.core._risk_sets import RiskSets, counted
from crstats.core._sums import accumulate, accumulate_backwards, add_at, quotient, summing_by, sums_by
from crstats.data._rows import Rows

_FEW_RUNS = 50
_LONG_RUN = 200
_MANY_BEYOND = 10  # subjects, or the share below
_SHARE_BEYOND = 0.1


class Runs:
    """Running sums that start afresh at each bound, without a subtraction that would lose digits."""

    def __init__(self, bounds: Integers) -> None:
        self._bounds = bounds
        few = len(bounds) - 1 <= max(_FEW_RUNS, bounds[-1] / _LONG_RUN)
        self._spans = list(pairwise(bounds.tolist())) if few else None

    def forwards(self, values: Floats) -> Floats:
        """Along the last axis."""
        sums = np.array(values, dtype=float)
        if self._spans is not None:
            for start, stop in self._spans:
                accumulate(sums[..., start:stop])
            return sums
        place = np.arange(sums.shape[-1]) - np.repeat(self._bounds[:-1], np.diff(self._bounds))
        for shift in 1 << np.arange(int(place.max(initial=0)).bit_length()):
            sums[..., shift:] += np.where(place[shift:] >= shift, sums[..., :-shift], 0.0)
        return sums

    def backwards(self, values: Floats) -> Floats:
        if len(self._bounds) == 2:
            return accumulate_backwards(np.array(values, dtype=float))
        return self._reversed.forwards(values[..., ::-1])[..., ::-1]

    @cached_property
    def _reversed(self) -> "Runs":
        return Runs(self._bounds[-1] - self._bounds[::-1])


class CarriedRows:
    """The weights after competing failures within one censoring group, whose strata have the slots in ``span``."""

    def __init__(self, sets: "SubdistributionRiskSets", censoring: Observation, strata: range) -> None:
        own = censoring.rows
        members = np.flatnonzero((own.status != 0) & (own.status != sets.status))
        if not isinstance(censoring.members, slice):
            members = np.sort(censoring.members.take(members), kind="stable")
        last_slot = sets.strata.take(np.searchsorted(sets.row_strata, members, side="right"))
        reached = sets.stop.take(members) < last_slot
        self.censoring, self._last_slot = censoring, last_slot[reached]
        self.members: Any = members[reached]
        self.counts = None if sets.rows.mass is None else sets.rows.mass.take(self.members)
        self.first_slot = sets.stop.take(self.members)  # in which each row is carried
        bounds = sets.strata[strata.start : strata.stop + 1]
        self.span, self._runs, self._n_slots = slice(bounds[0], bounds[-1]), Runs(bounds - bounds[0]), len(sets.time)
        self._first_in_span = self.first_slot - bounds[0]
        at_failure, self.row_column = censoring.locate(sets.rows.time.take(self.members))
        self._by_column = summing_by(self.row_column, len(censoring.grid))
        self.inverse_chance = quotient(1.0, at_failure)
        self.chance, self.slot_column = censoring.locate(sets.time[self.span])
        self._by_first_slot = summing_by(self._first_in_span, len(self.chance))

    def in_span(self, per_row: Floats) -> Floats:
        values = counted(self, per_row) * self.inverse_chance
        sums = self._runs.forwards(self._by_first_slot(values))
        return np.multiply(sums, self.chance, out=sums)

    def over_rows(self, per_row: Floats) -> Floats:
        return self._in_all_slots(self.in_span(per_row))

    def over_slots(self, per_slot: Floats) -> Floats:
        return self.over_span(per_slot[..., self.span])

    def over_span(self, per_slot: Floats) -> Floats:
        sums = self._runs.backwards(per_slot * self.chance).take(self._first_in_span, axis=-1)
        return np.multiply(sums, self.inverse_chance, out=sums)

    def columns(self, slots: Integers) -> Floats:
        carried = (self.first_slot[:, None] <= slots) & (slots < self._last_slot[:, None])
        return np.outer(self.inverse_chance, self._in_all_slots(self.chance)[slots]) * carried

    def censoring_effect(self, per_row: Floats, per_slot: Floats) -> Floats:
        """ψ_i for each subject of the group, from the margins of a table of carried rows j against later slots t.

        It is the derivative of minus the table's sum, through log w_j(t) = log g(t) − log g(T_j).
        """
        return self.effect_in_span(per_row, per_slot[..., self.span])

    def effect_in_span(self, per_row: Floats, per_slot: Floats) -> Floats:
        size = len(self.censoring.grid)
        by_row = self._by_column(counted(self, per_row))
        return self.censoring.effects(by_row - sums_by(self.slot_column, per_slot, size))

    def log_weight_change(self, weight_change: Floats) -> tuple[Floats, Floats]:
        """How log w_j(t) moves with the weights of the group's subjects: a part by row plus a part by slot."""
        change = self.censoring.log_change(weight_change)
        return -change.take(self.row_column), self._in_all_slots(change.take(self.slot_column))

    def _in_all_slots(self, values: Floats) -> Floats:
        if values.shape[-1] == self._n_slots:
            return values
        padded = np.zeros((*values.shape[:-1], self._n_slots))
        padded[..., self.span] = values
        return padded


class SubdistributionRiskSets(RiskSets):
    """The risk sets of the cause with this ``status``. ``groups`` holds the code of each row's censoring group.

    Under delayed entry the weights are Geskus's, in which failures come before the censorings tied with them, unlike
    in cmprsk's. ``as_gray`` asks for that order in any case, which makes the score for groups that of Gray's test.
    """

    def __init__(
        self,
        rows: Rows,
        status: int,
        groups: Integers | None = None,
        strata: Integers | None = None,
        *,
        zero_as_cmprsk: bool = False,
        as_gray: bool = False,
    ) -> None:
        self.origin = 0.0 if rows.entry is None else float(rows.entry.min())
        if rows.entry is not None and rows.entry.max() < rows.time.min():
            rows = replace(rows, entry=None)
        super().__init__(rows, rows.status == status, strata)
        self.status, self.groups, self._as_gray, self.carried = status, groups, as_gray, []
        parts = members_by_group(rows.time, groups, in_order=len(self.row_strata) == 2)
        weighted = rows.weight is not None and bool(np.ptp(rows.weight) > 0)
        # Where crr can fit the model, the variance is its own, which counts for a group only that group's failures.
        as_crr = not (weighted or as_gray) and rows.cluster is None and rows.entry is None and len(self.row_strata) == 2
        self.own_failures_only = as_crr and len(parts) > 1
        # So it is with one censoring group to each stratum, as in R's mets. Elsewhere it is the exact derivative.
        exact = (
            weighted
            or as_gray
            or not (as_crr or (len(parts) == len(self.row_strata) - 1 and not self.groups_share_strata))
        )
        for members in parts:
            own, spanned = rows, range(len(self.row_strata) - 1)
            if not isinstance(members, slice):
                first, after = np.searchsorted(self.row_strata, [members.min(), members.max()], side="right")
                own, spanned = rows.take(members), range(first - 1, after)
            if rows.entry is None:
                curve: Observation = Censoring(
                    own, members, exact, failures_first=as_gray, zero_as_cmprsk=zero_as_cmprsk
                )
            else:
                times = self.time[self.strata[spanned.start] : self.strata[spanned.stop]]
                curve = EntryAndCensoring(own, members, times, (own.status != 0) & (own.status != status))
            self.carried.append(CarriedRows(self, curve, spanned))

    def over_rows(self, per_row: Floats) -> Floats:
        sums = super().over_rows(per_row)
        for carried in self.carried:
            sums[..., carried.span] += carried.in_span(per_row.take(carried.members, axis=-1))
        return sums

    def over_slots(self, per_slot: Floats) -> Floats:
        sums = super().over_slots(per_slot)
        for carried in self.carried:
            add_at(sums, carried.members, carried.over_slots(per_slot))
        return sums

    def columns(self, slots: Integers) -> Floats:
        weights = super().columns(slots)
        for carried in self.carried:
            weights[carried.members] += carried.columns(slots)
        return weights

    def among(self, kept: Integers) -> RiskSets:
        groups = None if self.groups is None else self.groups.take(kept)
        strata = np.searchsorted(kept, self.row_strata)
        return SubdistributionRiskSets(self.rows.take(kept), self.status, groups, strata, as_gray=self._as_gray)

    @cached_property
    def followed(self) -> Floats:
        """How many subjects are at risk in each slot, without the carried rows."""
        return super().over_rows(np.ones(len(self.rows)) if self.rows.weight is None else 1 / self.rows.weight).round()

    def breakdown(self) -> float | None:
        """A time at which all at risk in a group fail although many enter later, which leaves no weights."""
        curves = (each.censoring for each in self.carried if isinstance(each.censoring, EntryAndCensoring))
        ends = [
            curve.end
            for curve in curves
            if curve.end < np.inf and curve.n_beyond >= min(_MANY_BEYOND, max(3, _SHARE_BEYOND * curve.rows.total()))
        ]
        return max(ends, default=None)

    @property
    def groups_share_strata(self) -> bool:
        if self.groups is None:
            return False
        return not np.isin(np.flatnonzero(np.diff(self.groups)) + 1, self.row_strata).all()


def by_stratum(rows: Rows, codes: Integers | None) -> tuple[Rows, Integers | slice, Integers]:
    """The rows stratum by stratum as risk sets need them, that order, and the strata's bounds."""
    if codes is None or not codes.any():
        return rows, slice(None), np.array([0, len(rows)])
    order = np.argsort(codes, kind="stable")
    return rows.take(order), order, np.append(0, np.bincount(codes).cumsum())
