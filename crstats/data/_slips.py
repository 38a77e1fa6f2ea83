"""Slips of typing, and placeholders for unknown values, that would pass for data."""

import datetime
import html
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from numbers import Real

import numpy as np
import pandas as pd

from crstats._errors import listing, plural, warn
from crstats._types import Floats, Integers, Label, Mask
from crstats.io._columns import first_rows
from crstats.io._labels import label_key
from crstats.io._limits import MAX_GROUPS
from crstats.io._spellings import ALWAYS_MISSING, OFTEN_MISSING

_NOT_LABELS = OFTEN_MISSING | {spelling.lower() for spelling in ALWAYS_MISSING} | {"??", "???", "-99", "-999", "-9999"}
_PLACEHOLDER = re.compile(r"-[178]|-?(9+[78]?(\.9+)?|77+|88+)")
_MOST_PLACEHOLDERS = 3  # at one end, as in 997 for refused, 998 for not asked and 999 for unknown
_FEWEST_OTHERS = 5
_FEWEST_IDS = 30
_SAME_AS = {"m": "male", "f": "female", "y": "yes", "n": "no", "yes": "1", "no": "0", "o": "0", "l": "1"} | {
    numeral: str(number) for number, numeral in enumerate(["i", "ii", "iii", "iv"], 1)
}
_LOOKALIKES = str.maketrans("авекмнорстх,–−", "abekmhopctx.--")  # Cyrillic letters, decimal commas and dashes
_QUOTES = "*'\"`“”„‘’"
_TAG = re.compile(r"</?(?:b|i|u|p|a|br|em|strong|span|div|font|td)\b[^<>]*>")
_LETTER = r"[^\W\d_]"
_GRADE = re.compile(r"(?i:[ivx]*[abcivx])$|[A-Z]$")


def label_notes(
    column: pd.Series,
    labels: Sequence[Label],
    codes: Integers,
    noun: str,
    told: Collection[str] = (),
    *,
    settled: Collection[Label] = (),
    unlikely: Collection[str] = (),
    advice: str = "",
) -> list[str]:
    """Warn of labels that count as ``noun`` and may be none, unless ``told`` already. ``codes`` are the rows in use.

    The ``settled`` labels were named by the user, and are never in doubt. The words in ``unlikely`` always are.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):  # categories were declared on purpose
        return []
    if all(isinstance(label, int) and 0 <= label < 9 for label in labels):
        return []
    counted = np.bincount(codes[codes >= 0], minlength=len(labels)).tolist()
    sizes = {label: size for label, size in zip(labels, counted, strict=True) if size}
    doubts, start, confirm = [], f"In column {column.name!r},", "make the column categorical"
    if len(sizes) >= max(_FEWEST_IDS, len(codes) - 1):
        doubts.append(f"Column {column.name!r} has another label in every row, like an ID. Check that each is {noun}.")
    if len(sizes) > MAX_GROUPS:  # matched sets, which nobody types
        sizes = {}
    placeholders = [label for label in _placeholder_labels(sizes, unlikely) if label not in settled]
    if suspects := [label for label in placeholders if label != 9]:  # 9 means "other" as often as "unknown"
        doubts.append(
            f"{start} {listing(suspects)} counts as {noun}. {advice}If it is a missing value, blank it or list it in "
            f"read_table's missing=; if it is meant, {confirm}."
        )
    slips = dict(_misspellings(sizes, settled))
    doubts += [
        f"{start} {listing([slip])} counts as {noun}, apart from {listing([meant])}. "
        f"If they mean the same, correct the data; if not, {confirm}."
        for slip, meant in slips.items()
    ]
    dates = [label for label in sizes if isinstance(label, datetime.date)]
    if 0 < len(dates) < len(sizes):
        doubts.append(
            f"{start} the date {listing(dates[:1])} counts as {noun}. "
            "A spreadsheet turns entries such as 1/2 into dates: correct the data."
        )
    notes = [warn(doubt) for doubt in doubts if doubt not in told]
    # A label that stands out may well be meant, so it gets a note and no warning.
    named = {*settled, *suspects, *slips, *dates}
    if odd := [label for label in dict.fromkeys([*placeholders, *_lone_labels(sizes)]) if label not in named]:
        rows = plural(sum(sizes[label] for label in odd), "row")
        remark = f"{start} {listing(odd)} (only {rows}) is taken as {noun}. Check that it is no slip or missing value."
        notes += [remark] * (remark not in told)
    return notes


def number_doubts(column: pd.Series, values: Floats, position: Integers, censored: Mask | None = None) -> list[str]:
    """A warning of placeholders among the ``values`` of the rows in use, which have a ``position`` in the column."""
    found = _placeholders(values, None, censored)
    if not found:
        return []
    suspect = np.isin(values, found)
    in_table = np.isin(np.arange(len(column)), position[suspect])
    others = values[~suspect]
    return [
        f"Column {column.name!r} holds what looks like a placeholder for an unknown value in "
        f"{first_rows(column, in_table, 3)}, while the rest run from {others.min():g} to {others.max():g}. It is used "
        "as a real number. If it is a missing value, blank it or list it in read_table's missing=."
    ]


def _lone_labels(sizes: dict[Label, int]) -> list[Label]:
    """Labels of a row or two where all others are common. The end of a run of numbers is often that rare."""
    lone = [label for label, size in sizes.items() if size <= 2]
    common = [size for size in sizes.values() if size > 2]
    if sum(common) < _FEWEST_IDS or min(common) < 10 or len(lone) > len(common):
        return []
    return [
        label for label in lone if not (isinstance(label, int) and label >= 0 and {label - 1, label + 1} & {*sizes})
    ]


def _placeholder_labels(sizes: dict[Label, int], unlikely: Collection[str]) -> list[Label]:
    numbers = {label: size for label, size in sizes.items() if isinstance(label, Real)}
    far = _placeholders(np.array(list(numbers), dtype=float), np.array(list(numbers.values()))) if numbers else []
    words = _NOT_LABELS.union(unlikely) - ({"-", "–", "--"} if "+" in sizes or "++" in sizes else set())
    return [label for label in sizes if str(label).lower() in words or label in far]


def _placeholders(values: Floats, counts: Integers | None, censored: Mask | None = None) -> list[float]:
    """Values such as 999 and −9 at either end, if a gap sets them apart. ``censored`` is given for times."""
    if not (_looks_like_placeholder(values.min()) or _looks_like_placeholder(values.max())):
        return []
    distinct, which = np.unique(values, return_inverse=True)
    sizes = np.bincount(which, counts)
    low, high = 0, len(distinct)  # the rest lie between these
    while high > max(len(distinct) - _MOST_PLACEHOLDERS, 2) and _looks_like_placeholder(distinct[high - 1]):
        high -= 1
    while low < min(_MOST_PLACEHOLDERS, high - 2) and distinct[low] < 0 and _looks_like_placeholder(distinct[low]):
        low += 1
    if sizes[low:high].sum() < _FEWEST_OTHERS:
        return []

    def is_far(part: slice, value: float, gap: float, spread: float) -> bool:
        size, digits = sizes[part].sum(), len(f"{abs(value):.0f}")
        if censored is not None and (digits == 1 or censored[values >= value].all()):
            return digits > 1 and gap > 9 * spread  # follow-up may well end on one day for all
        if digits < 3 and size > 0.15 * sizes.sum():  # a dose of 9 beside 1 and 3
            return False
        return bool(gap > spread * (4 if size == 1 else 1 if digits < 3 else 0.5))

    found = []
    for first in range(high, len(distinct)):
        value, below = distinct[first], distinct[first - 1]
        if value > 0 and is_far(slice(first, None), value, value - below, below - distinct[low]):
            found += distinct[first:].tolist()
            break
    for last in reversed(range(low)):
        value, above = distinct[last], distinct[last + 1]
        gap, spread = above - value, distinct[high - 1] - above
        # Where no other value is negative, the sign gives it away, unless it may be the lone tail of a few.
        lone = sizes[: last + 1].max() == 1 and (value > -9 or (gap < spread / 3 and sizes.sum() < 100))
        if gap >= 7 and ((above >= 0 and not lone) or is_far(slice(last + 1), value, gap, spread)):
            found += distinct[: last + 1].tolist()
            break
    return found


def _looks_like_placeholder(value: float) -> bool:
    return _PLACEHOLDER.fullmatch(f"{value:.12g}") is not None


def _misspellings(sizes: dict[Label, int], settled: Collection[Label]) -> Iterator[tuple[Label, Label]]:
    """Each label that looks like a commoner or a settled one, with that one."""
    stems: dict[str, Label] = {}
    near: dict[str, Label] = {}
    for label in sorted(sizes, key=lambda label: (label not in settled, -sizes[label])):
        stem, shortened = _stem(label), _one_letter_less(label)
        same = [stem, _SAME_AS.get(stem), *(short for short, long in _SAME_AS.items() if long == stem)]
        same += map(_stem, re.split(r"[\t\r\n]", str(label)))  # two cells that were pasted as one
        meant = [stems[key] for key in same if key and key in stems]
        typed = [near[key] for key in (stem, *shortened) if key in near]
        # Real labels can be one letter apart too, so only a rare one is in doubt.
        meant += [other for other in typed if sizes[label] <= max(min(3, sizes[other] / 3), sizes[other] / 20)]
        if meant and label not in settled:
            yield label, meant[0]
        stems.setdefault(stem, label)
        for key in filter(None, (stem, *shortened)):
            near.setdefault(key, label)


def _stem(label: Label) -> str:
    """The label without spaces, accents, wide letters, markup or stray punctuation. "CMV+" and "CMV-" stay apart."""
    text = unicodedata.normalize("NFKD", _TAG.sub("", html.unescape(label_key(label)))).translate(_LOOKALIKES)
    text = re.sub(rf"(?<={_LETTER})[-.](?={_LETTER})|[\s_\u0300-\u036f]", "", text)
    return text.rstrip(".;:!?/\\()]}" + _QUOTES).lstrip("([{#=•" + _QUOTES)


def _one_letter_less(label: Label) -> list[str]:
    """Stems that a letter added, left out, changed or swapped in a word leaves in common.

    First letters, final grades and acronyms tell real labels apart: "atypical", "armB", "stage III", "CMML".
    """
    text = str(label)
    return [
        _stem(text[:at] + text[at + 1 :])
        for word in re.finditer(rf"{_LETTER}{{4,}}", text[:60])
        if len(word[0]) > 5 or not word[0].isupper()
        for at in range(word.start() + 1, word.start() + len(_GRADE.sub("", word[0])))
    ]
