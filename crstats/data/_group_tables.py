"""The risk tables of several groups, and two layouts of them in which one call to NumPy serves all groups.

Short or heavily tied tables share a grid of times. Long ones would leave it mostly empty, and are laid end to end.
"""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, pairwise, starmap

import numpy as np

from crstats._blocks import taken
from crstats._resampling import map_on_threads
from crstats._types import Floats, Integers
from crstats.data._risk_table import RiskTable, build_risk_table, count_exits
from crstats.data._rows import ROWS_WORTH_THREADS, Rows, members

_ROWS_PER_CELL = 2  # of a group and a time
_SMALL_GRID = 6_000  # causes × groups × times


@dataclass(frozen=True, eq=False)
class Grid:
    """Arrays end in groups × times. Once a group has ended, nobody is at risk in it."""

    time: Floats
    at_risk: Floats
    failures: Floats  # causes × groups × times
    all_failures: Floats
    survival_from_one: Floats  # with one more column

    @classmethod
    def of(cls, time: Floats, at_risk: Floats, failures: Floats) -> "Grid":
        all_failures, survival = failures.sum(axis=0), np.ones((len(at_risk), len(time) + 1))
        np.divide(at_risk - all_failures, np.maximum(at_risk, 1.0), out=survival[:, 1:])
        return cls(time, at_risk, failures, all_failures, np.multiply.accumulate(survival, axis=1, out=survival))


@dataclass(frozen=True, eq=False)
class EndToEnd:
    """A *column* is one of a group's times. Each group has one more at the end, at ∞, where nobody is left."""

    spans: list[slice]  # of the groups
    time: Floats
    at_risk: Floats
    failures: Floats  # causes × columns
    all_failures: Floats
    survival_before: Floats
    source: Integers | None = None  # if no two rows are tied: the place of each column in the order of time

    def in_time_order(self, end: float) -> tuple[Integers, Integers | None]:
        """The columns up to ``end``, and where each distinct time starts among them, unless all are distinct."""
        if self.source is not None:
            order = np.empty(len(self.source), dtype=np.intp)
            order[self.source] = np.arange(len(order))
            return order[: bisect_right(order, end, key=self.time.__getitem__)], None
        ordered = self.time.take(order := self.time.argsort(kind="stable"))
        ordered = ordered[: ordered.searchsorted(end, side="right")]
        later = ordered[1:] > ordered[:-1]
        return order[: len(ordered)], None if later.all() else np.append(True, later).nonzero()[0]


def build_risk_tables(rows: Rows, n_causes: int, codes: Integers, n_groups: int) -> tuple[RiskTable, ...]:
    """That of the rows with each code. Those of plain rows are counted together, and remember their layout."""
    if rows.surveyed or rows.entry is not None or rows.subject is not None:
        each = map_on_threads if len(rows) >= ROWS_WORTH_THREADS else map
        return tuple(each(partial(build_risk_table, n_causes=n_causes), rows.split(codes, n_groups)))
    n_times = 1 + np.count_nonzero(rows.time[1:] != rows.time[:-1])
    layout: Grid | EndToEnd
    if n_groups * n_times * _ROWS_PER_CELL <= len(rows) or n_causes * n_groups * n_times <= _SMALL_GRID:
        layout, tables = _count_on_grid(rows, n_causes, codes, n_groups)
    else:
        layout, tables = _count_end_to_end(rows, n_causes, codes, n_groups, tied=bool(n_times < len(rows)))
    for group, table in enumerate(tables):
        vars(table)["_place"] = layout, group, n_groups  # which a changed copy of the table does not inherit
    return tuple(tables)


def known_layout(tables: Sequence[RiskTable]) -> Grid | EndToEnd | None:
    """That in which just these tables were counted."""
    places = [vars(table).get("_place", (None,)) for table in tables]
    return places[0][0] if places == [(places[0][0], group, len(tables)) for group in range(len(tables))] else None


def layout_of(tables: Sequence[RiskTable]) -> Grid | EndToEnd:
    """Of tables without weights, whose subjects all enter before the first failure."""
    if (layout := known_layout(tables)) is not None:
        return layout
    n_cells = len(tables) * sum(len(table.time) for table in tables)
    return _on_grid(tables) if n_cells * len(tables[0].failures) <= _SMALL_GRID else _end_to_end(tables)


def _count_on_grid(rows: Rows, n_causes: int, codes: Integers, n_groups: int) -> tuple[Grid, list[RiskTable]]:
    kind = np.multiply(rows.status, n_groups, dtype=np.intp)
    kind += codes
    time, exits = count_exits(rows.time, kind, (n_causes + 1) * n_groups, rows.counts)
    exits = exits.reshape(n_causes + 1, n_groups, -1)
    leaving = exits.sum(axis=0)
    grid, tables = Grid.of(time, np.add.accumulate(leaving[:, ::-1], axis=1)[:, ::-1].copy(), exits[1:]), []
    for group, at_risk in enumerate(grid.at_risk):
        own = exits[:, group].take(used := leaving[group].nonzero()[0], axis=1)
        tables.append(RiskTable(time.take(used), at_risk.take(used), own[1:], own[0], int(at_risk[0])))
    return grid, tables


def _count_end_to_end(
    rows: Rows, n_causes: int, codes: Integers, n_groups: int, *, tied: bool
) -> tuple[EndToEnd, list[RiskTable]]:
    # One more row in each group, censored at ∞, becomes its last column. `taken` wraps around for those rows.
    source = np.concatenate(members(np.concatenate([codes, np.arange(n_groups, dtype=codes.dtype)]), n_groups))
    time, status, added = taken(rows.time, source), taken(rows.status, source), (source >= len(rows)).nonzero()[0]
    time[added], status[added] = np.inf, 0
    time, exits = count_exits(time, status, n_causes + 1, None if rows.counts is None else taken(rows.counts, source))
    ends = (time == np.inf).nonzero()[0] if tied else added
    spans, all_failures = _spans((ends + 1).tolist()), exits[1:].sum(axis=0)
    at_risk, survival, tables = np.zeros(len(time)), np.ones(len(time)), []
    for span in spans:
        own, later = slice(span.start, span.stop - 1), survival[span][1:]
        if tied or rows.counts is not None:
            np.add.accumulate((all_failures[own] + exits[0, own])[::-1], out=at_risk[own][::-1])
        else:
            at_risk[own] = np.arange(len(later), 0, -1)
        np.multiply.accumulate((at_risk[own] - all_failures[own]) / at_risk[own], out=later)
        tables.append(table := RiskTable(time[own], at_risk[own], exits[1:, own], exits[0, own], int(at_risk[own][0])))
        vars(table).update(all_failures=all_failures[own], survival_from_one=survival[span])
    return EndToEnd(spans, time, at_risk, exits[1:], all_failures, survival, None if tied else source), tables


def _on_grid(tables: Sequence[RiskTable]) -> Grid:
    time = np.unique(np.concatenate([table.time for table in tables]))
    at_risk = np.zeros((len(tables), len(time)))
    failures = np.zeros((len(tables[0].failures), *at_risk.shape))
    for group, table in enumerate(tables):
        columns = time.searchsorted(table.time)
        at_risk[group, : columns[-1] + 1] = table.at_risk.take(table.time.searchsorted(time[: columns[-1] + 1]))
        failures[:, group, columns] = table.failures
    return Grid.of(time, at_risk, failures)


def _end_to_end(tables: Sequence[RiskTable]) -> EndToEnd:
    def joined(name: str, closing: float = 0.0) -> Floats:
        column = np.full((*getattr(tables[0], name).shape[:-1], 1), closing)
        return np.concatenate([part for table in tables for part in (getattr(table, name), column)], axis=-1)

    spans = _spans(accumulate(len(table.time) + 1 for table in tables))
    survival = np.concatenate([table.survival_from_one for table in tables])
    return EndToEnd(
        spans, joined("time", np.inf), joined("at_risk"), joined("failures"), joined("all_failures"), survival
    )


def _spans(stops: Iterable[int]) -> list[slice]:
    return list(starmap(slice, pairwise([0, *stops])))
