"""Reading a table from any of the usual file formats."""

import copy
import os
import reprlib
from collections.abc import Iterable, Mapping
from datetime import date
from decimal import Decimal
from numbers import Integral
from typing import IO, Any, TypeAlias

import numpy as np
import pandas as pd

from crstats._arguments import as_list, check_choice, check_count, is_number
from crstats._errors import InputError, listing, warn
from crstats._progress import watched
from crstats.io._columns import find_column
from crstats.io._frames import is_table, read_frame
from crstats.io._limits import MAX_BYTES
from crstats.io._normalise import normalise
from crstats.io._reading import Reading
from crstats.io.readers._numbers import SPACERS
from crstats.io.readers._source import describe, identify, load, regular_file, unzip, zip_members
from crstats.io.readers._text import read_in_place, read_text
from crstats.io.readers._typed import read_parquet, read_stata, read_with_readstat
from crstats.io.readers._workbooks import list_sheets, read_workbook

Source: TypeAlias = str | os.PathLike[str] | bytes | bytearray | memoryview | IO[Any]

_GRIDS = ("text", "xlsx", "xls")
_APPLIES_TO = {
    "encoding": ("text", "rds", "rdata", "sas", "xport", "spss", "stata"),
    "delimiter": ("text",),
    "decimal": _GRIDS,
    "thousands": _GRIDS,
    "header_row": _GRIDS,
    "footer_rows": _GRIDS,
    "catalog": ("sas", "xport"),
}


@watched
def read_table(
    source: Source | Any,
    *,
    sheet: str | int | None = None,
    name: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    header_row: int | None = None,
    footer_rows: int | None = None,
    missing: Iterable[Any] | Mapping[str, Any] | None = None,
    text_columns: str | Iterable[str] | None = None,
    value_labels: bool = True,
    catalog: Source | None = None,
    max_bytes: int = MAX_BYTES,
) -> pd.DataFrame:
    """Read a table from delimited text, Excel, Parquet, R, Stata, SAS or SPSS.

    The format, and every option that is left out, is told from the content. Where the content allows two readings,
    a warning or an error names the argument that settles it. Files may be compressed with gzip, bzip2, xz or zip.
    Pickles are never read.

    Parameters
    ----------
    source : path, bytes, open file or table
        A pandas, polars or Arrow table, or a dict of arrays, is returned as `Sample` takes it.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0. Needed if several hold tables; see `list_tables`.
    name : str, optional
        The data frame in an R file, or the file in a zip archive. Needed if there are several.
    encoding : str, optional
        Such as ``"utf-8"``, ``"utf-16"`` or ``"cp1251"``.
    delimiter : str, optional
        One character. ``" "`` stands for any run of spaces and tabs.
    decimal : {".", ","}, optional
    thousands : {",", ".", " ", "'", ""}, optional
        ``""`` says that there is no separator.
    header_row : int, optional
        The row with the column names, counted from 1 as a spreadsheet or an editor does. 0 says that there is none.
    footer_rows : int, optional
        How many rows of notes or totals to leave out at the end, not counting empty ones.
    missing : list or dict, optional
        A list adds spellings or codes, such as ``[-99]``, that are missing in every column. A dict, such as
        ``{"cause": ["NA"], "region": []}``, says all that is missing in those columns besides empty cells.
        By default "NA", "NULL" and the like are missing among numbers, but stay labels among words.
    text_columns : name or list of names, optional
        Columns of a text file or a workbook whose digits are codes, such as 410.10 or 007, to keep as written.
    value_labels : bool, default True
        Whether codes with Stata, SPSS or SAS labels become categories, in the order of the codes.
    catalog : path, bytes or open file, optional
        The .sas7bcat file with a SAS table's value labels.
    max_bytes : int, default 1,000,000,000
        The largest file to read, before and after decompression.

    Returns
    -------
    pandas.DataFrame
        Its ``attrs`` hold the ``"format"``, the options that were ``"detected"``, which can be passed back to this
        function, and ``"notes"`` on what was skipped or assumed. A labelled file adds ``"codes"``, which gives each
        column's ``{label: code}``, and ``"variable_labels"``, which gives each column's description.
        ``"left_out"`` gives the type of any column that could not be read.

    See Also
    --------
    list_tables : The sheets or data frames in a file.
    Sample : Says which columns hold the times and the causes.

    Examples
    --------
    >>> import crstats as cr
    >>> table = cr.read_table(b"Trial 7\\n\\nyears;cause\\n1,5;relapse\\n2,25;None\\n")
    >>> table
       years    cause
    0   1.50  relapse
    1   2.25     None
    >>> [table.attrs["detected"][option] for option in ("delimiter", "decimal", "header_row")]
    [';', ',', 3]
    """
    reading = Reading(
        describe(source),
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        thousands=thousands,
        header_row=None if header_row is None else check_count("header_row", header_row, 0),
        footer_rows=None if footer_rows is None else check_count("footer_rows", footer_rows, 0),
        missing=_declared_missing(missing),
        text_columns=as_list(text_columns),
        value_labels=value_labels,
        max_bytes=check_count("max_bytes", max_bytes),
    )
    _check_text_options(reading)
    if catalog is not None:
        reading.catalog = load(catalog, Reading(describe(catalog), max_bytes=reading.max_bytes))
    chosen = [
        _table_name(value, argument) for argument, value in [("name", name), ("sheet", sheet)] if value is not None
    ]

    path, trial = regular_file(source), copy.deepcopy(reading)
    if is_table(source):
        kind, table = "table", read_frame(source, reading)
    elif path is not None and (table := read_in_place(path, trial)) is not None:
        kind, reading = "text", trial
    else:
        content, kind = identify(load(source, reading), reading)
        if kind == "zip":
            reading.table = chosen.pop(0) if name is not None else None
            member = reading.choose(zip_members(content), "name", "file")
            content, kind = identify(unzip(content, member, reading), reading)
        if len(chosen) > 1:
            raise InputError("sheet= and name= both choose the table. Give one of them.")
        reading.table = chosen[0] if chosen else None
        table = _read(content, kind, reading)

    table = normalise(table, reading, typed_file=kind not in (*_GRIDS, "table"))
    for column in reading.text_columns:
        find_column(table.columns, column, "text_columns")
    for column in reading.missing if isinstance(reading.missing, Mapping) else ():
        find_column(table.columns, column, "missing")
    unused = [
        option for option, kinds in _APPLIES_TO.items() if kind not in kinds and getattr(reading, option) is not None
    ]
    if reading.text_columns and kind not in _GRIDS:
        unused.append("text_columns")
    if chosen and not {"sheet", "name"} & set(reading.detected):
        unused.append("sheet" if name is None else "name")
    if unused:
        reading.doubt(f"The file's format is {kind}, where {listing(unused)} has no effect.")
    for doubt in reading.doubts:
        warn(doubt)
    table.attrs = {"format": kind, "detected": reading.detected, "notes": reading.notes}
    table.attrs |= {key: found for key in ("codes", "variable_labels", "left_out") if (found := getattr(reading, key))}
    return table


@watched
def list_tables(source: Source, *, max_bytes: int = MAX_BYTES) -> list[str]:
    """The names of the tables in a file that can hold several.

    Parameters
    ----------
    source : path, bytes or open file
        An open file is left where it was, if it can seek.
    max_bytes : int, default 1,000,000,000
        As in `read_table`.

    Returns
    -------
    list of str
        A workbook's sheets that are not empty, an R file's data frames, or a zip archive's files: the choices for
        ``sheet=`` or ``name=`` in `read_table`. Empty for a format that holds one table.

    See Also
    --------
    read_table : Read one of them.

    Examples
    --------
    >>> import io
    >>> import crstats as cr
    >>> workbook = io.BytesIO()
    >>> cr.datasets.hoel().to_excel(workbook, sheet_name="mice")
    >>> cr.list_tables(workbook.getvalue())
    ['mice']
    """
    reading = Reading(describe(source), max_bytes=check_count("max_bytes", max_bytes))
    file: Any = source
    position = file.tell() if hasattr(file, "seekable") and not file.closed and file.seekable() else None
    content, kind = identify(load(source, reading), reading)
    if position is not None:
        file.seek(position)
    if kind in ("xlsx", "xls"):
        return list_sheets(content, kind, reading)
    if kind in ("rds", "rdata"):
        from crstats.io.readers._r_files import list_objects

        return list_objects(content, kind, reading)
    return zip_members(content) if kind == "zip" else []


def _read(content: bytes, kind: str, reading: Reading) -> pd.DataFrame:
    if kind == "text":
        return read_text(content, reading)
    if kind in ("xlsx", "xls"):
        return read_workbook(content, kind, reading)
    if kind in ("rds", "rdata"):
        from crstats.io.readers._r_files import read_r

        return read_r(content, kind, reading)
    if kind == "parquet":
        return read_parquet(content, reading)
    if kind == "stata":
        return read_stata(content, reading)
    if kind == "zip":
        raise reading.refusal("is a zip archive within another: unpack it first.")
    return read_with_readstat(content, kind, reading)


def _table_name(value: Any, argument: str) -> str | int:
    if not isinstance(value, str | Integral):
        raise InputError(f"{argument}={value!r} must be one name, or a position from 0. See list_tables.")
    return value if isinstance(value, str) else int(value)


def _declared_missing(missing: Any) -> list[Any] | dict[Any, list[Any]] | None:
    if isinstance(missing, Mapping):
        return {column: _missing_values(values) for column, values in missing.items()}
    return None if missing is None else _missing_values(missing)


def _missing_values(given: Any) -> list[Any]:
    values = as_list(given)
    for value in values:
        understood = is_number(value) or isinstance(value, str | bool | np.bool_ | Decimal | date | np.datetime64)
        if not (understood or pd.isna(value) is True):
            raise InputError(
                f"missing= takes texts, numbers and dates, such as ['n.k.', -99], not {reprlib.repr(value)}."
            )
    return values


def _check_text_options(reading: Reading) -> None:
    if reading.encoding is not None:
        try:
            "a".encode(reading.encoding)
        except (LookupError, TypeError, ValueError):
            raise InputError(
                f"encoding={reading.encoding!r} is not known. Use a name such as 'utf-8', 'utf-16' or 'cp1252'."
            ) from None
    delimiter = reading.delimiter
    if delimiter is not None and not (
        isinstance(delimiter, str) and len(delimiter) == 1 and delimiter.isascii() and delimiter not in '\0\x01\n\r"\\'
    ):
        raise InputError(
            f"delimiter={delimiter!r} must be one ASCII character, such as ';', '\\t' or ' ' for any spaces."
        )
    if reading.decimal is not None:
        check_choice("decimal", reading.decimal, (".", ","))
    if reading.thousands is not None:
        check_choice("thousands", reading.thousands, (",", ".", *SPACERS, ""))
        if reading.thousands == reading.decimal:
            raise InputError(f"decimal= and thousands= are both {reading.decimal!r}. They must differ.")
