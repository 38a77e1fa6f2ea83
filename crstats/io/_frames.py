"""Tables in memory: pandas, polars, Arrow and dicts. Neither polars nor pyarrow is imported unless it is in use."""

from collections.abc import Mapping, Set
from typing import Any

import numpy as np
import pandas as pd

from crstats._errors import InputError
from crstats.io._reading import Reading
from crstats.io.readers._stored import in_zone, whole_numbers

_POLARS_PLAIN = ("Float", "String", "Date", "Duration", "Null", "Object")


def is_table(data: Any) -> bool:
    in_columns = _library(data) in ("polars", "pyarrow") and type(data).__name__ != "LazyFrame"
    return isinstance(data, pd.DataFrame | Mapping) or (in_columns and hasattr(data, "columns"))


def read_frame(data: Any, reading: Reading) -> pd.DataFrame:
    """A pandas copy."""
    if isinstance(data, pd.DataFrame):
        return data.copy()
    if isinstance(data, Mapping):
        return _from_mapping(data, reading)
    if _library(data) == "polars":
        return _from_mapping({column.name: column for column in data.get_columns()}, reading)
    return from_arrow(data)


def _library(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


def _from_mapping(data: Mapping[Any, Any], reading: Reading) -> pd.DataFrame:
    # Dicts pair up by their keys, so they cannot stand beside lists.
    unordered = Set if all(isinstance(values, Mapping) for values in data.values()) else Set | Mapping
    for name, values in data.items():
        if (
            isinstance(values, str | bytes | unordered)
            or not hasattr(values, "__len__")
            or getattr(values, "ndim", 1) != 1
        ):
            raise InputError(f"Column {name!r} must be a flat list or array with one value per row.")
    lengths = {name: len(values) for name, values in data.items()}
    if len(set(lengths.values())) > 1:
        raise InputError(f"The columns differ in length: {lengths}. Give each one value per row.")
    columns = {}
    for name, values in data.items():
        if isinstance(values, pd.Series):  # they pair up by position, as arrays do, not by their index
            columns[name] = values.array
        elif _library(values) == "pyarrow":
            columns[name] = pd.arrays.ArrowExtensionArray(values)
        elif _library(values) != "polars":
            columns[name] = values
        elif (converted := _polars_values(values)) is not None:
            columns[name] = converted
        else:
            reading.left_out[name] = str(values.dtype)
    return pd.DataFrame(columns)


def _polars_values(column: Any) -> Any:
    """None for a type that is not understood. polars' own to_pandas needs pyarrow, which is optional here."""
    import polars as pl

    dtype, kind = column.dtype, column.dtype.base_type().__name__
    if kind == "Enum":
        codes = column.to_physical().cast(pl.Int64).fill_null(-1).to_numpy()
        return pd.Categorical.from_codes(codes, dtype.categories.to_list())
    if kind == "Decimal" and dtype.scale:
        return column.cast(pl.String).cast(pl.Float64).to_numpy()
    if kind in ("Decimal", "Int128", "UInt128"):
        narrow = column.cast(pl.String).cast(pl.Int64, strict=False)
        return _polars_values(narrow if narrow.null_count() == column.null_count() else column.cast(pl.String))
    if dtype.is_integer():
        return whole_numbers(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
    if kind == "Boolean":
        return pd.array(column.to_numpy(), dtype="boolean") if column.null_count() else column.to_numpy()
    if kind == "Datetime" and dtype.time_zone:
        return in_zone(column.to_numpy(), dtype.time_zone)
    if kind == "Time":
        return column.to_physical().cast(pl.Duration("ns")).to_numpy()
    if kind in ("Categorical", "Binary"):  # unlike an Enum, a Categorical declares no order
        try:
            return column.cast(pl.String).to_numpy()
        except pl.exceptions.PolarsError:
            return None
    return column.to_numpy() if kind.startswith(_POLARS_PLAIN) else None


def from_arrow(table: Any) -> pd.DataFrame:
    """The columns keep their Arrow types, which `arrow_values` settles."""
    frame = table.to_pandas(types_mapper=pd.ArrowDtype)
    for field in table.schema:
        # In an Arrow or Parquet file from polars, the dictionary is in the order of the rows.
        for key, text in (field.metadata or {}).items():
            if key.startswith((b"_PL_ENUM_VALUES2", b"_PL_CATEGORICAL")):
                labels = pd.Series(table[field.name].to_pylist(), frame.index)
                frame[field.name] = pd.Categorical(labels, _enum_labels(text)) if b"ENUM" in key else labels
    # An index with a name is data, such as an ID.
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return (frame.reset_index(named) if named else frame).reset_index(drop=True)


def _enum_labels(text: bytes) -> list[str]:
    """Each follows its length: b"3;low4;high"."""
    labels = []
    while text:
        size, _, text = text.partition(b";")
        labels.append(text[: int(size)].decode())
        text = text[int(size) :]
    return labels


def arrow_values(column: Any) -> Any:
    """None for a type that is not understood."""
    import pyarrow as pa

    kind, types = column.type, pa.types
    if types.is_dictionary(kind):
        column = column.unify_dictionaries().combine_chunks()
        if (labels := arrow_values(pa.chunked_array([column.dictionary]))) is None:
            return None
        recode, labels = pd.factorize(pd.Series(labels))  # a dictionary may repeat a value, or hold a null
        codes = np.append(recode, -1).take(column.indices.cast(pa.int64()).fill_null(-1).to_numpy())
        return pd.Categorical.from_codes(codes, labels, ordered=kind.ordered)
    if types.is_decimal(kind):
        text = column.cast(pa.string())  # a direct cast can miss the nearest float
        try:
            return arrow_values(text.cast(pa.float64() if kind.scale else pa.int64()))
        except pa.ArrowInvalid:
            return arrow_values(text)
    if types.is_integer(kind):
        return whole_numbers(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
    if types.is_boolean(kind) and column.null_count:
        return pd.array(column.to_numpy(), dtype="boolean")
    if types.is_timestamp(kind) and kind.tz:
        return in_zone(column.to_numpy(), kind.tz)
    if types.is_time(kind):
        return column.cast(pa.time64("ns")).cast(pa.int64()).cast(pa.duration("ns")).to_numpy()
    if types.is_null(kind):
        return np.full(len(column), np.nan)
    if (name := getattr(kind, "extension_name", None)) is not None:
        if name == "arrow.uuid":
            return np.array([value and str(value) for value in column.to_pylist()], dtype=object)
        return column.to_pandas().array if name in ("pandas.period", "pandas.interval") else None
    if str(kind).removeprefix("large_").removesuffix("_view") in ("string", "binary"):
        try:
            return column.cast(pa.large_string()).to_pandas().array
        except pa.ArrowException:
            return None
    plain = (types.is_floating, types.is_boolean, types.is_timestamp, types.is_date, types.is_duration)
    return column.to_numpy() if any(test(kind) for test in plain) else None
