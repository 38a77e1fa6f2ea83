"""Delimited text. The first and last lines settle the layout, and pandas parses what lies between."""

import csv
import io
import itertools
import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crstats._errors import listing, plural
from crstats.data._limits import MAX_COLUMNS
from crstats.data._readers._cells import Cells, Parsed, build_table, number_is_missing
from crstats.data._readers._decoding import as_utf8
from crstats.data._readers._dialect import WHITE_SPACE, Dialect, find_dialect, trim
from crstats.data._readers._layout import (
    ROWS_EXAMINED,
    Layout,
    column_names,
    count_footer,
    extent,
    filled,
    find_layout,
    is_comment,
    is_value,
    report_layout,
)
from crstats.data._readers._numbers import Notation, notation_of, proven_marks
from crstats.data._readers._reading import Reading
from crstats.data._spellings import NONE, is_missing_number

_BYTES_EXAMINED = 1 << 17
_LONGEST_LINE = 1 << 22
_NO_MARK = "\x01"  # as pandas' decimal mark, it leaves as text each column that has a point or a comma
_REWRITTEN = Dialect("|")


@dataclass(frozen=True)
class _Plan:
    """How to parse the rows, as far as the first of them tell."""

    width: int
    decimal: str
    numbers: dict[int, tuple[Notation, list[str]]]  # the columns of plain numbers, with their missing values
    repetitive: set[int]


def read_text(content: bytes, reading: Reading) -> pd.DataFrame:
    content = as_utf8(content, reading)
    if re.match(rb'\s*(\{\s*["}\\]|\[\s*[\[{]|<(\?xml|!doctype|html|table|head|meta|div))', content[:1000], re.I):
        raise reading.refusal("holds JSON, HTML or XML, which is not read: save the table as CSV or xlsx.")
    try:
        return _read(content, reading)
    except csv.Error:
        raise reading.refusal(
            "has a quote that is never closed, or a cell of over 131,072 letters: correct it."
        ) from None


def _read(content: bytes, reading: Reading) -> pd.DataFrame:
    lines = _first_lines(content, reading)
    dialect = find_dialect(lines, reading)
    starts, rows = [], []
    for before, row in dialect.records(lines):
        starts.append(before)
        rows.append(trim(row))
    if reading.header_row and reading.header_row - 1 not in starts:
        raise reading.refusal(f"has no row that starts on line {reading.header_row:,}: check header_row=.")
    layout = find_layout(rows, reading.header_row and starts.index(reading.header_row - 1) + 1)
    report_layout(rows, layout, 0 if layout.header is None else starts[layout.header] + 1, reading)

    skipped = [*starts, len(lines)][layout.body]
    start = len("".join(lines[:skipped]).encode())
    stop = _end_of_data(content, start, dialect, rows[layout.body :], layout, reading)
    body = content[start:stop]
    del content
    n_lines = body.count(b"\n", 0, sum(map(len, lines)) * 4) + (not body.endswith(b"\n"))
    first = [
        row
        for before, row in zip(starts[layout.body :], rows[layout.body :], strict=True)
        if before - skipped < n_lines and filled(row) and not (is_comment(row) and filled(row) == 1)
    ]
    if not first:
        raise reading.refusal("has no rows of data below its header: check the file, or pass header_row=.")
    header = [] if layout.header is None else rows[layout.header]
    names = _names(header, first, lines[skipped:], dialect, reading)
    reading.check_shape(body.count(b"\n") if len(body) * len(names) > 2e8 else 0, len(names))

    by_r = layout.header is not None and _quotes_all_text("".join(lines[starts[layout.header] :]), dialect)
    if by_r and b'"NA"' in body:
        # Padded, the quoted label can still be told from the bare missing value once the quotes are gone.
        edge = re.escape(dialect.delimiter).encode() + rb"\s"
        body = re.sub(rb'"NA"(?<![^%b]"NA")(?![^%b])' % (edge, edge), b'"NA "', body)
    plan = _plan(names, first, dialect, reading)
    columns = _parse(body, dialect, plan) if len(first[0]) <= len(names) else None
    if columns is None or not _is_regular(columns, body, dialect):
        columns = _parse(_rewrite(body, skipped, dialect, len(names), reading), _REWRITTEN, plan)
    if columns is None:
        raise reading.refusal("cannot be divided into rows and columns: check its quotes, or pass delimiter=.")
    del body
    return build_table(names, _trimmed(names, columns, by_r, reading), reading)


def _first_lines(content: bytes, reading: Reading) -> list[str]:
    lines: list[str] = []
    stream, n_above = io.BytesIO(content), reading.header_row or 0
    while len(lines) < n_above + ROWS_EXAMINED and (stream.tell() < _BYTES_EXAMINED or len(lines) < n_above + 8):
        if not (line := stream.readline(_LONGEST_LINE)):
            break
        if len(line) > MAX_COLUMNS:
            reading.check_shape(0, max(map(line.count, b",;|\t")) + 1)
        if len(line) == _LONGEST_LINE:
            raise reading.refusal(f"has a line of over {_LONGEST_LINE:,} bytes: save it with one row per subject.")
        lines.append(line.decode())
    if not "".join(lines).strip():
        raise reading.refusal("is empty, or begins with many empty lines: check the file, or pass header_row=.")
    return lines


def _end_of_data(
    content: bytes, start: int, dialect: Dialect, first: list[list[str]], layout: Layout, reading: Reading
) -> int:
    """Where the footer begins."""
    stop, last = len(content), list[bytes]()
    while stop > start and len(last) < 50 + 2 * (reading.footer_rows or 0):
        begin = max(content.rfind(b"\n", start, stop - 1) + 1, start)
        line = content[begin:stop]
        if line.count(b'"') % 2 and reading.footer_rows is None:
            break  # part of a cell that spans lines
        if last or line.strip(b" \t\n" + dialect.delimiter.encode()):
            last.append(line)
        stop = begin
    last.reverse()
    size = count_footer([dialect.rows([line.decode()])[0] for line in last], first, layout, reading)
    return stop + sum(map(len, last[: len(last) - size]))


def _names(
    header: list[str], first: list[list[str]], lines: list[str], dialect: Dialect, reading: Reading
) -> list[str]:
    widths = [len(row) for row in first]
    width = max(set(widths), key=widths.count)
    if not header:
        return [""] * width
    if header[0] == "#" and len(header) == width + 1:  # as numpy.savetxt writes it
        header = header[1:]
    elif header[0].startswith("# "):
        header = [header[0] if header[0].startswith("# of") else header[0][2:], *header[1:]]
    if set(widths) == {len(header) + 1} and any(row[-1] for row in first):
        # R's write.table leaves the row names without a heading.
        leading = [row[0] for row in first]
        counted = leading == [str(number + 1) for number in range(len(leading))]
        quoted = "".join(lines).lstrip().startswith('"')
        if len(set(leading)) == len(leading) and (counted or quoted or dialect.delimiter in "\t "):
            note = "The header is one name short, so the first column was taken to hold row names."
            (reading.notes.append if counted or quoted else reading.doubt)(note)
            header = ["", *header]
    # Where every row ends with a delimiter, there is a last column that has no name and no values.
    padded = width > len(header) and all(extent(row) <= len(header) for row in first)
    return column_names(header, width if padded else max(extent(header), min(width, len(header))), reading)


def _quotes_all_text(text: str, dialect: Dialect) -> bool:
    """Whether, as in R's files, every name and label is quoted, so that a bare NA can only be a missing value."""
    bare = re.sub(r'"(?:\\.|[^"\\])*"?' if dialect.escape else r'"[^"]*"?', "", text)
    cells = set(trim(re.split(rf"[\n{re.escape(dialect.delimiter)}]", bare)))
    return bare != text and all(
        cell in ("", "NA", "NaN", "TRUE", "FALSE") or is_value(cell) or re.fullmatch(r"[0-9:.]+", cell)
        for cell in cells
    )


def _plan(names: list[str], first: list[list[str]], dialect: Dialect, reading: Reading) -> _Plan:
    found, repetitive = {}, set()
    for position, name in enumerate(names):
        texts = {row[position] for row in first if position < len(row)}
        if 2 * len(texts) <= len(first):
            repetitive.add(position)
        is_missing = number_is_missing(name, reading)
        written = [text for text in texts if not is_missing(text)]
        if written and (notation := notation_of(written, reading)):
            missing = texts.difference(written) | ({"NA"} if is_missing("NA") else set())
            # pandas would match a listed "-99" as a number, and "None" needs a look at the whole column.
            found[position] = (
                notation,
                sorted(filter(lambda text: is_missing_number(text) and text.lower() != NONE, missing - {""})),
            )
            if any(is_value(text) for text in reading.declared_missing(name)[0] if isinstance(text, str)):
                del found[position]
    proven = proven_marks(notation for notation, _ in found.values())
    decimal = proven.pop() if len(proven) == 1 else "." if dialect.delimiter == "," and not proven else _NO_MARK
    customary = (decimal == ",") == (dialect.delimiter == ";")
    plain = {
        position: (notation, missing)
        for position, (notation, missing) in found.items()
        if notation.marks <= {decimal} and (not notation.marks or decimal in notation.decimals)
        if customary or not notation.ambiguous
    }
    return _Plan(len(names), decimal, plain, repetitive)


def _parse(body: bytes, dialect: Dialect, plan: _Plan) -> list[Cells | Parsed] | None:
    """The columns, with their text untrimmed, or None if some row is too long or some quote is open."""
    spaced = dialect.delimiter == WHITE_SPACE

    def parse(text: list[int], **options: Any) -> pd.DataFrame:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            warnings.simplefilter("error", pd.errors.ParserWarning)
            return pd.read_csv(
                io.BytesIO(body),
                sep=r"\s+" if spaced else dialect.delimiter,
                quotechar=dialect.quote,
                escapechar=dialect.escape,
                skipinitialspace=True,
                header=None,
                names=range(plan.width),
                index_col=False,
                decimal=plan.decimal,
                keep_default_na=False,
                dtype={position: "category" if position in plan.repetitive else object for position in text},
                **options,
            )

    # Between spaces no cell is empty, so there an empty one shows up a short row.
    missing = {position: spellings + [""] * (not spaced) for position, (_, spellings) in plan.numbers.items()}
    try:
        table = parse([position for position in range(plan.width) if position not in missing], na_values=missing)
        failed = [position for position in missing if table[position].dtype.kind not in "iuf"]
        again = parse(failed, usecols=failed) if failed else table
    except (pd.errors.ParserError, pd.errors.ParserWarning, pd.errors.EmptyDataError, OverflowError):
        return None
    return [
        _as_parsed(table[position].to_numpy(), *plan.numbers[position], plan.decimal, body)
        if position in missing and position not in failed
        else _as_cells((again if position in failed else table)[position])
        for position in range(plan.width)
    ]


def _as_parsed(numbers: Any, notation: Notation, missing: list[str], decimal: str, body: bytes) -> Parsed:
    gaps = numbers.dtype.kind == "f" and np.isnan(numbers).any()
    if notation.ambiguous or (not notation.marks and numbers.dtype.kind == "f" and (numbers > np.floor(numbers)).any()):
        notation = Notation(frozenset({decimal} & {".", ","} or "."), frozenset({decimal} & {".", ","}), False)
    if not numbers.flags.writeable:
        numbers = numbers.copy()
    return Parsed(numbers, notation, [spelling for spelling in missing if gaps and spelling.encode() in body])


def _as_cells(column: pd.Series) -> Cells:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return Cells(column.cat.codes.to_numpy(), column.cat.categories.tolist())
    return Cells(np.arange(len(column)), column.tolist())


def _is_regular(columns: list[Cells | Parsed], body: bytes, dialect: Dialect) -> bool:
    """pandas pads a short row, and lets a stray quote swallow rows, both in silence."""
    texts = [column for column in columns if isinstance(column, Cells)]
    quoted = dialect.quote.encode() in body
    if quoted and any("\n" in "".join(column.values) for column in texts):
        return False
    blanks = columns[-1].where("")
    if not blanks.any():
        return True
    if dialect.delimiter == WHITE_SPACE:
        return isinstance(columns[-1], Parsed)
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
    ending = ["\n", _NO_MARK]
    for before, row in dialect.records(itertools.chain(lines, ending)):
        if row == [_NO_MARK]:
            break
        joined = "".join(row)
        if not joined.strip():
            continue
        line = skipped + before + 1
        if _NO_MARK in joined or ("\n" in joined and _swallows_rows(row, dialect, width)):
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


def _trimmed(names: list[str], columns: list[Cells | Parsed], by_r: bool, reading: Reading) -> list[Cells | Parsed]:
    trimmed: list[Cells | Parsed] = []
    emptied = []
    for name, column in zip(names, columns, strict=True):
        if isinstance(column, Cells):
            values = column.values
            if by_r and "NA" in values and not reading.declared_missing(name)[1]:
                values = ["<NA>" if value == "NA" else value for value in values]
                emptied.append(name)
            column = Cells(column.codes, trim(values))
        trimmed.append(column)
    if emptied:
        reading.notes.append(
            f"The file quotes its labels, as R does, so NA without quotes was read as missing in {listing(emptied)}."
        )
    return trimmed
