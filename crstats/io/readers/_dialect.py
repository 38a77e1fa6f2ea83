"""The delimiter and quoting of a text file, from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from crstats.io._reading import Reading
from crstats.io._spellings import clean_text
from crstats.io.readers._layout import extent, filled, find_layout, is_comment, is_value, is_word

WHITE_SPACE = " "
_DELIMITERS = ("\t", ";", "|", ",", WHITE_SPACE)  # on equal evidence the first wins
_ROWS_COMPARED = 40


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    quote: str = '"'
    escape: str | None = None

    def records(self, lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
        """Each row's untrimmed cells, after the number of lines that precede it."""
        if self.delimiter == WHITE_SPACE:
            lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
        reader = csv.reader(
            lines, delimiter=self.delimiter, quotechar=self.quote, escapechar=self.escape, skipinitialspace=True
        )
        before = 0
        for row in reader:
            yield before, row
            before = reader.line_num

    def rows(self, lines: Iterable[str]) -> list[list[str]]:
        return [trim(row) for _, row in self.records(lines)]


def trim(cells: Iterable[str]) -> list[str]:
    return list(map(clean_text, cells))


def find_dialect(lines: list[str], reading: Reading) -> Dialect:
    text = "".join(lines)
    quote = "'" if '"' not in text and re.search(r"^'[^'\n]*'([,;|\t ]+'[^'\n]*')+$", text, re.MULTILINE) else '"'
    # R's write.table puts a backslash before a quote within a label, where CSV doubles the quote.
    escape = "\\" if re.search(r'\\"[^,;|\s"]|\\""(?!")', text) and not re.search(r'[^\\,;|\s"]""', text) else None
    declared = re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE)
    delimiter = reading.delimiter or (declared and declared[1])
    if (reading.header_row or 0) > len(lines):
        raise reading.refusal(f"has only {len(lines):,} lines: check header_row=.")
    if not delimiter:
        present = [mark for mark in _DELIMITERS if mark in text or (mark == WHITE_SPACE and "\t" in text)]
        fits = {mark: _fit(Dialect(mark, quote, escape), lines, reading.header_row) for mark in present}
        delimiter = _best({mark: fit for mark, fit in fits.items() if fit is not None})
        if delimiter is None:
            raise reading.refusal(
                "is not a table with columns divided by commas, semicolons, tabs, bars or spaces: "
                "check the file, or pass delimiter=."
            )
    reading.detected["delimiter"] = delimiter
    return Dialect(delimiter, quote, escape)


@dataclass(frozen=True)
class _Fit:
    """How much the lines look like a table under one delimiter."""

    named: bool  # a header matches the rows
    intact_digits: float  # the share of digits that lie in cells that are numbers or dates
    regular: bool
    n_rows: int


def _best(fits: dict[str, _Fit]) -> str | None:
    most = max((fit.intact_digits for fit in fits.values()), default=0)

    def merit(mark: str) -> tuple[int, ...]:
        fit = fits[mark]
        # Labels and titles hold spaces, so those divide the columns only where nothing else does.
        return fit.named, fit.intact_digits >= 0.8 * most, fit.regular and mark != WHITE_SPACE, fit.n_rows

    return max(fits, key=merit, default=None)


def _fit(dialect: Dialect, lines: list[str], header_row: int | None) -> _Fit | None:
    try:
        rows = dialect.rows(lines[max((header_row or 1) - 1, 0) :])
    except csv.Error:
        return None
    rows = [row for row in rows if filled(row)]
    rows = rows[: sum(map(is_comment, rows)) + _ROWS_COMPARED]
    widths = Counter(len(row) for row in rows[len(rows) // 2 :] if len(row) > 1 and not is_comment(row))
    if not widths:
        return None
    width = widths.most_common(1)[0][0]
    layout = find_layout(rows, None if header_row is None else min(header_row, 1))
    header = [] if layout.header is None else rows[layout.header]
    body = [row for row in rows[layout.body :] if not is_comment(row)]
    if 2 * sum(len(row) > 1 for row in body) < len(body):
        return None
    fitting = [row for row in body if len(row) == width or extent(row) <= width <= len(row)]
    named = len(header) > 1 and width - 1 <= len(header) and extent(header) <= width
    if len(header) < width and not all(any(row[column] for row in fitting) for column in range(width - 1)):
        named = False  # tabs that merely line the columns up
    digits = [(sum(map(str.isdigit, cell)), is_value(cell)) for row in body[:10] for cell in row]
    return _Fit(
        named=named and sum(map(is_word, header)) >= 2,
        intact_digits=sum(count for count, value in digits if value) / max(sum(count for count, _ in digits), 1),
        regular=len(fitting) >= 0.8 * len(body),
        n_rows=len(fitting) + (len(header) == width),
    )
