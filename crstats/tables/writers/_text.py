"""A table for the console, and as CSV."""

import csv
import io
import re
import textwrap
import unicodedata

from crstats._console import for_console
from crstats.tables._grid import Grid

_GAP = 2
_WIDEST_LABEL, _WIDEST_HEAD, _LEAST_PROSE, _MOST_PROSE = 40, 16, 72, 120
_NUMBER = re.compile(r"[-−]?[0-9]+(\.[0-9]+)?")


def as_console_text(grid: Grid, *after: str) -> str:
    """Text is respelled for the console before it is measured, so that columns line up there too."""
    heads = [
        [piece for line in column.lines for piece in _wrap(line, _WIDEST_HEAD if at else _WIDEST_LABEL)]
        for at, column in enumerate(grid.columns)
    ]
    depth = max(map(len, heads))
    top = [list(line) for line in zip(*([""] * (depth - len(head)) + head for head in heads), strict=True)]
    body = []
    for row in grid.rows:
        first, *more = ["  " * row.indented + line for line in _wrap(str(row.cells[0]), _WIDEST_LABEL)]
        body.append([first, *(for_console(str(cell)) for cell in row.cells[1:])])
        body += [[f" {line}", *[""] * (len(heads) - 1)] for line in more]
    widths = [max(map(_length, column)) for column in zip(*top, *body, strict=True)]

    def room(start: int, size: int) -> int:
        return sum(widths[start : start + size]) + _GAP * (size - 1)

    tiers = [[span._replace(text=for_console(span.text)) for span in tier] for tier in grid.spans()]
    for text, start, size in (span for tier in reversed(tiers) for span in tier):
        widths[start + size - 1] += max(_length(text) - room(start, size), 0)

    def line(cells: list[str]) -> str:
        return _joined([_pad(text, widths[at], centred=at > 0) for at, text in enumerate(cells)])

    spanning = []
    for tier in tiers:
        spanning.append(_joined([_pad(text, room(start, size), centred=True) for text, start, size in tier]))
        spanning.append(_joined([("-" if text else " ") * room(start, size) for text, start, size in tier]))
    rule = "-" * room(0, len(widths))
    prose = min(max(len(rule), _LEAST_PROSE), _MOST_PROSE)
    notes = [piece for note in (*grid.flat_footnotes(), *after) for piece in _wrap(note, prose)]
    return "\n".join([for_console(grid.title), rule, *spanning, *map(line, top), rule, *map(line, body), rule, *notes])


def _wrap(text: str, width: int) -> list[str]:
    return textwrap.wrap(for_console(text), width, break_on_hyphens=False) or [""]


def _length(text: str) -> int:
    return sum(0 if unicodedata.combining(each) else 1 + (unicodedata.east_asian_width(each) in "WF") for each in text)


def _pad(text: str, width: int, *, centred: bool) -> str:
    spare = width - _length(text)
    before = spare // 2 * centred
    return " " * before + text + " " * (spare - before)


def _joined(cells: list[str]) -> str:
    return (" " * _GAP).join(cells).rstrip()


def csv_bytes(grid: Grid) -> bytes:
    """With a byte order mark, without which Excel misreads UTF-8. The footnotes follow the rows."""
    notes = [[note, *[""] * (len(grid.columns) - 1)] for note in grid.flat_footnotes()]
    file = io.StringIO()
    lines = (map(_inert, line) for line in (grid.flat_heads(), *grid.flat_rows(), *notes))
    csv.writer(file, quoting=csv.QUOTE_ALL).writerows(lines)
    return file.getvalue().encode("utf-8-sig")


def _inert(text: str) -> str:
    """A spreadsheet would run text that starts like a formula."""
    if _NUMBER.fullmatch(text):
        return text.replace("−", "-")
    return f"'{text}" if unicodedata.normalize("NFKC", text).lstrip().startswith(tuple("=+-@")) else text
