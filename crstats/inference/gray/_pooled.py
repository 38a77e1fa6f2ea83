"""The groups of one stratum, read together at the times of a cause's failures, as long as two are left to compare."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from crstats._blocks import taken
from crstats._cached import cached_property
from crstats._types import Floats, Integers
from crstats.core._aalen_johansen import count_variance
from crstats.core._sums import quotient, sums_before
from crstats.data._group_tables import EndToEnd, Grid, layout_of
from crstats.data._risk_table import RiskTable


class Block(NamedTuple):
    """Some successive times, as causes × groups × times. What is the same for all causes lacks their axis."""

    size: Floats  # Gray's h: how many would be at risk had nobody failed
    unfailed: Floats  # 1 − F(t−)
    failures: Floats
    all_failures: Floats  # of all groups, whose axis has the length 1
    survival_after: Floats  # 1 in place of 0, since nobody is then left on whom it could bear
    survival_before: Floats | None  # only if some of these failures are tied
    competing: Floats  # the variance of the relative effect on survival of other failures, since the time before
    crowded: Floats | None  # from `_crowded`, if it was asked for
    last: bool


def pooled(tables: Sequence[RiskTable]) -> "OnGrid | OnColumns":
    end = sorted(table.time[-1] for table in tables)[-2]
    return OnGrid(layout, end) if isinstance(layout := layout_of(tables), Grid) else OnColumns(layout, end)


class OnGrid:
    def __init__(self, grid: Grid, end: float) -> None:
        self.n_groups, n_times = len(grid.at_risk), int(grid.time.searchsorted(end, side="right"))
        self._at_risk, self._all_failures = grid.at_risk[:, :n_times], grid.all_failures[:, :n_times]
        self._failures, survival = grid.failures[..., :n_times], grid.survival_from_one[:, : n_times + 1]
        self._survival, self._total = survival + (survival == 0), self._all_failures.sum(axis=0)
        self.tied, self.n_numbers = bool(self._total.max() > 1), self._failures.size  # of all causes

    def shared(self, causes: slice) -> tuple[Floats, Floats]:
        return _shared(self._failures[causes].sum(axis=1), self._total, self._at_risk.sum(axis=0))

    def blocks(self, causes: slice, step: int, *, crowded: bool) -> Iterator[Block]:
        failures, before, at_risk = self._failures[causes], self._survival[:, :-1], self._at_risk
        size, others, n_times = at_risk / before, self._all_failures - failures, at_risk.shape[1]
        unfailed, competing = 1 - sums_before(failures / np.maximum(size, 1.0)), np.zeros(failures.shape)
        competing[..., 1:] = (count_variance(others, at_risk) * _per_survivor(at_risk, self._all_failures))[..., :-1]
        totals, after = failures.sum(axis=1, keepdims=True), self._survival[:, 1:]
        crowding = _crowded(before, at_risk, others) if crowded else None
        for start in range(0, n_times, step):
            at = ..., slice(start, start + step)
            yield Block(
                size[at],
                unfailed[..., :-1][at],
                failures[at],
                totals[at],
                after[at],
                before[at] if self.tied else None,
                competing[at],
                None if crowding is None else crowding[at],
                start + step >= n_times,
            )


class OnColumns:
    n_numbers = np.inf  # too many to take the causes together

    def __init__(self, columns: EndToEnd, end: float) -> None:
        self._spans, self.n_groups = columns.spans, len(columns.spans)
        self._time, self._at_risk = columns.time, columns.at_risk
        self._failures, self._all_failures = columns.failures, columns.all_failures
        self._survival, group = columns.survival_before.copy(), np.empty(len(self._time), dtype=np.int16)
        for code, span in enumerate(self._spans):
            group[span], self._survival[span.stop - 1] = code, self._survival[span.stop - 1] or 1.0
        self._size = self._at_risk / self._survival
        self._fall = np.maximum(self._size[:-1], 1.0)  # h ≥ 1 where anybody fails
        np.divide(-1.0, self._fall, out=self._fall)  # of 1 − F at a failure
        self._per_survivor = _per_survivor(self._at_risk[:-1], self._all_failures[:-1])

        self._order, self._ties = columns.in_time_order(end)
        self._group = taken(group, self._order)
        self.tied = self._ties is not None or bool(self._all_failures.max() > 1)

    def shared(self, causes: slice) -> tuple[Floats, Floats]:
        return _shared(self._by_time(self._failures[causes.start])[None], *self._totals)

    @cached_property
    def _totals(self) -> tuple[Floats, Floats]:
        """All failures and all at risk, at each distinct time."""
        gone = sums_before(self._by_time(self._at_risk[:-1] - self._at_risk[1:]))[:-1]
        return self._by_time(self._all_failures), sum(self._at_risk[span.start] for span in self._spans) - gone

    def blocks(self, causes: slice, step: int, *, crowded: bool) -> Iterator[Block]:
        """Of one cause."""
        failures = self._failures[causes.start]
        sums = self._sums_before(failures)
        crowding = _crowded(self._survival, self._at_risk, self._all_failures - failures) if crowded else None
        times, earlier = self._by_time(failures > 0).nonzero()[0], np.zeros((self.n_groups, 1))
        firsts = times if self._ties is None else self._ties.take(times)
        for stops, columns in self._columns_at(firsts, step):
            if self.tied:
                exits = self._time.take(columns) == self._time.take(self._order.take(stops))
                own = failures.take(columns) * exits
                total, before = own.sum(axis=0), self._survival.take(columns)
            else:
                exits = self._group.take(stops) == np.arange(self.n_groups, dtype=np.int16)[:, None]
                own, total, before = exits.astype(float), np.ones(len(stops)), None
            reached, competing = sums.take(columns), np.empty(columns.shape)
            np.subtract(reached.imag[:, :1], earlier, out=competing[:, :1])
            np.subtract(reached.imag[:, 1:], reached.imag[:, :-1], out=competing[:, 1:])
            earlier = reached.imag[:, -1:]
            yield Block(
                self._size.take(columns),
                reached.real[None],
                own[None],
                total[None, None],
                self._survival.take(columns + exits),
                before,
                competing[None],
                None if crowding is None else (crowding.take(columns) * exits)[None],
                stops[-1] == firsts[-1],
            )

    def _sums_before(self, failures: Floats) -> np.ndarray:
        """1 − F and the competing variance so far. As one complex number, the two running sums take the time of one."""
        sums = np.empty(len(failures), dtype=complex)
        np.multiply(failures[:-1], self._fall, out=sums.real[1:])
        others = np.subtract(self._all_failures[:-1], failures[:-1], out=sums.imag[1:])
        np.multiply(count_variance(others, self._at_risk[:-1]) if self.tied else others, self._per_survivor, out=others)
        for span in self._spans:
            sums[span.start] = 1.0
            np.add.accumulate(sums[span], out=sums[span])
        return sums

    def _columns_at(self, places: Integers, step: int) -> Iterator[tuple[Integers, Integers]]:
        """Some places in the order of time, ``step`` at once, with each group's first column that is not earlier."""
        start, passed = 0, np.array([span.start for span in self._spans])
        for stops in (places[at : at + step] for at in range(0, len(places), step)):
            # The cell of a column is that of its group and of the next stop after it.
            cell = np.zeros(stops[-1] - start + 1, dtype=np.intp)
            cell[stops[:-1] - start] = 1
            cell = cell[:-1].cumsum()
            cell += np.multiply(self._group[start : stops[-1]], len(stops), dtype=np.intp)
            columns = np.bincount(cell, minlength=self.n_groups * len(stops)).reshape(self.n_groups, -1)
            columns[:, 0] += passed
            yield stops, columns.cumsum(axis=1, out=columns)
            start, passed = stops[-1], columns[:, -1]

    def _by_time(self, per_column: np.ndarray) -> np.ndarray:
        """Sums over the groups at each distinct time."""
        ordered = per_column.take(self._order)
        return ordered if self._ties is None else np.add.reduceat(ordered, self._ties)


def _shared(own: Floats, all_failures: Floats, at_risk: Floats) -> tuple[Floats, Floats]:
    """Σ failures × the share of those at risk who fail from another cause at that same time, and Σ failures."""
    return np.vecdot(own, (all_failures - own) / at_risk), own.sum(axis=-1)


def _per_survivor(at_risk: Floats, all_failures: Floats) -> Floats:
    """1/(Y − d)². Without a survivor, any finite number will do."""
    left = at_risk - all_failures
    return np.divide(1.0, np.square(np.maximum(left, 1.0, out=left), out=left), out=left)


def _crowded(survival_before: Floats, at_risk: Floats, others: Floats) -> Floats:
    """S(t−) × the competing failures over Y (Y − 1)."""
    return others * quotient(survival_before, at_risk * (at_risk - 1))
