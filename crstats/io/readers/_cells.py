"""From the cells of a text file or a sheet to columns of numbers, dates or labels."""

import datetime
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from crstats._errors import listing, plural
from crstats._types import Integers, Mask
from crstats.io._labels import plain_label
from crstats.io._reading import Reading
from crstats.io._spellings import ALWAYS_MISSING, NONE, OFTEN_MISSING, is_missing_number
from crstats.io.readers._layout import is_date, warn_of_leftovers, warn_of_totals
from crstats.io.readers._numbers import (
    Notation,
    decimal_mark,
    is_long_id,
    looks_like_number,
    notation_of,
    parse_numbers,
    proven_marks,
    record_notation,
    warn_of_joined_codes,
)

BARE_NA = "<NA>"  # stands in for an NA that is known to be missing

_MOST_CODES = 12  # a column with no more distinct whole numbers than this may hold codes
_DAY_ZERO = datetime.datetime(1899, 12, 31)
_FALSE_LEAP_DAY = datetime.datetime(1900, 2, 28)  # Excel's 29 February 1900 is read as this day too
# A number with a currency or a unit. Sample.from_dates reads units of time.
_QUANTITY = re.compile(
    r"[$€£¥] ?-?[0-9][0-9., ]*"
    r"|-?[0-9][0-9.,]* ?(?:[%€$£°]\w?|(?!day|week|month|year|hour|min|sec)[^\W\d][^\s\d]{0,7})"
)
LOGICAL = {"TRUE": True, "True": True, "true": True, "FALSE": False, "False": False, "false": False}
DOUBTFUL = frozenset(
    spelling for word in OFTEN_MISSING for spelling in (word, word.upper(), word.capitalize()) if word != "missing"
)


@dataclass(frozen=True)
class Cells:
    """A column whose row ``i`` is ``values[codes[i]]``, so that each label is examined once."""

    codes: Integers
    values: list[Any]  # trimmed text, "" if empty; from a sheet also numbers and dates
    all_text: bool = True

    @classmethod
    def of(cls, cells: Any, *, all_text: bool = True) -> "Cells":
        codes, values = pd.factorize(np.asarray(cells, dtype=object))
        return cls(codes, values.tolist(), all_text)

    def where(self, value: str) -> Mask:
        if value not in self.values:
            return np.zeros(len(self.codes), dtype=bool)
        return (np.array(self.values, dtype=object) == value).take(self.codes)

    def take(self, keep: Mask) -> "Cells":
        codes, used = pd.factorize(self.codes[keep])
        return replace(self, codes=codes, values=[self.values[position] for position in used])

    def texts(self) -> list[str]:
        return self.values if self.all_text else [value for value in self.values if isinstance(value, str)]


@dataclass(frozen=True)
class Parsed:
    """A column that pandas has already read as numbers."""

    numbers: pd.Series
    notation: Notation
    missing: list[str]

    def where(self, value: str) -> Mask:
        if value == "" and self.numbers.dtype.kind == "f":
            return np.isnan(self.numbers.to_numpy())
        return np.zeros(len(self.numbers), dtype=bool)

    def take(self, keep: Mask) -> "Parsed":
        numbers = self.numbers[keep].reset_index(drop=True)
        if numbers.dtype.kind == "f" and not self.notation.marks and (numbers.abs() < 2**53).all():
            numbers = numbers.astype(np.int64) if (numbers == np.floor(numbers)).all() else numbers
        return replace(self, numbers=numbers)


@dataclass(frozen=True)
class Words:
    """A column that pandas has already read as trimmed labels."""

    labels: pd.Series
    sample: Cells  # some of them, with every spelling of a missing value that occurs

    def where(self, value: str) -> Mask:
        if self.labels.dtype == object:  # several times faster than through pandas
            return self.labels.to_numpy() == value
        return (self.labels == value).to_numpy(dtype=bool)

    def take(self, keep: Mask) -> "Words":
        return replace(self, labels=self.labels[keep].reset_index(drop=True))

    def without(self, spellings: set[str]) -> pd.Series:
        missing = np.logical_or.reduce([self.where("NA" if text == BARE_NA else text) for text in spellings])
        return self.labels.mask(missing) if missing.any() else self.labels


Column: TypeAlias = Cells | Parsed | Words


def is_label_column(texts: set[str]) -> bool:
    """Whether these texts make their column one of labels, whatever else is in it."""
    said = [text for text in itertools.islice(texts, 50) if not is_missing_number(text) and text not in LOGICAL]
    return bool(said) and not any(map(looks_like_number, said)) and not any(map(_QUANTITY.fullmatch, said))


def build_table(names: Sequence[str], columns: Sequence[Column], reading: Reading) -> pd.DataFrame:
    columns = _without_idle_rows(names, columns, reading)
    named: dict[str, Column] = {}
    for position, (name, column) in enumerate(zip(names, columns, strict=True), 1):
        if name or not column.where("").all():
            while not name or (name in names and name != names[position - 1]):
                name = f"{name}_" if name else f"column {position}"
            named[name] = column

    numbers = {name: found for name, column in named.items() if (found := _as_number_column(name, column, reading))}
    proven = proven_marks(notation for notation, _ in numbers.values())
    reading.detected["missing"] = {}
    table, used = {}, {}
    for name, column in named.items():
        if isinstance(column, Parsed):
            table[name], used[name] = column.numbers, (column.notation, max(column.notation.decimals))
            _record_missing(name, column.missing, reading)
        elif isinstance(column, Words):
            table[name] = column.without(_missing_labels(name, column.sample, reading))
        elif name in numbers:
            notation, texts = numbers[name]
            used[name] = notation, decimal_mark(name, texts, notation, proven, reading)
            table[name] = _numbers(name, column, texts, used[name][1], reading)
        else:
            table[name] = _dates_or_labels(name, column, reading)
    record_notation(used, reading)
    frame = pd.DataFrame(table, copy=False)
    warn_of_totals(frame, reading)
    warn_of_leftovers(frame, reading)
    return frame


def _without_idle_rows(names: Sequence[str], columns: Sequence[Column], reading: Reading) -> Sequence[Column]:
    """Drop empty rows, and the header where joining files or printing pages repeated it."""

    def rows_equal_to(cells: Sequence[str]) -> Mask:
        pairs = sorted(zip(columns, cells, strict=True), key=lambda pair: not isinstance(pair[0], Parsed))
        found = pairs[0][0].where(pairs[0][1])
        for column, cell in pairs[1:]:
            if not found.any():
                break
            found = found & column.where(cell)
        return found

    empty = rows_equal_to([""] * len(names))
    # A row that spells out "NA" in each column is a subject, whose loss Sample must report.
    if empty.any() and all(isinstance(column, Parsed) and column.missing for column in columns):
        empty[:] = False
    headers = rows_equal_to(names) & ~empty
    if empty.any():
        reading.notes.append(f"Skipped {plural(empty.sum(), 'row')} without any value.")
    if headers.any():
        reading.notes.append(f"Skipped {plural(headers.sum(), 'repeat')} of the header.")
    keep = ~(empty | headers)
    if not keep.any():
        raise reading.refusal("has no rows of data below its header: check the file, or pass header_row=.")
    return columns if keep.all() else [column.take(keep) for column in columns]


def _as_number_column(name: str, column: Column, reading: Reading) -> tuple[Notation, list[str]] | None:
    """The notation of a column of numbers and the texts that are numbers, or None for any other column."""
    if isinstance(column, Parsed):
        return column.notation, []
    if isinstance(column, Words) or reading.keeps_text(name):
        return None
    is_missing, texts = reading.missing_number_test(name), column.texts()
    if not all(is_missing(text) or looks_like_number(text) for text in texts[:20]):
        return None
    stored = [] if column.all_text else [value for value in column.values if not isinstance(value, str)]
    if any(isinstance(value, bool) or not isinstance(value, int | float) for value in stored):
        return None
    written = [text for text in texts if not is_missing(text)]
    if not written and not stored and set(texts) - ALWAYS_MISSING:
        return None  # a column of nothing but "NA" or "None" may as well be labels
    if (notation := notation_of(written + ["0"] * bool(stored), reading)) is None:
        return None
    nones = {text for text in texts if text.lower() == NONE} - set(reading.declared_missing(name)[0])
    if nones and not notation.marks and len({*written, *stored}) <= min(_MOST_CODES, len(column.codes) - 2):
        reading.doubt(
            f"Column {name!r} holds {listing(sorted(nones))} among number codes, so all were kept as labels. "
            + _how_to_settle(name, nones)
        )
        return None
    return notation, written


def _numbers(name: str, column: Cells, texts: list[str], decimal: str, reading: Reading) -> Any:
    parsed = parse_numbers(texts, decimal)
    complete = len(texts) == len(column.values)
    gaps = set() if complete else set(column.texts()).difference(texts)
    _record_missing(name, gaps, reading)
    # Whole numbers too long for a float, such as some IDs, must not be rounded into one another.
    if not (complete and parsed.dtype.kind in "iu") and any(map(is_long_id, texts)):
        return _labels(column, gaps)
    warn_of_joined_codes(name, set(texts), decimal, reading)
    if complete:
        return parsed.take(column.codes)
    lookup = dict(zip(texts, parsed.tolist(), strict=True))
    values = [lookup.get(value, np.nan) if isinstance(value, str) else value for value in column.values]
    return pd.to_numeric(np.array(values, dtype=object)).take(column.codes)


def _dates_or_labels(name: str, column: Cells, reading: Reading) -> Any:
    is_missing, texts = reading.missing_number_test(name), column.texts()
    if all(text in LOGICAL or (is_missing(text) and text.lower() != NONE) for text in texts):
        values = [LOGICAL.get(value) if isinstance(value, str) else value for value in column.values]
        values = _with_long_durations(values)
        kinds = {type(value) for value in values if value is not None}
        for kind, dtype in [
            (bool, "boolean" if None in values else bool),
            (datetime.datetime, "datetime64[us]"),
            (datetime.timedelta, "timedelta64[us]"),
        ]:
            if kinds == {kind}:
                _record_missing(name, set(texts) - set(LOGICAL), reading)
                return pd.Series(values, dtype=dtype).array.take(column.codes)
    return _labels(column, _missing_labels(name, column, reading))


def _with_long_durations(values: list[Any]) -> list[Any]:
    """Under a format such as h:mm, a sheet gives 6 hours as a duration, but 30 hours as 6:00 on 1 January 1900."""
    dates = [value for value in values if isinstance(value, datetime.datetime)]
    if not dates or max(dates) >= _FALSE_LEAP_DAY or not any(isinstance(value, datetime.timedelta) for value in values):
        return values
    return [value - _DAY_ZERO if isinstance(value, datetime.datetime) else value for value in values]


def missing_in_stored_text(name: Any, column: Cells, reading: Reading) -> set[str]:
    """The spellings that are missing in a column whose type says that it is text, by the rules of a text file."""
    if not any(map(is_missing_number, column.values)):
        return set()
    if (numbers := _as_number_column(name, column, reading)) is None:
        return _missing_labels(name, column, reading, may_be_numbers=False)
    gaps = set(column.values).difference(numbers[1])
    _record_missing(name, gaps, reading)
    return gaps


def _missing_labels(name: str, column: Cells, reading: Reading, *, may_be_numbers: bool = True) -> set[str]:
    """The spellings in a column of labels that are missing values. Those that might be get a warning."""
    declared, exact = reading.declared_missing(name)
    spellings = {str(plain_label(value)) for value in declared} | {str(value).strip() for value in declared}
    spellings |= {""} if exact else ALWAYS_MISSING | {BARE_NA}
    said = [text for text in column.texts()[:50] if not is_missing_number(text)]
    if said and not exact and (all(map(is_date, said)) or set(said) <= LOGICAL.keys()):
        spellings |= DOUBTFUL
    present = (spellings | DOUBTFUL | {"+"}).intersection(column.texts())
    _record_missing(name, present & spellings, reading)
    if BARE_NA in present:
        reading.notes.append(
            f"In column {name!r}, NA without quotes is missing, since the labels are quoted as R does."
        )
    doubtful = present - spellings - ({"+", "-"} if "+" in present else set())
    stray = may_be_numbers and not reading.keeps_text(name) and _warn_of_stray_text(name, column, reading)
    if not stray and doubtful and not exact:
        reading.doubt(
            f"Column {name!r} holds {listing(sorted(doubtful))}, which was kept as a label. "
            + _how_to_settle(name, doubtful)
        )
    return present & spellings


def _labels(column: Cells, missing: set[str]) -> Any:
    values = column.values
    if not column.all_text:  # dates stay as they are, for Sample.from_dates
        values = [str(plain_label(value)) if isinstance(value, int | float) else value for value in values]
    if missing:
        values = [np.nan if value in missing else value for value in values]
    labels = pd.Series(np.array(values, dtype=object))
    return labels.take(column.codes).reset_index(drop=True)


def _warn_of_stray_text(name: str, column: Cells, reading: Reading) -> bool:
    """A measurement with a few entries such as "<5" would otherwise pass for a category."""

    def is_number(value: Any) -> bool:
        if isinstance(value, str):
            return looks_like_number(value) or _QUANTITY.fullmatch(value) is not None
        return isinstance(value, int | float)

    is_missing = reading.missing_number_test(name)
    spread = column.values[:: len(column.values) // 200 + 1]
    judged = [is_number(value) for value in spread if not (isinstance(value, str) and is_missing(value))]
    if sum(judged) <= _MOST_CODES or sum(judged) < 0.8 * len(judged):
        return False
    stray = dict.fromkeys(text for text in column.texts() if not is_missing(text) and not looks_like_number(text))
    if stray:
        remedy = "Correct these cells, list them in missing=, or pass header_row= if they belong to the header."
        reading.doubt(f"Column {name!r} is mostly numbers, but was read as text for {listing(stray, 5)}. {remedy}")
    else:
        reading.doubt(
            f"Column {name!r} was read as text, because its numbers do not share one decimal mark "
            "or do not fit decimal= and thousands=."
        )
    return True


def _how_to_settle(name: str, spellings: set[str]) -> str:
    return f"Pass missing={ {name: sorted(spellings)} } if it marks a missing value, or missing={ {name: []} } if not."


def _record_missing(name: str, spellings: Any, reading: Reading) -> None:
    # A bare NA is left out: passed back in missing=, it would take the quoted label with it.
    if found := sorted(set(spellings) - {"", BARE_NA}):
        reading.detected.setdefault("missing", {})[name] = found
