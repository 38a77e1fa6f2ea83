"""Taking a user's table, finding its columns and reading numbers from them."""

import re
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np
import pandas as pd

from crstats._errors import InputError, listing, plural, suggestion
from crstats._types import Floats, Label, Mask
from crstats.data._labels import text_key
from crstats.data._spellings import is_missing_number


def as_frame(data: Any) -> pd.DataFrame:
    """A private pandas copy of a pandas frame, a polars frame or a dict of arrays.

    Its ``attrs`` hold a labelled file's ``"codes"`` and ``"variable_labels"``, and the ``"notes"`` of any warnings.
    pandas copies them at every step, so take them off a frame that is kept.
    """
    frame = _copied(data)
    if len(frame) == 0:
        raise InputError("The data has no rows. Check the file, or the filter that made this table.")
    frame.attrs = {key: frame.attrs.get(key, {}) for key in ("codes", "variable_labels")} | {"notes": ()}
    return frame


def _copied(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data.copy()
    if type(data).__module__.partition(".")[0] == "polars" and hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if isinstance(data, Mapping):
        return _from_mapping(data)
    raise InputError(
        f"data must be a pandas or polars DataFrame or a dict of arrays, not {type(data).__name__}. "
        "To read a file, call crstats.read_table first."
    )


def _from_polars(column: Any) -> Any:
    # polars' own to_pandas needs pyarrow, which is optional here.
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), categories=column.dtype.categories.to_list())
    return column.to_list() if column.dtype.is_nested() else column.to_numpy()


def _from_mapping(data: Mapping[Label, Any]) -> pd.DataFrame:
    for name, values in data.items():
        if isinstance(values, str | bytes | Set) or not hasattr(values, "__len__") or getattr(values, "ndim", 1) != 1:
            raise InputError(f"Column {name!r} must be a flat list or array with one value per row.")
    lengths = {name: len(values) for name, values in data.items()}
    if len(set(lengths.values())) > 1:
        raise InputError(f"The columns differ in length: {lengths}. Give each one value per row.")
    # Series pair up by position, as arrays do, not by their index.
    return pd.DataFrame(
        {name: values.array if isinstance(values, pd.Series) else values for name, values in data.items()}
    )


def find_column(columns: Iterable[Label], name: Label, argument: str) -> Label:
    """The column called ``name``, exactly or else ignoring case and surrounding spaces."""
    if not pd.api.types.is_hashable(name):
        raise InputError(f"{argument}= takes the name of a column, not a {type(name).__name__}.")
    columns = list(columns)
    wanted = text_key(name)
    found = [column for column in columns if column == name] or [
        column for column in columns if text_key(column) == wanted
    ]
    if not found:
        raise InputError(
            f"{argument}={name!r} is not a column.{suggestion(name, columns)} The columns are {listing(columns, 20)}."
        )
    if len(found) > 1:
        raise InputError(f"{argument}={name!r} fits several columns: {listing(found)}. Rename one of them.")
    return found[0]


def first_rows(column: pd.Series, at_fault: Mask, most: int = 5) -> str:
    """Name the first rows at fault by their index, with their values."""
    positions = np.flatnonzero(at_fault)
    shown = ", ".join(
        f"row {listing([index])}: {listing([value])}" for index, value in column.iloc[positions[:most]].items()
    )
    return f"{plural(len(positions), 'row')} ({shown}{', …' if len(positions) > most else ''})"


def as_numbers(column: pd.Series) -> Floats:
    """A column as floats, with NaN where a value is missing."""
    if column.dtype.kind in "iuf":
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
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        return np.nan if isinstance(cell, str) and is_missing_number(cell.strip()) else None
