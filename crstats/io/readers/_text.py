"""Delimited text of every kind: row by row where it is irregular."""

import csv
import io
import itertools
import mmap
import os
import re
from contextlib import suppress

import numpy as np
import pandas as pd

from crstats._errors import InputError, listing, plural
from crstats.io._limits import MAX_CAUSES
from crstats.io._reading import Reading
from crstats.io.readers._cells import BARE_NA, Cells, Column, Parsed, build_table
from crstats.io.readers._clean_text import as_parsed, count, parse_clean, run_parser
from crstats.io.readers._decoding import as_utf8, with_line_feeds
from crstats.io.readers._dialect import WHITE_SPACE, Dialect, trim
from crstats.io.readers._layout import extent, is_comment
from crstats.io.readers._numbers import warn_of_joined_codes
from crstats.io.readers._source import is_text
from crstats.io.readers._survey import NO_MARK, Survey, survey_text

_EXCERPT = 1 << 18
_REWRITTEN = Dialect("|")
_WRAPPED = re.compile(rb'"(?:[^"]|"")*+"')


def read_text(content: bytes, reading: Reading) -> pd.DataFrame:
    content = as_utf8(content, reading)
    try:
        content = _unwrapped(content, reading)
        survey = _survey(content, content, reading)
        columns = parse_clean(content, None, survey, reading) or _parse_with_care(content, survey, reading)
    except csv.Error:
        raise reading.refusal(
            "has a quote that is never closed, or a cell of over 131,072 letters: correct it."
        ) from None
    return _finish(survey, columns, content[:_EXCERPT], content[-1:], reading)


def read_in_place(path: str, reading: Reading) -> pd.DataFrame | None:
    """A large, clean UTF-8 file, read without a copy of it in memory. None for any other file, at fault or not."""
    try:
        if not 4 * _EXCERPT < os.path.getsize(path) <= reading.max_bytes or reading.encoding not in (None, "utf-8"):
            return None
        with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            excerpt = content[:_EXCERPT].rpartition(b"\n")[0] + b"\n" + content[-_EXCERPT // 8 :].partition(b"\n")[2]
            if not is_text(excerpt) or content.find(b"\0") >= 0 or content.find(b"\x1a", len(content) - 1) >= 0:
                return None
            excerpt = as_utf8(excerpt, reading)
            if reading.detected["encoding"] != "utf-8":
                return None
            survey = _survey(excerpt, content, reading)
            columns, last_byte = parse_clean(content, path, survey, reading), content[-1:]
    except (OSError, InputError, csv.Error):
        return None
    return None if columns is None else _finish(survey, columns, excerpt, last_byte, reading)


def _unwrapped(content: bytes, reading: Reading) -> bytes:
    """A spreadsheet that expects another delimiter puts each line in one cell, and saves it in quotes."""
    lines = [line for line in content[:_EXCERPT].splitlines()[:20] if line]
    if len(lines) < 2 or not all(_WRAPPED.fullmatch(line) and re.search(rb"[,;\t]", line) for line in lines):
        return content
    reading.notes.append("Each line was in quotes as a whole, which were removed.")
    return b"".join(
        (line[1:-1].replace(b'""', b'"') if _WRAPPED.fullmatch(line) else line) + b"\n" for line in content.splitlines()
    )


def _check_codes(survey: Survey, columns: list[Column], excerpt: bytes, reading: Reading) -> None:
    """pandas keeps no spellings, so where a decimal ends in 0, the start of the file is read again for them."""
    candidates = [
        position
        for position, column in enumerate(columns)
        if isinstance(column, Parsed) and column.notation.marks and column.numbers[:2_000].nunique() <= MAX_CAUSES
    ]
    if not candidates or not re.search(re.escape(survey.decimal).encode() + rb"[0-9]+0\b", excerpt):
        return
    body = with_line_feeds(excerpt)[survey.bytes_above :]
    lines = body.decode(errors="replace").split("\n")[: -1 if len(excerpt) == _EXCERPT else None]
    with suppress(csv.Error):
        rows = [row for _, row in survey.dialect.records(lines) if len(row) == len(columns)]
        for position in candidates:
            texts = {row[position].strip() for row in rows}
            warn_of_joined_codes(survey.names[position], texts, survey.decimal, reading)


def _finish(survey: Survey, columns: list[Column], excerpt: bytes, last_byte: bytes, reading: Reading) -> pd.DataFrame:
    table = build_table(survey.names, columns, reading)
    _check_codes(survey, columns, excerpt, reading)
    label = table.iloc[-1, -1]
    if last_byte not in b'\r\n"' and not survey.has_footer and isinstance(label, str):
        # A file cut within its last cell would otherwise gain a cause.
        longer = [text for text in sorted(survey.seen[-1]) if text.startswith(label) and text != label]
        if longer and (table.iloc[:, -1] == label).sum() == 1:
            reading.doubt(
                f"The file may be cut short: it ends with {label!r}, which occurs nowhere else and begins "
                f"{longer[0]!r}. Check it, or leave the last row out with footer_rows=1."
            )
    return table


def _survey(excerpt: bytes, content: bytes | mmap.mmap, reading: Reading) -> Survey:
    if re.match(rb'\s*(\{\s*["}\\]|\[\s*[\[{]|<(\?xml|!doctype|html|table|head|meta|div))', excerpt[:1000], re.I):
        raise reading.refusal("holds JSON, HTML or XML, which is not read: save the table as CSV or xlsx.")
    survey = survey_text(excerpt, reading)
    if len(content) * len(survey.names) > 2 * reading.max_cells:  # a row takes at least two bytes
        reading.check_shape(count(content, "\n") or count(content, "\r"), len(survey.names))
    return survey


def _parse_with_care(content: bytes, survey: Survey, reading: Reading) -> list[Column]:
    body, dialect = with_line_feeds(content), survey.dialect
    body = body[survey.bytes_above : len(body) - survey.bytes_below]
    if survey.quotes_all_text and b'"NA"' in body:
        # Padded, the quoted label can still be told from the bare missing value once the quotes are gone.
        edge = re.escape(dialect.delimiter).encode() + rb"\s"
        body = re.sub(rb'"NA"(?<![^%b]"NA")(?![^%b])' % (edge, edge), b'"NA "', body)
    columns = None if survey.first_is_long else _parse(body, dialect, survey)
    if columns is None or not _is_regular(columns, body, dialect):
        columns = _parse(_rewrite(body, survey.lines_above, dialect, len(survey.names), reading), _REWRITTEN, survey)
    if columns is None:
        raise reading.refusal("cannot be divided into rows and columns: check its quotes, or pass delimiter=.")
    return [_trimmed(name, column, survey, reading) for name, column in zip(survey.names, columns, strict=True)]


def _parse(body: bytes, dialect: Dialect, survey: Survey) -> list[Column] | None:
    """The columns, with their text untrimmed, or None if some row is too long or some quote is open."""
    # Between spaces no cell is empty, so there an empty one shows up a short row.
    empty = [] if dialect.delimiter == WHITE_SPACE else [""]
    missing = {position: spellings + empty for position, (_, spellings) in survey.numbers.items()}
    as_text = {position: object for position in range(len(survey.names)) if position not in missing}
    table = run_parser(io.BytesIO(body), dialect, survey, skipinitialspace=True, dtype=as_text, na_values=missing)
    if table is None:
        return None
    if failed := [position for position in missing if table[position].dtype.kind not in "iuf"]:
        again = run_parser(io.BytesIO(body), dialect, survey, skipinitialspace=True, dtype=object, usecols=failed)
        if again is None:
            return None
        for position in failed:
            table[position] = again[position]
    return [
        as_parsed(table, position, survey, body)
        if position in missing and position not in failed
        else Cells.of(table[position].to_numpy(dtype=object, na_value=""))
        for position in range(len(survey.names))
    ]


def _is_regular(columns: list[Column], body: bytes, dialect: Dialect) -> bool:
    """pandas pads a short row, and lets a stray quote swallow rows, both in silence."""
    texts = [column for column in columns if isinstance(column, Cells)]
    quoted = dialect.quote.encode() in body
    if quoted and any("\n" in "".join(column.values) for column in texts):
        return False
    blanks = columns[-1].where("")
    if not blanks.any():
        return True
    if dialect.delimiter == WHITE_SPACE:
        return not isinstance(columns[-1], Cells)
    within_cells = sum(
        int(np.array([value.count(dialect.delimiter) for value in column.values]).take(column.codes).sum())
        for column in texts
        if quoted and dialect.delimiter in "".join(column.values)
    )
    return body.count(dialect.delimiter.encode()) - within_cells == (len(columns) - 1) * len(blanks)


def _rewrite(body: bytes, skipped: int, dialect: Dialect, width: int, reading: Reading) -> bytes:
    """Go through irregular rows one by one, and refuse those whose cells may be in the wrong columns."""
    output = io.StringIO()
    writer = csv.writer(output, delimiter=_REWRITTEN.delimiter, lineterminator="\n")
    lines = io.TextIOWrapper(io.BytesIO(body), encoding="utf-8", newline="\n")
    short, n_comments, line = [], 0, 0
    # If the added line is not a row of its own, a quote was still open.
    ending = ["\n", NO_MARK]
    for before, row in dialect.records(itertools.chain(lines, ending)):
        if row == [NO_MARK]:
            break
        joined = "".join(row)
        if not joined.strip():
            continue
        line = skipped + before + 1
        if NO_MARK in joined or ("\n" in joined and _swallows_rows(row, dialect, width)):
            raise reading.refusal(f"is cut short or has a quote on line {line:,} that is not closed there: correct it.")
        if len(row) != width:
            if row[0].startswith("#") and (is_comment(row) or len(row) == 1):
                n_comments += 1
                continue
            if extent(trim(row)) > width or dialect.delimiter == WHITE_SPACE:
                raise reading.refusal(
                    f"has {plural(len(row), 'cell')} on line {line:,} but {plural(width, 'column')}: put quotes around "
                    f"values that hold {dialect.delimiter!r}, fill in any gaps, or pass delimiter= or header_row=."
                )
            if len(row) < width:
                short.append(line)
            row = (row + [""] * width)[:width]
        writer.writerow(row)
    if short == [line] and not body.endswith(b"\n"):
        raise reading.refusal(
            f"is cut short within line {line:,}: save or copy it again, or leave that line out with footer_rows=1."
        )
    if short:
        reading.doubt(
            f"Found fewer cells than columns in {plural(len(short), 'row')} (line {listing(short, 5)}). "
            "The last columns were left empty there: check that no value has slipped to the left."
        )
    if n_comments:
        reading.notes.append(f"Skipped {plural(n_comments, 'comment line')} within the table.")
    return output.getvalue().encode()


def _swallows_rows(row: list[str], dialect: Dialect, width: int) -> bool:
    """Whether a row that spans lines has, on every line, delimiters enough for a row."""
    lines = dialect.delimiter.join(row).split("\n")
    return all(line.count(dialect.delimiter) >= width - 1 for line in lines if line.strip())


def _trimmed(name: str, column: Column, survey: Survey, reading: Reading) -> Column:
    if not isinstance(column, Cells):
        return column
    values = column.values
    bare_na = survey.quotes_all_text and "NA" in values and not reading.declared_missing(name)[1]
    return Cells(column.codes, trim(BARE_NA if bare_na and value == "NA" else value for value in values))
