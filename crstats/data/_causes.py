"""Telling a column's causes of failure from its censoring labels."""

import enum
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from crstats._arguments import as_list
from crstats._errors import InputError, listing, suggestion, warn
from crstats._types import Label
from crstats.data._labels import Encoded, encode, find_label
from crstats.data._limits import MAX_CAUSES


class Default(enum.Enum):
    """Marks ``censored`` as left out, which differs from None."""

    CENSORED = "0 for numeric codes"

    def __repr__(self) -> str:
        return f"<{self.value}>"


def read_causes(column: pd.Series, censored: Any) -> tuple[Encoded, tuple[Label, ...]]:
    """Each row's status (−1 missing, 0 censored, else 1 + the cause's position), and the censoring labels."""
    found = encode(column, argument="cause", limit=MAX_CAUSES)
    notes = list(found.notes)
    if censored is Default.CENSORED:
        if not all(isinstance(label, Real) for label in found.labels):
            raise InputError(
                f"Column {column.name!r} holds the labels {listing(found.labels, 30)}. Say which of them mean "
                "that no failure was seen, with censored=<a label or a list>, or censored=None if none does."
            )
        positions = {find_label(found.labels, 0)}
    else:
        positions = set()
        for label in as_list(censored):
            positions.add(position := find_label(found.labels, label))
            if position is None:
                notes.append(
                    warn(
                        f"censored={listing([label])} does not occur in column {column.name!r}, so it censors no "
                        f"row.{suggestion(label, found.labels, cutoff=0)} The labels are {listing(found.labels)}."
                    )
                )
    causes = [position for position in range(len(found.labels)) if position not in positions]
    status = np.zeros(len(found.labels) + 1, dtype=np.int16)
    status[causes], status[-1] = np.arange(1, len(causes) + 1), -1
    return (
        Encoded(status.take(found.codes), tuple(found.labels[position] for position in causes), tuple(notes)),
        tuple(label for position, label in enumerate(found.labels) if position in positions),
    )
