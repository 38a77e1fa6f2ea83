"""Telling a column's causes of failure from its censoring labels."""

import enum
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from crstats._arguments import as_list
from crstats._errors import InputError, listing, suggestion, warn
from crstats._types import Label
from crstats.data._rows import Rows
from crstats.data._slips import label_notes
from crstats.data._unknown import HOW_TO_DECLARE, unknown_name_notes
from crstats.io._coded import Codes, codes_of, take_labels, with_codes
from crstats.io._labels import Encoded, encode, find_label, label_key, plain_label
from crstats.io._limits import MAX_CAUSES
from crstats.io._spellings import NONE, is_missing_number


class Default(enum.Enum):
    """Marks ``censored`` as left out, which differs from None."""

    CENSORED = "0 for numeric codes"

    def __repr__(self) -> str:
        return f"<{self.value}>"


def read_causes(
    column: pd.Series, censored: Any, unknown: list[Any], file_codes: Codes
) -> tuple[Encoded, tuple[Label, ...], tuple[Label, ...]]:
    """Each row's status, the censoring labels, and those of an unknown cause, which comes after the last.

    The status is −1 if missing, 0 if censored, and else 1 + the cause's position.
    """
    found = encode(column, argument="cause", limit=MAX_CAUSES, file_codes=file_codes)
    notes = list(found.notes)
    blank_is_censored, blank_is_unknown = False, any(map(is_blank, unknown))
    hidden = {at for label in unknown if not is_blank(label) and (at := find_label(found.labels, label)) is not None}
    notes += [
        warn(
            f"unknown={listing([label])} does not occur in column {column.name!r}, so it marks no row."
            f"{suggestion(label, found.labels)} The labels are {listing(found.labels) or 'all missing'}."
        )
        for label in unknown
        if not is_blank(label) and find_label(found.labels, label) is None
    ]
    if censored is Default.CENSORED:
        if not all(isinstance(label, Real) or at in hidden for at, label in enumerate(found.labels)):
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
            if is_blank(label):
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
    undecided = [label for position, label in enumerate(found.labels) if position in hidden]
    if both := [found.labels[at] for at in sorted(hidden & positions)] + [""] * (blank_is_censored & blank_is_unknown):
        raise InputError(
            f"{listing(both)} cannot mean both censoring and a failure of unknown cause. Keep it in censored= if no "
            "failure was seen, or in unknown= if one was."
        )
    causes = [position for position in range(len(found.labels)) if position not in positions | hidden]
    status = np.zeros(len(found.labels) + 1, dtype=np.int16)
    status[causes], status[-1] = np.arange(1, len(causes) + 1), 0 if blank_is_censored else -1
    status[[*hidden, *[-1] * blank_is_unknown]] = len(causes) + 1
    labels = take_labels(found.labels, causes)
    censoring = [label for position, label in enumerate(found.labels) if position in positions]
    advice = (
        "If it means no failure, add it to censored=. If it means a failure of unknown cause, this can bias the "
        f"results: list it in {HOW_TO_DECLARE}. "
    )
    settled = censoring + undecided
    notes += label_notes(
        column, found.labels, found.codes, "a cause of failure", settled=settled, advice=advice, unlikely=[NONE]
    )
    notes += unknown_name_notes(column.name, labels)
    as_they_are = status.tolist() == [*range(len(found.labels)), -1]
    return (
        Encoded(found.codes.astype(status.dtype) if as_they_are else status.take(found.codes), labels, tuple(notes)),
        with_codes(censoring + [""] * blank_is_censored, file_codes),
        with_codes(undecided + [""] * blank_is_unknown, file_codes),
    )


def without_absent_causes(causes: tuple[Label, ...], rows: Rows) -> tuple[tuple[Label, ...], Rows]:
    """A label seen only in rows that were left out is no cause, just as if they had never been there."""
    occurs = np.bincount(rows.status, minlength=len(causes) + 2) > 0
    occurs[[0, -1]] = True
    status = (np.cumsum(occurs, dtype=np.int16) - 1).take(rows.status)
    return take_labels(causes, np.flatnonzero(occurs[1:-1])), replace(rows, status=status)


def merged_causes(
    causes: tuple[Label, ...], censored: tuple[Label, ...], merged: list[tuple[Label, list[int]]], rows: Rows
) -> tuple[tuple[Label, ...], Rows]:
    """The causes and rows once each new label has taken in the causes at its positions."""
    renamed: dict[int, Label] = {}
    codes = dict(codes_of(causes))
    for new, positions in merged:
        if not positions:
            raise InputError(f"merge_causes lists no causes for {new!r}. Name at least one.")
        for position in positions:
            if position in renamed:
                raise InputError(f"merge_causes names {causes[position]!r} twice. Keep it in one list.")
            renamed[position] = plain_label(new)
            codes.pop(causes[position], None)
    taken = [*censored, *(old for position, old in enumerate(causes) if position not in renamed)]
    for new, positions in merged:
        if find_label(taken, new) is not None:
            raise InputError(f"The label {new!r} is in use. Choose another, or list it among those merged.")
        taken.append(new)
        if len(positions) == 1 and causes[positions[0]] in codes_of(causes):  # only renamed
            codes[plain_label(new)] = codes_of(causes)[causes[positions[0]]]
    labels = [renamed.get(position, old) for position, old in enumerate(causes)]
    distinct = with_codes(dict.fromkeys(labels), codes)
    recode = np.array([0, *(distinct.index(label) + 1 for label in labels), len(distinct) + 1], dtype=np.int16)
    return distinct, replace(rows, status=recode.take(rows.status))


def cause_column(old: pd.Series, rows: Rows, causes: tuple[Label, ...], censored: tuple[Label, ...]) -> pd.Categorical:
    """The user's column with the causes of ``rows`` in it. The ``censored`` labels, or unknown ones, stay."""
    found = encode(old, argument="cause", limit=None)
    censoring = [label for label in found.labels if label in censored]
    recode = [censoring.index(label) if label in censoring else -1 for label in found.labels]
    codes = np.array([*recode, -1]).take(found.codes)
    failed = (rows.status > 0) & (rows.status <= len(causes))
    codes[rows.position[failed]] = rows.status[failed] + (len(censoring) - 1)
    return pd.Categorical.from_codes(codes, pd.Index([*censoring, *causes], dtype=object, tupleize_cols=False))


def is_blank(label: Any) -> bool:
    return not label.strip() if isinstance(label, str) else pd.api.types.is_scalar(label) and pd.isna(label)


def _hint(label: Any, found: Encoded) -> str:
    if is_missing_number(label_key(label)) and (found.codes < 0).any():
        return ' If it was read as missing, censored="" censors the rows whose cause is missing.'
    return suggestion(label, found.labels, cutoff=0)
