"""A short digest of a table's contents. It is the same under every version of pandas, and gives away no row."""

import hashlib
import json
from collections.abc import Iterator

import numpy as np
import pandas as pd


def fingerprint(table: pd.DataFrame) -> str:
    """Part of the saved format: another recipe would make every saved analysis report a changed table."""
    columns = [column for _, column in table.items()]
    if table.index.dtype.kind not in "iu":  # the levels of a table of counts
        columns.append(table.index.to_flat_index().to_series())
    digest = hashlib.sha256(json.dumps([len(table), *map(str, table.columns)]).encode())
    for column in columns:
        for part in _parts(column):
            digest.update(part)
    return digest.hexdigest()[:16]


def _parts(column: pd.Series) -> Iterator[bytes]:
    if column.dtype.kind in "biuf":
        numbers = column.to_numpy(float, na_value=np.nan)
        yield np.where(np.isnan(numbers), np.nan, numbers).astype("<f8", copy=False).tobytes()  # NaN has many forms
    elif column.dtype.kind in "mM":
        yield pd.Index(column).as_unit("us").asi8.astype("<i8", copy=False).tobytes()
    else:
        codes, labels = _factors(column)
        yield codes.astype("<i4").tobytes()
        yield "\0".join(map(str, labels.tolist())).encode(errors="backslashreplace")


def _factors(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    if isinstance(column.dtype, pd.CategoricalDtype):  # the order of its levels counts, since the first is a reference
        return column.cat.codes.to_numpy(), column.cat.categories
    try:
        return column.factorize()
    except (TypeError, NotImplementedError):  # cells that hold lists
        return column.map(str).factorize()
