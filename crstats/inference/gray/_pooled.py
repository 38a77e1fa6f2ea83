"""The risk tables of the groups in one stratum, laid end to end, so that all groups can be read at once."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate as running_totals
from itertools import pairwise

import numpy as np

from crstats._cached import cached_property
from crstats._types import Floats, Integers
from crstats.core._aalen_johansen import count_variance
from crstats.core._sums import accumulate, quotient, sums_before, sums_by
from crstats.data._risk_table import RiskTable

_ZERO, _NEVER = np.zeros(1), np.full(1, np.inf)


class Pooled:
    """A *column* is one of a group's times. Each group has one more at the end, where nobody is left."""

    def __init__(self, tables: Sequence[RiskTable]) -> None:
        self.tables = tables
        self._spans = list(pairwise(running_totals((len(table.time) + 1 for table in tables), initial=0)))
        self.time = _end_to_end((table.time for table in tables), _NEVER)
        self.at_risk = _end_to_end(table.at_risk for table in tables)
        self.all_failures = _end_to_end(table.all_failures for table in tables)
        none = np.zeros((len(tables[0].failures), 1))
        self.failures = _end_to_end((table.failures for table in tables), none)  # causes × columns
        self.survival = np.concatenate([table.survival_from_one for table in tables])  # before each column's time
        self.size = quotient(self.at_risk, self.survival)  # Gray's h: how many would be at risk had nobody failed
        self._per_survivor = quotient(1.0, np.square(self.at_risk - self.all_failures))

        # The columns in time order, as long as two groups are left to compare.
        order = self.time.argsort(kind="stable")
        ordered = self.time.take(order)
        end = ordered.searchsorted(sorted(table.time[-1] for table in tables)[-2], side="right")
        self._order, self._ordered = order[:end], ordered[:end]
        group = np.empty(len(order), dtype=np.int16)
        for code, (start, stop) in enumerate(self._spans):
            group[start:stop] = code
        self._group = group.take(self._order)
        later = self._ordered[1:] > self._ordered[:-1]
        self._ties = None if later.all() else np.append(True, later).nonzero()[0]  # where each distinct time starts
        self.tied = self._ties is not None or self.all_failures.max() > 1

    def unfailed(self, failures: Floats) -> Floats:
        """1 − F just before each column's time, where F is the group's incidence of each line of failures."""
        left = np.empty(failures.shape)
        np.divide(failures[:, :-1], np.minimum(-self.size[:-1], -1.0), out=left[:, 1:])  # h ≥ 1 where anybody fails
        for start, stop in self._spans:
            left[:, start] = 1.0
            accumulate(left[:, start:stop])
        return left

    def competing_variance(self, others: Floats) -> Floats:
        """Of the relative effect on survival of these competing failures, in each column."""
        return count_variance(others, self.at_risk) * self._per_survivor

    def shared(self, causes: slice) -> tuple[Floats, Floats]:
        """Σ failures × the share of those at risk who fail from another cause at that same time, and Σ failures."""
        own, (all_failures, at_risk) = self._by_time(self.failures[causes]), self._totals
        return np.vecdot(own, (all_failures - own) / at_risk), own.sum(axis=-1)

    @cached_property
    def _totals(self) -> tuple[Floats, Floats]:
        """All failures and all at risk, at each distinct time."""
        gone = sums_before(self._by_time(self.at_risk[:-1] - self.at_risk[1:]))[:-1]
        return self._by_time(self.all_failures), sum(table.at_risk[0] for table in self.tables) - gone

    def blocks(self, failures: Floats, per_column: Floats, step: int) -> Iterator[tuple[Floats, Integers, Floats]]:
        """The distinct times of these failures, ``step`` at once, with two arrays that end in groups × times.

        They hold each group's first column that is not earlier, and the sums of ``per_column`` since the time before.
        """
        firsts = self._by_time(failures.sum(axis=0) > 0).nonzero()[0]
        firsts = firsts if self._ties is None else self._ties.take(firsts)
        n_groups, start, passed = len(self.tables), 0, np.array([start for start, _ in self._spans])
        for stops in (firsts[at : at + step] for at in range(0, len(firsts), step)):
            # The cell of a column is that of its group and of the next failure time after it.
            cell = np.zeros(stops[-1] - start + 1, dtype=np.intp)
            cell[stops[:-1] - start] = 1
            cell = cell[:-1].cumsum()
            cell += np.multiply(self._group[start : stops[-1]], len(stops), dtype=np.intp)
            size = n_groups * len(stops)
            columns = np.bincount(cell, minlength=size).reshape(n_groups, -1)
            columns[:, 0] += passed
            sums = sums_by(cell, per_column.take(self._order[start : stops[-1]], axis=1), size)
            yield self._ordered.take(stops), columns.cumsum(axis=1, out=columns), sums.reshape(-1, *columns.shape)
            start, passed = stops[-1], columns[:, -1]

    def _by_time(self, per_column: np.ndarray) -> np.ndarray:
        """Sums over the groups at each distinct time."""
        ordered = per_column.take(self._order, axis=-1)
        return ordered if self._ties is None else np.add.reduceat(ordered, self._ties, axis=-1)


def _end_to_end(arrays: Iterable[Floats], closing: Floats = _ZERO) -> Floats:
    return np.concatenate([part for array in arrays for part in (array, closing)], axis=-1)
