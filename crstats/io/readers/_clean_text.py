"""The fast path for a clean CSV file: pandas parses it once, and any surprise hands it on to the careful path."""

import codecs
import io
import mmap
import warnings
from typing import Any

import numpy as np
import pandas as pd

from crstats.io._reading import Reading
from crstats.io._spellings import ALWAYS_MISSING
from crstats.io.readers._cells import BARE_NA, DOUBTFUL, LOGICAL, Cells, Column, Parsed, Words, is_label_column
from crstats.io.readers._dialect import WHITE_SPACE, Dialect
from crstats.io.readers._numbers import Notation
from crstats.io.readers._survey import NO_MARK, Survey

_BLOCK = 1 << 18  # stays in the processor's cache
_WATCHED = (ALWAYS_MISSING | DOUBTFUL) - {""}


def run_parser(source: Any, dialect: Dialect, survey: Survey, **options: Any) -> pd.DataFrame | None:
    """None if some row is too long or some quote is open."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        warnings.simplefilter("error", pd.errors.ParserWarning)
        try:
            return pd.read_csv(
                source,
                sep=r"\s+" if dialect.delimiter == WHITE_SPACE else dialect.delimiter,
                quotechar=dialect.quote,
                escapechar=dialect.escape,
                header=None,
                names=range(len(survey.names)),
                index_col=False,
                decimal=survey.decimal,
                keep_default_na=False,
                compression=None,
                **options,
            )
        except (
            pd.errors.ParserError,
            pd.errors.ParserWarning,
            pd.errors.EmptyDataError,
            OverflowError,
            UnicodeDecodeError,
        ):
            return None


def as_parsed(table: pd.DataFrame, position: int, survey: Survey, content: bytes | mmap.mmap) -> Parsed:
    notation, missing = survey.numbers[position]
    numbers, seen = table[position].to_numpy(), survey.seen[position]
    floats = numbers.dtype.kind == "f"
    late_mark = floats and not notation.marks and survey.decimal != NO_MARK and (numbers > np.floor(numbers)).any()
    if notation.ambiguous or late_mark:
        notation = Notation(frozenset(survey.decimal), frozenset(survey.decimal), some_unmarked=False)
    gaps = floats and np.isnan(numbers.min())
    # pandas does not say which spellings it met, so if the first rows show no gap, they are searched for.
    unseen = gaps and not seen & {"", *missing}
    found = [text for text in missing if text in seen or (unseen and content.find(text.encode(), 0) >= 0)]
    return Parsed(table[position], notation, found)


def parse_clean(content: bytes | mmap.mmap, path: str | None, survey: Survey, reading: Reading) -> list[Column] | None:
    """``path``, if given, is the file that holds the ``content``."""

    def holds(text: str) -> bool:
        return content.find(text.encode(), 0) >= 0

    dialect = survey.dialect
    if survey.lines_above != 1 or survey.has_footer or survey.first_is_long or reading.missing is not None:
        return None
    if dialect.delimiter == WHITE_SPACE or dialect.escape:
        return None
    others = [position for position in range(len(survey.names)) if position not in survey.numbers]
    words = [position for position in others if not survey.seen[position] <= LOGICAL.keys()]
    if not all(is_label_column(survey.seen[position]) for position in words):
        return None
    # A workbook's escapes. Single letters are found much faster.
    if words and all(content.find(text, survey.bytes_above) >= 0 for text in (b"_", b"x", b"_x00")):
        return None
    bare_na = survey.quotes_all_text and any("NA" in survey.seen[position] for position in words)
    if bare_na and holds('"NA"'):
        return None

    # pandas looks for missing values at no cost. So it is given the spellings that the first rows did not show, and
    # if it finds none, those rows speak for the whole column.
    missing = {position: list(_WATCHED - survey.seen[position]) for position in words}
    missing |= {position: [*spellings, ""] for position, (_, spellings) in survey.numbers.items()}
    # From a path, newer versions parse on several threads.
    table = run_parser(path or io.BytesIO(content), dialect, survey, skiprows=1, na_values=missing)
    if table is None:
        return None

    foreign = bool(words) and np.frombuffer(content, dtype=np.uint8).max() > 127
    if foreign and content.find(b"\xef", 3) >= 0 and content.find(codecs.BOM_UTF8, 3) >= 0:
        return None
    may_be_padded = foreign or (bool(words) and (holds(" ") or (dialect.delimiter != "\t" and holds("\t"))))
    columns: list[Column] = []
    for position in range(len(survey.names)):
        column = table[position]
        if position in survey.numbers and column.dtype.kind in "iuf":
            columns.append(as_parsed(table, position, survey, content))
        elif position in missing and position not in survey.numbers and _is_plain_text(column, may_be_padded):
            seen = [BARE_NA if bare_na and text == "NA" else text for text in sorted(survey.seen[position] | {""})]
            columns.append(Words(column, Cells(np.arange(len(seen)), seen)))
        elif position not in missing and column.dtype.kind == "b":
            columns.append(Parsed(column, Notation(frozenset(".,"), frozenset(), some_unmarked=True), []))
        else:
            return None

    # pandas pads a short row, and lets a stray quote swallow rows, both in silence.
    if holds(dialect.quote) and count(content, "\n") + (content[-1:] != b"\n") != len(table) + 1:
        return None
    if columns[-1].where("").any() and count(content, dialect.delimiter) != (len(columns) - 1) * (len(table) + 1):
        return None
    return columns


def _is_plain_text(column: pd.Series, may_be_padded: bool) -> bool:
    """Whether every cell is text, none of it missing or with spaces around it."""
    if isinstance(column.dtype, pd.StringDtype) and column.dtype.storage != "python":
        return not column.hasnans and (not may_be_padded or column.str.strip().equals(column))
    if column.dtype.kind != "O" or pd.api.types.infer_dtype(np.asarray(column), skipna=False) != "string":
        return False
    texts = column.tolist() if may_be_padded else []
    return list(map(str.strip, texts)) == texts


def count(content: bytes | mmap.mmap, character: str) -> int:
    """As ``bytes.count``, in a tenth of the time."""
    codes = np.frombuffer(content, dtype=np.uint8)
    return sum(
        int(np.count_nonzero(codes[start : start + _BLOCK] == ord(character))) for start in range(0, len(codes), _BLOCK)
    )
