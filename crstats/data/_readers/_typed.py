"""Formats that declare their columns' types: Parquet, Stata, SPSS and SAS."""

import datetime
import decimal
import io
import tempfile
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from crstats._errors import listing
from crstats.data._labels import plain_label
from crstats.data._readers._reading import Reading, optional_reader

_MOST_UNLABELLED = 12  # beyond this, labels mark special values of a measurement
_READSTAT = {
    "spss": ("SPSS file", "read_sav"),
    "sas": ("SAS file", "read_sas7bdat"),
    "xport": ("SAS transport file", "read_xport"),
}


def read_parquet(content: bytes, reading: Reading) -> pd.DataFrame:
    parquet = optional_reader("pyarrow.parquet", "a Parquet file")
    with reading.parsing("Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(content))
        groups = [file.metadata.row_group(group) for group in range(file.metadata.num_row_groups)]
        reading.check_shape(sum(group.num_rows for group in groups), file.metadata.num_columns)
        reading.check_bytes(sum(group.total_byte_size for group in groups), " once unpacked")
        table = file.read(use_threads=False).to_pandas(date_as_object=False)
        # An index with a name is data, such as an ID.
        named = [name for name in table.index.names if name is not None and name not in table.columns]
        table = (table.reset_index(named) if named else table).reset_index(drop=True)
    return _plain_types(table)


def read_stata(content: bytes, reading: Reading) -> pd.DataFrame:
    with reading.parsing("Stata file"):
        if content.startswith(b"<") and not content.rstrip(b"\0").endswith(b"</stata_dta>"):
            raise EOFError
        with pd.read_stata(io.BytesIO(content), iterator=True, convert_categoricals=False) as file:
            # pandas has no public way to the declared number of rows, or to which label set a column uses.
            reading.variable_labels = file.variable_labels()
            reading.check_shape(file._nobs, len(reading.variable_labels))
            table = file.read()
            # pandas' own labelling fails where two codes share a label, and turns a measurement with one
            # labelled value into categories.
            label_sets, n_rows = file.value_labels(), file._nobs
            labels = {name: label_sets.get(key, {}) for name, key in zip(table.columns, file._lbllist, strict=True)}
        if len(table) != n_rows:
            raise EOFError
    return _with_labels(_plain_types(table), labels, reading)


def read_with_readstat(content: bytes, kind: str, reading: Reading) -> pd.DataFrame:
    description, function = _READSTAT[kind]
    readstat = optional_reader("pyreadstat", f"an {description}" if kind == "spss" else f"a {description}")
    read = getattr(readstat, function)
    remedy = "save or copy it again, or name the encoding of its text with encoding="
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        path.write_bytes(content)
        with reading.parsing(description, remedy):
            declared = read(str(path), metadataonly=True, encoding=reading.encoding)[1]
            if kind == "xport" and not _ends_between_rows(content, sum(declared.variable_storage_width.values())):
                raise EOFError
            reading.check_shape(declared.number_rows or 0, declared.number_columns)
            try:
                table, found = read(str(path), encoding=reading.encoding)
            except UnicodeDecodeError:
                if reading.encoding:
                    raise
                table, found = read(str(path), encoding="WINDOWS-1252")
                reading.doubt("The text is not UTF-8 and was read as WINDOWS-1252. If that is wrong, pass encoding=.")
            if len(table) < (declared.number_rows or 0):
                raise EOFError
        labels, reading.variable_labels = found.variable_value_labels, found.column_names_to_labels
        if reading.catalog is not None:
            path.write_bytes(reading.catalog)
            with reading.parsing("SAS file with a .sas7bcat catalog", "check catalog="):
                formats = readstat.read_sas7bcat(str(path), encoding=reading.encoding)[1].value_labels
            formats = {_format_name(key): meanings for key, meanings in formats.items()}
            labels = {name: formats.get(_format_name(key), {}) for name, key in found.variable_to_label.items()}
            if not any(labels.values()):
                reading.doubt("No column uses a format from catalog=, so none has value labels.")
    return _with_labels(_plain_types(table), labels, reading)


def _ends_between_rows(content: bytes, row_size: int) -> bool:
    """A transport file need not count its rows, but it pads them with spaces to cards of 80 bytes."""
    start = content.index(b"HEADER RECORD*******OBS") + 80
    rest = (len(content) - start) % row_size
    return len(content) % 80 == 0 and not content[len(content) - rest :].strip(b" \0")


def _format_name(written: str) -> str:
    """A SAS format's name without its width: CAUSE for "cause8."."""
    return written.upper().rstrip(".0123456789")


def _plain_types(table: pd.DataFrame) -> pd.DataFrame:
    """The types that the same table would have if read from text."""
    table.attrs = {}
    for position, (_, column) in enumerate(table.items()):
        if column.dtype == np.float32:
            # The shortest decimal that gives the stored value: 1.1, not 1.100000023.
            codes, values = pd.factorize(column.to_numpy(), use_na_sentinel=False)
            table.isetitem(position, values.astype(str).astype(float).take(codes))
        elif isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu" and column.dtype.itemsize < 8:
            table.isetitem(position, column.astype(np.int64))
        elif column.dtype.kind == "O" and not isinstance(column.dtype, pd.CategoricalDtype) and column.notna().any():
            example = column.dropna().iloc[0]
            if isinstance(example, str):
                table.isetitem(position, column.mask(column.isin([""])))
            elif isinstance(example, decimal.Decimal):
                table.isetitem(position, column.astype(float))
            elif isinstance(example, datetime.date):
                table.isetitem(position, np.array(column.where(column.notna(), None), dtype="datetime64[us]"))
    return table


def _with_labels(table: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]], reading: Reading) -> pd.DataFrame:
    for name, meanings in labels.items():
        if name in table.columns:
            table[name] = labelled(table[name], meanings, reading)
    return table


def labelled(column: pd.Series, meanings: Mapping[Any, str], reading: Reading) -> pd.Series:
    """A column's codes as categories in code order. A code that has no label stands for itself."""
    if not meanings or not reading.value_labels or column.dtype.kind in "mM":
        return column
    column = without_declared_missing(column, reading)
    codes, values = pd.factorize(column, sort=True)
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


def without_declared_missing(column: pd.Series, reading: Reading) -> pd.Series:
    """Blank out what ``missing=`` lists, be it spelled -99, -99.0 or "-99"."""
    declared = reading.declared_missing(column.name)[0]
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
