"""Taking a user's table, finding its columns and reading numbers from them."""

import re
from collections.abc import Iterable
from typing import Any, cast

import numpy as np
import pandas as pd

from crstats._errors import InputError, listing, plural, suggestion, warn
from crstats._types import Floats, Label, Mask
from crstats.io._frames import is_table, read_frame
from crstats.io._labels import text_key
from crstats.io._normalise import normalise, with_plain_text
from crstats.io._reading import Reading
from crstats.io._spellings import is_missing_number


class _NameWithLeftOut(str):
    """Stands as ``frame.columns.name``, so that `find_column` can say why a column is gone.

    Callers hand `find_column` only ``frame.columns``, and the name is the one thing that pandas keeps on every copy of
    those. It is the frame's own name, or else "", so that nothing shows when the table is printed.
    """

    left_out: dict[str, str]  # the type of each such column, by the text_key of its name


def as_frame(data: Any) -> pd.DataFrame:
    """A private, normalised pandas copy of a pandas, polars or Arrow table or a dict of arrays.

    Its ``attrs`` hold a labelled file's ``"codes"`` and ``"variable_labels"``, and the ``"notes"`` of any warnings.
    pandas copies them at every step, so take them off a frame that is kept.
    """
    return frame_with_columns(data)[0]


def frame_with_columns(data: Any) -> tuple[pd.DataFrame, dict[Label, pd.Series]]:
    """`as_frame`, with any columns that were taken out on the way. Asking pandas for one again is slow."""
    if not is_table(data):
        remedy = "Call its collect() first." if hasattr(data, "collect") else "To read a file, call crstats.read_table."
        raise InputError(
            "data must be a pandas or polars DataFrame, an Arrow table or a dict of arrays, "
            f"not {type(data).__name__}. {remedy}"
        )
    reading = Reading("The data")
    frame = normalise(read_frame(data, reading), reading)
    notes = tuple(map(warn, reading.doubts))
    if len(frame) == 0 and (frame.shape[1] or not reading.left_out):
        raise InputError("The data has no rows. Check the file, or the filter that made this table.")
    if reading.left_out and frame.columns.nlevels == 1:
        header = _NameWithLeftOut(frame.columns.name or "")
        header.left_out = {text_key(name): kind for name, kind in reading.left_out.items()}
        frame.columns = frame.columns.rename(header)
    frame.attrs = {"codes": reading.codes, "variable_labels": reading.variable_labels, "notes": notes}
    return frame, reading.unchanged


def as_labels(column: pd.Series) -> pd.Series:
    """A column of groups or levels, missing where it would be in a file. Dropping those rows is what warns."""
    return with_plain_text(column, Reading("The data"))


def find_column(columns: Iterable[Label], name: Label, argument: str) -> Label:
    """The column called ``name``, exactly or else ignoring case and surrounding spaces."""
    plain = type(columns) is pd.Index and type(name) is str  # other indexes also hold parts of their labels
    if plain and name in columns and cast(pd.Index, columns).is_unique:
        return name
    if name is pd.NA or not pd.api.types.is_hashable(name):
        raise InputError(f"{argument}= takes the name of a column, not a {type(name).__name__}.")
    left_out, columns = left_out_type(columns, name), list(columns)
    wanted = text_key(name)
    found = [column for column in columns if column == name] or [
        column for column in columns if text_key(column) == wanted
    ]
    if not found and left_out:
        raise InputError(
            f"{argument}={name!r} was left out of the table, since its type ({left_out}) is not read. "
            "Convert it to numbers, text or dates first."
        )
    if not found:
        raise InputError(
            f"{argument}={name!r} is not a column.{suggestion(name, columns)} The columns are {listing(columns, 20)}."
        )
    if len(found) > 1:
        raise InputError(f"{argument}={name!r} fits several columns: {listing(found)}. Rename one of them.")
    return found[0]


def left_out_type(columns: Iterable[Label], name: Label) -> str | None:
    """The type of the column that `as_frame` left out under this name, if it did."""
    header = getattr(columns, "name", None)
    return header.left_out.get(text_key(name)) if isinstance(header, _NameWithLeftOut) else None


def first_rows(column: pd.Series, at_fault: Mask, most: int = 5) -> str:
    """Name the first rows at fault by their index, with their values."""
    positions = np.flatnonzero(at_fault)
    shown = ", ".join(
        f"row {listing([index])}: {listing([value])}" for index, value in column.iloc[positions[:most]].items()
    )
    return f"{plural(len(positions), 'row')} ({shown}{', …' if len(positions) > most else ''})"


def as_numbers(column: pd.Series) -> Floats:
    """A column as floats, with NaN where a value is missing."""
    if (dtype := column.dtype).kind in "iuf":
        if isinstance(dtype, np.dtype):
            return np.asarray(column.values, dtype=float)
        return column.to_numpy(dtype=float, na_value=np.nan)
    if column.dtype.kind in "mM":
        raise InputError(
            f"Column {column.name!r} holds dates or durations, not numbers. Use Sample.from_dates, which takes a unit."
        )
    cells = column.to_numpy(dtype=object, na_value=None)
    values = [_as_number(cell) for cell in cells]
    if None in values:
        unreadable = np.array([value is None for value in values])
        example = str(cells[unreadable.argmax()]).strip()
        remedy = "Correct these values, or leave them empty if they are missing."
        if re.match(r"\d+([-/.]\w+){2}|\d+:\d\d|\d+ days", example):
            remedy = "For dates or durations, use Sample.from_dates."
        elif re.fullmatch(r"[\d.]+,[\d.,]+", example):
            remedy = "Read the file with read_table, whose decimal= and thousands= say what the comma means."
        raise InputError(f"Column {column.name!r} is not a number in {first_rows(column, unreadable)}. {remedy}")
    return np.array(values, dtype=float)


def _as_number(cell: Any) -> float | None:
    """NaN for a missing value, and None for anything else that is no number."""
    if cell is None:
        return np.nan
    if isinstance(cell, bool | np.bool_ | np.timedelta64 | np.datetime64) or (isinstance(cell, str) and "_" in cell):
        return None
    try:
        return float(str(cell) if isinstance(cell, np.float32 | np.float16) else cell)
    except (TypeError, ValueError, OverflowError):
        return np.nan if isinstance(cell, str) and is_missing_number(cell.strip()) else None
