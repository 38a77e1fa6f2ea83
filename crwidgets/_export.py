"""A finding's figure and tables as the contents of files."""

import re
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import crstats as cr
from crstats.display._saving import FORMATS, PRINT_DPI
from crwidgets._finding import Finding
from crwidgets._html import plain_grid, with_index_as_columns

_FIGURE_FORMATS = ("png", "tiff", "svg", "pdf", "eps")
_TABLE_FORMATS = ("csv", "rds")
_PAPER_FORMATS = {"docx": "to_docx", "xlsx": "to_excel", "html": "to_html", "tex": "to_latex", "csv": "to_csv"}
_NAMES = {"docx": "Word", "xlsx": "Excel", "tex": "LaTeX"}
# A spreadsheet may also start a new cell at a semicolon or tab, depending on its language.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")


@dataclass(frozen=True)
class FileKind:
    suffix: str
    content: Callable[..., bytes]  # takes dpi= if the file has pixels


def files_of(finding: Finding) -> dict[str, FileKind]:
    """All that can be exported, by its name in a list."""
    parts: list[tuple[str, str | None, Iterable[str]]] = [("Figure", None, _FIGURE_FORMATS)] * finding.has_figure
    whole = "Table" if isinstance(finding.result, cr.PaperTable) else "Whole result"
    parts += [
        (caption, step.name, _formats(step.value)) for caption, step in ({whole: finding.step} | finding.tables).items()
    ]
    return {
        f"{caption} ({_NAMES.get(suffix, suffix.upper())})": FileKind(suffix, partial(exported, finding, suffix, name))
        for caption, name, suffixes in parts
        for suffix in suffixes
    }


def exported(finding: Finding, file_format: str, table: str | None = None, *, dpi: int = PRINT_DPI) -> bytes:
    values = {step.name: step.value for step in finding.steps}
    if table is not None and (not isinstance(table, str) or table not in values):
        raise cr.InputError(f"table={table!r} is not among this tab's results: {', '.join(values)}.")
    if file_format in FORMATS:
        return finding.draw(file_format, dpi=dpi)
    value = finding.result if table is None else values[table]
    if file_format not in _formats(value):
        raise cr.InputError(
            "The file name must end in .png, .tiff, .svg, .pdf or .eps for the figure, or for this table in one of "
            f"{', '.join(f'.{suffix}' for suffix in _formats(value))}."
        )
    if isinstance(value, cr.PaperTable) and file_format in _PAPER_FORMATS:
        return _written(getattr(replace(value, _grid=plain_grid(value)), _PAPER_FORMATS[file_format]), file_format)
    if file_format == "csv":
        return as_csv(value.tidy() if isinstance(value, cr.Result) else with_index_as_columns(value))
    if isinstance(value, cr.Result):
        return _written(value.to_rds, "rds")
    from crstats.r.objects._rds import table_as_rds

    return table_as_rds(with_index_as_columns(value))


def _formats(value: object) -> tuple[str, ...]:
    return (*_PAPER_FORMATS, "rds") if isinstance(value, cr.PaperTable) else _TABLE_FORMATS


def _written(write: Callable[[Path], object], suffix: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, f"table.{suffix}"))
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
