"""Numbers written as text, with either decimal mark and any thousands separator."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from crstats._errors import InputError, listing
from crstats.io._limits import MAX_CAUSES
from crstats.io._reading import Reading

SPACERS = " \u00a0\u202f\u2009'’"
_OTHER_MARK = {".": ",", ",": "."}
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，", "0123456789.,")
_SHAPE = str.maketrans("0123456789\0", "11111111110")
_INFINITE = r"[+-]?(?:Inf|inf|Infinity)"


@cache
def _pattern(decimal: str, separators: str) -> re.Pattern[str]:
    # Groups of two before the last three are the Indian style.
    grouped = "".join(
        rf"|[1-9][0-9]{{0,2}}(?:{mark}[0-9]{{3}})+" + (r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if mark == "," else "")
        for mark in map(re.escape, separators)
    )
    point = re.escape(decimal)
    return re.compile(rf"[+−-]?(?:(?:[0-9]+{grouped})(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][+-]?[0-9]+)?|{_INFINITE}")


_ANY_NUMBER = re.compile("|".join(_pattern(mark, other + SPACERS).pattern for mark, other in _OTHER_MARK.items()))


def looks_like_number(text: str) -> bool:
    return _ANY_NUMBER.fullmatch(_narrow(text)) is not None


def is_long_id(text: str) -> bool:
    """Whether these are more digits than a float keeps apart."""
    return len(text) > 15 and text.isdigit()


def _narrow(text: str) -> str:
    """The digits of East Asian keyboards as plain ones."""
    return text if text.isascii() else text.translate(_FULL_WIDTH)


@dataclass(frozen=True)
class Notation:
    """How the numbers in one column are written."""

    decimals: frozenset[str]  # the decimal marks under which every value is a number
    marks: frozenset[str]  # the points, commas and spacers that occur
    some_unmarked: bool

    @property
    def ambiguous(self) -> bool:
        """Like 1.234, which is a number under either mark, but not the same one."""
        return len(self.decimals) == 2 and bool(self.marks & set(_OTHER_MARK))


def notation_of(texts: Sequence[str], reading: Reading) -> Notation | None:
    """None unless every text is a number."""
    if not all(map(looks_like_number, texts[:20])):
        return None
    # A million numbers have a few dozen shapes, once all digits but a leading zero are made alike.
    joined = _narrow("\n".join(["", *texts])).replace("\n0", "\n\0").replace("-0", "-\0")
    if joined.count("\n") > len(texts):
        return None
    shapes = set(joined.translate(_SHAPE).split("\n")[1:])
    decimals = frozenset(
        mark
        for mark, separators in _conventions(reading).items()
        if all(map(_pattern(mark, separators).fullmatch, shapes))
    )
    if not decimals or (shapes and all(re.fullmatch(_INFINITE, shape) for shape in shapes)):
        return None  # "Inf" alone is short for infection
    marks = frozenset("".join(shapes)) & frozenset(".," + SPACERS)
    return Notation(decimals, marks, any("." not in shape and "," not in shape for shape in shapes))


def _conventions(reading: Reading) -> dict[str, str]:
    """Each decimal mark that the options allow, with its thousands separators."""
    given = reading.thousands
    separators = SPACERS if given and given in SPACERS else given
    return {
        mark: other + SPACERS if separators is None else separators
        for mark, other in _OTHER_MARK.items()
        if reading.decimal in (None, mark) and given != mark
    }


def proven_marks(notations: Iterable[Notation]) -> set[str]:
    """The decimal marks that some column cannot be read without."""
    return {mark for notation in notations if len(notation.decimals) == 1 for mark in notation.decimals}


def decimal_mark(name: str, texts: Sequence[str], notation: Notation, proven: Collection[str], reading: Reading) -> str:
    """The decimal mark of one column: by its own values, else by the other columns, else by the delimiter."""
    if not notation.ambiguous:
        return max(notation.decimals)
    (mark,) = notation.marks & set(_OTHER_MARK)
    delimiter = reading.detected.get("delimiter")
    customary = "," if delimiter == ";" else "."
    example = next(text for text in map(_narrow, texts) if mark in text)
    problem = (
        f"In column {name!r}, {example!r} can be {example.replace(mark, '.')} or {example.replace(mark, '')}. "
        f"Pass decimal={mark!r} for the first, or thousands={mark!r} for the second."
    )
    if len(proven) == 1:
        (decimal,) = proven
        # Whole numbers beside ones with exactly three decimals look like thousands, whatever other columns do.
        if decimal == customary or decimal != mark or not notation.some_unmarked:
            return decimal
    elif delimiter == ",":
        decimal = "."
        if mark == ".":
            return decimal
    elif mark == customary and not notation.some_unmarked and not proven:
        decimal = mark
    else:
        raise InputError(problem)
    reading.doubt(f"{problem} It was read as the {'first' if decimal == mark else 'second'}.")
    return decimal


def parse_numbers(texts: Sequence[str], decimal: str) -> np.ndarray[Any, Any]:
    if not texts:
        return np.empty(0, dtype=np.int64)
    plain = str.maketrans({decimal: ".", "−": "-"} | dict.fromkeys(_OTHER_MARK[decimal] + SPACERS))
    numbers = pd.to_numeric(
        np.array(_narrow("\n".join(texts)).translate(plain).split("\n"), dtype=object), errors="coerce"
    )
    return np.asarray(numbers)


def warn_of_joined_codes(name: str, texts: Collection[str], decimal: str, reading: Reading) -> None:
    """The diagnoses 410.1 and 410.10 differ, though the numbers do not."""
    if len(texts) > 2 * MAX_CAUSES:
        return
    first_spelling: dict[str, str] = {}
    for text in sorted(text for text in texts if decimal in text and "e" not in text.lower()):
        if (other := first_spelling.setdefault(text.rstrip("0"), text)) != text:
            reading.doubt(
                f"In column {name!r}, {other!r} and {text!r} were read as the same number. "
                f"If they are different codes, pass text_columns={[name]}."
            )
            return


def record_notation(used: dict[str, tuple[Notation, str]], reading: Reading) -> None:
    """Say which marks the columns were read with."""
    by_mark = {
        mark: [name for name, (notation, decimal) in used.items() if decimal == mark and notation.marks & set(".,")]
        for mark in _OTHER_MARK
    }
    decimals = [mark for mark, names in by_mark.items() if names]
    separators = {mark for notation, decimal in used.values() for mark in notation.marks - {decimal}}
    if len(decimals) == 2:
        reading.doubt(
            f"Numbers were read with a decimal point in {listing(by_mark['.'])}, but with a decimal comma in "
            f"{listing(by_mark[','])}. If one of these holds codes and not numbers, pass decimal=."
        )
    reading.detected["decimal"] = reading.decimal or (decimals[0] if len(decimals) == 1 else None)
    only_separator = separators.pop() if len(separators) == 1 and len(decimals) < 2 else None
    reading.detected["thousands"] = only_separator if reading.thousands is None else reading.thousands
