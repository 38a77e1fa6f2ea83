"""Dividing a sample's rows by one or several grouping columns."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crstats._arguments import as_list
from crstats._errors import InputError, listing
from crstats._types import Floats, Integers, Label
from crstats.data._rows import Rows
from crstats.data._sample import Sample
from crstats.data._slips import label_notes, number_doubts
from crstats.io._coded import codes_of, take_labels, with_codes
from crstats.io._columns import find_column
from crstats.io._labels import Encoded, text_key
from crstats.io._limits import MAX_GROUPS

_ID_NAME = re.compile(r"(.*[ _.]|pat|pt|u?subj|patient|subject)?id|patient|subject")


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
    named = {argument: _find_columns(sample, names, argument) for argument, names in arguments.items()}
    _refuse_outcomes(sample, named)
    encoded = {
        argument: {name: sample._encode(name, argument, limit) for name in names} for argument, names in named.items()
    }
    used = {name: column for columns in encoded.values() for name, column in columns.items()}
    codes = {name: column.codes.take(sample._rows.position) for name, column in used.items()}
    remedy = " To keep them apart, make the column categorical."
    sample = sample._with_warnings(note + remedy for column in used.values() for note in column.notes)
    for argument, names in named.items():
        for name in names:
            sample = check_column(sample, name, Encoded(codes[name], used[name].labels), argument)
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


def check_column(sample: Sample, name: Label, values: Encoded | Floats, argument: str) -> Sample:
    """The sample with notes on a column that is to explain the outcome. ``values`` are those of the sample's rows."""
    column = sample._frame[name]
    if name in (sample._roles["time"], sample._roles["cause"], *sample._outcomes):
        doubts = [
            f"{argument}: {name!r} is part of the outcome, which is not known at entry. Results that are split or "
            "adjusted by it are no risks, and their p-values mean nothing. Choose a column that is known at entry."
        ]
    elif name == sample._roles.get("id", ()) or (_ID_NAME.fullmatch(text_key(name)) and column.is_unique):
        doubts = [
            f"{argument}: {name!r} is an id, which only tells subjects apart. Choose a column that describes them."
        ]
    elif isinstance(values, Encoded):
        noun = {"strata": "a stratum", "formula": "a level"}.get(argument, "a group")
        return sample._with_notes(*label_notes(column, values.labels, values.codes, noun, sample.notes))
    else:
        doubts = number_doubts(column, values, sample._rows.position)
    return sample._with_warnings(doubts)


def _refuse_outcomes(sample: Sample, named: dict[str, list[Label]]) -> None:
    """Curves may be split by the outcome, and a test by its time, with a warning. The rest cannot be computed."""
    refused = [] if list(named) == ["by"] else ["cause"] if "by" in named else ["time", "cause"]
    for argument, names in named.items():
        for role in refused:
            if (name := sample._roles[role]) in names:
                raise InputError(
                    f"{argument}: {name!r} is the sample's {role}, so it is the outcome. Choose a covariate."
                )


def _find_columns(sample: Sample, names: Any, argument: str) -> list[Label]:
    if isinstance(names, pd.Series | np.ndarray):
        raise InputError(f"{argument}= takes column names, not values. Add the values to the data as a column.")
    return [find_column(sample._frame.columns, name, argument) for name in as_list(names)]


def _cross(columns: dict[Label, Encoded], codes: dict[Label, Integers], n_rows: int) -> Groups:
    crossed: Integers = np.zeros(n_rows, dtype=np.int8)
    levels: list[tuple[int, ...]] = [()]
    for name, column in columns.items():
        width = len(column.labels)
        crossed = codes[name] if len(levels) == 1 else crossed.astype(np.int64) * width + codes[name]
        occurring, crossed = _compact(crossed, len(levels) * width)
        levels = [(*levels[code // width], code % width) for code in occurring.tolist()]
    if len(columns) == 1:
        return Groups(tuple(columns), take_labels(column.labels, (level[0] for level in levels)), crossed)

    def spell(*, coded: bool) -> list[Label]:
        parts = [
            [f"{name}={codes_of(column.labels).get(label, label) if coded else label}" for label in column.labels]
            for name, column in columns.items()
        ]
        return [", ".join(part[at] for part, at in zip(parts, level, strict=True)) or "all" for level in levels]

    labels = spell(coded=False)
    labelled = any(codes_of(column.labels) for column in columns.values())
    file_codes = dict(zip(labels, spell(coded=True), strict=True)) if labelled else {}
    return Groups(tuple(columns), with_codes(labels, file_codes), crossed)


def _compact(codes: Integers, size: int) -> tuple[Integers, Integers]:
    """The codes that occur, and each row's position among them in the smallest type, which sorts fastest."""
    if size > len(codes):
        occurring, codes = np.unique(codes, return_inverse=True)
    else:
        present = np.bincount(codes, minlength=size) > 0
        occurring = np.flatnonzero(present)
        codes = codes if present.all() else (np.cumsum(present) - 1).take(codes)
    return occurring, codes.astype(np.min_scalar_type(-len(occurring) - 1), copy=False)
