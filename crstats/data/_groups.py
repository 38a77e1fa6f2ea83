"""Dividing a sample's rows by one or several grouping columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crstats._arguments import as_list
from crstats._errors import InputError, listing, warn
from crstats._types import Integers, Label
from crstats.data._columns import find_column
from crstats.data._labels import Encoded, encode
from crstats.data._limits import MAX_GROUPS
from crstats.data._rows import Rows
from crstats.data._sample import Sample


@dataclass(frozen=True)
class Groups:
    """The groups that occur, and the group of each of a sample's rows."""

    columns: tuple[Label, ...]  # empty if the sample is one group, labelled "all"
    labels: tuple[Label, ...]  # the column's own labels, or "sex=F, arm=2" for several columns
    codes: Integers

    def split(self, rows: Rows) -> list[Rows]:
        if len(self.labels) == 1:
            return [rows]
        order = np.argsort(self.codes, kind="stable")
        starts = np.searchsorted(self.codes.take(order), np.arange(1, len(self.labels), dtype=self.codes.dtype))
        return [rows.take(part) for part in np.split(order, starts)]


def group_rows(sample: Sample, *, limit: int | None = MAX_GROUPS, **arguments: Any) -> tuple[Sample, list[Groups]]:
    """Group by each argument's columns, as in ``sample, (groups, strata) = group_rows(sample, by=…, strata=…)``.

    The sample returned lacks the rows with a missing value in any of those columns.
    """
    encoded = {argument: _encode_columns(sample, names, argument, limit) for argument, names in arguments.items()}
    used = {name: column for columns in encoded.values() for name, column in columns.items()}
    remedy = " To keep them apart, make the column categorical."
    sample = sample._with_notes(*(warn(note + remedy) for column in used.values() for note in column.notes))
    codes = {name: column.codes.take(sample._rows.position) for name, column in used.items()}
    sample, keep = sample._without_missing({name: code < 0 for name, code in codes.items()})
    if not keep.all():
        codes = {name: code[keep] for name, code in codes.items()}

    groupings = [_cross(columns, codes, len(sample._rows)) for columns in encoded.values()]
    for argument, groups in zip(arguments, groupings, strict=True):
        if limit is not None and len(groups.labels) > limit:
            raise InputError(
                f"{argument}: {listing(groups.columns)} make {len(groups.labels):,} groups, and the limit is "
                f"{limit:,}. Use fewer columns, or merge some of their labels."
            )
    return sample, groupings


def _encode_columns(sample: Sample, names: Any, argument: str, limit: int | None) -> dict[Label, Encoded]:
    if isinstance(names, pd.Series | np.ndarray):
        raise InputError(f"{argument}= takes column names, not values. Add the values to the data as a column.")
    columns = [find_column(sample._frame.columns, name, argument) for name in as_list(names)]
    return {name: encode(sample._frame[name], argument=argument, limit=limit, keep_categories=True) for name in columns}


def _cross(columns: dict[Label, Encoded], codes: dict[Label, Integers], n_rows: int) -> Groups:
    crossed: Integers = np.zeros(n_rows, dtype=np.int8)
    levels: list[tuple[Label, ...]] = [()]
    for name, column in columns.items():
        width = len(column.labels)
        crossed = codes[name] if len(levels) == 1 else crossed.astype(np.int64) * width + codes[name]
        occurring, crossed = _compact(crossed, len(levels) * width)
        levels = [(*levels[code // width], column.labels[code % width]) for code in occurring.tolist()]
    if len(columns) == 1:
        return Groups(tuple(columns), tuple(level[0] for level in levels), crossed)
    labels = (", ".join(f"{name}={value}" for name, value in zip(columns, level, strict=True)) for level in levels)
    return Groups(tuple(columns), tuple(label or "all" for label in labels), crossed)


def _compact(codes: Integers, size: int) -> tuple[Integers, Integers]:
    """The codes that occur, and each row's position among them in the smallest type, which sorts fastest."""
    if size > len(codes):
        occurring, codes = np.unique(codes, return_inverse=True)
    else:
        present = np.bincount(codes, minlength=size) > 0
        occurring = np.flatnonzero(present)
        codes = codes if present.all() else (np.cumsum(present) - 1).take(codes)
    return occurring, codes.astype(np.min_scalar_type(-len(occurring) - 1), copy=False)
