"""Excel workbooks, new and old."""

import datetime
import io
import itertools
import re
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from crstats._errors import listing
from crstats.io._reading import Reading, optional_reader
from crstats.io._spellings import clean_text
from crstats.io.readers._cells import Cells, build_table
from crstats.io.readers._layout import (
    ROWS_EXAMINED,
    column_names,
    count_footer,
    extent,
    filled,
    find_layout,
    is_value,
    report_layout,
)

_REMEDY = "save it again as xlsx, without a password"
_MOST_ROWS = 1 << 20  # Excel's own limit
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+[0-9]+:[A-Z]+[0-9]+)"')
_FORMULA = re.compile(rb"(?:</f>|<f [^<>]*/>)(?:<v ?/>|<v>([^<]*)</v>)?</c>")
_STRICT = {
    b"purl.oclc.org/ooxml/spreadsheetml/main": b"schemas.openxmlformats.org/spreadsheetml/2006/main",
    b"purl.oclc.org/ooxml/officeDocument/": b"schemas.openxmlformats.org/officeDocument/2006/",
}
_ABOUT_THE_DATA = re.compile(
    r"read.?me|notes?|about|info(rmation)?|instructions?|legend|key|code.?book|(data.?)?dictionary", re.IGNORECASE
)


class _Xlsx:
    def __init__(self, content: bytes) -> None:
        from openpyxl.reader.excel import ExcelReader

        reader = ExcelReader(_as_transitional(content), read_only=True, data_only=True, keep_links=False)
        reader.read()
        self.archive = reader.archive
        self.members = {sheet.name: relation.target for sheet, relation in reader.parser.find_sheets()}
        self.sheets = {sheet.title: sheet for sheet in reader.wb.worksheets}
        self.hidden = {name for name, sheet in self.sheets.items() if sheet.sheet_state != "visible"}
        self.asks_to_compute = re.search(
            rb'fullCalcOnLoad="(1|true)"', self.archive.read(reader.parser.workbook_part_name)
        )

    def rows(self, name: str) -> Iterable[Iterable[Any]]:
        self.sheets[name].reset_dimensions()  # many programs declare a wrong size
        return self.sheets[name].iter_rows(values_only=True)

    def merged(self, name: str) -> Iterator[tuple[int, int, int]]:
        """The column, first row and end of each merged range, from 0."""
        from openpyxl.utils import range_boundaries

        # The streaming reader passes over merges and formulas, and the full one takes many times the memory.
        for reference in _MERGED.findall(self.archive.read(self.members[name])):
            left, top, _, bottom = range_boundaries(reference.decode())
            yield left - 1, top - 1, bottom

    def uncomputed(self, name: str) -> Iterator[tuple[int, int]]:
        """The row and column, from 1, of each formula without a result. Some programs store 0 for all of these."""
        from openpyxl.utils import coordinate_to_tuple

        markup = self.archive.read(self.members[name])
        if b"</f>" not in markup:
            return
        placeholders = self.asks_to_compute and set(_FORMULA.findall(markup)) <= {b"", b"0"}
        for hit in _FORMULA.finditer(markup):
            cell = markup[markup.rfind(b"<c", 0, hit.start()) : hit.start()]
            if placeholders if hit[1] else b't="str"' not in cell:
                place = re.search(rb' r="([A-Z]+[0-9]+)"', cell)
                yield coordinate_to_tuple(place[1].decode()) if place else (0, 0)


def _as_transitional(content: bytes) -> io.BytesIO:
    """A "Strict Open XML" workbook differs from the usual kind in its namespaces, which openpyxl does not know."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "_rels/.rels" not in archive.namelist() or b"purl.oclc.org/ooxml" not in archive.read("_rels/.rels"):
            return io.BytesIO(content)
        with zipfile.ZipFile(usual := io.BytesIO(), "w") as copy:
            for name in archive.namelist():
                markup = archive.read(name)
                for strict, transitional in _STRICT.items():
                    markup = markup.replace(strict, transitional)
                copy.writestr(name, markup)
    return usual


class _Xls:
    def __init__(self, content: bytes) -> None:
        self.xlrd = optional_reader("xlrd", "an xls workbook")
        self.book = self.xlrd.open_workbook(
            file_contents=content, logfile=io.StringIO(), formatting_info=True, ragged_rows=True
        )
        self.sheets = {sheet.name: sheet for sheet in self.book.sheets()}
        self.hidden = {name for name, sheet in self.sheets.items() if sheet.visibility}

    def rows(self, name: str) -> Iterable[Iterable[Any]]:
        return (map(self._value, row) for row in self.sheets[name].get_rows())

    def _value(self, cell: Any) -> Any:
        if cell.ctype == self.xlrd.XL_CELL_DATE:
            pattern = self.book.format_map[self.book.xf_list[cell.xf_index].format_key].format_str
            if cell.value < 1 or re.search(r"\[[hms]+\]", pattern, re.IGNORECASE):
                return datetime.timedelta(milliseconds=round(cell.value * 86_400_000))
            return self.xlrd.xldate_as_datetime(cell.value, self.book.datemode)
        if cell.ctype == self.xlrd.XL_CELL_ERROR:
            return self.xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == self.xlrd.XL_CELL_BOOLEAN else cell.value

    def merged(self, name: str) -> Iterator[tuple[int, int, int]]:
        return ((left, top, bottom) for top, bottom, left, _ in self.sheets[name].merged_cells)

    def uncomputed(self, name: str) -> Iterator[tuple[int, int]]:
        return iter(())  # xlrd does not tell formulas from values


def _open(content: bytes, kind: str) -> tuple[_Xlsx | _Xls, list[str]]:
    book = _Xlsx(content) if kind == "xlsx" else _Xls(content)
    return book, [name for name in book.sheets if any(map(_cells, itertools.islice(book.rows(name), _MOST_ROWS)))]


def list_sheets(content: bytes, kind: str, reading: Reading) -> list[str]:
    with reading.parsing("Excel workbook", _REMEDY):
        return _open(content, kind)[1]


def read_workbook(content: bytes, kind: str, reading: Reading) -> pd.DataFrame:
    with reading.parsing("Excel workbook", _REMEDY):
        book, names = _open(content, kind)
        if isinstance(reading.table, int) and reading.table in range(len(book.sheets)):
            reading.table = list(book.sheets)[reading.table]
        name = reading.choose(names if reading.table is not None else _tables(book, names, reading), "sheet", "sheet")
        rows, width = [], 0
        for row in book.rows(name):
            row = tuple(row)
            width = max(width, len(row))
            rows.append(_cells(row))
            reading.check_shape(len(rows), width if row else 0)
            if len(rows) > _MOST_ROWS:
                raise reading.refusal(f"has more rows than a sheet can hold: {_REMEDY}.")
        merged = list(book.merged(name))
        uncomputed = list(book.uncomputed(name))
    if uncomputed:
        reading.doubt(
            "Some formulas have no stored result, or only a 0 in its place, and were read as missing. "
            "Open the workbook in a spreadsheet program, have it recalculate them, and save it."
        )
    for number, column in uncomputed:
        if 0 < number <= len(rows) and column <= len(rows[number - 1]):
            rows[number - 1][column - 1] = ""
    while not rows[-1]:
        rows.pop()
    _fill_merged(rows, merged, reading)
    return _as_table(rows, reading)


def _tables(book: _Xlsx | _Xls, names: list[str], reading: Reading) -> list[str]:
    """The one sheet that is a table, where the others are hidden or only describe it. Otherwise all of them."""

    def is_table(name: str) -> bool:
        rows = filter(None, map(_cells, itertools.islice(book.rows(name), _MOST_ROWS)))
        wide = [row for row in itertools.islice(rows, ROWS_EXAMINED) if filled(row) > 1]
        described = _ABOUT_THE_DATA.fullmatch(name.strip())
        return not described and name not in book.hidden and any(re.search("[0-9]", str(row)) for row in wide[1:])

    if len(names) < 2 or len(tables := list(filter(is_table, names))) != 1:
        return names
    reading.doubt(
        f"Read the sheet {tables[0]!r}, and passed over {listing(name for name in names if name != tables[0])} as "
        f"hidden or no table of data. Pass sheet={tables[0]!r} if that is right, or else another name."
    )
    return tables


def _cells(row: Iterable[Any]) -> list[Any]:
    cells = list(row)
    while cells and cells[-1] is None:
        # Formatting can stretch a row over thousands of empty cells.
        del cells[-256 if cells[-256:].count(None) == 256 else -1 :]
    cells = list(map(_cell, cells))
    return cells[: extent(cells)]


def _cell(value: Any) -> Any:
    if value is None or isinstance(value, str):
        return clean_text(value or "")
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    if isinstance(value, datetime.time):
        return datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if type(value) is datetime.date:
        return datetime.datetime.combine(value, datetime.time.min)
    return value


def _fill_merged(rows: list[list[Any]], merged: list[tuple[int, int, int]], reading: Reading) -> None:
    """A cell merged down over several rows holds for each of them."""
    tops, numbers = [], Counter[int]()
    for column, top, bottom in merged:
        if bottom - top > 1 and top < len(rows) and column < len(rows[top]):
            for row in filter(filled, rows[top + 1 : bottom]):
                row.extend([""] * (column + 1 - len(row)))
                row[column] = rows[top][column]
            tops.append(top + 1)
            numbers[top + 1] += is_value(rows[top][column]) and any(map(filled, rows[top + 1 : bottom]))
    if tops:
        reading.notes.append(
            f"Copied merged cells down into each of their rows (from row {listing(sorted(set(tops)), 5)})."
        )
    if subjects := sorted(top for top, count in numbers.items() if count > 1):
        reading.doubt(
            f"Several numbers or dates are merged over the same rows (from row {listing(subjects, 5)}). "
            "If such rows are one subject, it now counts more than once: keep one row of each, as by drop_duplicates."
        )


def _as_table(rows: list[list[Any]], reading: Reading) -> pd.DataFrame:
    if (reading.header_row or 0) > len(rows):
        raise reading.refusal(f"has only {len(rows):,} rows in this sheet: check header_row=.")
    start = next(position for position, row in enumerate(rows) if row)
    first = rows[: max(start, reading.header_row or 0) + ROWS_EXAMINED]
    layout = find_layout(first, reading.header_row)
    report_layout(first, layout, 0 if layout.header is None else layout.header + 1, reading)
    body = rows[layout.body :]
    last = body[-50 - 2 * (reading.footer_rows or 0) :]
    body = [row for row in body[: len(body) - count_footer(last, first[layout.body :], layout, reading)] if row]
    if not body:
        raise reading.refusal("has no rows of data below its header: check the sheet, or pass header_row=.")

    header = [] if layout.header is None else rows[layout.header]
    columns = [Cells.of(cells[1:], all_text=False) for cells in itertools.zip_longest(header, *body, fillvalue="")]
    return build_table(column_names(header, len(columns), reading), columns, reading)
