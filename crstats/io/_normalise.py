"""The one step behind every source, after which a table no longer shows what held it."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from crstats._errors import listing
from crstats.io._frames import arrow_values
from crstats.io._labels import encode, plain_label
from crstats.io._reading import Reading
from crstats.io._spellings import clean_text
from crstats.io.readers._cells import Cells, missing_in_stored_text
from crstats.io.readers._layout import is_date
from crstats.io.readers._stored import shortest_decimals

_MOST_UNLABELLED = 12  # beyond this, labels mark special values of a measurement
_FEW_COLUMNS = 8


def normalise(table: pd.DataFrame, reading: Reading, *, typed_file: bool = False) -> pd.DataFrame:
    """Settle the types, the missing values and the value labels of a table that is ours to change.

    Only a ``typed_file`` has its text examined here. Parsing has done that for text files and sheets, and in memory
    it waits until a column is used, since "NA" may be the label of the censored.
    """
    earlier, table.attrs = table.attrs, {}
    unknown = set()
    # For a few columns, handing out all of them takes pandas no longer than listing their types.
    columns = list(table.items()) if len(table.columns) <= _FEW_COLUMNS else []
    for position, dtype in enumerate([column.dtype for _, column in columns] or table.dtypes.values):
        if not typed_file and reading.missing is None and _is_plain(dtype):
            reading.unchanged.update(columns[position : position + 1])
            continue
        name = table.columns[position : position + 1].tolist()[0]
        if (column := _with_plain_type(table.iloc[:, position])) is None:
            unknown.add(position)
            reading.left_out[name] = str(dtype).removesuffix("[pyarrow]")
            continue
        column = _without_declared_missing(column, reading)
        if typed_file:
            column = _labelled(column, reading.meanings.get(name, {}), reading)
            column = with_plain_text(column, reading)
            if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu" and column.dtype.itemsize < 8:
                column = column.astype(np.int64)
        table.isetitem(position, _with_kept_labels(column) if reading.declared_missing(name)[1] else column)
    if unknown:
        table = table.iloc[:, [position for position in range(table.shape[1]) if position not in unknown]].copy()
    if reading.left_out:
        kinds = [f"{listing([name])} ({kind})" for name, kind in reading.left_out.items()]
        reading.doubt(
            f"Left out {', '.join(kinds[:10])}{' and more' * (len(kinds) > 10)}, of a type that is not read. "
            "To use such a column, convert it to numbers, text or dates first."
        )
    if earlier or reading.variable_labels:
        _recall(earlier, table, reading)
    return table


def _recall(attrs: Mapping[Any, Any], table: pd.DataFrame, reading: Reading) -> None:
    """Keep what an earlier ``read_table`` found, as far as it still fits the columns."""

    def known(key: str) -> Mapping[Any, Any]:
        return attrs[key] if isinstance(attrs.get(key), Mapping) else {}

    if known("codes"):
        worded = {name for name, dtype in table.dtypes.items() if dtype.kind == "O"}
        reading.codes |= {
            name: codes for name, codes in known("codes").items() if name in worded and isinstance(codes, Mapping)
        }
    reading.left_out |= {name: kind for name, kind in known("left_out").items() if name not in table}
    reading.variable_labels = {
        name: text.strip()
        for name, text in {**known("variable_labels"), **reading.variable_labels}.items()
        if isinstance(text, str) and text.strip() and name in table
    }


def _is_plain(dtype: Any) -> bool:
    if isinstance(dtype, np.dtype):
        return dtype.kind != "f" or dtype.itemsize >= 8
    if isinstance(dtype, pd.CategoricalDtype):
        return _is_plain(dtype.categories.dtype)
    return not isinstance(dtype, pd.ArrowDtype) and not (dtype.kind == "f" and np.dtype(dtype.type).itemsize < 8)


def _with_plain_type(column: pd.Series) -> pd.Series | None:
    """None for a type that is not understood."""
    if _is_plain(dtype := column.dtype):
        return column
    if isinstance(dtype, pd.CategoricalDtype):
        labels = _with_plain_type(pd.Series(dtype.categories))
        return None if labels is None else column.cat.rename_categories(pd.Index(labels))
    if isinstance(dtype, pd.ArrowDtype):
        values = arrow_values(column.array.__arrow_array__())
    else:
        values = shortest_decimals(column.to_numpy(dtype=dtype.type, na_value=np.nan))
    return None if values is None else _with_plain_type(pd.Series(values, column.index, name=column.name))


def with_plain_text(column: pd.Series, reading: Reading) -> pd.Series:
    """Text stays text, but it is trimmed, and is missing where it would be in a text file. Categories are exempt."""
    if pd.api.types.infer_dtype(column) != "string":
        return column
    codes, values = pd.factorize(column)
    stored = values.tolist()
    texts = list(map(clean_text, stored))
    missing = missing_in_stored_text(column.name, Cells(codes, texts), reading)
    if not missing and texts == stored:
        return column
    plain = pd.array([np.nan if text in missing else text for text in texts], dtype=column.dtype)
    return pd.Series(plain.take(codes, allow_fill=True), column.index, name=column.name)


def _with_kept_labels(column: pd.Series) -> pd.Series:
    """Categories, if ``missing=`` kept a text that would be taken as missing once the column forms groups."""
    if with_plain_text(column, Reading("The data")).count() == column.count():
        return column
    labels = column.dropna().drop_duplicates()
    order = np.argsort(encode(labels, argument="missing", limit=None).codes, kind="stable")
    return column.astype(pd.CategoricalDtype(labels.iloc[order]))


def _labelled(column: pd.Series, meanings: Mapping[Any, str], reading: Reading) -> pd.Series:
    """A column's codes as categories in code order. A code that has no label stands for itself."""
    if not meanings or not reading.value_labels or column.dtype.kind in "mM":
        return column
    codes, values = pd.factorize(column.mask(column.isin([""])), sort=True)
    meanings = {plain_label(code): str(label).strip() for code, label in meanings.items() if str(label).strip()}
    present = [plain_label(value) for value in values]
    unlabelled = [value for value in present if value not in meanings]
    if len(unlabelled) == len(present):
        return column
    if len(unlabelled) > _MOST_UNLABELLED or any(isinstance(value, float) for value in unlabelled):
        special = {value: meanings[value] for value in present if value in meanings}
        reading.doubt(
            f"Column {column.name!r} was kept as it is stored, since only some values have labels: "
            f"{listing((f'{value} = {label}' for value, label in special.items()), 5)}. "
            f"If these mark missing values, pass missing={ {column.name: list(special)[:5]} }."
        )
        return column
    labels = [meanings.get(value, str(value)) for value in present]
    uses = Counter(label.casefold() for label in labels)
    distinct = [
        label if uses[label.casefold()] == 1 else f"{label} ({value})"
        for label, value in zip(labels, present, strict=True)
    ]
    reading.codes[column.name] = dict(zip(distinct, present, strict=True))
    reading.notes.append(
        f"Column {column.name!r} has value labels: "
        f"{listing(f'{value} = {label}' for value, label in zip(present, distinct, strict=True))}."
    )
    return pd.Series(pd.Categorical.from_codes(codes, distinct), index=column.index, name=column.name)


def _without_declared_missing(column: pd.Series, reading: Reading) -> pd.Series:
    """Blank out what ``missing=`` lists, be it spelled -99, -99.0 or "-99"."""
    declared = reading.declared_missing(column.name)[0]
    if column.dtype.kind == "M" and (days := [str(value)[:10] for value in declared if is_date(str(value)[:10])]):
        return column.mask(column.dt.strftime("%Y-%m-%d").isin(days))
    if not declared or column.dtype.kind in "mMb":
        return column
    values = [*declared, *map(plain_label, declared), *(str(plain_label(value)) for value in declared)]
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_categories([label for label in column.cat.categories if label in values])
    if column.dtype.kind in "iuf":
        values = pd.to_numeric(pd.Series(values, dtype=object), errors="coerce").dropna().tolist()
    found = column.isin(values)
    if found.any() and "missing" in reading.detected:
        known = reading.detected["missing"].setdefault(column.name, [])
        known.extend(value for value in declared if value not in known)
    return column.mask(found) if found.any() else column
