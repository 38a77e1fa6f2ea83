"""Fine and Gray's risk sets: Cox's, plus the rows that are carried on after a failure from another cause.

Such a row stays at risk after its time T with the weight w(t) = G(t−)/G(T−), where G is the censoring survival of
its group. So it adds G(t−) times a running sum from the left to Cox's running sum from the right.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from crstats._types import Floats, Integers
from crstats.core._censoring import Censoring, censoring_by_group
from crstats.core._risk_sets import RiskSets, counted
from crstats.core._sums import sums_before, sums_from
from crstats.data._rows import Rows


class CarriedRows:
    """The weights after competing failures within one censoring group."""

    def __init__(self, sets: RiskSets, censoring: Censoring, status: int, *, zero_as_cmprsk: bool) -> None:
        own = censoring.risk_sets.rows
        competing = np.flatnonzero((own.status != 0) & (own.status != status))
        time, last = own.time.take(competing), own.time[-1]
        if zero_as_cmprsk:  # crr takes G(0) for G(0−), and a group seen only at time 0 never leaves
            censoring.survival[0] = censoring.survival[np.searchsorted(censoring.time, 0, side="right")]
            last = last or np.inf
        self.censoring = censoring
        self.members: Any = competing if isinstance(censoring.members, slice) else censoring.members.take(competing)
        self.counts = None if own.counts is None else own.counts.take(competing)
        self.inverse_survival = 1 / censoring.survival_before(time)
        self.first_slot = sets.stop[self.members]  # in which each row is carried
        # As in cmprsk, a group leaves the risk sets after its last time, where G is unknown.
        self.survival = censoring.survival_before(sets.time) * (sets.time <= last)
        self._rows_before = np.searchsorted(time, sets.time)
        self.rows_before_censoring = np.searchsorted(time, censoring.time)
        self.slots_before_censoring = np.searchsorted(sets.time, censoring.time)

    def over_rows(self, per_row: Floats) -> Floats:
        sums = sums_before(counted(self, per_row) * self.inverse_survival).take(self._rows_before)
        return np.multiply(sums, self.survival, out=sums)

    def over_slots(self, per_slot: Floats) -> Floats:
        sums = sums_from(per_slot * self.survival).take(self.first_slot)
        return np.multiply(sums, self.inverse_survival, out=sums)

    def columns(self, slots: Integers) -> Floats:
        return np.outer(self.inverse_survival, self.survival[slots]) * (self.first_slot[:, None] <= slots)

    def censoring_effect(self, per_row: Floats, per_slot: Floats) -> Floats:
        """ψ_i for each subject of the group, from the margins of a table of carried rows j against later slots t.

        q(u) sums that table over T_j < u ≤ t. That is all of the rows before u, less all of the slots before u.
        """
        spanning = sums_before(counted(self, per_row)).take(self.rows_before_censoring)
        spanning -= sums_before(per_slot).take(self.slots_before_censoring)
        return self.censoring.martingale_integral(spanning)

    def log_weight_change(self, weight_change: Floats) -> tuple[Floats, Floats]:
        """How log w_j(t) moves with the weights of the group's subjects: a part by row plus a part by slot."""
        change = self.censoring.hazard_change(weight_change)
        by_row = np.cumsum(np.bincount(self.rows_before_censoring, change, len(self.first_slot) + 1))[:-1]
        by_slot = np.cumsum(np.bincount(self.slots_before_censoring, change, len(self.survival) + 1))[:-1]
        return by_row.astype(float), -by_slot.astype(float)


class SubdistributionRiskSets(RiskSets):
    """The risk sets of the cause with this ``status``. ``groups`` holds the code of each row's censoring group."""

    def __init__(
        self, rows: Rows, status: int, groups: Integers | None = None, *, zero_as_cmprsk: bool = False
    ) -> None:
        rows = replace(rows, entry=None)
        super().__init__(rows, rows.status == status)
        self.status, self.groups = status, groups
        self.carried = [
            CarriedRows(self, censoring, status, zero_as_cmprsk=zero_as_cmprsk)
            for censoring in censoring_by_group(rows, groups)
        ]

    def over_rows(self, per_row: Floats) -> Floats:
        sums = super().over_rows(per_row)
        for carried in self.carried:
            sums += carried.over_rows(per_row[carried.members])
        return sums

    def over_slots(self, per_slot: Floats) -> Floats:
        sums = super().over_slots(per_slot)
        for carried in self.carried:
            np.add.at(sums, carried.members, carried.over_slots(per_slot))
        return sums

    def columns(self, slots: Integers) -> Floats:
        weights = super().columns(slots)
        for carried in self.carried:
            weights[carried.members] += carried.columns(slots)
        return weights

    def among(self, kept: Integers) -> RiskSets:
        groups = None if self.groups is None else self.groups.take(kept)
        return SubdistributionRiskSets(self.rows.take(kept), self.status, groups)
