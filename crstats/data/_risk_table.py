"""The risk table: who is at risk, fails and is censored at each distinct time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crstats._cached import cached_property
from crstats._types import Floats, Integers
from crstats.data._rows import Rows


@dataclass(frozen=True)
class RiskTable:
    """One column per distinct exit time. At a tie, failures come before censorings, and entries last.

    With sampling weights the arrays hold weighted masses, and `heads` has the head counts.
    A sample shares its table among all methods, so never write into these arrays.
    """

    time: Floats
    at_risk: Floats  # always above 0
    failures: Floats  # causes × times
    censored: Floats
    n: int
    entry_time: Floats | None = None  # sorted; None without delayed entry
    entered: Floats | None = None  # entered[i] subjects entered at the first i entry times
    rows: Rows | None = None  # kept only with weights or clusters, whose variances need them
    unweighted: "RiskTable | None" = None
    # All failures, if some have an unknown cause. The masses share those among the causes, and the heads omit them.
    any_failures: Floats | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Without the layout of `build_risk_tables`, which would be saved as a second copy."""
        return {name: value for name, value in vars(self).items() if name != "_place"}

    @property
    def heads(self) -> "RiskTable":
        """The same times with whole subjects: for numbers at risk, and for judging whether there are enough."""
        return self.unweighted or self

    @cached_property
    def all_failures(self) -> Floats:
        return self.failures.sum(axis=0) if self.any_failures is None else self.any_failures

    @property
    def unknown_failures(self) -> Floats:
        """Of a table of heads: those that no cause counts."""
        return self.all_failures - self.failures.sum(axis=0)

    @cached_property
    def survival_from_one(self) -> Floats:
        """1, and then S(t) at each time."""
        survival = np.empty(len(self.time) + 1)
        survival[0] = 1.0
        np.multiply.accumulate((self.at_risk - self.all_failures) / self.at_risk, out=survival[1:])
        return survival

    @property
    def survival(self) -> Floats:
        """The product-limit survival from all causes, S(t)."""
        return self.survival_from_one[1:]

    @property
    def survival_before(self) -> Floats:
        """S(t−)."""
        return self.survival_from_one[:-1]

    @cached_property
    def incidence(self) -> Floats:
        """The Aalen–Johansen estimates F_j(t) = Σ S(u−) d_j / Y, causes × times."""
        jumps = self.failures * (self.survival_before / self.at_risk)
        return jumps.cumsum(axis=1, out=jumps)

    def at_risk_at(self, times: Floats) -> Floats:
        """The number at risk just before each of any times."""
        if self.unweighted is not None:
            raise TypeError("Weighted masses are no numbers at risk. Ask the table's heads.")
        exits = np.concatenate([[0.0], np.cumsum(self.all_failures + self.censored)])
        gone = exits[np.searchsorted(self.time, times)]
        if self.entry_time is None or self.entered is None:
            return self.n - gone
        return self.entered[np.searchsorted(self.entry_time, times)] - gone


def build_risk_table(rows: Rows, n_causes: int) -> RiskTable:
    if rows.sharing is not None:
        return _with_shares(build_risk_table(rows.whole, n_causes + 1), rows)
    heads = _tabulate(rows, n_causes)
    if rows.weight is None:
        return replace(heads, rows=rows) if rows.surveyed else heads
    table = _tabulate(replace(rows, counts=rows.mass), n_causes)
    # Differences of weights leave rounding error where the heads say that nobody is left, or nobody is censored.
    survivors = np.where(heads.at_risk > heads.all_failures, np.maximum(table.at_risk - table.all_failures, 0.0), 0.0)
    censored = np.where(heads.censored > 0, table.censored, 0.0)
    return replace(
        table, at_risk=table.all_failures + survivors, censored=censored, n=heads.n, rows=rows, unweighted=heads
    )


def _with_shares(whole: RiskTable, rows: Rows) -> RiskTable:
    """From the table in which the unknown failures are the last cause, whose risk sets stay exactly as they are."""
    assert rows.mass is not None and rows.piece is not None and rows.sharing is not None
    known, pieces = whole.failures[:-1], rows.pieces
    cell = (rows.status.take(pieces).astype(np.intp) - 1) * len(whole.time)
    if len(whole.time) == len(rows.whole):  # so only the pieces of one failure are tied
        cell += pieces - np.cumsum(~rows.sharing.lead.take(rows.piece.take(pieces)))
    else:
        cell += np.cumsum(np.append(False, rows.time[1:] != rows.time[:-1])).take(pieces)
    failures = known.copy()
    np.add.at(failures.ravel(), cell, rows.mass.take(pieces))
    heads = replace(whole.heads, failures=whole.heads.failures[:-1], any_failures=whole.heads.all_failures, rows=None)
    return replace(whole, failures=failures, any_failures=whole.all_failures, rows=rows, unweighted=heads)


def _tabulate(rows: Rows, n_causes: int) -> RiskTable:
    time, exits = count_exits(rows.time, rows.status, n_causes + 1, rows.counts)
    if len(time) == len(rows) and rows.counts is None:
        at_risk = np.arange(len(time), 0, -1, dtype=float)
    else:
        at_risk = exits.sum(axis=0)[::-1].cumsum()[::-1].copy()
    if rows.entry is None:
        return RiskTable(time, at_risk, exits[1:], exits[0], rows.n)

    counts = np.ones(len(rows)) if rows.counts is None else rows.counts
    entry_time, entered = _running_total(rows.entry, counts)
    at_risk -= entered[-1] - entered[np.searchsorted(entry_time, time)]
    if rows.continued.any():
        # Where a subject's rows meet, nobody leaves and nobody enters.
        slots = np.searchsorted(time, rows.time[rows.continued])
        exits[0] -= np.bincount(slots, counts[rows.continued], len(time))
        earlier, later = rows.successive
        enters = np.ones(len(rows), dtype=bool)
        enters[later[rows.continued[earlier]]] = False
        entry_time, entered = _running_total(rows.entry[enters], counts[enters])
    return RiskTable(time, at_risk, exits[1:], exits[0], rows.n, entry_time, entered)


def count_exits(time: Floats, kind: Integers, n_kinds: int, counts: Floats | None) -> tuple[Floats, Floats]:
    """The time of each run of equal times, and the exits of each kind in each."""
    first = np.ones(len(time), dtype=bool)
    np.not_equal(time[1:], time[:-1], out=first[1:])
    if np.count_nonzero(first) == len(time):
        exits = (kind == np.arange(n_kinds, dtype=kind.dtype)[:, None]).astype(float)
        return time, exits if counts is None else np.multiply(exits, counts, out=exits)
    starts = first.nonzero()[0]
    cell = np.multiply(kind, len(starts), dtype=np.intp)
    cell += np.arange(len(starts)).repeat(np.concatenate([starts[1:], [len(time)]]) - starts)
    tally = np.bincount(cell, counts, n_kinds * len(starts))
    return time.take(starts), tally.astype(float, copy=False).reshape(n_kinds, len(starts))


def _running_total(times: Floats, counts: Floats) -> tuple[Floats, Floats]:
    order = np.argsort(times)
    return times[order], np.concatenate([[0.0], np.cumsum(counts[order])])
