"""Checks of a sample's times, counts and subjects."""

import numpy as np
import pandas as pd

from crstats._errors import InputError
from crstats._types import Floats, Integers, Mask
from crstats.data._columns import as_numbers, first_rows
from crstats.data._rows import Rows


def refuse(column: pd.Series, at_fault: Mask, fault: str, remedy: str) -> None:
    if at_fault.any():
        raise InputError(f"Column {column.name!r} {fault} in {first_rows(column, at_fault)}. {remedy}")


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
    # "A7" and "A7 " are one subject. Case and leading zeros are kept, as IDs may differ in nothing else.
    trimmed = [(value.strip() or None) if isinstance(value, str) else value for value in ids.tolist()]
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
