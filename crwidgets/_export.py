"""A finding's figure and tables as the contents of files."""

import re
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

import crstats as cr
from crstats.display._saving import FORMATS, PRINT_DPI
from crwidgets._finding import Finding
from crwidgets._html import with_index_as_columns

FIGURE_FORMATS = ("png", "tiff", "svg", "pdf", "eps")
TABLE_FORMATS = ("csv", "rds")
# A spreadsheet may also start a new cell at a semicolon or tab, depending on its language.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")


def exported(finding: Finding, file_format: str, table: str | None = None, *, dpi: int = PRINT_DPI) -> bytes:
    if file_format not in (*FORMATS, *TABLE_FORMATS):
        raise cr.InputError(
            "The file name must end in .png, .tiff, .svg, .pdf or .eps for the figure, or .csv or .rds for a table."
        )
    values = {step.name: step.value for step in finding.steps}
    if table is not None and (not isinstance(table, str) or table not in values):
        raise cr.InputError(f"table={table!r} is not among this tab's results: {', '.join(values)}.")
    if file_format in FORMATS:
        return finding.draw(file_format, dpi=dpi)
    value = finding.result if table is None else values[table]
    if file_format == "csv":
        return as_csv(value.tidy() if isinstance(value, cr.Result) else with_index_as_columns(value))
    if not isinstance(value, cr.Result):
        from crstats.r.objects._rds import table_as_rds

        return table_as_rds(with_index_as_columns(value))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.rds")
        value.to_rds(path)
        return path.read_bytes()


def as_csv(table: pd.DataFrame) -> bytes:
    """UTF-8 that Excel recognises, with an apostrophe before any text that it would run as a formula."""
    safe = table.rename(columns=_defused)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind not in "iufb":
            safe.isetitem(position, table.iloc[:, position].astype(object).map(_defused))
    return safe.to_csv(index=False, lineterminator="\r\n").encode("utf-8-sig")


def _defused(cell: Any) -> Any:
    return _FORMULA_START.sub(r"\1'", cell) if isinstance(cell, str) else cell
