"""The chance g(t) of being under observation, up to a constant, and each subject's effect on its estimate.

With censoring alone g(t) = G(t−), the product-limit curve of censoring. With delayed entry too, g(t) = Y(t)/S(t−): the
number at risk over the product-limit survival from all causes (Geskus, 2011). Both are products over a grid of times,
so with the hazard h of the steps, in column m of the grid

    ∂ log g / ∂m_i = direct_m Y_i(m) + Σ_{k<m} share_k (dN_i(k) − Y_i(k) h_k).
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from crstats._types import Floats, Integers, Mask
from crstats.core._sums import add_at, quotient, sums_before, sums_by, sums_from
from crstats.data._rows import Rows


class Observation(ABC):
    """Of one group. ``rows`` are its own, in time order, and ``members`` their positions among all rows."""

    direct: Floats | float
    share: Floats

    def __init__(
        self, rows: Rows, members: Integers | slice, grid: Floats, stepping: Mask, *, others_first: bool = False
    ) -> None:
        self.rows, self.members, self.grid = rows, members, grid
        # A row is at risk in the columns from its first up to, but not including, its stop.
        self.first = None if rows.entry is None else np.searchsorted(grid, rows.entry, side="right")
        self.stop = _columns_until(grid, rows.time)
        if others_first:  # than the steps at their own time
            self.stop -= ~stepping & (grid.take(self.stop - 1) == rows.time)
        self.stepping = np.flatnonzero(stepping)
        self.step_column = self.stop.take(self.stepping) - 1
        self.at_risk, self.steps = self._counts(rows.mass)
        self.hazard = np.minimum(quotient(self.steps, self.at_risk), 1.0)

    @abstractmethod
    def locate(self, times: Floats) -> tuple[Floats, Integers]:
        """g at these times, and their columns."""

    def effects(self, per_column: Floats) -> Floats:
        """Each row's derivative of Σ per_column × log g, for one line or several."""
        later = sums_from(per_column)[..., 1:] * self.share
        exposure = sums_before(per_column * self.direct - later * self.hazard)
        effects = exposure.take(self.stop, axis=-1)
        add_at(effects, self.stepping, later.take(self.step_column, axis=-1))
        return effects if self.first is None else effects - exposure.take(self.first, axis=-1)

    def log_change(self, relative_change: Floats) -> Floats:
        """How log g moves in each column when each row's mass moves by this share of itself."""
        at_risk, steps = self._counts(relative_change if self.rows.mass is None else relative_change * self.rows.mass)
        return at_risk * self.direct + sums_before(self.share * (steps - self.hazard * at_risk))[:-1]

    def phases(self) -> tuple[Floats, Floats, Floats]:
        """A row's derivative of log g is 0, then a curve plus a level while it is at risk, then another level.

        Returns that curve by column, and how each row's level moves at its entry and at its exit.
        """
        spent = sums_before(self.share * self.hazard)
        at_exit = -spent.take(self.stop)
        at_exit[self.stepping] += self.share.take(self.step_column)
        at_entry = np.zeros(len(self.rows)) if self.first is None else spent.take(self.first)
        return self.direct - spent[:-1], at_entry, at_exit

    def _counts(self, mass: Floats | None) -> tuple[Floats, Floats]:
        """The mass at risk in each column, and that which steps there."""
        size = len(self.grid)
        leaving = sums_by(self.stop, mass, size + 1)
        if self.first is not None:
            leaving -= np.bincount(self.first, mass, size + 1)
        steps = sums_by(self.step_column, None if mass is None else mass.take(self.stepping), size)
        return sums_from(leaving)[1:-1], steps


class Censoring(Observation):
    """Censoring alone. As in cmprsk, those who fail at a time are still at risk of it then, unless
    ``failures_first``.

    Unless ``exact``, derivatives are those of Fine and Gray's variance, which treats G as continuous.
    """

    def __init__(
        self, rows: Rows, members: Integers | slice, exact: bool, *, failures_first: bool, zero_as_cmprsk: bool = False
    ) -> None:
        times = np.append(rows.time.compress(rows.status == 0), np.inf)
        super().__init__(rows, members, _distinct(times), rows.status == 0, others_first=failures_first)
        self._exact, self._last, self.direct = exact, rows.time[-1], 0.0
        self._survival = np.append(1.0, np.cumprod(1 - self.hazard[:-1]))
        staying = np.where(self.grid < self._last, self.at_risk - self.steps, 0.0)
        self.share = quotient(-1.0, staying if exact else self.at_risk)
        if zero_as_cmprsk:  # crr takes G(0) for G(0−), and a group seen only at time 0 never leaves
            self._survival[0] = self._survival[np.searchsorted(self.grid, 0, side="right")]
            self._last = self._last or np.inf

    def locate(self, times: Floats) -> tuple[Floats, Integers]:
        before = np.searchsorted(self.grid, times)
        # As in cmprsk, a group leaves the risk sets after its last time, where G is unknown.
        values = self._survival.take(before) * (times <= self._last)
        return values, before if self._exact else before + (self.grid.take(before) == times)


class EntryAndCensoring(Observation):
    """Geskus's weights, at the group's own failures and the further ``times``. ``carried`` marks competing failures.

    Once all at risk have failed, S is 0 and a carried row's weight has no bound. So the curve ends there.
    """

    def __init__(self, rows: Rows, members: Integers | slice, times: Floats, carried: Mask) -> None:
        failed = rows.status > 0
        times = np.sort(np.concatenate([times, rows.time[failed], [np.inf]]), kind="stable")
        super().__init__(rows, members, _distinct(times), failed)
        at_risk, failing = (self.at_risk, self.steps) if rows.mass is None else self._counts(None)
        self.at_risk = np.where(at_risk > 0, self.at_risk, 0.0)  # rid of the rounding in differences of weights
        staying = np.where(at_risk > failing, self.at_risk - self.steps, 0.0)
        self.direct, self.share = quotient(1.0, self.at_risk), quotient(1.0, staying)
        first_carried = rows.time[carried.argmax()] if carried.any() else np.inf
        self.end = float(
            self.grid[(at_risk == failing) & (failing > 0) & (self.grid >= first_carried)].min(initial=np.inf)
        )
        inflation = np.cumprod(np.where(staying > 0, self.at_risk * self.share, 1.0))
        self._values = self.at_risk * np.append(1.0, inflation[:-1]) * (self.grid <= self.end) / len(rows)

    def locate(self, times: Floats) -> tuple[Floats, Integers]:
        columns = np.searchsorted(self.grid, times)
        return self._values.take(columns), columns

    @cached_property
    def n_beyond(self) -> int:
        """How many are followed after the curve's end."""
        return self.rows.total(self.rows.time > self.end)


def _columns_until(grid: Floats, ordered: Floats) -> Integers:
    """How many times of the grid are at or before each. The shorter of the two is searched for in the longer."""
    if len(grid) * 4 > len(ordered):
        return grid.searchsorted(ordered, side="right")
    return np.arange(len(grid) + 1).repeat(np.diff(ordered.searchsorted(grid), prepend=0, append=len(ordered)))


def _distinct(ordered: Floats) -> Floats:
    later = ordered[1:] > ordered[:-1]
    return ordered if later.all() else ordered.compress(np.append(True, later))


def members_by_group(time: Floats, codes: Integers | None, *, in_order: bool) -> list[Integers | slice]:
    """The positions of each group's rows, in time order. ``in_order`` says that all rows are so already."""
    order = None if in_order else np.argsort(time, kind="stable")
    if codes is None or codes.min() == codes.max():
        return [slice(None) if order is None else order]
    order = np.argsort(codes, kind="stable") if order is None else order[np.argsort(codes.take(order), kind="stable")]
    return list(np.split(order, np.flatnonzero(np.diff(codes.take(order))) + 1))
