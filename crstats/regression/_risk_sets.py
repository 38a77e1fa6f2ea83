"""Sums over the risk sets of a Cox model in linear time, with strata and delayed entry."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from crstats._resampling import map_on_threads
from crstats._types import Floats, Integers, Mask
from crstats.data._rows import Rows

# Running sums subtract the rows that have not entered yet. Beyond this ratio that loses too many digits.
_MOST_CANCELLATION = 1e6
_MANY_ROWS = 200_000
_FEW_STRATA = 50
_LONG_STRATUM = 200


class RiskSets:
    """Who is at risk at each distinct failure time of each stratum. These times, end to end, are the slots.

    ``rows`` are in time order within each stratum, and stratum s holds rows ``strata[s]`` to ``strata[s + 1]``.
    """

    def __init__(self, rows: Rows, strata: Integers, failed: Mask) -> None:
        self.failed = np.flatnonzero(failed)
        failure_time = rows.time.take(self.failed)
        opens_slot = _starts_of_ties(failure_time, np.searchsorted(self.failed, strata))
        self.slot = np.cumsum(opens_slot) - 1  # of each failed row
        self.time = failure_time[opens_slot]
        self.failed_counts = None if rows.counts is None else rows.counts.take(self.failed)
        self.failures = np.bincount(self.slot, self.failed_counts).astype(float)

        first_rows = self.failed[opens_slot]
        if not (opens_tie := _starts_of_ties(rows.time, strata)).all():
            tie_starts = np.flatnonzero(opens_tie)
            first_rows = tie_starts[np.searchsorted(tie_starts, first_rows, side="right") - 1]
        self.strata = np.searchsorted(first_rows, strata)  # the strata's bounds among the slots
        reached = np.zeros(len(rows), dtype=np.intp)
        reached[first_rows] = 1
        # A row is at risk in the slots from its start up to, but not including, its stop.
        self._stop = np.cumsum(reached, out=reached)
        self._start: Integers = np.broadcast_to(np.intp(0), len(rows))
        # Running sums take a row in at its exit bin and out again at its entry bin. Bin 0 is not counted.
        self._exit_bin: Integers = self._stop
        self._entry_bin: Integers | None = None
        if len(strata) > 2 or rows.entry is not None:
            self._start = lowest = np.repeat(self.strata[:-1], np.diff(strata))
            if rows.entry is not None:
                self._start = self._slots_until(rows.entry, strata)
                self._entry_bin = np.where((self._stop > self._start) & (self._start > lowest), self._start, 0)
            self._exit_bin = np.where(self._stop > self._start, self._stop, 0)
        # With many rows per slot, summing each slot's run of rows is several times faster than binning them.
        self._long_runs = first_rows if self._exit_bin is self._stop and 16 * len(first_rows) < len(rows) else None
        self._use_tree = len(strata) > max(_FEW_STRATA, len(self.time) / _LONG_STRATUM)

    def totals(self, weights: Floats, matrix: Floats) -> tuple[Floats, Floats]:
        """In each slot, the sum of the weights of those at risk, and their weighted mean of each covariate."""
        sums = np.empty((1 + len(matrix), len(self.time)))
        self._sum(weights, sums[0])
        if self._entry_bin is not None and not self._use_tree and self._cancels(sums[0]):
            self._use_tree = True
            self._sum(weights, sums[0])

        def mean(covariate: int) -> None:
            with np.errstate(all="ignore"):  # a trial step may overflow, which its caller sees
                self._sum(matrix[covariate] * weights, sums[1 + covariate])
                sums[1 + covariate] /= sums[0]

        list((map_on_threads if len(weights) >= _MANY_ROWS else map)(mean, range(len(matrix))))
        return sums[0], sums[1:]

    def exposure(self, increments: Floats) -> Floats:
        """For each row, the sum of the increments in the slots where it is at risk."""
        if self._use_tree:
            return self._tree.exposure(increments)
        running = np.zeros(len(increments) + 1)
        for start, stop in pairwise(self.strata):
            np.cumsum(increments[start:stop], out=running[start + 1 : stop + 1])
        exposure = running.take(self._exit_bin)
        return exposure if self._entry_bin is None else exposure - running.take(self._entry_bin)

    def _sum(self, values: Floats, out: Floats) -> None:
        if self._use_tree:
            out[:] = self._tree.totals(values)
            return
        if self._long_runs is not None:
            changes = np.add.reduceat(values, self._long_runs)
        else:
            changes = np.bincount(self._exit_bin, values, len(out) + 1)[1:]
        if self._entry_bin is not None:
            changes -= np.bincount(self._entry_bin, values, len(out) + 1)[1:]
        for start, stop in pairwise(self.strata):
            np.cumsum(changes[start:stop][::-1], out=out[start:stop][::-1])

    def _cancels(self, total: Floats) -> bool:
        backwards = (total[start:stop][::-1] for start, stop in pairwise(self.strata))
        return any((np.maximum.accumulate(part) > _MOST_CANCELLATION * part).any() for part in backwards)

    def _slots_until(self, times: Floats, strata: Integers) -> Integers:
        if len(strata) == 2:
            return np.searchsorted(self.time, times, side="right")
        # Complex numbers sort by their real part first, here the stratum.
        codes = np.arange(len(strata) - 1)
        slots = np.repeat(codes, np.diff(self.strata)) + 1j * self.time
        return np.searchsorted(slots, np.repeat(codes, np.diff(strata)) + 1j * times, side="right")

    @cached_property
    def _tree(self) -> "_SegmentTree":
        return _SegmentTree(self._start, self._stop, len(self.time))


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

    def totals(self, values: Floats) -> Floats:
        sums = np.zeros((self._n_slots >> len(self._levels)) + 1)
        for level, (rows, runs) in reversed(list(enumerate(self._levels))):
            size = (self._n_slots >> level) + 1
            sums = np.repeat(sums, 2)[:size] + np.bincount(runs, values.take(rows), size)
        return sums[: self._n_slots]

    def exposure(self, increments: Floats) -> Floats:
        exposure = np.zeros(self._n_rows)
        for rows, runs in self._levels:
            exposure += np.bincount(rows, increments.take(runs), self._n_rows)
            increments = increments[:-1:2] + increments[1::2]
        return exposure


def _starts_of_ties(time: Floats, bounds: Integers) -> Mask:
    starts = np.ones(len(time), dtype=bool)
    np.not_equal(time[1:], time[:-1], out=starts[1:])
    starts[bounds[bounds < len(time)]] = True
    return starts
