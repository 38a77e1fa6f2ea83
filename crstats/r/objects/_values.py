"""R objects described in plain Python, for writing to a file or handing to a live R."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class RValue:
    """A value with R attributes.

    The value, and each attribute, is None (NULL), a scalar, an array, list or Series (a vector, or a matrix if it
    has two dimensions), a tuple (an unnamed list), a dict (a named list), a DataFrame, an RCall, or another
    RValue. NaN and None within a vector become NA.
    """

    value: Any
    attributes: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class RSymbol:
    """The name of a variable, as an argument of a call."""

    name: str


@dataclass(frozen=True)
class RCall:
    """A call kept as a record, such as a fit's ``call``. Each argument is a scalar or an RSymbol."""

    function: str
    arguments: Mapping[str, Any]


def r_list(fields: Mapping[str, Any], r_class: str) -> RValue:
    return RValue(dict(fields), {"class": [r_class]})


def r_named(**numbers: float) -> RValue:
    return RValue(np.array(list(numbers.values())), {"names": list(numbers)})


def r_frame(table: pd.DataFrame) -> RValue:
    """A tidy table as a data frame with broom's dotted names."""
    return RValue(table.rename(columns=lambda name: str(name).replace("_", ".")))


def as_r_primitive(value: Any) -> RValue:
    """The same object as R stores it: None, a tuple of members or a flat array, with all the rest as attributes."""
    if isinstance(value, RValue):
        inner = as_r_primitive(value.value)
        return RValue(inner.value, {**inner.attributes, **value.attributes})
    if value is None or isinstance(value, tuple):
        return RValue(value)
    if isinstance(value, Mapping):
        return RValue(tuple(value.values()), {"names": _text(list(value))})
    if isinstance(value, pd.DataFrame):
        # NA followed by minus the length is R's short form of the row names 1…n.
        row_names = pd.array([None, -len(value)] if len(value) else [], dtype="Int32")
        attributes = {"names": _text(list(value.columns)), "class": ["data.frame"], "row.names": row_names}
        return RValue(tuple(column for _, column in value.items()), attributes)
    if isinstance(value, np.ndarray) and value.ndim > 1:
        return RValue(as_r_primitive(value.ravel(order="F")).value, {"dim": list(value.shape)})
    return _vector(pd.Series(value if np.ndim(value) else [np.asarray(value).item()]).infer_objects())


def _vector(column: pd.Series) -> RValue:
    """Doubles and text as plain arrays; logicals and integers as masked ones, which can hold NA."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.cat.codes.to_numpy().astype(np.int32) + 1
        levels = _text(list(column.cat.categories))
        return RValue(np.ma.masked_array(codes, codes == 0), {"levels": levels, "class": ["factor"]})
    missing = column.isna().to_numpy()
    if column.dtype.kind == "b":
        return RValue(np.ma.masked_array(column.to_numpy(dtype=bool, na_value=False), missing))
    if column.dtype.kind not in "iuf":
        return RValue(_text(column.to_numpy(dtype=object).tolist()))
    numbers = column.to_numpy(dtype=float, na_value=np.nan)
    if column.dtype.kind != "f" and not (np.abs(numbers) >= 2**31).any():
        return RValue(np.ma.masked_array(column.to_numpy(dtype=np.int32, na_value=0), missing))
    return RValue(numbers)


def _text(values: list[Any]) -> np.ndarray:
    # R's strings cannot hold a zero byte.
    if set(map(type, values)) != {str} or "\0" in "".join(values):
        values = [None if pd.isna(value) is True else str(value).replace("\0", "\ufffd") for value in values]
    return np.array(values, dtype=object)
