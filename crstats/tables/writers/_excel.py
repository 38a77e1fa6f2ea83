"""A table as an Excel workbook: one sheet as printed, and one with the unrounded numbers."""

import io
import math
from numbers import Real
from typing import Any

import pandas as pd

from crstats.tables._grid import Grid, one_line
from crstats.tables.writers._fitting import line_count, natural_widths

_CHARACTERS_PER_EM = 2.0
_LINE_HEIGHT = 15  # points


def excel_bytes(grid: Grid, numbers: pd.DataFrame) -> bytes:
    from openpyxl import Workbook

    book = Workbook()
    book.properties.creator = None
    _write_grid(book.worksheets[0], grid)
    sheet = book.create_sheet("Numbers")
    for row, values in enumerate([list(numbers), *numbers.astype(object).to_numpy().tolist()], 1):
        for column, value in enumerate(values, 1):
            if isinstance(value, Real) and math.isfinite(value):
                sheet.cell(row, column, value)
            elif pd.isna(value) is not True:
                _put(sheet, row, column, one_line(value))
    sheet.freeze_panes = "A2"
    book.save(file := io.BytesIO())
    return file.getvalue()


def _put(sheet: Any, row: int, column: int, text: str) -> Any:
    """As text, also where it looks like a formula, an error or a date, and also after it is edited."""
    cell = sheet.cell(row, column, text or None)
    if text:
        cell.data_type, cell.quotePrefix, cell.number_format = "s", True, "@"
    return cell


def _write_grid(sheet: Any, grid: Grid) -> None:
    from openpyxl.styles import Alignment, Border, Font, Side
    from openpyxl.utils import get_column_letter

    sheet.title, widths, tiers = "Table", natural_widths(grid), grid.spans()
    widths[0] += max(30 - sum(widths), 0)
    bold, rule = Font(name="Calibri", size=11, bold=True), Side(style="thin")

    def write(row: int, start: int, size: int, text: str, *, heading: bool = False, **alignment: Any) -> None:
        cell = _put(sheet, row, start + 1, text)
        alignment = {
            "horizontal": "center" if start else "left",
            "vertical": "bottom" if heading else "top",
        } | alignment
        cell.alignment = Alignment(wrap_text=True, **alignment)
        if heading:
            cell.font = bold
        if size > 1:
            sheet.merge_cells(start_row=row, end_row=row, start_column=start + 1, end_column=start + size)
            # Excel does not fit the height of a row to merged cells.
            height = _LINE_HEIGHT * line_count(text, sum(widths[start : start + size]))
            sheet.row_dimensions[row].height = max(height, sheet.row_dimensions[row].height or 0)

    def underline(row: int, start: int = 0, size: int = len(widths)) -> None:
        for column in range(start + 1, start + size + 1):
            sheet.cell(row, column).border = Border(bottom=rule)

    write(1, 0, len(widths), grid.title, heading=True)
    for row, tier in enumerate(tiers, 2):
        for text, start, size in (span for span in tier if span.text):
            write(row, start, size, text, heading=True)
            underline(row, start, size)
    heads = len(tiers) + 2
    for at, column in enumerate(grid.columns):
        write(heads, at, 1, "\n".join(column.lines), heading=True)
        sheet.column_dimensions[get_column_letter(at + 1)].width = _CHARACTERS_PER_EM * widths[at] + 2
    for row, each in enumerate(grid.rows, heads + 1):
        for at, cell in enumerate(each.cells):
            write(row, at, 1, str(cell), indent=int(each.indented and not at))
    last = heads + len(grid.rows)
    for row, note in enumerate(grid.flat_footnotes(), last + 1):
        write(row, 0, len(widths), note)
    for row in (1, heads, last):
        underline(row)
    sheet.freeze_panes = sheet.cell(heads + 1, 1)
