"""What a table's columns hold, as far as the controls need to know."""

import math
import warnings
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from crstats.data._checks import encode_levels
from crstats.io._coded import with_codes
from crstats.io._labels import encode, find_label
from crwidgets._settings.values import Column, Label, Labels

_MOST_LEVELS = 50
_MOST_CODES = 20
_MOST_TO_LABEL = 200
_FIRST_LOOK = 2000  # rows that usually suffice to tell a measurement from a category


def as_label(value: Any) -> Label:
    """A value that JSON and code can hold. crstats finds any other label, such as a date, by its text."""
    value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
    if isinstance(value, float):
        return (
            int(value) if value.is_integer() and abs(value) < 2**53 else value if math.isfinite(value) else str(value)
        )
    return value if isinstance(value, str | bool | int) else str(value)


def found_among(labels: Labels, wanted: Label, codes: dict[Any, Label] | None = None) -> Label:
    """The label that crstats takes `wanted` for, by its spelling or its code in a labelled file, or else `wanted`."""
    if wanted in labels:
        return wanted
    position = find_label(with_codes(labels, codes or {}), wanted)
    return wanted if position is None else labels[position]


def round_to(value: float, digits: int = 3) -> float:
    rounded = float(f"{value:.{digits}g}")
    return int(rounded) if rounded.is_integer() else rounded


class ColumnGuide:
    """The columns that can be chosen: those named once, by text or a number."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table
        single = table.columns[~table.columns.duplicated(keep=False)].tolist()
        self.names: list[Column] = [name for name in single if isinstance(name, str | int | float) and name == name]
        self.levels = cache(self._levels)
        self.has_other_labels = cache(self._has_other_labels)
        self.outcomes = cache(self._outcomes)
        self.extent = cache(self._extent)
        self.typical = cache(self._typical)
        self.spellings = cache(self._spellings)
        self.tally = cache(self._tally)
        self.n_missing = cache(self._n_missing)
        self.n_repeats = cache(self._n_repeats)
        self.not_numbers = cache(self._not_numbers)
        self.is_unbounded = cache(self._is_unbounded)

    def spelled(self, name: Column | None) -> Column | None:
        """The table's own spelling of a name that differs in case or surrounding spaces."""
        alike = [each for each in self.names if str(each).strip().casefold() == str(name).strip().casefold()]
        return alike[0] if name is not None and len(alike) == 1 else name

    def title(self, name: Column) -> str:
        """The name, with its description if a labelled file gave one."""
        described = self._from_file("variable_labels").get(name)
        return f"{name} ({described})" if described and described != name else str(name)

    def codes(self, name: Column | None) -> dict[Label, Label]:
        """The code of each of a column's labels in a labelled file."""
        return self._from_file("codes").get(name, {})

    def as_labels(self, name: Column | None, chosen: Labels) -> Labels:
        """The chosen values, with any codes replaced by their labels."""
        labels = {code: label for label, code in self.codes(name).items()}
        return tuple(value if value in self.codes(name) else labels.get(value, value) for value in chosen)

    def _from_file(self, key: str) -> dict[Any, Any]:
        return found if isinstance(found := self.table.attrs.get(key), dict) else {}

    def is_numeric(self, name: Column) -> bool:
        return name in self.names and self.table[name].dtype.kind in "iuf"

    def is_date(self, name: Column) -> bool:
        return name in self.names and self.table[name].dtype.kind in "mM"

    def categories(self, name: Column) -> Labels | None:
        """The levels, unless the column looks like a measurement or an ID."""
        return self.levels(name, _MOST_CODES if self.is_numeric(name) else _MOST_LEVELS)

    def _levels(self, name: Column, most: int = _MOST_LEVELS) -> Labels | None:
        """The values that occur, in order, unless there are too many."""
        if name not in self.names:
            return None
        column = self.table[name]
        try:
            if column.iloc[:_FIRST_LOOK].nunique() > most or len(values := column.dropna().drop_duplicates()) > most:
                return None
        except TypeError:  # cells that hold lists
            return None
        ordered = values.sort_values() if column.dtype != object else sorted(values, key=str)
        return tuple(dict.fromkeys(map(as_label, ordered)))

    def _outcomes(self, name: Column | None) -> Labels:
        """A column's labels as crstats reads them, with "" for empty cells. The sample reports any fault."""
        if name not in self.names:
            return ()
        cells = {"time": np.zeros(len(self.table)), "cause": self.table[name]}
        try:
            with warnings.catch_warnings(action="ignore"):
                sample = cr.Sample(cells, time="time", cause="cause", censored=None)
        except cr.InputError:
            return ()
        return (*map(as_label, sample.causes), *([""] if sample.n_dropped else []))

    def _spellings(self, name: Column, is_outcome: bool) -> dict[Any, Label | None]:
        """Each value, in order, with the level that crstats reads it as, or None if missing. Empty if too many."""
        if name not in self.names:
            return {}
        column = self.table[name]
        try:
            with warnings.catch_warnings(action="ignore"):
                if is_outcome:
                    levels = encode(column, argument="cause", limit=_MOST_TO_LABEL).labels
                else:
                    levels = encode_levels(column, "column", _MOST_TO_LABEL, None).labels
        except cr.InputError:
            return {}
        declared = isinstance(column.dtype, pd.CategoricalDtype)
        values = (column.cat.categories if declared else column.dropna().drop_duplicates()).tolist()
        places = {value: find_label(levels, value) for value in values}
        ordered = sorted(places.items(), key=lambda each: math.inf if each[1] is None else each[1])
        return {value: None if at is None else as_label(levels[at]) for value, at in ordered}

    def _tally(self, name: Column) -> dict[Any, int]:
        """The number of rows with each value that occurs."""
        counts = self.table[name].value_counts(sort=False)
        return {value: count for value, count in zip(counts.index.tolist(), counts.tolist(), strict=True) if count}

    def _n_missing(self, name: Column) -> int:
        return int(self.table[name].isna().sum())

    def _n_repeats(self, name: Column) -> int:
        values = self.table[name].dropna()
        return int((values.map(str) if values.dtype == object else values).duplicated().sum())

    def _not_numbers(self, name: Column) -> Labels:
        """The first few values that cannot be read as numbers."""
        if self.is_numeric(name):
            return ()
        cells = self.table[name].dropna().astype(object)
        unread = cells if self.is_date(name) else cells[pd.to_numeric(cells, errors="coerce").isna()]
        return tuple(text for text in unread.map(str).unique()[:4] if text)

    def _is_unbounded(self, name: Column) -> bool:
        return bool(pd.to_numeric(self.table[name].astype(object), errors="coerce").isin([math.inf, -math.inf]).any())

    def _has_other_labels(self, name: Column) -> bool:
        """Whether some levels, such as dates or the intervals of pandas.cut, are known only by their text."""
        values = self.table[name].dropna().unique() if self.levels(name) else ()
        return any(isinstance(as_label(value), str) and not isinstance(value, str) for value in values)

    def _finite(self, name: Column) -> np.ndarray:
        if name not in self.names:
            return np.zeros(0)
        numbers = pd.to_numeric(self.table[name], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        return numbers[np.isfinite(numbers)]

    def _extent(self, name: Column) -> tuple[float, float]:
        numbers = self._finite(name)
        return (float(numbers.min()), float(numbers.max())) if len(numbers) else (0.0, 1.0)

    def _typical(self, name: Column, as_category: bool) -> Label:
        """Where a covariate's control starts: the commonest level, or a round number near the median."""
        if as_category and name in self.names:
            return as_label(next(iter(self.table[name].mode()), ""))
        numbers = self._finite(name)
        low, high = self.extent(name)
        return round_to_step(float(np.median(numbers)) if len(numbers) else 0.0, slider_step(high - low))


def slider_step(width: float) -> float:
    """A power of ten that divides a range into 30 to 300 steps."""
    return 10.0 ** math.floor(math.log10(width / 30)) if width > 0 else 1.0


def round_to_step(value: float, step: float) -> float:
    return round_to(round(value / step) * step, 12)
