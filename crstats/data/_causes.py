"""Telling a column's causes of failure from its censoring labels."""

import datetime
import enum
import itertools
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from crstats._arguments import as_list
from crstats._errors import InputError, listing, suggestion, warn
from crstats._types import Label
from crstats.data._labels import Encoded, encode, find_label, label_key
from crstats.data._limits import MAX_CAUSES
from crstats.data._rows import Rows
from crstats.data._spellings import ALWAYS_MISSING, NONE, OFTEN_MISSING, is_missing_number

_NOT_CAUSES = OFTEN_MISSING | {NONE} | {spelling.lower() for spelling in ALWAYS_MISSING}
_MISSING_CODES = (-99, -999, -9999)
_FEWEST_IDS = 30


class Default(enum.Enum):
    """Marks ``censored`` as left out, which differs from None."""

    CENSORED = "0 for numeric codes"

    def __repr__(self) -> str:
        return f"<{self.value}>"


def read_causes(column: pd.Series, censored: Any) -> tuple[Encoded, tuple[Label, ...]]:
    """Each row's status (−1 missing, 0 censored, else 1 + the cause's position), and the censoring labels."""
    found = encode(column, argument="cause", limit=MAX_CAUSES)
    notes = list(found.notes)
    blank_is_censored = False
    if censored is Default.CENSORED:
        if not all(isinstance(label, Real) for label in found.labels):
            raise InputError(
                f"Column {column.name!r} holds the labels {listing(found.labels, 30)}. Say which of them mean "
                "that no failure was seen, with censored=<a label or a list>, or censored=None if none does."
            )
        positions = {find_label(found.labels, 0)}
        if positions == {None} and found.labels:  # uncensored, or coded as 1 alive and 2 dead
            notes.append(
                f"No row of column {column.name!r} has the censoring code 0, so every row counts as a failure. "
                "If another code means censoring, give it in censored=. If none does, censored=None confirms that."
            )
    else:
        positions = set()
        for label in as_list(censored):
            if _is_blank(label):
                blank_is_censored = True
                continue
            positions.add(position := find_label(found.labels, label))
            if position is None:
                notes.append(
                    warn(
                        f"censored={listing([label])} does not occur in column {column.name!r}, so it censors no "
                        f"row.{_hint(label, found)} The labels are {listing(found.labels) or 'all missing'}."
                    )
                )
    causes = [position for position in range(len(found.labels)) if position not in positions]
    status = np.zeros(len(found.labels) + 1, dtype=np.int16)
    status[causes], status[-1] = np.arange(1, len(causes) + 1), 0 if blank_is_censored else -1
    labels = tuple(found.labels[position] for position in causes)
    censoring = tuple(label for position, label in enumerate(found.labels) if position in positions)
    if not isinstance(column.dtype, pd.CategoricalDtype):  # categories were declared on purpose
        notes += map(warn, _doubts(column, labels, censoring))
    return Encoded(status.take(found.codes), labels, tuple(notes)), censoring + ("",) * blank_is_censored


def without_absent_causes(causes: tuple[Label, ...], rows: Rows) -> tuple[tuple[Label, ...], Rows]:
    """A label seen only in rows that were left out is no cause, just as if they had never been there."""
    occurs = np.bincount(rows.status, minlength=len(causes) + 1) > 0
    occurs[0] = True
    status = (np.cumsum(occurs, dtype=np.int16) - 1).take(rows.status)
    return tuple(itertools.compress(causes, occurs[1:])), replace(rows, status=status)


def check_new_labels(labels: Iterable[Label], taken: list[Label]) -> None:
    for label in labels:
        if find_label(taken, label) is not None:
            raise InputError(f"The label {label!r} is in use. Choose another, or list it among those merged.")
        taken = [*taken, label]


def cause_column(old: pd.Series, rows: Rows, causes: tuple[Label, ...], censored: tuple[Label, ...]) -> pd.Categorical:
    """The user's column with the causes of ``rows`` in it. Censored rows keep their labels."""
    found = encode(old, argument="cause", limit=None)
    censoring = [label for label in found.labels if label in censored]
    recode = [censoring.index(label) if label in censoring else -1 for label in found.labels]
    codes = np.array([*recode, -1]).take(found.codes)
    failed = rows.status > 0
    codes[rows.position[failed]] = rows.status[failed] + (len(censoring) - 1)
    return pd.Categorical.from_codes(codes, pd.Index([*censoring, *causes], dtype=object, tupleize_cols=False))


def _is_blank(label: Any) -> bool:
    return not label.strip() if isinstance(label, str) else pd.api.types.is_scalar(label) and pd.isna(label)


def _hint(label: Any, found: Encoded) -> str:
    if is_missing_number(label_key(label)) and (found.codes < 0).any():
        return ' If it was read as missing, censored="" censors the rows whose cause is missing.'
    return suggestion(label, found.labels, cutoff=0)


def _doubts(column: pd.Series, causes: tuple[Label, ...], censoring: tuple[Label, ...]) -> Iterator[str]:
    """Warnings of causes that may be no causes."""
    if suspects := [label for label in causes if str(label).lower() in _NOT_CAUSES or label in _MISSING_CODES]:
        yield (
            f"In column {column.name!r}, {listing(suspects)} counts as a cause of failure. If it means no failure, "
            "add it to censored=; if it is a missing value, blank it or list it in read_table's missing=; "
            "if it is a cause, make the column categorical."
        )
    spellings: dict[str, list[Label]] = {}
    for label in (*censoring, *causes):
        spellings.setdefault(_stem(label), []).append(label)
    for stem, labels in spellings.items():
        if stem and len(labels) > 1 and labels[-1] in causes:
            yield (
                f"In column {column.name!r}, {listing(labels[-1:])} counts as a cause of failure, apart from "
                f"{listing(labels[:-1])}. If they mean the same, correct the data; if not, make the column categorical."
            )
    if dates := [label for label in causes if isinstance(label, datetime.date)]:
        yield (
            f"In column {column.name!r}, the date {listing(dates[:1])} counts as a cause of failure. "
            "A spreadsheet turns entries such as 1/2 into dates: correct the data."
        )
    if len(causes) >= max(_FEWEST_IDS, len(column) - 1):
        yield f"Column {column.name!r} has another label in every row, like an ID. Check that it is the cause."


def _stem(label: Label) -> str:
    """The label without inner spaces, full-width letters or stray punctuation. "CMV+" and "CMV-" stay apart."""
    return "".join(unicodedata.normalize("NFKC", label_key(label)).split()).rstrip(".,;:!*'\"`").lstrip("*'\"`")
