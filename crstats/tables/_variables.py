"""The columns that a table describes: their labels, and which of them are categories."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crstats._arguments import as_list
from crstats._errors import InputError, listing
from crstats._types import Floats, Label
from crstats.data._checks import refuse
from crstats.data._cohort import Cohort
from crstats.data._selection import Groups
from crstats.data._slips import label_notes, number_doubts
from crstats.io._coded import take_labels
from crstats.io._columns import as_numbers, find_column
from crstats.io._labels import Encoded
from crstats.io._limits import MAX_LEVELS

_MOST_CODES = 9
_MOST_LEVELS_UNASKED = 50
_NUMBER_KINDS = ("floating", "integer", "mixed-integer-float", "decimal")


def find_columns(available: Sequence[Label], names: Any, argument: str) -> list[Label]:
    if isinstance(names, pd.Series | pd.DataFrame | Mapping | set | frozenset):
        raise InputError(f"{argument}= takes a list of column names, not a {type(names).__name__}.")
    return list(dict.fromkeys(find_column(available, name, argument) for name in as_list(names)))


def by_column(available: Sequence[Label], given: Any, argument: str, example: str) -> dict[Label, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{argument} must be a dict by column, such as {example}.")
    return {find_column(available, name, argument): value for name, value in (given or {}).items()}


def read_labels(available: Sequence[Label], given: Any, from_file: Mapping[Label, str]) -> dict[Label, str]:
    """What to call each of the available columns or terms."""
    own = by_column(available, given, "labels", '{"age": "Age (years)"}')
    if wrong := [name for name, label in own.items() if not isinstance(label, str)]:
        raise InputError(
            f"labels must give text for {listing(wrong)}. To rename the levels of a column, change them in the data."
        )
    return {name: own.get(name, from_file.get(name) or str(name)) for name in available}


@dataclass(frozen=True)
class Kinds:
    """The user's word on which columns are categories."""

    categorical: list[Label]
    continuous: list[Label]

    @classmethod
    def read(cls, cohort: Cohort, categorical: Any, continuous: Any) -> "Kinds":
        available = list(cohort.frame.columns)
        kinds = cls(
            find_columns(available, categorical, "categorical"), find_columns(available, continuous, "continuous")
        )
        if both := [name for name in kinds.categorical if name in kinds.continuous]:
            raise InputError(f"{listing(both)} is both in categorical= and in continuous=. Choose one.")
        return kinds

    def values(self, cohort: Cohort, name: Label) -> tuple[Floats | Encoded, list[str]]:
        """The column in the order of the rows, missing values included, and the notes on it."""
        column, position = cohort.frame[name], cohort.rows.position
        if column.dtype.kind in "mMc":
            raise InputError(
                f"columns: {name!r} holds {'complex numbers' if column.dtype.kind == 'c' else 'dates or durations'}. "
                "Turn it into plain numbers first, such as the year."
            )
        if name in self.continuous or (holds_numbers(column) and name not in self.categorical):
            numbers = as_numbers(column)
            at_fault = np.zeros(len(column), dtype=bool)
            at_fault[position] = np.isinf(numbers[position])
            refuse(column, at_fault, "is infinite", "Correct these values, or blank them.")
            known = position[~np.isnan(numbers[position])]
            if name in self.continuous or not _are_codes(numbers[known], cohort.n):
                doubts = number_doubts(column, numbers[known], known) if len(known) else []
                return numbers[position], list(cohort.with_warnings(doubts).notes)
        declared = name in self.categorical or isinstance(column.dtype, pd.CategoricalDtype)
        found = cohort.encode(name, "columns", MAX_LEVELS)
        codes = found.codes.take(position).astype(np.intp)
        occurring = np.flatnonzero(np.bincount(codes[codes >= 0], minlength=len(found.labels)))
        if len(occurring) > _MOST_LEVELS_UNASKED and not declared:
            raise InputError(
                f"columns: {name!r} holds {len(occurring):,} different texts ({listing(found.labels, 3)}). Convert it "
                "to numbers, or name it in categorical= if each is to have a row."
            )
        labels = take_labels(found.labels, occurring)
        codes = np.where(codes < 0, -1, np.searchsorted(occurring, codes))
        slips = label_notes(column, labels, codes, "a level", cohort.notes) if labels else []
        return Encoded(codes, labels), [*cohort.with_warnings(found.notes).notes, *slips]


def holds_numbers(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf" or (column.dtype == object and pd.api.types.infer_dtype(column) in _NUMBER_KINDS)


def _are_codes(values: Floats, n_subjects: int) -> bool:
    """Few values, which recur. The ages of eight subjects are few too."""
    n_distinct = len(pd.unique(values))
    return 0 < n_distinct <= min(_MOST_CODES, max(2, n_subjects / 2))


def group_names(groups: Groups, called: Mapping[Label, str]) -> list[str]:
    """A group of several columns names each by its label."""
    if len(groups.columns) < 2:
        return list(map(str, groups.labels))
    parts = list(zip(groups.columns, groups.encoded, strict=True))
    return [
        ", ".join(f"{called[name]} = {column.labels[at]}" for (name, column), at in zip(parts, level, strict=True))
        for level in groups.levels
    ]
