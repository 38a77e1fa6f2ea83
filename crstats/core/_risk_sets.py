"""Sums over risk sets in linear time, with strata and delayed entry."""

from itertools import pairwise
from typing import Protocol

import numpy as np

from crstats._cached import cached_property
from crstats._types import Floats, Integers, Mask
from crstats.core._sums import accumulate, accumulate_backwards, sums_by
from crstats.data._rows import Rows

# Running sums subtract the rows that have not entered yet. Beyond this ratio that loses too many digits.
_MOST_CANCELLATION = 1e6
_FEW_STRATA = 50
_LONG_STRATUM = 200


class WeightTable(Protocol):
    """The weights w_i(t) with which some rows are at risk in each slot, never held in full.

    The sums take one line of values, or several as the lines of a matrix.
    """

    members: Integers | slice  # the positions of those rows
    counts: Floats | None  # how many subjects each stands for, sampling weights included

    def over_rows(self, per_row: Floats) -> Floats:
        """Σ_i counts_i w_i(t) per_row_i in each slot t."""

    def over_slots(self, per_slot: Floats) -> Floats:
        """Σ_t w_i(t) per_slot(t) for each row i."""

    def columns(self, slots: Integers) -> Floats:
        """The weights themselves in a few slots, as rows × slots."""


class RiskSets:
    """Who is at risk at each distinct failure time of each stratum. These times, end to end, are the slots.

    ``rows`` are in time order within each stratum, and stratum s holds rows ``strata[s]`` to ``strata[s + 1]``.
    All sums are weighted by the rows' masses. Only `heads` and `heads_at_risk` count whole subjects.
    """

    members: Integers | slice = slice(None)

    def __init__(self, rows: Rows, failed: Mask, strata: Integers | None = None) -> None:
        strata = np.array([0, len(rows)]) if strata is None else strata
        self.rows, self.counts, self._is_failed, self.row_strata = rows, rows.mass, failed, strata
        self.failed = failed.nonzero()[0]
        failure_time = rows.time.take(self.failed)
        opens_slot = _starts_of_ties(failure_time, self.failed.searchsorted(strata))
        self._first_failed = opens_slot.nonzero()[0]  # of each slot
        self.slot = opens_slot.astype(np.intp).cumsum() - 1  # of each failed row
        self.time = failure_time.take(self._first_failed)
        self.failed_counts = np.ones(len(self.failed)) if rows.mass is None else rows.mass.take(self.failed)
        self.failures = np.bincount(self.slot, self.failed_counts).astype(float, copy=False)

        first_rows = self.failed.take(self._first_failed)
        if not (opens_tie := _starts_of_ties(rows.time, strata)).all():
            tie_starts = opens_tie.nonzero()[0]
            first_rows = tie_starts.take(tie_starts.searchsorted(first_rows, side="right") - 1)
        self.first_rows = first_rows  # that leave at each slot's time
        self.strata = first_rows.searchsorted(strata)  # the strata's bounds among the slots
        reached = np.zeros(len(rows), dtype=np.intp)
        reached[first_rows] = 1
        # A row is at risk in the slots from its start up to, but not including, its stop.
        self.stop = reached.cumsum(out=reached)
        self._start: Integers = np.zeros(len(rows), dtype=np.intp)
        # Running sums take a row in at its exit bin and out again at its entry bin. Bin 0 is not counted.
        self._exit_bin: Integers = self.stop
        self._entry_bin: Integers | None = None
        if len(strata) > 2 or rows.entry is not None:
            self._start = lowest = np.repeat(self.strata[:-1], np.diff(strata))
            if rows.entry is not None:
                self._start = self._slots_until(rows.entry, strata)
                self._entry_bin = np.where((self.stop > self._start) & (self._start > lowest), self._start, 0)
            self._exit_bin = np.where(self.stop > self._start, self.stop, 0)
        # With many rows per slot, summing each slot's run of rows is several times faster than binning them.
        self._long_runs = self._exit_bin is self.stop and 0 < 16 * len(first_rows) < len(rows)
        self._use_tree = len(strata) > max(_FEW_STRATA, len(self.time) / _LONG_STRATUM)
        self._spans = [] if self._use_tree else list(pairwise(self.strata.tolist()))

    @cached_property
    def at_risk(self) -> Floats:
        return self.over_rows(np.ones(len(self.rows)))

    @cached_property
    def failed_heads(self) -> Floats:
        """The subjects in each failed row."""
        if self.rows.weight is None:
            return self.failed_counts
        return np.ones(len(self.failed)) if self.rows.heads is None else self.rows.heads.take(self.failed)

    @cached_property
    def heads(self) -> Floats:
        """The subjects that fail in each slot."""
        return self.failures if self.rows.weight is None else self.heads_among(True)

    def heads_among(self, which: Mask | bool) -> Floats:
        """The same for some of the failed rows. One of unknown cause counts once, however many of its pieces do."""
        if self.rows.sharing is None:
            return np.add.reduceat(self.failed_heads * which, self._first_failed)
        own = np.flatnonzero(np.broadcast_to(which, self.failed.shape))
        own = own[np.diff(self.rows.position.take(self.failed.take(own)), prepend=-1) != 0]
        counts = None if self.rows.counts is None else self.rows.counts.take(self.failed.take(own))
        return np.bincount(self.slot.take(own), counts, len(self.time)).astype(float)

    @cached_property
    def heads_at_risk(self) -> Floats:
        if self.rows.weight is None:
            return self.at_risk
        return self._sum_rows(np.ones(len(self.rows)) if self.rows.heads is None else self.rows.heads).round()

    @property
    def start(self) -> Integers:
        """Each row's first slot at risk."""
        return self._start

    def over_rows(self, per_row: Floats) -> Floats:
        return self._sum_rows(counted(self, per_row))

    def _sum_rows(self, values: Floats) -> Floats:
        if self._use_tree:
            return self._tree.over_rows(values)
        if self._long_runs:
            sums = np.add.reduceat(values, self.first_rows, axis=-1)
        else:
            sums = sums_by(self._exit_bin, values, len(self.time) + 1)[..., 1:]
        if self._entry_bin is not None:
            sums -= sums_by(self._entry_bin, values, len(self.time) + 1)[..., 1:]
        for start, stop in self._spans:
            accumulate_backwards(sums[..., start:stop])
        return sums

    def over_slots(self, per_slot: Floats) -> Floats:
        if self._use_tree:
            return self._tree.over_slots(per_slot)
        running = np.zeros((*per_slot.shape[:-1], len(self.time) + 1))
        running[..., 1:] = per_slot
        for start, stop in self._spans:
            accumulate(running[..., start + 1 : stop + 1])
        sums = running.take(self._exit_bin, axis=-1)
        return sums if self._entry_bin is None else sums - running.take(self._entry_bin, axis=-1)

    def columns(self, slots: Integers) -> Floats:
        return ((self._start[:, None] <= slots) & (slots < self.stop[:, None])).astype(float)

    def over_failures(self, per_failed_row: Floats) -> Floats:
        """The sum over the subjects that fail in each slot, along the last axis."""
        values = per_failed_row if self.counts is None else per_failed_row * self.failed_counts
        return np.add.reduceat(values, self._first_failed, axis=-1)

    def guard_digits(self, totals: Floats) -> bool:
        """If these sums of positive values lost digits, turn to sums without subtraction, and say so."""
        if self._entry_bin is None or self._use_tree:
            return False
        backwards = (totals[start:stop][::-1] for start, stop in self._spans)
        self._use_tree = any((np.maximum.accumulate(part) > _MOST_CANCELLATION * part).any() for part in backwards)
        return self._use_tree

    def among(self, kept: Integers) -> "RiskSets":
        """The risk sets of some of the rows."""
        return RiskSets(self.rows.take(kept), self._is_failed.take(kept), np.searchsorted(kept, self.row_strata))

    def _slots_until(self, times: Floats, strata: Integers) -> Integers:
        if len(strata) == 2:
            return np.searchsorted(self.time, times, side="right")
        # Complex numbers sort by their real part first, here the stratum.
        codes = np.arange(len(strata) - 1)
        slots = np.repeat(codes, np.diff(self.strata)) + 1j * self.time
        return np.searchsorted(slots, np.repeat(codes, np.diff(strata)) + 1j * times, side="right")

    @cached_property
    def _tree(self) -> "_SegmentTree":
        return _SegmentTree(self._start, self.stop, len(self.time))


class _SegmentTree:
    """The same sums without a subtraction or a loop over strata: each row's slots as aligned runs of 2^k."""

    def __init__(self, start: Integers, stop: Integers, n_slots: int) -> None:
        self._n_rows, self._n_slots = len(start), n_slots
        self._levels: list[tuple[Integers, Integers]] = []  # rows, and the runs that they cover
        rows = np.arange(len(start))
        while (left := start < stop).any():
            rows, start, stop = rows[left], start[left], stop[left]
            odd_start, odd_stop = start % 2 == 1, stop % 2 == 1
            runs = np.concatenate([start[odd_start], stop[odd_stop] - 1])
            self._levels.append((np.concatenate([rows[odd_start], rows[odd_stop]]), runs))
            start, stop = (start + 1) // 2, stop // 2

    def over_rows(self, values: Floats) -> Floats:
        sums = np.zeros((*values.shape[:-1], (self._n_slots >> len(self._levels)) + 1))
        for level, (rows, runs) in reversed(list(enumerate(self._levels))):
            size = (self._n_slots >> level) + 1
            sums = sums.repeat(2, axis=-1)[..., :size] + sums_by(runs, values.take(rows, axis=-1), size)
        return sums[..., : self._n_slots]

    def over_slots(self, increments: Floats) -> Floats:
        exposure = np.zeros((*increments.shape[:-1], self._n_rows))
        for rows, runs in self._levels:
            exposure += sums_by(rows, increments.take(runs, axis=-1), self._n_rows)
            increments = increments[..., :-1:2] + increments[..., 1::2]
        return exposure


def counted(table: WeightTable, per_row: Floats) -> Floats:
    """The values of a table's rows, each times the number of subjects that the row stands for."""
    return per_row if table.counts is None else per_row * table.counts


def _starts_of_ties(time: Floats, bounds: Integers) -> Mask:
    starts = np.ones(len(time), dtype=bool)
    np.not_equal(time[1:], time[:-1], out=starts[1:])
    starts[bounds[bounds < len(time)]] = True
    return starts
