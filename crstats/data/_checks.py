"""Checks of a sample's times, counts and subjects."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from crstats._errors import InputError
from crstats._types import Floats, Integers, Label, Mask
from crstats.data._columns import as_numbers, first_rows
from crstats.data._labels import plain_label
from crstats.data._rows import ROUNDING, Rows

_TIMES_COMPARED = 20_000


def refuse(column: pd.Series, at_fault: Mask, fault: str, remedy: str) -> None:
    if at_fault.any():
        raise InputError(f"Column {column.name!r} {fault} in {first_rows(column, at_fault)}. {remedy}")


def read_arrays(columns: Mapping[str, pd.Series], status: Integers) -> tuple[dict[str, Any], dict[str, Mask]]:
    """The fields of ``Rows`` in the table's order, and where each role's column is missing."""
    arrays: dict[str, Any] = {"time": read_times(columns["time"]), "status": status}
    missing = {"time": np.isnan(arrays["time"]), "cause": status < 0}
    if "entry" in columns:
        arrays["entry"] = read_entries(columns["entry"], arrays["time"])
        missing["entry"] = np.isnan(arrays["entry"])
    if "counts" in columns:
        arrays["counts"] = read_counts(columns["counts"])
        missing["counts"] = np.isnan(arrays["counts"])
    if "id" in columns:
        arrays["subject"] = read_subjects(columns["id"])
        missing["id"] = arrays["subject"] < 0
    return arrays, missing


def near_tie_notes(name: Label, ordered: Floats) -> tuple[str, ...]:
    """Arithmetic splits ties: 66.3 − 65.1 is not 1.2. Where it does so often enough to matter, any stretch shows it."""
    start = max(len(ordered) - _TIMES_COMPARED, 0) // 2
    times = ordered[start : start + _TIMES_COMPARED]
    gaps = np.diff(times)
    split = np.flatnonzero((gaps > 0) & (gaps < ROUNDING * times[1:]))
    # A large sample of continuous times has such a pair by chance.
    if len(split) <= (len(ordered) > _TIMES_COMPARED) * 1e-3 * np.count_nonzero(gaps):
        return ()
    first, second = times[split[0] : split[0] + 2].tolist()
    return (
        f"In column {name!r}, times such as {first!r} and {second!r} differ only by rounding error and are not "
        "treated as tied. If they are the same time, round the column first.",
    )


def read_times(column: pd.Series) -> Floats:
    times = as_numbers(column)
    refuse(
        column,
        np.isinf(times),
        "is infinite",
        "For a subject who never failed, give the last time seen and mark the row as censored.",
    )
    refuse(
        column,
        times < 0,
        "is negative",
        "Times count from the start of follow-up: correct these values, or leave them empty if missing.",
    )
    return times


def read_entries(column: pd.Series, time: Floats) -> Floats:
    entry = read_times(column)
    refuse(
        column,
        entry >= time,
        "is not before the time of exit",
        "A row is at risk on (entry, time]: correct these rows or remove them.",
    )
    return entry


def read_counts(column: pd.Series) -> Floats:
    counts = as_numbers(column)
    refuse(
        column,
        (counts < 0) | (counts > np.floor(counts)) | (counts > 2**53),
        "is not a whole number from 0 up",
        "counts says how many subjects a row stands for; sampling weights are not supported.",
    )
    return counts


def read_subjects(column: pd.Series) -> Integers:
    """A code for each subject, and −1 where the ID is missing."""
    try:
        codes, ids = pd.factorize(column)
    except TypeError:
        raise InputError(f"Column {column.name!r} must hold one number or text per row, not lists.") from None
    if column.dtype.kind != "O":
        return codes
    # "A7" and "A7 " are one subject, as are 7 and "7". IDs may differ only in case or leading zeros.
    trimmed = [(value.strip() or None) if isinstance(value, str) else str(plain_label(value)) for value in ids.tolist()]
    return pd.factorize(pd.Series([*trimmed, None], dtype=object))[0].take(codes)


def check_subjects(column: pd.Series, rows: Rows) -> None:
    """The rows of one subject must not overlap, go on after a failure, or differ in their counts."""
    earlier, later = rows.successive

    def refuse_pairs(at_fault: Mask, fault: str, remedy: str) -> None:
        in_table = np.zeros(len(column), dtype=bool)
        in_table[rows.position[earlier[at_fault]]] = in_table[rows.position[later[at_fault]]] = True
        refuse(column, in_table, fault, remedy)

    refuse_pairs(
        np.ones(len(later), dtype=bool) if rows.entry is None else rows.entry[later] < rows.time[earlier],
        "has subjects whose rows overlap in time",
        "Give entry=, and let each of a subject's (entry, time] rows start where the last ended, or later.",
    )
    refuse_pairs(
        rows.status[earlier] > 0,
        "has subjects followed after their failure",
        "Only the first failure counts: remove the later rows, or mark the earlier ones as censored.",
    )
    if rows.counts is not None:
        refuse_pairs(
            rows.counts[earlier] != rows.counts[later],
            "has subjects whose counts change",
            "Give all rows of one id the same count.",
        )
