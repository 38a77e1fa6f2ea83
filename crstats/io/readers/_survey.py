"""What the first and last lines of a text file tell about all of it."""

import io
import re
from dataclasses import dataclass

from crstats.io._limits import MAX_COLUMNS
from crstats.io._reading import Reading
from crstats.io._spellings import NONE, is_missing_number
from crstats.io.readers._decoding import with_line_feeds
from crstats.io.readers._dialect import Dialect, find_dialect, trim
from crstats.io.readers._layout import (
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
from crstats.io.readers._numbers import Notation, is_long_id, notation_of, proven_marks

NO_MARK = "\x01"  # as pandas' decimal mark, it leaves as text each column that has a point or a comma

_BYTES_EXAMINED = 1 << 17
_LONGEST_LINE = 1 << 22


@dataclass(frozen=True)
class Survey:
    dialect: Dialect
    names: list[str]
    lines_above: int
    bytes_above: int  # this and the next count each line end as one byte
    bytes_below: int
    has_footer: bool
    seen: list[set[str]]  # each column's texts in the first rows
    first_is_long: bool  # pandas would drop its last cells in silence
    quotes_all_text: bool  # as R does, so that a bare NA can only be a missing value
    decimal: str
    numbers: dict[int, tuple[Notation, list[str]]]  # the columns that pandas can parse, with their missing values


def survey_text(content: bytes, reading: Reading) -> Survey:
    lines = _first_lines(content, reading)
    dialect = find_dialect(lines, reading)
    starts, rows = [], []
    for before, row in dialect.records(lines):
        starts.append(before)
        rows.append(trim(row))
    if reading.header_row and reading.header_row - 1 not in starts:
        raise reading.refusal(f"has no row that starts on line {reading.header_row:,}: check header_row=.")
    layout = find_layout(rows, reading.header_row and starts.index(reading.header_row - 1) + 1)
    header = [] if layout.header is None else rows[layout.header]
    header_line = 0 if layout.header is None else starts[layout.header] + 1
    report_layout(rows, layout, header_line, reading)

    above = [*starts, len(lines)][layout.body]
    bytes_above = len("".join(lines[:above]).encode())
    whole = len(content) < _BYTES_EXAMINED + 4 * sum(map(len, lines)) or (reading.footer_rows or 0) > 20
    ending = with_line_feeds(content)[bytes_above:] if whole else with_line_feeds(content[-_BYTES_EXAMINED // 4 :])
    bytes_below = _footer_bytes(ending, whole, dialect, rows[layout.body :], layout, reading)
    n_lines = len(ending[: len(ending) - bytes_below].splitlines()) if whole else len(lines)
    first = [
        row
        for before, row in zip(starts[layout.body :], rows[layout.body :], strict=True)
        if before - above < n_lines and filled(row) and not (filled(row) == 1 and is_comment(row))
    ]
    if not first:
        raise reading.refusal("has no rows of data below its header: check the file, or pass header_row=.")
    names = _names(header, first, lines[above:], dialect, reading)
    reading.check_shape(0, len(names))
    seen = [{row[position] for row in first if position < len(row)} for position in range(len(names))]
    decimal, numbers = _plain_numbers(names, seen, dialect, reading)
    return Survey(
        dialect=dialect,
        names=names,
        lines_above=above,
        bytes_above=bytes_above,
        bytes_below=bytes_below,
        has_footer=reading.detected["footer_rows"] > 0,
        seen=seen,
        first_is_long=len(first[0]) > len(names),
        quotes_all_text=bool(header) and _quotes_all_text("".join(lines[header_line - 1 :]), dialect),
        decimal=decimal,
        numbers=numbers,
    )


def _first_lines(content: bytes, reading: Reading) -> list[str]:
    lines: list[str] = []
    stream, n_above, size = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8"), reading.header_row or 0, 0
    while len(lines) < n_above + ROWS_EXAMINED and (size < _BYTES_EXAMINED or len(lines) < n_above + 8):
        if not (line := stream.readline(_LONGEST_LINE)):
            break
        if len(line) > MAX_COLUMNS:
            reading.check_shape(0, max(map(line.count, ",;|\t")) + 1)
        if len(line) == _LONGEST_LINE:
            raise reading.refusal(f"has a line of over {_LONGEST_LINE:,} letters: save it with one row per subject.")
        lines.append(line)
        size += len(line)
    if not "".join(lines).strip():
        raise reading.refusal("is empty, or begins with many empty lines: check the file, or pass header_row=.")
    return lines


def _footer_bytes(
    ending: bytes, whole: bool, dialect: Dialect, first: list[list[str]], layout: Layout, reading: Reading
) -> int:
    stop, last = len(ending), list[bytes]()
    while stop > 0 and len(last) < 30 + 2 * (reading.footer_rows or 0):
        begin = ending.rfind(b"\n", 0, stop - 1) + 1
        line = ending[begin:stop]
        if (begin == 0 and not whole) or (line.count(b'"') % 2 and reading.footer_rows is None):
            break  # part of a line, or of a cell that spans lines
        if last or line.strip(b" \t\n" + dialect.delimiter.encode()):
            last.append(line)
        stop = begin
    last.reverse()
    size = count_footer([dialect.rows([line.decode()])[0] for line in last], first, layout, reading)
    return len(ending) - stop - sum(map(len, last[: len(last) - size]))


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
    if not text.startswith('"'):
        return False
    bare = re.sub(r'"(?:\\.|[^"\\])*"?' if dialect.escape else r'"[^"]*"?', "", text)
    cells = set(trim(re.split(rf"[\n{re.escape(dialect.delimiter)}]", bare)))
    return all(
        cell in ("", "NA", "NaN", "TRUE", "FALSE") or is_value(cell) or re.fullmatch(r"[0-9:.]+", cell)
        for cell in cells
    )


def _plain_numbers(
    names: list[str], seen: list[set[str]], dialect: Dialect, reading: Reading
) -> tuple[str, dict[int, tuple[Notation, list[str]]]]:
    """The decimal mark to give pandas, and the columns that hold no other mark."""
    found = {}
    for position, (name, texts) in enumerate(zip(names, seen, strict=True)):
        is_missing = reading.missing_number_test(name)
        written = [text for text in texts if not is_missing(text)]
        if reading.keeps_text(name) or any(map(is_long_id, written)):
            continue
        if (written or texts == {""}) and (notation := notation_of(written, reading)):
            missing = texts.difference(written) | ({"NA"} if written and is_missing("NA") else set())
            # Codes such as -99 are blanked later, and "None" needs a look at the whole column.
            usual = [text for text in missing if text and is_missing_number(text) and text.lower() != NONE]
            found[position] = notation, sorted(usual)
    proven = proven_marks(notation for notation, _ in found.values())
    decimal = proven.pop() if len(proven) == 1 else "." if dialect.delimiter == "," and not proven else NO_MARK
    if reading.decimal or reading.thousands in (".", ","):
        decimal = reading.decimal or ("," if reading.thousands == "." else ".")
    customary = (decimal == ",") == (dialect.delimiter == ";")
    return decimal, {
        position: (notation, missing)
        for position, (notation, missing) in found.items()
        if notation.marks <= {decimal} and (not notation.marks or decimal in notation.decimals)
        if customary or not notation.ambiguous
    }
