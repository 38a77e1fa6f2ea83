"""Labels of causes and groups: which spellings mean the same, and their order."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from crstats._errors import InputError, listing, suggestion
from crstats._types import Integers, Label
from crstats.io._coded import Codes, codes_of, with_codes
from crstats.io._spellings import clean_text

_WHOLE_NUMBER = re.compile(r"([+-]?[0-9]{1,18})(\.0*)?")
_ROWS_TRIED, _ROWS_COUNTED = 5_000, 500
# Zero-width spaces, soft hyphens and direction marks, which come along with pasted text.
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff\u00ad]")


@dataclass(frozen=True)
class Encoded:
    """Each row's position in ``labels`` (−1 if missing), and notes on spellings that were joined."""

    codes: Integers
    labels: tuple[Label, ...]
    notes: tuple[str, ...] = ()


def plain_label(value: Any) -> Label:
    """A built-in value: 1.0 and " 1" become 1, and text loses its surrounding spaces."""
    if isinstance(value, np.generic) and not isinstance(value, np.datetime64 | np.timedelta64):
        value = value.item()
    if isinstance(value, Decimal):
        value = float(value)
    if isinstance(value, bytes):
        value = value.decode(errors="backslashreplace")
    if isinstance(value, str):
        whole = _WHOLE_NUMBER.fullmatch(value := clean_text(value))
        return int(whole[1]) if whole else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


def label_key(value: Any) -> str:
    """Equal for spellings that mean the same label."""
    label = plain_label(value)
    return text_key(int(label) if isinstance(label, bool) else label)


def text_key(value: Any) -> str:
    """Equal for texts that differ only in case, spaces or what cannot be seen."""
    return unicodedata.normalize("NFC", " ".join(_INVISIBLE.sub("", str(value)).split())).casefold()


def find_label(labels: Sequence[Label], wanted: Any) -> int | None:
    """The position of a label, as spelled, or else in any spelling, or else by its code."""
    position, codes = _find_spelling(labels, wanted), codes_of(labels)
    # A label of the column wins over another's code, even where it is not on offer.
    if position is None and codes and _find_spelling(list(codes), wanted) is None:
        return _find_spelling([codes.get(label, label) for label in labels], wanted)
    return position


def label_position(labels: Sequence[Label], wanted: Any, argument: str, what: str) -> int:
    """As `find_label`, or else an error. ``what`` names the labels, such as "the causes"."""
    if (position := find_label(labels, wanted)) is None:
        among = f"{what}: {listing(labels)}.{suggestion(wanted, labels)}"
        raise InputError(f"{argument}={listing([wanted])} is not among {among}")
    return position


def _find_spelling(labels: Sequence[Label], wanted: Any) -> int | None:
    for key in (lambda value: repr(plain_label(value)), label_key):
        keys = [key(label) for label in labels]
        if key(wanted) in keys:
            return keys.index(key(wanted))
    return None


def encode(
    column: pd.Series,
    *,
    argument: str,
    limit: int | None,
    keep_categories: bool = False,
    file_codes: Codes | None = None,
) -> Encoded:
    """Code a column's labels in category order, or else sorted. Blank text is missing.

    ``keep_categories`` leaves declared categories apart when they differ only in case, as genotypes do.
    """
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    if limit is not None and declared and len(column.cat.categories) > limit:
        column = column.cat.remove_unused_categories()
    # The first rows are enough to refuse an ID column, however long it is.
    long = limit is not None and not declared and len(column) > _ROWS_TRIED * 20
    for part in [column.iloc[:_ROWS_TRIED], column] if long else [column]:
        codes, values = _distinct(part)
        if limit is not None and len(values) > limit:
            raise InputError(
                f"{argument}={column.name!r} has {'' if part is column else 'at least '}{len(values):,} distinct "
                f"values, and the limit is {limit:,}. "
                "If it is an ID or a measurement, choose another column or bin it first."
            )
    if column.dtype.kind in "iu":
        return Encoded(codes, tuple(values))

    spellings: dict[str, list[int]] = {}
    for position, value in enumerate(values):
        if key := str(plain_label(value)) if declared and keep_categories else label_key(value):
            spellings.setdefault(key, []).append(position)
    families = list(spellings.values())
    joined = [family for family in families if len(family) > 1]
    if joined:
        rows = np.bincount(codes[codes >= 0], minlength=len(values))
        for family in joined:  # the commonest spelling names the label
            family.sort(key=lambda position: (-rows[position], str(values[position])))
    if not declared:
        families.sort(key=lambda family: _sort_key(plain_label(values[family[0]])))

    recode = np.full(len(values) + 1, -1, dtype=np.min_scalar_type(-len(values) - 2))
    for code, family in enumerate(families):
        recode[family] = code
    notes = tuple(
        f"In column {column.name!r}, {listing(values[position] for position in family)} count as one label."
        for family in joined
    )
    labels = (plain_label(values[family[0]]) for family in families)
    return Encoded(recode.take(codes), with_codes(labels, file_codes or {}), notes)


def _distinct(column: pd.Series) -> tuple[Integers, list[Any]]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy(), column.cat.categories.tolist()
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf" and len(column):
        numbers = column.to_numpy()
        if numbers.min() >= 0 and (largest := numbers.max()) < 32:
            # Small codes, the usual case, need no hash table.
            small = numbers.astype(np.int8)
            seen = np.bincount(small[:_ROWS_COUNTED], minlength=int(largest) + 1).tolist()
            present = [value for value, count in enumerate(seen) if count or (small == value).any()]
            if column.dtype.kind != "f" or (small == numbers).all():
                if len(present) == largest + 1 - present[0]:
                    return small - np.int8(present[0]), present
                return np.searchsorted(present, np.arange(len(seen))).astype(np.int8).take(small), present
    return factorize(column, sort=column.dtype.kind in "iu")


def factorize(column: pd.Series, holding: str = "number or text", *, sort: bool = False) -> tuple[Integers, list[Any]]:
    """Each row's position among the distinct values (−1 if missing), and those values."""
    try:
        codes, values = pd.factorize(column, sort=sort)
    except TypeError:
        raise InputError(f"Column {column.name!r} must hold one {holding} per row, not lists.") from None
    return codes, values.tolist()


def _sort_key(label: Label) -> tuple[bool, Any, str]:
    return (False, label, "") if isinstance(label, Real) else (True, label_key(label), str(label))
