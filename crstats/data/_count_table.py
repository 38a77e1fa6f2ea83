"""Failures counted by level and time bin, from a sample's causes, from a mark, or from the user's own table."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from crstats._arguments import as_list, check_choice, check_count
from crstats._errors import InputError, UndefinedError, listing, plural, warn
from crstats._types import Floats, Integers, Label
from crstats.data._checks import refuse
from crstats.data._cohort import Cohort
from crstats.io._columns import as_numbers
from crstats.io._labels import label_key, label_position, plain_label

MAX_CONSTRAINTS = 200
_MOST_DEFAULT_BINS = 5
_FAILURES_PER_DEFAULT_CELL = 5


@dataclass(frozen=True)
class CountTable:
    counts: Floats  # levels × bins, smallest level first; no bin is empty
    levels: tuple[Label, ...]
    bins: tuple[Label, ...]
    level_name: Label = "level"
    time_name: Label = "time"
    breaks: tuple[float, ...] | None = None
    censored: bool = False
    delayed_entry: bool = False
    n_dropped: int = 0
    notes: tuple[str, ...] = ()

    def as_frame(self, values: Floats | Integers) -> pd.DataFrame:
        levels = pd.Index(self.levels, name=self.level_name, tupleize_cols=False)
        return pd.DataFrame(values, levels, pd.Index(self.bins, name=self.time_name, tupleize_cols=False), copy=True)


def order_positions(cohort: Cohort, order: Any) -> list[int]:
    """The positions of two or more causes, smallest first."""
    if isinstance(order, set | frozenset) or len(as_list(order)) < 2:
        raise InputError(
            f"order={order!r} must list at least two causes, smallest first. "
            f"The causes are {listing(cohort.causes) or 'none'}."
        )
    return cohort.cause_positions(order, "order")


def count_causes(cohort: Cohort, order: Any, breaks: Any, bins: int | None) -> CountTable:
    positions = order_positions(cohort, order)
    level_of_status = np.full(len(cohort.causes) + 1, -1)
    level_of_status[np.add(positions, 1)] = np.arange(len(positions))
    levels = tuple(cohort.causes[position] for position in positions)
    return _count(cohort, level_of_status[cohort.rows.status], levels, cohort.columns["cause"], breaks, bins)


def count_marks(
    cohort: Cohort, order: Any, breaks: Any, bins: int | None, *, mark: Label, mark_breaks: Any, mark_bins: int | None
) -> CountTable:
    check_choice("order", "increasing" if order is None else order, ("increasing", "decreasing"))
    if (mark_breaks is None) == (mark_bins is None):
        raise InputError("With mark=, give either mark_breaks=[inner cut points] or mark_bins=<a number of levels>.")
    failed = cohort.rows.status > 0
    column = cohort.column(mark, "mark")
    marks = np.zeros(len(failed))
    marks[failed] = as_numbers(column[failed])
    refuse(column, np.isinf(marks), "is infinite", "Correct these values, or leave them empty if they are missing.")
    cohort, keep = cohort.without_missing({column.name: np.isnan(marks)})
    marks, failed = marks[keep], failed[keep]
    if not failed.any():
        raise UndefinedError(f"No failure has a value in column {column.name!r}, so there is nothing to compare.")

    if mark_bins is None:
        cuts = _check_breaks("mark_breaks", mark_breaks, "mark_bins", least=1)
    else:
        n_levels = check_count("mark_bins", mark_bins, least=2)
        _check_size(n_levels, 1)
        cuts = np.linspace(marks[failed].min(), marks[failed].max(), n_levels + 1)[1:-1]
        if len(np.unique(marks[failed])) == 1:
            raise UndefinedError(f"All failures have the same value in column {column.name!r}, so it has no levels.")
    levels = _interval_labels(cuts, -math.inf)
    level = np.searchsorted(cuts, marks, side="right")
    if order == "decreasing":
        levels, level = levels[::-1], len(cuts) - level
    cohort = cohort.with_notes(
        "Under equality all levels of the mark are equally likely. Levels that differ in their overall frequency "
        "count as evidence even if the mark is unrelated to time."
    )
    return _count(cohort, np.where(failed, level, -1), levels, column.name, breaks, bins)


def _count(
    cohort: Cohort, level: Integers, levels: tuple[Label, ...], level_name: Label, breaks: Any, bins: int | None
) -> CountTable:
    """Tabulate the rows by their level, which is −1 for those left out."""
    if breaks is not None and bins is not None:
        raise InputError("Give either breaks= or bins=, not both.")
    rows, used = cohort.rows, level >= 0
    if not used.any():
        raise UndefinedError(f"There are no failures from {listing(levels)}, so there is nothing to compare.")
    time = rows.time[used]
    weights = np.ones(len(time)) if rows.counts is None else rows.counts[used]
    if breaks is not None:
        cuts = _check_breaks("breaks", breaks, "bins", least=0)
        if (cuts < 0).any():
            raise InputError(f"breaks={breaks!r} must not be negative: times count from the start of follow-up.")
    else:
        cuts = _equal_share_breaks(time, weights, _number_of_bins(bins, len(levels), weights.sum()))
    occupied, column = np.unique(np.searchsorted(cuts, time, side="right"), return_inverse=True)
    _check_size(len(levels), len(occupied))
    counts = np.bincount(level[used] * len(occupied) + column, weights, len(levels) * len(occupied))
    labels = _interval_labels(cuts, 0.0)

    notes = [*cohort.notes]
    if len(occupied) < len(labels):
        kept = set(occupied.tolist())
        notes.append(_empty_bins_note([label for position, label in enumerate(labels) if position not in kept]))
    if len(cuts) and len(occupied) == 1:
        notes.append(warn(f"All failures fall in the bin {labels[occupied[0]]}. Check the unit of breaks."))
    n_censored, n_other = rows.total((rows.status == 0) & ~rows.continued), rows.total((rows.status > 0) & ~used)
    if n_other:
        notes.append(
            f"Left out {plural(n_other, 'failure')} from causes outside the order. Estimates are shares of the rest."
        )
    # Rows that continue a subject's follow-up, and one start common to all, delay nobody.
    entries = None if rows.entry is None else cohort.risk_table.entry_time
    delayed = entries is not None and bool(entries[-1] > entries[0])
    if n_censored or delayed:
        reasons = [f"{plural(n_censored, 'censored row')} left out"] * (n_censored > 0)
        reasons += ["entry is delayed"] * delayed
        notes.append(
            f"Only failures are used ({'; '.join(reasons)}). The level under equality still holds, but the estimates "
            "describe the observed failures, not the cumulative incidence."
        )
    return CountTable(
        counts.reshape(len(levels), -1).astype(float),
        levels,
        tuple(labels[position] for position in occupied),
        level_name,
        cohort.columns["time"],
        breaks=tuple(cuts.tolist()),
        censored=n_censored > 0,
        delayed_entry=delayed,
        n_dropped=cohort.n_dropped,
        notes=tuple(notes),
    )


def _number_of_bins(bins: int | None, n_levels: int, n_failures: float) -> int:
    if bins is not None:
        return check_count("bins", bins)
    filled = int(n_failures // (_FAILURES_PER_DEFAULT_CELL * n_levels))
    return max(1, min(filled, _MOST_DEFAULT_BINS, MAX_CONSTRAINTS // (n_levels - 1)))


def _equal_share_breaks(time: Floats, weights: Floats, n_bins: int) -> Floats:
    """The failure times that come nearest to cutting off equal shares. They are blind to the causes."""
    distinct, first = np.unique(time, return_index=True)
    if n_bins >= weights.sum() or len(distinct) == 1:
        return distinct[1:]
    before = (np.cumsum(weights) - weights)[first[1:]]
    # Time i is the nearest for the aims between the midpoints on either side of it.
    aims_passed = np.clip(np.floor((before[:-1] + before[1:]) * n_bins / (2 * weights.sum())), 0, n_bins - 1)
    return distinct[1:][np.diff(aims_passed, prepend=0, append=n_bins - 1) > 0]


def _check_breaks(name: str, breaks: Any, number_argument: str, *, least: int) -> Floats:
    try:
        given = np.asarray(breaks)
        cuts = given.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name}={breaks!r} must be a list of numbers.") from None
    if cuts.ndim == 0:
        raise InputError(
            f"{name}={breaks!r} must be a list. Write {name}=[{breaks!r}] for one cut point, "
            f"or {number_argument}={breaks!r} for that many bins."
        )
    if given.dtype.kind in "mM" or cuts.ndim > 1 or len(cuts) < least or not np.isfinite(cuts).all():
        raise InputError(f"{name}={breaks!r} must list the inner cut points as finite numbers, without the two ends.")
    if (np.diff(cuts) <= 0).any():
        raise InputError(f"{name}={breaks!r} must rise strictly. Sort the cut points and remove repeats.")
    return cuts


def _interval_labels(cuts: Floats, start: float) -> tuple[Label, ...]:
    for digits in range(6, 18):
        ends = [f"{cut:.{digits}g}" for cut in cuts]
        if len(set(ends)) == len(ends):
            break
    opening = "(-∞" if start == -math.inf else f"[{start:g}"
    return tuple(
        f"{low}, {high})" for low, high in zip([opening, *(f"[{end}" for end in ends)], [*ends, "∞"], strict=True)
    )


def _check_size(n_levels: int, n_bins: int) -> None:
    if (n_levels - 1) * n_bins > MAX_CONSTRAINTS:
        most = MAX_CONSTRAINTS // (n_levels - 1)
        remedy = f"Use fewer bins (at most {most}), or fewer levels." if most else "Use fewer levels."
        raise InputError(
            f"{n_levels:,} levels in {plural(n_bins, 'bin')} make {(n_levels - 1) * n_bins:,} constraints, "
            f"and the limit is {MAX_CONSTRAINTS}. {remedy}"
        )


def _empty_bins_note(bins: list[Label]) -> str:
    return f"Dropped {plural(len(bins), 'bin')} without failures: {listing(bins, 5)}."


_TABLE_FORM = (
    "A table of counts has one row per level and one column per time bin. For one row per subject, pass "
    "Sample(data, time=..., cause=...) instead."
)


def read_count_table(data: Any, order: Any) -> CountTable:
    """The user's own table, with its rows put in the given order."""
    counts = _read_counts(data)
    n_levels, n_bins = counts.shape
    table = CountTable(counts, tuple(range(1, n_levels + 1)), tuple(range(1, n_bins + 1)))
    if isinstance(data, pd.DataFrame):
        if data.index.name is None and data.index.dtype.kind in "iu" and data.columns.dtype.kind not in "iuf":
            raise InputError(
                f"The table has named columns but only row numbers, like raw data. {_TABLE_FORM} If these are counts, "
                "put the levels in the index, or pass table.to_numpy()."
            )
        levels, bins = tuple(map(plain_label, data.index)), tuple(map(plain_label, data.columns))
        names = data.index.name or table.level_name, data.columns.name or table.time_name
        table = CountTable(counts, levels, bins, *names)
        _refuse_margins(table)
    positions = _row_positions(table.levels, order)
    occupied = counts.sum(axis=0) > 0
    if not occupied.any():
        raise UndefinedError("Every count in the table is 0, so there is nothing to compare.")
    _check_size(n_levels, int(occupied.sum()))
    return replace(
        table,
        counts=counts[positions][:, occupied],
        levels=tuple(table.levels[position] for position in positions),
        bins=tuple(itertools.compress(table.bins, occupied)),
        notes=() if occupied.all() else (_empty_bins_note(list(itertools.compress(table.bins, ~occupied))),),
    )


def _read_counts(data: Any) -> Floats:
    try:
        counts = data.to_numpy(float, na_value=np.nan) if isinstance(data, pd.DataFrame) else np.array(data, float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"sample must be a Sample or a table that holds only counts. {_TABLE_FORM}") from None
    if counts.ndim != 2 or len(counts) < 2 or (hasattr(data, "columns") and not isinstance(data, pd.DataFrame)):
        raise InputError(
            f"sample must be a Sample, or a pandas DataFrame or array of counts with at least two rows. {_TABLE_FORM}"
        )
    at_fault = np.argwhere(~((counts >= 0) & (counts == np.floor(counts)) & (counts <= 2**53)))
    if len(at_fault):
        row, column = at_fault[0]
        raise InputError(
            f"Counts must be whole numbers from 0 up, but row {row + 1}, column {column + 1} of the table holds "
            f"{counts[row, column]:g}. {_TABLE_FORM}"
        )
    return counts


def _refuse_margins(table: CountTable) -> None:
    for labels, counts in ((table.levels, table.counts), (table.bins, table.counts.T)):
        named_total = len(labels) > 1 and label_key(labels[-1]) in ("all", "total", "sum")
        if named_total and np.array_equal(counts[-1], counts[:-1].sum(axis=0)):
            raise InputError(f"{labels[-1]!r} holds the table's totals. Remove the margins.")


def _row_positions(levels: tuple[Label, ...], order: Any) -> list[int]:
    if len(set(levels)) < len(levels):
        raise InputError(f"The table's rows repeat a label: {listing(levels)}. Give each level one row.")
    if order is None:
        return list(range(len(levels)))
    positions = [label_position(levels, label, "order", "the rows of the table") for label in as_list(order)]
    if isinstance(order, set | frozenset) or sorted(positions) != list(range(len(levels))):
        raise InputError(f"order={order!r} must list each of the rows {listing(levels)} once, smallest first.")
    return positions
