"""Checks of a sample's times, counts and subjects."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from crstats._errors import InputError, listing, plural, warn
from crstats._types import Floats, Integers, Label, Mask
from crstats.data._rows import ROUNDING, Rows
from crstats.data._sampling import canonical_clusters, read_weights
from crstats.data._slips import number_doubts
from crstats.io._coded import Codes
from crstats.io._columns import as_labels, as_numbers, first_rows
from crstats.io._labels import Encoded, encode, factorize, plain_label

_TIMES_COMPARED = 20_000
_ROWS_TRIED = 1_000


def refuse(column: pd.Series, at_fault: Mask, fault: str, remedy: str) -> None:
    if np.count_nonzero(at_fault):
        raise InputError(f"Column {column.name!r} {fault} in {first_rows(column, at_fault)}. {remedy}")


def read_arrays(
    columns: Mapping[str, pd.Series], status: Integers
) -> tuple[dict[str, Any], dict[str, Mask], tuple[str, ...]]:
    """The fields of ``Rows`` in the table's order, where each role's column is missing, and notes."""
    arrays: dict[str, Any] = {"time": read_times(columns["time"]), "status": status}
    missing = {"time": np.isnan(arrays["time"]), "cause": status < 0}
    notes: tuple[str, ...] = ()
    if "entry" in columns:
        arrays["time"], arrays["entry"], notes = join_near_ties(arrays["time"], read_times(columns["entry"]))
        refuse(
            columns["entry"],
            arrays["entry"] >= arrays["time"],
            "is not before the time of exit",
            "A row is at risk on (entry, time]: correct these rows or remove them.",
        )
        missing["entry"] = np.isnan(arrays["entry"])
    if "counts" in columns:
        arrays["counts"] = read_counts(columns["counts"])
        missing["counts"] = np.isnan(arrays["counts"])
    if "id" in columns:
        arrays["subject"] = read_subjects(columns["id"])
        missing["id"] = arrays["subject"] < 0
    if "weights" in columns:
        arrays["weight"] = read_weights(columns["weights"])
        missing["weights"] = np.isnan(arrays["weight"])
    if "cluster" in columns:
        arrays["cluster"] = canonical_clusters(columns["cluster"], read_subjects(columns["cluster"]))
        missing["cluster"] = arrays["cluster"] < 0
    return arrays, missing, notes


def time_notes(columns: Mapping[str, pd.Series], rows: Rows) -> tuple[str, ...]:
    doubts = number_doubts(columns["time"], rows.time, rows.position, rows.status == 0)
    if rows.entry is not None:
        doubts += number_doubts(columns["entry"], rows.entry, rows.position, np.zeros(len(rows), dtype=bool))
    return *map(warn, doubts), *_near_tie_notes(columns["time"].name, rows.time)


def _near_tie_notes(name: Label, ordered: Floats) -> tuple[str, ...]:
    """Arithmetic splits ties: 66.3 − 65.1 is not 1.2. Where it does so often enough to matter, any stretch shows it."""
    start = max(len(ordered) - _TIMES_COMPARED, 0) // 2
    times = ordered[start : start + _TIMES_COMPARED]
    if len(split := _split_ties(times, large=len(ordered) > _TIMES_COMPARED)) == 0:
        return ()
    first, second = times[split[0] : split[0] + 2].tolist()
    return (
        f"In column {name!r}, times such as {first!r} and {second!r} differ only by rounding error and are not "
        "treated as tied. If they are the same time, round the column first.",
    )


def join_near_ties(time: Floats, entry: Floats) -> tuple[Floats, Floats, tuple[str, ...]]:
    """Give times that differ only by rounding error the least of their values, since they decide who is at risk."""
    both = np.concatenate([time, entry])
    ordered = np.sort(both)
    split = _split_ties(ordered, large=len(time) > _TIMES_COMPARED)
    if len(split) == 0:
        return time, entry, ()
    starts = np.concatenate([[True], ordered[1:] != ordered[:-1]])
    starts[split + 1] = False
    least = ordered[starts & ~np.isnan(ordered)]
    joined = np.where(np.isnan(both), np.nan, least[np.searchsorted(least, both, side="right") - 1])
    first, second = ordered[split[0] : split[0] + 2].tolist()
    note = f"Times of entry and exit such as {first!r} and {second!r} differ only by rounding error and count as one."
    return joined[: len(time)], joined[len(time) :], (note,)


def _split_ties(ordered: Floats, *, large: bool) -> Integers:
    """The positions of the times that only rounding error parts from the next."""
    gaps = ordered[1:] - ordered[:-1]
    apart = gaps > 0
    split = (apart & (gaps < ROUNDING * ordered[1:])).nonzero()[0]
    # A large sample of continuous times has such a pair by chance.
    return split if len(split) > large * 1e-3 * np.count_nonzero(apart) else split[:0]


def swap_doubts(time: pd.Series, cause: pd.Series) -> list[str]:
    """A warning if the times look like a status, and the causes like times."""
    if cause.dtype.kind not in "iuf":
        return []
    # Most often, a glance at the numbers settles it.
    first = np.asarray(cause.values[:_ROWS_TRIED])
    if (first.dtype.kind in "iu" and int(first.max()) - int(first.min()) < 5) or len(set(first.tolist())) < 6:
        return []
    if len(causes := cause.iloc[:_ROWS_TRIED].dropna().unique()) < 6:
        return []
    times = [plain_label(value) for value in time.iloc[:_ROWS_TRIED].dropna().astype(str).unique()]
    if not 1 < len(times) <= min(5, len(causes) / 2):
        return []
    # A few periods, 1, 2, 3, may go with many causes that are numbered through.
    numbered = causes.max() - causes.min() + 1 == len(causes) and causes.min() <= 1
    worded = all(isinstance(value, str) and value[:1].isalpha() for value in times)
    if not (worded or (set(times) <= set(range(10)) and (0 in times or not numbered))):
        return []
    return [
        f"time={time.name!r} holds only {listing(sorted(times, key=str))}, while cause={cause.name!r} holds many "
        "different numbers. Check whether time= and cause= are swapped. If not, make the cause column categorical."
    ]


def dropped_note(missing: Mapping[Label, Mask], dropped: Mask, index: pd.Index) -> str:
    """What to say of the dropped rows, which have this index in the user's table."""
    names = listing(name for name, mask in missing.items() if mask.any())
    if dropped.all():
        raise InputError(f"Every row has a missing value in {names}. Check how these columns were read.")
    return (
        f"Dropped {plural(len(index), 'row')} of {len(dropped):,} for a missing value in {names} "
        f"(index {listing(index, 5)})."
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


def read_counts(column: pd.Series) -> Floats:
    counts = as_numbers(column)
    refuse(
        column,
        (counts < 0) | (counts > np.floor(counts)) | (counts > 2**53),
        "is not a whole number from 0 up",
        "counts says how many subjects a row stands for. Sampling weights go in weights=.",
    )
    return counts


def encode_levels(column: pd.Series, argument: str, limit: int | None, file_codes: Codes | None) -> Encoded:
    """A column of groups or levels, in which text is missing where it would be in a file."""
    found = encode(column, argument=argument, limit=limit, keep_categories=True, file_codes=file_codes)
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
        return found
    texts = pd.Series(list(map(str, found.labels)), dtype=object)
    if as_labels(texts).equals(texts):  # the labels alone tell, which spares a second pass over the rows
        return found
    plain = encode(as_labels(column), argument=argument, limit=limit, file_codes=file_codes)
    if not (lost := np.unique(found.codes[(plain.codes < 0) & (found.codes >= 0)]).tolist()):
        return plain
    note = (
        f"In column {column.name!r}, the text {listing(found.labels[at] for at in lost)} counts as missing, "
        "as in a file, since the column is not categorical."
    )
    return replace(plain, notes=(*plain.notes, note))


def read_subjects(column: pd.Series) -> Integers:
    """A code for each subject, and −1 where the ID is missing."""
    if column.dtype.kind != "O":
        return pd.factorize(column)[0]
    codes, ids = factorize(column)
    # "A7" and "A7 " are one subject, as are 7 and "7". IDs may differ only in case or leading zeros.
    trimmed = [(value.strip() or None) if isinstance(value, str) else str(plain_label(value)) for value in ids]
    return pd.factorize(pd.Series([*trimmed, None], dtype=object))[0].take(codes)


def check_subjects(column: pd.Series, rows: Rows) -> None:
    """The rows of one subject must not overlap, go on after a failure, or differ in their counts or cluster."""
    earlier, later = rows.successive

    def refuse_pairs(at_fault: Mask, fault: str, remedy: str) -> None:
        pairs = rows.position[[earlier[at_fault], later[at_fault]]]
        refuse(column, np.isin(np.arange(len(column)), pairs), fault, remedy)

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
    if rows.cluster is not None:
        refuse_pairs(
            rows.cluster[earlier] != rows.cluster[later],
            "has subjects in more than one cluster",
            "Give all rows of one id the same cluster. If ids repeat across clusters, make them unique.",
        )
