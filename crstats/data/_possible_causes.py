"""Reading ``unknown=`` as a dict from each label to the causes that it may be."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from crstats._arguments import as_list
from crstats._errors import InputError, listing, suggestion
from crstats._types import Label
from crstats.data._causes import is_blank
from crstats.data._rows import Rows
from crstats.data._unknown import Unknown
from crstats.io._coded import codes_of, take_labels
from crstats.io._labels import encode, find_label


def read_unknown(
    declared: Any, labels: tuple[Label, ...], depends_on: Any, column: pd.Series, causes: tuple[Label, ...], rows: Rows
) -> tuple[Unknown, Rows]:
    """``labels`` are those of the declared ones that the column holds, as it spells them."""
    among: dict[int, tuple[Label, ...] | None] = {}
    for label, listed in declared.items() if isinstance(declared, Mapping) else ():
        own = None if listed is None else _read_list(label, listed, causes)
        at = len(labels) - 1 if is_blank(label) else find_label(labels, label)
        if at is not None and among.setdefault(at, own) != own:
            raise InputError(f"unknown names {listing([labels[at]])} twice, with different causes. Keep one list.")
    unknown = Unknown(labels, depends_on, rows, tuple(map(among.get, range(len(labels)))))
    if not any(unknown.among):
        return unknown, rows
    found = encode(column, argument="cause", limit=None, file_codes=codes_of(labels))
    kinds = [labels.index(label) if label in labels else 0 for label in (*found.labels, "")]
    unknown = replace(unknown, kind=np.array(kinds, dtype=np.int16).take(found.codes))
    rows = unknown.settled(rows, causes)
    # The other failures tell nothing of the shares, so they need none of the variables that explain them.
    telling = np.isin(rows.status - 1, [*unknown.reach(rows, causes), len(causes)])
    return replace(unknown, rows=rows.take(telling)), rows


def _read_list(label: Any, listed: Any, causes: tuple[Label, ...]) -> tuple[Label, ...]:
    if not (names := as_list(listed)):
        raise InputError(f"unknown lists no causes for {listing([label])}. Name those that it may be, or None for any.")
    positions = set()
    for name in names:
        if (position := find_label(causes, name)) is None:
            raise InputError(
                f"unknown: {listing([name])}, in the list for {listing([label])}, is not a cause in the rows in use."
                f"{suggestion(name, causes)} The causes are {listing(causes) or 'none'}."
            )
        positions.add(position)
    return take_labels(causes, sorted(positions))
